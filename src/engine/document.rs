//! Which document of the state an event is the new value of.

use super::{options, rates};
use crate::proto::v1::event::Body;
use crate::proto::v1::{Event, EventKind};

/// The name of one document. A later event in the same slot replaces an earlier one.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot {
    /// Empty for a document of the whole market.
    pub(crate) asset: String,
    pub(crate) kind: EventKind,
    /// Tells apart an asset's documents of one kind.
    pub(crate) key: String,
}

pub(crate) fn kind(event: &Event) -> EventKind {
    match &event.body {
        None => EventKind::Unspecified,
        Some(Body::Calendar(_)) => EventKind::Calendar,
        Some(Body::Market(_)) => EventKind::Market,
        Some(Body::Definition(_)) => EventKind::Definition,
        Some(Body::Bounds(_)) => EventKind::Bounds,
        Some(Body::Settlement(_)) => EventKind::Settlement,
        Some(Body::Session(_)) => EventKind::Session,
        Some(Body::MissedSession(_)) => EventKind::MissedSession,
        Some(Body::Halt(_)) => EventKind::Halt,
        Some(Body::Resumption(_)) => EventKind::Resumption,
        Some(Body::Proposal(_)) => EventKind::Proposal,
        Some(Body::Series(_)) => EventKind::Series,
        Some(Body::Curve(_)) => EventKind::Curve,
        Some(Body::OptionSettlement(_)) => EventKind::OptionSettlement,
        Some(Body::RusfarFixing(_)) => EventKind::RusfarFixing,
        Some(Body::KeyRateProbabilities(_)) => EventKind::KeyRateProbabilities,
        Some(Body::RateReferenceData(_)) => EventKind::RateReferenceData,
    }
}

pub(crate) fn slot(event: &Event) -> Slot {
    let key = match &event.body {
        Some(Body::Proposal(proposal)) => Some(proposal.id.to_string()),
        Some(body) => options::document_key(body).or_else(|| rates::document_key(body)),
        None => None,
    };
    let kind = match kind(event) {
        EventKind::Resumption => EventKind::Halt,
        other => other,
    };
    Slot {
        asset: event.asset.clone(),
        kind,
        key: key.unwrap_or_default(),
    }
}
