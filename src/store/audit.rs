//! The audit trail: every change of a document, with who made it, why, and what it replaced.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use jiff::Timestamp;
use prost::Message;

use super::Store;
use super::error::StoreError;
use super::history::{Past, documents};
use super::journal::{Chain, Span, Term, time_of};
use crate::engine::{State, command_kind, kind, slot, stated_reason};
use crate::proto::journal::Record;
use crate::proto::v1::event::Body;
use crate::proto::v1::{AuditEntry, CommandKind, Event, EventKind, ProposalState};

/// Segments that one page may read, so that a search which finds little still answers soon.
const MAX_PAGE_SEGMENTS: usize = 8;
/// The size of new values at which a page is closed. With the old ones it stays under gRPC's default limit.
const PAGE_BYTES: usize = 1 << 20;

/// What to look for. An empty set lets everything pass.
#[derive(Debug, Clone, Default)]
pub(crate) struct AuditQuery {
    /// An empty code stands for the whole market.
    pub assets: BTreeSet<String>,
    pub callers: BTreeSet<String>,
    pub kinds: BTreeSet<EventKind>,
    pub commands: BTreeSet<CommandKind>,
    /// Included.
    pub start_time: Option<Timestamp>,
    /// Excluded.
    pub end_time: Option<Timestamp>,
    pub first_sequence: Option<u64>,
    pub last_sequence: Option<u64>,
    pub newest_first: bool,
    /// Most entries on the page.
    pub limit: usize,
    /// The previous page's `next`.
    pub from: Option<AuditPosition>,
}

/// One event of one record.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct AuditPosition {
    pub sequence: u64,
    pub event: usize,
}

#[derive(Debug)]
pub(crate) struct AuditPage {
    /// The latest record when the page was read.
    pub sequence: u64,
    pub entries: Vec<AuditEntry>,
    /// Where the next page starts, if there may be one.
    pub next: Option<AuditPosition>,
    pub first_available_sequence: u64,
}

impl Store {
    /// One page of the trail. This blocks.
    pub fn audit(&self, query: &AuditQuery) -> Result<AuditPage, StoreError> {
        let chain = self.shared.chain();
        let first_available_sequence = chain.first_sequence();
        let asked = [
            query.first_sequence,
            query.last_sequence,
            query.from.map(|from| from.sequence),
        ];
        if first_available_sequence > 1
            && asked
                .into_iter()
                .flatten()
                .any(|sequence| sequence < first_available_sequence)
        {
            return Err(chain.archived());
        }
        let (mut positions, next) = query.search(&chain)?;
        positions.sort_unstable();
        let mut entries = describe(&chain, query, &positions)?;
        if query.newest_first {
            entries.reverse();
        }
        Ok(AuditPage {
            sequence: chain.head().sequence,
            entries,
            next,
            first_available_sequence,
        })
    }
}

impl AuditQuery {
    /// The positions on the page, and the start of the next.
    fn search(
        &self,
        chain: &Chain,
    ) -> Result<(Vec<AuditPosition>, Option<AuditPosition>), StoreError> {
        let mut candidates: Vec<_> = chain
            .spans()
            .filter_map(|span| self.sequences_in(span))
            .collect();
        if self.newest_first {
            candidates.reverse();
        }
        let (mut positions, mut bytes) = (Vec::new(), 0);
        for sequences in candidates.iter().take(MAX_PAGE_SEGMENTS) {
            for (position, size) in self.matches(chain, sequences)? {
                if positions.len() >= self.limit.max(1) || bytes >= PAGE_BYTES {
                    return Ok((positions, Some(position)));
                }
                positions.push(position);
                bytes += size;
            }
        }
        let start = |sequences: &RangeInclusive<u64>| match self.newest_first {
            true => AuditPosition {
                sequence: *sequences.end(),
                event: usize::MAX,
            },
            false => AuditPosition {
                sequence: *sequences.start(),
                event: 0,
            },
        };
        Ok((positions, candidates.get(MAX_PAGE_SEGMENTS).map(start)))
    }

    /// The records of a segment that are worth reading, going by its summary.
    fn sequences_in(&self, span: &Span) -> Option<RangeInclusive<u64>> {
        fn may_pass<'a, T>(
            span: &Span,
            wanted: &'a BTreeSet<T>,
            term: impl Fn(&'a T) -> Term<'a>,
        ) -> bool {
            wanted.is_empty()
                || wanted
                    .iter()
                    .any(|value| span.summary.may_have(term(value)))
        }
        let (first_time, last_time) = span.summary.times?;
        let is_candidate = self.overlaps(first_time, last_time)
            && may_pass(span, &self.assets, |code| Term::Asset(code))
            && may_pass(span, &self.callers, |name| Term::Caller(name))
            && may_pass(span, &self.kinds, |&kind| Term::Event(kind))
            && may_pass(span, &self.commands, |&kind| Term::Command(kind));
        let from = self.from.map(|from| from.sequence);
        let first = [self.first_sequence, from.filter(|_| !self.newest_first)]
            .into_iter()
            .flatten()
            .fold(span.segment.first_sequence, u64::max);
        let last = [self.last_sequence, from.filter(|_| self.newest_first)]
            .into_iter()
            .flatten()
            .fold(span.summary.end.sequence, u64::min);
        (is_candidate && first <= last).then_some(first..=last)
    }

