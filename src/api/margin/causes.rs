//! The sessions, shifts and overrides behind a change of margin, from the audit trail.

use std::collections::BTreeSet;

use tonic::Status;

use crate::market::limits::MAX_MARGIN_CAUSES;
use crate::proto::v1::adjustment::Change;
use crate::proto::v1::event::Body;
use crate::proto::v1::{AuditEntry, CommandKind, EventKind, MarginCause, MarginCauseKind};
use crate::store::{AuditQuery, Store};

/// What happened to `assets` after one record and up to another, and whether there was more than fits. This blocks.
pub(super) fn between(
    store: &Store,
    mut assets: BTreeSet<String>,
    after: u64,
    last: u64,
) -> Result<(Vec<MarginCause>, bool), Status> {
    if assets.is_empty() || after == last {
        return Ok((Vec::new(), false));
    }
    assets.insert(String::new());
    let mut query = AuditQuery {
        assets,
        kinds: [EventKind::Bounds, EventKind::Market].into(),
        first_sequence: Some(after + 1),
        last_sequence: Some(last),
        limit: MAX_MARGIN_CAUSES,
        ..AuditQuery::default()
    };
    let mut causes = Vec::new();
    loop {
        let page = store.audit(&query)?;
        causes.extend(page.entries.into_iter().filter_map(cause));
        query.from = page.next;
        let has_more = causes.len() > MAX_MARGIN_CAUSES;
        if has_more || query.from.is_none() {
            causes.truncate(MAX_MARGIN_CAUSES);
            return Ok((causes, has_more));
        }
    }
}

fn cause(entry: AuditEntry) -> Option<MarginCause> {
    let command = entry.command();
    let mut cause = MarginCause {
        asset: entry.asset,
        sequence: entry.sequence,
        time: entry.time,
        kind: MarginCauseKind::ReferenceData.into(),
        caller: entry.caller,
        reason: entry.reason,
        ..Default::default()
    };
    let (before, after) = match (
        entry.before.and_then(|event| event.body),
        entry.after?.body?,
    ) {
        (Some(Body::Bounds(before)), Body::Bounds(after)) => (before, after),
        (Some(Body::Market(before)), Body::Market(after)) if before.current == after.current => {
            return None;
        }
        _ => return Some(cause),
    };
    cause.earlier_margin_rate = before.current_margin_rates.first().copied();
    cause.margin_rate = after.current_margin_rates.first().copied();
    let added = after
        .adjustments
        .into_iter()
        .skip(before.adjustments.len())
        .next_back();
    let kind = match (command, added.and_then(|added| added.change)) {
        (CommandKind::RunSession, _) => MarginCauseKind::Session,
        (_, Some(Change::Shift(shift))) => {
            cause.shift = Some(shift);
            MarginCauseKind::Shift
        }
        (_, Some(Change::AppliedOverride(_))) => MarginCauseKind::Override,
        (CommandKind::Recalculate | CommandKind::FallDue, None) => MarginCauseKind::Recalculation,
        _ => MarginCauseKind::ReferenceData,
    };
    cause.set_kind(kind);
    Some(cause)
}
