//! The journal's segments as they stood at one moment, and reading across them.

use std::sync::Arc;

use jiff::Timestamp;

use super::entry::{Entry, Head};
use super::segment::{Ending, Segment, SegmentReader};
use super::summary::{Summary, time_of};
use crate::store::error::StoreError;
use crate::store::folder::Folder;

/// A segment with what is known of its records.
#[derive(Debug, Clone)]
pub(in crate::store) struct Span {
    pub segment: Segment,
    pub summary: Summary,
}

impl Span {
    /// Notes the file's fingerprint, now that nothing more will be written to it.
    pub fn seal(&mut self) {
        // Without one, the next start-up reads the file again.
        if let Ok(fingerprint) = self.segment.fingerprint() {
            (self.summary.length_bytes, self.summary.modified_nanoseconds) = fingerprint;
        }
    }
}

/// The durable records. A clone is cheap; reading it takes no lock, and never sees a write that is under way.
#[derive(Debug, Clone)]
pub(in crate::store) struct Chain {
    pub folder: Arc<Folder>,
    /// The segments that will not change again, in order.
    pub sealed: Arc<Vec<Span>>,
    pub active: Span,
}

impl Chain {
    pub fn head(&self) -> Head {
        self.active.summary.end
    }

    /// The first record that has not been archived.
    pub fn first_sequence(&self) -> u64 {
        self.sealed
            .first()
            .unwrap_or(&self.active)
            .segment
            .first_sequence
    }

    pub fn spans(&self) -> impl DoubleEndedIterator<Item = &Span> {
        self.sealed.iter().chain([&self.active])
    }

    pub fn archived(&self) -> StoreError {
        StoreError::Archived {
            first_sequence: self.first_sequence(),
        }
    }

    /// Reads the records after this one.
    pub fn after(&self, sequence: u64) -> Result<Cursor, StoreError> {
        let sequence = sequence.min(self.head().sequence);
        let mut reader = self.segment_after(sequence)?.open(&self.folder)?;
        reader.skip_through(sequence)?;
        Ok(Cursor {
            chain: self.clone(),
            reader,
            last_sequence: self.head().sequence,
        })
    }

    /// The segment that holds, or will hold, the record after this one.
    fn segment_after(&self, sequence: u64) -> Result<&Segment, StoreError> {
        let passed = self
            .sealed
            .partition_point(|span| span.summary.end.sequence <= sequence);
        let segment = &self.sealed.get(passed).unwrap_or(&self.active).segment;
        if segment.first_sequence > sequence + 1 {
            Err(self.archived())
        } else {
            Ok(segment)
        }
    }

    /// Where the chain stood at a record; its end, if the record lies beyond that.
    pub fn head_at(&self, sequence: u64) -> Result<Head, StoreError> {
        if sequence >= self.head().sequence {
            return Ok(self.head());
        }
        Ok(self.after(sequence)?.head())
    }

    /// The last record that was decided at or before `time`; the one before the chain if it has none.
    pub fn sequence_at(&self, time: Timestamp) -> Result<u64, StoreError> {
        let reaches_past = |span: &&Span| span.summary.times.is_some_and(|(_, last)| last > time);
        let Some(span) = self.spans().find(reaches_past) else {
            return Ok(self.head().sequence);
        };
        let mut sequence = span.segment.first_sequence - 1;
        for entry in self.after(sequence)? {
            if time_of(&entry?.record()?) > time {
                break;
            }
            sequence += 1;
        }
        Ok(sequence)
    }
}

/// Yields entries in order. It ends after an error.
#[derive(Debug)]
pub(in crate::store) struct Cursor {
    chain: Chain,
    reader: SegmentReader,
    last_sequence: u64,
}

impl Cursor {
    /// The last record that was read or passed over.
    pub fn head(&self) -> Head {
        self.reader.head()
    }

    /// Stops after this record.
    pub fn through(mut self, sequence: u64) -> Self {
        self.last_sequence = self.last_sequence.min(sequence);
        self
    }

    /// The next entries, until they number `max_records` or fill `max_bytes`.
    pub fn batch(
        &mut self,
        max_records: usize,
        max_bytes: usize,
    ) -> Result<Vec<Entry>, StoreError> {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        while entries.len() < max_records && bytes < max_bytes {
            let Some(entry) = self.next().transpose()? else {
                break;
            };
            bytes += entry.payload().len();
            entries.push(entry);
        }
        Ok(entries)
    }

    /// The next entry, which must exist.
    pub fn read(&mut self) -> Result<Entry, StoreError> {
        if let Some(entry) = self.reader.next_entry(Ending::Whole)? {
            return Ok(entry);
        }
        let head = self.head();
        let segment = self.chain.segment_after(head.sequence)?;
        if segment.first_sequence == head.sequence + 1 {
            self.reader = segment.open(&self.chain.folder)?;
            self.reader.check_follows(head)?;
        }
        self.reader
            .next_entry(Ending::Whole)?
            .ok_or_else(|| self.reader.damage("the file ends before it"))
    }
}

impl Iterator for Cursor {
    type Item = Result<Entry, StoreError>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.head().sequence < self.last_sequence)
            .then(|| self.read().inspect_err(|_| self.last_sequence = 0))
    }
}