    /// The changes among these records that pass, in the order asked for, each with the size of its new value.
    fn matches(
        &self,
        chain: &Chain,
        sequences: &RangeInclusive<u64>,
    ) -> Result<Vec<(AuditPosition, usize)>, StoreError> {
        let mut found = Vec::new();
        for entry in chain
            .after(sequences.start() - 1)?
            .through(*sequences.end())
        {
            let record = entry?.record()?;
            let time = time_of(&record);
            if !(self.overlaps(time, time)
                && passes(&self.callers, &record.caller)
                && passes(&self.commands, &command_kind(&record)))
            {
                continue;
            }
            // A command that changed nothing still has an entry.
            for index in 0..record.events.len().max(1) {
                let (position, event) = (
                    AuditPosition {
                        sequence: record.sequence,
                        event: index,
                    },
                    record.events.get(index),
                );
                if self.is_ahead(position) && self.wants(event) {
                    found.push((position, event.map_or(0, Message::encoded_len)));
                }
            }
            if !self.newest_first && found.len() > self.limit.max(1) {
                break;
            }
        }
        if self.newest_first {
            found.reverse();
        }
        Ok(found)
    }

    fn overlaps(&self, first: Timestamp, last: Timestamp) -> bool {
        self.start_time.is_none_or(|start| last >= start)
            && self.end_time.is_none_or(|end| first < end)
    }

    fn is_ahead(&self, position: AuditPosition) -> bool {
        self.from.is_none_or(|from| {
            if self.newest_first {
                position <= from
            } else {
                position >= from
            }
        })
    }

    fn wants(&self, event: Option<&Event>) -> bool {
        match event {
            Some(event) => passes(&self.assets, &event.asset) && passes(&self.kinds, &kind(event)),
            None => self.assets.is_empty() && self.kinds.is_empty(),
        }
    }
}

fn passes<T: Ord>(wanted: &BTreeSet<T>, value: &T) -> bool {
    wanted.is_empty() || wanted.contains(value)
}

/// The entries at these positions, which are in order.
fn describe(
    chain: &Chain,
    query: &AuditQuery,
    positions: &[AuditPosition],
) -> Result<Vec<AuditEntry>, StoreError> {
    let Some(first) = positions.first() else {
        return Ok(Vec::new());
    };
    let mut past = Past::at(
        chain,
        Some(&query.assets).filter(|assets| !assets.is_empty()),
        first.sequence - 1,
    )?;
    let mut entries = Vec::with_capacity(positions.len());
    for of_record in positions.chunk_by(|left, right| left.sequence == right.sequence) {
        past.advance_to(of_record[0].sequence - 1)?;
        past.step(|before, record| {
            entries.extend(
                of_record
                    .iter()
                    .map(|position| entry(before, record, position.event)),
            )
        })?;
    }
    Ok(entries)
}

/// The change that a record's event at `index` makes.
pub(crate) fn entry(state_before: &State, record: &Record, index: usize) -> AuditEntry {
    let after = record.events.get(index);
    let before = after.and_then(|after| {
        let document = slot(after);
        let is_same = |event: &Event| event.asset == after.asset && slot(event) == document;
        let in_record = record.events[..index]
            .iter()
            .rfind(|event| is_same(event))
            .cloned();
        in_record.or_else(|| {
            documents(state_before, &after.asset)
                .into_iter()
                .find(is_same)
        })
    });
    let reason = stated_reason(record)
        .filter(|reason| !reason.is_empty())
        .or_else(|| proposal_reason(record, after?));
    AuditEntry {
        sequence: record.sequence,
        time: record.time,
        caller: record.caller.clone(),
        authenticated: record.authenticated,
        request_id: record.request_id.clone(),
        command: command_kind(record).into(),
        reason: reason.cloned().unwrap_or_default(),
        asset: after.map(|event| event.asset.clone()).unwrap_or_default(),
        kind: after.map_or(EventKind::Unspecified, kind).into(),
        before,
        after: after.cloned(),
    }
}

/// The reason of the proposal that an event is, or else of one that the record applied to the event's asset.
fn proposal_reason<'a>(record: &'a Record, event: &'a Event) -> Option<&'a String> {
    let proposal = |event: &'a Event| match &event.body {
        Some(Body::Proposal(proposal)) => Some(proposal),
        _ => None,
    };
    let mut of_asset = record
        .events
        .iter()
        .filter(|other| other.asset == event.asset || other.asset.is_empty())
        .filter_map(proposal);
    let found = proposal(event)
        .or_else(|| of_asset.rfind(|proposal| proposal.state() == ProposalState::Applied));
    found.map(|proposal| &proposal.reason)
}
