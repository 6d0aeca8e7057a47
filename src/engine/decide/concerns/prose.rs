//! The English that the engine writes into a record. An audit leaves it out, so that it may be reworded.

use crate::proto::journal::Record;
use crate::proto::v1::ProposalState;
use crate::proto::v1::event::Body;

/// Empties the prose among a record's results. What a caller wrote, such as a reason, is data and stays.
pub(crate) fn forget_prose(record: &mut Record) {
    record.warnings.clear();
    let mut prose: Vec<_> = record
        .concerns
        .iter_mut()
        .map(|one| &mut one.message)
        .collect();
    for body in record.events.iter_mut().flat_map(|event| &mut event.body) {
        match body {
            Body::Concerns(standing) => {
                prose.extend(standing.concerns.iter_mut().map(|one| &mut one.message))
            }
            Body::Proposal(proposal) if proposal.state() == ProposalState::Lapsed => {
                prose.extend(&mut proposal.closing_reason)
            }
            Body::Session(report) => {
                prose.extend(report.faults.iter_mut().map(|fault| &mut fault.rule))
            }
            Body::MissedSession(missed) => prose.push(&mut missed.cause),
            Body::KeyRateProbabilities(day) => prose.extend(&mut day.problem),
            _ => {}
        }
    }
    prose.into_iter().for_each(String::clear);
}
