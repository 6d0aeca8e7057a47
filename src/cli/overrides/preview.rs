//! What a proposal would do, for its proposer and its approver alike.

use super::Desk;
use crate::cli::client::call;
use crate::cli::confirm::Changes;
use crate::proto::v1::history_service_client::HistoryServiceClient;

use crate::cli::margin::own::Under;
use crate::cli::view::{Clock, Documents, events, number};
use crate::cli::{Failure, bounds, history};
use crate::market::TermCurve;
use crate::proto::v1::change::Kind;
use crate::proto::v1::{self, Proposal, ProposalState};

fn kind(proposal: &Proposal) -> Option<&Kind> {
    proposal.change.as_ref()?.kind.as_ref()
}

pub(super) fn describe(
    desk: &Desk,
    receipt: Option<&v1::Receipt>,
    proposals: &[Proposal],
) -> Result<Changes, Failure> {
    let mut changes = Changes::new(receipt);
    let documents = Documents::with_bounds(&desk.client)?;
    for proposal in proposals {
        if let Some(Kind::Command(_)) = kind(proposal) {
            let request = v1::PreviewProposalRequest {
                proposal_id: proposal.id,
            };
            let preview = call!(desk.client, HistoryServiceClient::preview_proposal, request)?;
            history::add_entries(&mut changes, &preview.entries, &desk.clock);
            changes.note(format!("It applies {}.", timing(proposal, &desk.clock)));
        }
        let Some(before) = documents.bounds_of(&proposal.asset) else {
            continue;
        };
        let mut lasts = "";
        match kind(proposal) {
            Some(Kind::RiskOverride(values)) => {
                compare_interest_risk(&mut changes, before, values);
                lasts = if values.lasting {
                    ", and changes the parameters too"
                } else {
                    ", and lasts until the next session"
                };
            }
            Some(Kind::ManualPrice(manual)) => {
                let entry = before
                    .contracts
                    .iter()
                    .find(|entry| entry.contract == manual.contract);
                changes.follows(
                    &manual.contract,
                    "price",
                    entry.map_or("", |entry| &entry.settlement_price),
                    &manual.price,
                );
            }
            Some(Kind::ManualSpot(manual)) => {
                changes.follows(&manual.asset, "spot", number(before.spot), &manual.spot)
            }
            Some(Kind::Recalculation(_)) => documents.add_pending(&mut changes, &proposal.asset),
            _ => {}
        }
        if let Some(after) = &proposal.bounds {
            let under = match kind(proposal) {
                Some(Kind::Recalculation(_)) => Under::Pending,
                _ => Under::Current,
            };
            bounds::compare(&mut changes, &documents, under, after);
        }
        changes.note(format!(
            "{}: {}. It applies {}{lasts}.",
            proposal.asset,
            events::change(proposal),
            timing(proposal, &desk.clock)
        ));
    }
    if proposals.iter().any(may_halt) {
        changes.note("Trading will halt when this applies, as for a shift, unless that is outside trading hours.");
    }
    Ok(changes)
}

/// A manual price waits for a session, and a proposal applies at once only outside trading.
fn may_halt(proposal: &Proposal) -> bool {
    proposal.state() != ProposalState::Applied
        && !matches!(
            kind(proposal),
            Some(Kind::ManualPrice(_) | Kind::ManualSpot(_))
        )
}

/// When a proposal applies, worded to follow "applies".
pub(super) fn timing(proposal: &Proposal, clock: &Clock) -> String {
    match (proposal.state(), kind(proposal), proposal.effective_time) {
        (ProposalState::Applied, _, _) => "at once".to_owned(),
        (_, Some(Kind::ManualPrice(_) | Kind::ManualSpot(_)), _) => {
            "at the asset's next session".to_owned()
        }
        (_, _, Some(time)) => format!("at {}", clock.show(Some(time))),
        (_, _, None) => "15 minutes after its approval".to_owned(),
    }
}

/// Sets each new rate beside the one that holds at its term now.
fn compare_interest_risk(changes: &mut Changes, before: &v1::AssetBounds, values: &v1::Override) {
    let curve = TermCurve::new(
        before
            .current_interest_risk_rates
            .iter()
            .map(|point| (point.days, point.rate))
            .collect(),
    );
    for point in &values.interest_risk_rates {
        let old = curve
            .as_ref()
            .map(|curve| number(curve.at(point.days)))
            .unwrap_or_default();
        changes.follows(
            &before.asset,
            &format!("interest_risk_rate.{}", point.days),
            old,
            point.rate,
        );
    }
}
