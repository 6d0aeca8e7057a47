//! The journal: append-only segment files of checksummed records, each linked to the one before.

mod chain;
mod entry;
pub(crate) mod frame;
mod segment;
mod summary;
mod tail;
mod writer;

pub(super) use chain::{Chain, Cursor, Span};
pub(crate) use entry::{Entry, Head};
pub(super) use segment::{Ending, Segment, SegmentReader};
pub(crate) use summary::command_kind;
pub(super) use summary::{Summary, Term, time_of};
pub(super) use writer::Writer;
