//! The index of one segment. It has a fixed size, and lets start-up and queries pass the file by.

use jiff::Timestamp;

use super::entry::Head;
pub(crate) use crate::engine::command_kind;
use crate::engine::kind;
use crate::proto::journal::{Record, SegmentSummary};
use crate::proto::v1::{CommandKind, EventKind};
use crate::wire::{read_time, required, write_time};

/// Size of the Bloom filter. With 200 assets in a segment, about one query in a hundred reads it in vain.
const FILTER_BYTES: usize = 512;

/// Something that the audit trail is searched by.
#[derive(Debug, Clone, Copy)]
pub(in crate::store) enum Term<'a> {
    Asset(&'a str),
    Caller(&'a str),
    Command(CommandKind),
    Event(EventKind),
}

impl Term<'_> {
    /// The term's two bits of the filter, each as a byte's position and a mask. They are part of the format.
    fn bits(self) -> [(usize, u8); 2] {
        let hash = |class: u8, value: &[u8]| {
            let mut hasher = crc32fast::Hasher::new_with_initial(class.into());
            hasher.update(value);
            hasher.finalize() as usize
        };
        let hash = match self {
            Self::Asset(code) => hash(1, code.as_bytes()),
            Self::Caller(name) => hash(2, name.as_bytes()),
            Self::Command(kind) => hash(3, &(kind as i32).to_le_bytes()),
            Self::Event(kind) => hash(4, &(kind as i32).to_le_bytes()),
        };
        [hash, hash >> 16].map(|bit| (bit / 8 % FILTER_BYTES, 1 << (bit % 8)))
    }
}

#[derive(Debug, Clone)]
pub(in crate::store) struct Summary {
    /// The last record; while there is none, the one before the segment.
    pub end: Head,
    /// When the first and the last record were decided.
    pub times: Option<(Timestamp, Timestamp)>,
    pub length_bytes: u64,
    /// When the file was last changed; known once it is sealed.
    pub modified_nanoseconds: u64,
    filter: [u8; FILTER_BYTES],
}

impl Summary {
    /// Of a segment that follows `head` and has no records yet.
    pub fn empty(head: Head) -> Self {
        Self {
            end: head,
            times: None,
            length_bytes: 0,
            modified_nanoseconds: 0,
            filter: [0; FILTER_BYTES],
        }
    }

    pub fn add(&mut self, head: Head, record: &Record) {
        let time = time_of(record);
        self.end = head;
        self.times = Some((self.times.map_or(time, |(first, _)| first), time));
        let of_command = [
            Term::Caller(&record.caller),
            Term::Command(command_kind(record)),
        ];
        let of_events = record
            .events
            .iter()
            .flat_map(|event| [Term::Asset(&event.asset), Term::Event(kind(event))]);
        for (position, mask) in of_events.chain(of_command).flat_map(Term::bits) {
            self.filter[position] |= mask;
        }
    }

    /// False only if no record of the segment has this term.
    pub fn may_have(&self, term: Term) -> bool {
        term.bits()
            .into_iter()
            .all(|(position, mask)| self.filter[position] & mask != 0)
    }

    pub fn write(&self, first_sequence: u64) -> SegmentSummary {
        SegmentSummary {
            first_sequence,
            end: Some(self.end.link()),
            first_time: self.times.map(|(first, _)| write_time(first)),
            last_time: self.times.map(|(_, last)| write_time(last)),
            terms: self.filter.to_vec(),
            length_bytes: self.length_bytes,
            modified_nanoseconds: self.modified_nanoseconds,
        }
    }

    pub fn read(message: &SegmentSummary) -> Option<Self> {
        Some(Self {
            end: Head::from_link(message.end.as_ref())?,
            times: Some((
                read_time(message.first_time?).ok()?,
                read_time(message.last_time?).ok()?,
            )),
            length_bytes: message.length_bytes,
            modified_nanoseconds: message.modified_nanoseconds,
            filter: message.terms.as_slice().try_into().ok()?,
        })
    }
}

/// When a record was decided. One with no valid time is refused when it is applied.
pub(in crate::store) fn time_of(record: &Record) -> Timestamp {
    required(record.time, read_time).unwrap_or_default()
}
