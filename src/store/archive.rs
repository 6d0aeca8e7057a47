//! Moves old segments out of the journal, leaving in their place the state that they came to.
//!
//! That base counts from the moment that both it and the segment after it exist. Whatever lies
//! before it is then moved, by the next start-up if a crash comes first.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;

use super::Store;
use super::envelope::Enveloped;
use super::error::StoreError;
use super::folder::{self, Folder};
use super::history::Past;
use super::journal::{Span, Summary};
use super::requests::Requests;
use super::saved::{self, Saved};
use crate::engine::State;
use crate::proto::journal::Snapshot;
use crate::proto::v1::ArchiveResponse;

/// The oldest record that archiving must leave.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Keep {
    FromSequence(u64),
    FromTime(Timestamp),
}

impl Store {
    /// Archives the sealed segments that hold no record to keep.
    pub fn archive(&self, keep: Keep, dry_run: bool) -> Result<ArchiveResponse, StoreError> {
        let _alone = self.archiving.lock();
        let chain = self.shared.chain();
        let count = chain.sealed.partition_point(|span| match keep {
            Keep::FromSequence(sequence) => span.summary.end.sequence < sequence,
            Keep::FromTime(time) => span.summary.times.is_none_or(|(_, last)| last < time),
        });
        let (old, folder) = (&chain.sealed[..count], &chain.folder);
        if let Some(head) = old.last().map(|span| span.summary.end).filter(|_| !dry_run) {
            let mut snapshot = saved::capture(head, &Past::at(&chain, None, head.sequence)?.state);
            let requests = self.shared.requests.lock().through(head.sequence);
            snapshot.requests.extend(requests);
            Saved::new(&folder.journal, snapshot)?.write_as_base(folder)?;
            Arc::make_mut(&mut self.shared.chain.write().sealed).drain(..count);
            self.snapshotter.hasten();
            move_segments(folder, head.sequence)?;
            folder::remove_outside(&folder.checkpoints, folder::CHECKPOINT, head.sequence + 1..)?;
        }
        Ok(ArchiveResponse {
            sequence: chain.head().sequence,
            first_available_sequence: chain
                .sealed
                .get(count)
                .unwrap_or(&chain.active)
                .segment
                .first_sequence,
            segment_count: count as u32,
            archived_bytes: old.iter().map(|span| span.summary.length_bytes).sum(),
            folder: folder.archive.display().to_string(),
        })
    }

    /// The state that stands for the archived records, if there are any, for a replica that lacks them.
    pub fn base(&self) -> Result<Option<Bytes>, StoreError> {
        let chain = self.shared.chain();
        let base = Saved::base(&chain.folder, chain.first_sequence() - 1)?;
        Ok((base.head.sequence > 0).then(|| base.snapshot.seal().into()))
    }

    /// Jumps ahead to another replica's [`base`](Self::base), and archives all the records here.
    pub fn adopt_base(&self, base: Bytes) -> Result<State, StoreError> {
        let source = Path::new("the base from another replica");
        let base = Saved::new(source, Snapshot::unseal(&mut &*base, source)?.0)?;
        let state = base.state()?;
        let (_alone, mut writer) = (self.archiving.lock(), self.writer()?);
        if base.head.sequence <= writer.head().sequence {
            return Err(StoreError::unsuitable(
                source,
                format!("is not ahead of record {}", writer.head().sequence),
            ));
        }
        base.write_as_base(&self.folder)?;
        writer.start_segment(&self.folder, base.head)?;
        *self.shared.requests.lock() =
            Requests::new(self.options.remembered_requests, &base.snapshot.requests);
        let mut chain = self.shared.chain.write();
        chain.sealed = Arc::default();
        chain.active = Span {
            segment: writer.segment().clone(),
            summary: Summary::empty(base.head),
        };
        drop(chain);
        self.snapshotter
            .offer(&Arc::new(state.clone()), base.head.sequence + 1);
        move_segments(&self.folder, base.head.sequence)?;
        Ok(state)
    }
}

/// The last record that has been archived; zero if none has.
pub(super) fn base_sequence(folder: &Folder) -> Result<u64, StoreError> {
    let bases = folder::list(&folder.journal, folder::BASE)?;
    let segments = folder::list(&folder.journal, folder::SEGMENT)?;
    if let (Some(&base), []) = (bases.last(), segments.as_slice()) {
        return Err(StoreError::unsuitable(
            &folder.journal,
            format!("has no segment to follow record {base}"),
        ));
    }
    Ok(bases
        .into_iter()
        .rfind(|base| segments.binary_search(&(base + 1)).is_ok())
        .unwrap_or(0))
}

/// Moves the segments and the older bases that a base has replaced.
pub(super) fn move_segments(folder: &Folder, base_sequence: u64) -> Result<(), StoreError> {
    for (extension, end) in [
        (folder::SEGMENT, base_sequence + 1),
        (folder::BASE, base_sequence),
    ] {
        for number in folder::list(&folder.journal, extension)?
            .into_iter()
            .filter(|&number| number < end)
        {
            folder::create_folder(&folder.archive)?;
            let path = |place| folder::numbered(place, number, extension);
            folder::rename(&path(&folder.journal), &path(&folder.archive))?;
        }
    }
    Ok(())
}
