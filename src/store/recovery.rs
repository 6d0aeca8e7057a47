//! Start-up: the latest snapshot, then the journal after it.
//!
//! A sealed segment behind the snapshot is read again only if its length or its time of change is
//! not what the index remembers. So an edit stops start-up, and yet a long journal does not slow it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::error::StoreError;
use super::folder::{self, Folder};
use super::journal::{Chain, Ending, Head, Segment, SegmentReader, Span, Summary, Writer};
use super::requests::Requests;
use super::saved::{self, Saved};
use super::{StoreOptions, archive};
use crate::engine::State;
use crate::proto::journal::Snapshot;

pub(super) struct Recovered {
    pub state: State,
    pub chain: Chain,
    pub requests: Requests,
    pub writer: Writer,
    /// The record that the index's snapshot is of; zero if it was of no use.
    pub snapshot_sequence: u64,
    /// Whether a sealed segment had to be read, which a new snapshot would spare the next start-up.
    pub read_sealed: bool,
}

pub(super) fn recover(
    folder: &Arc<Folder>,
    options: &StoreOptions,
    snapshot: Option<Snapshot>,
) -> Result<Recovered, StoreError> {
    let base = Saved::base(folder, archive::base_sequence(folder)?)?;
    archive::move_segments(folder, base.head.sequence)?;
    let snapshot = snapshot.and_then(|snapshot| Saved::new(&folder.index, snapshot).ok());
    if let Some(snapshot) = snapshot.filter(|snapshot| snapshot.head.sequence > base.head.sequence)
    {
        match Replay::new(folder, options, base.head, &snapshot).and_then(Replay::run) {
            Ok(recovered) => {
                return Ok(Recovered {
                    snapshot_sequence: snapshot.head.sequence,
                    ..recovered
                });
            }
            Err(StoreError::Unsuitable { path, problem }) if path == folder.index => {
                tracing::warn!(folder = %path.display(), cause = format!("it {problem}"), "rebuilding the index from the journal");
            }
            Err(error) => return Err(error),
        }
    }
    Replay::new(folder, options, base.head, &base)?.run()
}

/// One pass over the journal, which applies the records after a saved state.
struct Replay<'a> {
    folder: &'a Arc<Folder>,
    options: &'a StoreOptions,
    start: &'a Saved,
    head: Head,
    state: State,
    requests: Requests,
    read_sealed: bool,
}

impl<'a> Replay<'a> {
    fn new(
        folder: &'a Arc<Folder>,
        options: &'a StoreOptions,
        head: Head,
        start: &'a Saved,
    ) -> Result<Self, StoreError> {
        let requests = Requests::new(options.remembered_requests, &start.snapshot.requests);
        Ok(Self {
            folder,
            options,
            start,
            head,
            state: start.state()?,
            requests,
            read_sealed: false,
        })
    }

    fn run(mut self) -> Result<Recovered, StoreError> {
        let mut segments = Segment::list(&self.folder.journal)?;
        let last = match segments.pop() {
            Some(segment) => segment,
            None => self
                .start
                .check_reached(self.folder, self.head)
                .and_then(|()| Segment::create(self.folder, self.head))?,
        };
        let sealed = Arc::new(self.pass_sealed(segments)?);
        let (active, reader) = self.read(last.clone(), Ending::MaybeTorn)?;
        self.start.check_reached(self.folder, self.head)?;
        let Self {
            folder,
            options,
            head,
            state,
            requests,
            read_sealed,
            ..
        } = self;
        let writer = Writer::resume(folder, last, reader, options.segment_bytes)?;
        let chain = Chain {
            folder: Arc::clone(folder),
            sealed,
            active,
        };
        folder::remove_outside(
            &folder.checkpoints,
            folder::CHECKPOINT,
            chain.first_sequence()..=head.sequence,
        )?;
        Ok(Recovered {
            state,
            chain,
            requests,
            writer,
            snapshot_sequence: 0,
            read_sealed,
        })
    }

    fn pass_sealed(&mut self, segments: Vec<Segment>) -> Result<Vec<Span>, StoreError> {
        let summaries = self.start.snapshot.segments.iter();
        let mut known: BTreeMap<_, _> = summaries
            .filter_map(|saved| Some((saved.first_sequence, Summary::read(saved)?)))
            .collect();
        let mut sealed = Vec::with_capacity(segments.len());
        for segment in segments {
            let fingerprint = segment.fingerprint()?;
            let is_unchanged = |summary: &Summary| {
                segment.first_sequence == self.head.sequence + 1
                    && summary.end.sequence <= self.start.head.sequence
                    && (summary.length_bytes, summary.modified_nanoseconds) == fingerprint
            };
            if let Some(summary) = known.remove(&segment.first_sequence).filter(is_unchanged) {
                self.head = summary.end;
                sealed.push(Span { segment, summary });
                continue;
            }
            let (mut span, _) = self.read(segment, Ending::Whole)?;
            span.seal();
            sealed.push(span);
            self.read_sealed = true;
            if self.state.sequence() == self.head.sequence {
                saved::checkpoint_if_due(self.folder, &sealed, self.head, &self.state);
            }
        }
        Ok(sealed)
    }

    fn read(
        &mut self,
        segment: Segment,
        ending: Ending,
    ) -> Result<(Span, SegmentReader), StoreError> {
        let mut reader = segment.open(self.folder)?;
        reader.check_follows(self.head)?;
        let mut summary = Summary::empty(self.head);
        while let Some(entry) = reader.next_entry(ending)? {
            let record = entry.record()?;
            self.head = entry.head();
            summary.add(self.head, &record);
            if record.sequence > self.start.head.sequence {
                saved::apply(&mut self.state, &record)?;
                self.requests.add(&record);
            } else if record.sequence == self.start.head.sequence && self.head != self.start.head {
                return Err(StoreError::unsuitable(
                    &self.start.path,
                    "was made from another journal",
                ));
            }
        }
        summary.length_bytes = reader.offset();
        Ok((Span { segment, summary }, reader))
    }
}
