//! The audit of a journal: every link of the chain, and every result recomputed from its recorded inputs.
//!
//! It only reads and takes no lock, so it can run beside a server.

use std::io::ErrorKind;
use std::path::Path;

use prost::Message;
use serde::Serialize;

use super::archive;
use super::backup::{BackupReader, Position};
use super::error::StoreError;
use super::folder::{self, Folder};
use super::index::Index;
use super::journal::{Ending, Head, Segment};
use super::json;
use super::saved::{self, Saved};
use crate::engine::State;
use crate::engine::decide::concerns::forget_prose;
use crate::engine::decide::recompute;
use crate::proto::journal::Record;

/// Differences that are described; the rest are only counted.
const MAX_DIFFERENCES: usize = 100;

/// What an audit found. A broken chain is an error instead.
#[derive(Debug, Serialize)]
pub(crate) struct Verification {
    #[serde(flatten)]
    pub end: Position,
    #[serde(flatten)]
    pub findings: Findings,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Findings {
    pub checked_records: u64,
    /// Archived records that were not at hand. The base that stands for them is taken on trust.
    pub absent_records: u64,
    /// The bytes of an unfinished write at the end, which was never acknowledged.
    pub torn_bytes: usize,
    /// The record that the snapshot is of, if there was a readable one to compare.
    pub checked_snapshot: Option<u64>,
    pub difference_count: u64,
    pub differences: Vec<Difference>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Difference {
    pub sequence: u64,
    pub description: String,
}

impl Findings {
    fn add(&mut self, sequence: u64, description: String) {
        self.difference_count += 1;
        if self.differences.len() < MAX_DIFFERENCES {
            self.differences.push(Difference {
                sequence,
                description,
            });
        }
    }

    pub(super) fn check(&mut self, before: &State, record: &Record) {
        self.checked_records += 1;
        let mut recomputed = match recompute(before, record) {
            Ok(results) => results,
            Err(faults) => {
                return self.add(record.sequence, format!("its command is refused: {faults}"));
            }
        };
        let mut record = record.clone();
        forget_prose(&mut record);
        forget_prose(&mut recomputed);
        // Bytes tell apart what equality does not, such as the two zeros.
        if recomputed.encode_to_vec() != record.encode_to_vec() {
            self.add(
                record.sequence,
                json::first_difference(&record, &recomputed),
            );
        }
    }
}

pub(crate) fn verify_backup(path: &Path) -> Result<Verification, StoreError> {
    let mut reader = BackupReader::open(path)?;
    let mut findings = Findings {
        absent_records: reader.head.sequence,
        ..Findings::default()
    };
    while reader
        .step(|before, record| findings.check(before, record))?
        .is_some()
    {}
    Ok(Verification {
        end: Position::new(reader.head, &reader.state),
        findings,
    })
}

/// Audits a data folder, with the segments in its archive, or in `archive` if they have been moved there.
pub(crate) fn verify_folder(
    data_dir: &Path,
    archive: Option<&Path>,
) -> Result<Verification, StoreError> {
    let mut folder = Folder::new(data_dir);
    if let Some(archive) = archive {
        folder.archive = archive.to_owned();
        if Segment::list(archive)?.is_empty() {
            return Err(StoreError::unsuitable(
                archive,
                "holds no archived segments",
            ));
        }
    }
    // Read before the journal, so that a running server cannot move them beyond the end that is read.
    let snapshot =
        Index::peek(&folder.index).and_then(|snapshot| Saved::new(&folder.index, snapshot).ok());
    let checkpoints = folder::list(&folder.checkpoints, folder::CHECKPOINT)?;
    let mut segments = Segment::list(&folder.journal)?;
    let last = segments.pop().ok_or_else(|| {
        StoreError::unsuitable(data_dir, "is not a data folder: it has no journal")
    })?;
    segments.extend(
        Segment::list(&folder.archive)?
            .into_iter()
            .filter(|old| old.first_sequence < last.first_sequence),
    );
    segments.sort_by_key(|segment| segment.first_sequence);
    segments.dedup_by_key(|segment| segment.first_sequence);

    let mut audit = Audit {
        base_sequence: archive::base_sequence(&folder)?,
        bases: [
            folder::list(&folder.archive, folder::BASE)?,
            folder::list(&folder.journal, folder::BASE)?,
        ]
        .concat(),
        checkpoints,
        snapshot,
        folder,
        head: Head::default(),
        state: State::default(),
        findings: Findings::default(),
    };
    for segment in &segments {
        audit.read(segment, Ending::Whole)?;
    }
    audit.read(&last, Ending::MaybeTorn)?;
    if let Some(snapshot) = &audit.snapshot {
        snapshot.check_reached(&audit.folder, audit.head)?;
    }
    Ok(Verification {
        end: Position::new(audit.head, &audit.state),
        findings: audit.findings,
    })
}

struct Audit {
    folder: Folder,
    /// The last archived record.
    base_sequence: u64,
    bases: Vec<u64>,
    checkpoints: Vec<u64>,
    /// Until the record that it is of is reached.
    snapshot: Option<Saved>,
    head: Head,
    state: State,
    findings: Findings,
}

impl Audit {
    fn read(&mut self, segment: &Segment, ending: Ending) -> Result<(), StoreError> {
        let previous = segment.first_sequence - 1;
        if self.head.sequence < previous && previous <= self.base_sequence {
            // Part of the archive is elsewhere. Recomputing can go on only from a base.
            if !self.bases.contains(&previous) {
                return Ok(());
            }
            let base = Saved::base(&self.folder, previous)?;
            self.findings.absent_records += previous - self.head.sequence;
            (self.head, self.state) = (base.head, base.state()?);
        } else if self.bases.contains(&previous) && self.head.sequence == previous {
            self.compare(Saved::base(&self.folder, previous));
        }
        let mut reader = segment.open(&self.folder)?;
        reader.check_follows(self.head)?;
        while let Some(entry) = reader.next_entry(ending)? {
            let record = entry.record()?;
            self.findings.check(&self.state, &record);
            saved::apply(&mut self.state, &record)?;
            self.head = entry.head();
            if self.checkpoints.binary_search(&record.sequence).is_ok() {
                match Saved::checkpoint(&self.folder, record.sequence) {
                    // A running server has archived its records meanwhile.
                    Err(StoreError::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => {}
                    checkpoint => self.compare(checkpoint),
                }
            }
            if let Some(snapshot) = self
                .snapshot
                .take_if(|snapshot| snapshot.head.sequence == record.sequence)
            {
                self.findings.checked_snapshot = Some(record.sequence);
                self.compare(Ok(snapshot));
            }
        }
        self.findings.torn_bytes = reader.rest()?.len();
        Ok(())
    }

    /// Start-up and history begin from saved states, so they must be what the journal gives.
    fn compare(&mut self, saved: Result<Saved, StoreError>) {
        let compared = saved.and_then(|saved| {
            match saved.head == self.head && saved.state()?.hash() == self.state.hash() {
                true => Ok(()),
                false => Err(StoreError::unsuitable(
                    &saved.path,
                    "is not the state that the journal gives",
                )),
            }
        });
        if let Err(error) = compared {
            self.findings.add(self.head.sequence, error.to_string());
        }
    }
}
