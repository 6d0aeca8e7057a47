//! `clearing override` and `clearing recalculate`: what the clearing house sets by hand, from proposal to effect.

mod arguments;
mod preview;

use serde_json::Value as Json;

pub(super) use self::arguments::{Command, Recalculate};
use self::preview::describe;
use super::client::{Client, call, pages, sender};
use super::confirm::{Changes, Consent, outcome};
use super::output::{Format, TextTable};
use super::view::{Clock, Documents, Reads, Writes, events, say};
use super::{Failure, json};
use crate::files::market::text::{Text, word};
use crate::proto::v1::change::Kind;
use crate::proto::v1::override_service_client::OverrideServiceClient;
use crate::proto::v1::{self, Proposal, ProposalState};

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Preview {
            rates,
            reads: Reads { format, connection },
        } => {
            let desk = Desk::open(connection.client()?, format)?;
            desk.preview(rates.asset.clone(), rates.change())
        }
        Command::Propose {
            rates,
            at,
            reason,
            writes,
        } => {
            let (desk, consent) = Desk::for_change(writes)?;
            let effective_time = desk.clock.optional_instant(at)?;
            let request = v1::ProposeRequest {
                asset: rates.asset.clone(),
                change: rates.change(),
                reason,
                effective_time,
                ..Default::default()
            };
            Documents::reference_data(&desk.client)?.known_asset(&request.asset)?;
            desk.propose(&consent, &request)
        }
        Command::Price {
            contract,
            price,
            ground,
            reason,
            writes,
        } => {
            let (desk, consent) = Desk::for_change(writes)?;
            let documents = Documents::reference_data(&desk.client)?;
            let asset = match documents.final_settlement(&contract) {
                Some(last) => last.asset.clone(),
                None => documents.asset_of_contract(&contract)?.code.clone(),
            };
            let kind = Some(Kind::ManualPrice(v1::ManualPrice {
                contract,
                price,
                ground: ground.into(),
            }));
            desk.propose(
                &consent,
                &v1::ProposeRequest {
                    asset,
                    change: Some(v1::Change { kind }),
                    reason,
                    ..Default::default()
                },
            )
        }
        Command::Spot {
            asset,
            spot,
            reason,
            writes,
        } => {
            let (desk, consent) = Desk::for_change(writes)?;
            let kind = Some(Kind::ManualSpot(v1::ManualSpot {
                asset: asset.clone(),
                spot,
            }));
            let request = v1::ProposeRequest {
                asset,
                change: Some(v1::Change { kind }),
                reason,
                ..Default::default()
            };
            desk.propose(&consent, &request)
        }
        Command::Approve { id, writes } => {
            let (desk, consent) = Desk::for_change(writes)?;
            desk.approve(&consent, id)
        }
        Command::Cancel { id, reason, writes } => {
            let (desk, consent) = Desk::for_change(writes)?;
            desk.cancel(&consent, id, &reason)
        }
        Command::List { assets, reads } => {
            Desk::open(reads.connection.client()?, reads.format)?.list(assets)
        }
    }
}

pub(super) fn recalculate(
    Recalculate {
        assets,
        at,
        reason,
        writes,
    }: Recalculate,
) -> Result<(), Failure> {
    let (desk, consent) = Desk::for_change(writes)?;
    Documents::reference_data(&desk.client)?.check_assets(&assets)?;
    let request = v1::RecalculateRequest {
        assets,
        reason: reason.text,
        effective_time: desk.clock.optional_instant(at)?,
        ..Default::default()
    };
    let answer = consent.carry_out(
        sender!(desk.client, OverrideServiceClient::recalculate, request),
        |preview| describe(&desk, preview.receipt.as_ref(), &preview.proposals),
    )?;
    let (mut done, first) = (
        Vec::new(),
        answer.proposals.first().map_or(0, |first| first.id),
    );
    for (state, words) in [
        (ProposalState::Applied, "Recalculated".to_owned()),
        (
            ProposalState::Announced,
            format!("Announced as proposal {first} the recalculation of"),
        ),
    ] {
        let assets: Vec<_> = answer
            .proposals
            .iter()
            .filter(|proposal| proposal.state() == state)
            .map(|proposal| proposal.asset.as_str())
            .collect();
        done.extend((!assets.is_empty()).then(|| format!("{words} {}", assets.join(" "))));
    }
    desk.print(
        &json::of(&answer),
        &answer.proposals,
        outcome(answer.receipt.as_ref(), done.join(". ")),
    )
}

/// What every one of these commands works with.
struct Desk {
    client: Client,
    clock: Clock,
    format: Format,
}

impl Desk {
    fn open(client: Client, format: Format) -> Result<Self, Failure> {
        Ok(Self {
            clock: Clock::read(&client)?,
            client,
            format,
        })
    }

    fn for_change(
        Writes {
            consent,
            format,
            connection,
        }: Writes,
    ) -> Result<(Self, Consent), Failure> {
        Ok((Self::open(connection.client()?, format)?, consent))
    }

    fn preview(&self, asset: String, change: Option<v1::Change>) -> Result<(), Failure> {
        Documents::reference_data(&self.client)?.known_asset(&asset)?;
        let request = v1::ProposeRequest {
            dry_run: true,
            asset,
            change,
            reason: "a preview".to_owned(),
            ..Default::default()
        };
        let answer = call!(self.client, OverrideServiceClient::propose, request)?;
        let changes = describe(self, answer.receipt.as_ref(), answer.proposal.as_slice())?;
        Ok(self
            .format
            .print_with(&json::of(&answer), &changes.table(), |out| {
                changes.write(out)
            })?)
    }

    fn propose(&self, consent: &Consent, request: &v1::ProposeRequest) -> Result<(), Failure> {
        let answer = consent.carry_out(
            sender!(self.client, OverrideServiceClient::propose, request),
            |preview| describe(self, preview.receipt.as_ref(), preview.proposal.as_slice()),
        )?;
        let id = answer.proposal.as_ref().map_or(0, |proposal| proposal.id);
        let done = format!("Proposal {id} waits for `clearing override approve {id}`");
        self.print(
            &json::of(&answer),
            answer.proposal.as_slice(),
            outcome(answer.receipt.as_ref(), done),
        )
    }

    fn approve(&self, consent: &Consent, proposal_id: u64) -> Result<(), Failure> {
        let request = v1::ApproveRequest {
            proposal_id,
            ..Default::default()
        };
        let answer = consent.carry_out(
            sender!(self.client, OverrideServiceClient::approve, request),
            |preview| {
                let mut changes =
                    describe(self, preview.receipt.as_ref(), preview.proposal.as_slice())?;
                preview
                    .proposal
                    .iter()
                    .for_each(|proposal| changes.note(self.origin(proposal)));
                Ok(changes)
            },
        )?;
        let when = answer
            .proposal
            .as_ref()
            .map(|proposal| preview::timing(proposal, &self.clock))
            .unwrap_or_default();
        let done = format!("Approved proposal {proposal_id}, which applies {when}");
        self.print(
            &json::of(&answer),
            answer.proposal.as_slice(),
            outcome(answer.receipt.as_ref(), done),
        )
    }

    fn cancel(&self, consent: &Consent, proposal_id: u64, reason: &str) -> Result<(), Failure> {
        let request = v1::CancelRequest {
            proposal_id,
            reason: reason.to_owned(),
            ..Default::default()
        };
        let answer = consent.carry_out(
            sender!(self.client, OverrideServiceClient::cancel, request),
            |preview| {
                let mut changes = Changes::new(preview.receipt.as_ref());
                for proposal in &preview.proposals {
                    changes.follows(
                        &proposal.asset,
                        &format!("proposal {proposal_id}"),
                        events::change(proposal),
                        word(proposal.state()),
                    );
                }
                preview
                    .proposals
                    .iter()
                    .take(1)
                    .for_each(|proposal| changes.note(self.origin(proposal)));
                Ok(changes)
            },
        )?;
        self.print(
            &json::of(&answer),
            &answer.proposals,
            outcome(
                answer.receipt.as_ref(),
                format!("Cancelled proposal {proposal_id}"),
            ),
        )
    }

    fn list(&self, assets: Vec<String>) -> Result<(), Failure> {
        let mut all = v1::ListProposalsResponse::default();
        for page in pages!(
            self.client,
            OverrideServiceClient::list_proposals,
            v1::ListProposalsRequest {
                assets,
                ..Default::default()
            }
        )? {
            all.sequence = page.sequence;
            all.proposals.extend(page.proposals);
        }
        let table = self.table(&all.proposals);
        Ok(self.format.print_with(&json::of(&all), &table, |out| {
            if all.proposals.is_empty() {
                say(out, "No proposal is open.")
            } else {
                table.write(out)
            }
        })?)
    }

    fn origin(&self, proposal: &Proposal) -> String {
        format!(
            "Proposed by {} at {}: {}",
            proposal.proposer,
            self.clock.show(proposal.propose_time),
            proposal.reason
        )
    }

    fn table(&self, proposals: &[Proposal]) -> TextTable {
        let mut table = TextTable::new([
            "id",
            "asset",
            "state",
            "change",
            "effective_time",
            "proposer",
            "approver",
            "reason",
        ]);
        for proposal in proposals {
            let Proposal {
                id,
                asset,
                proposer,
                approver,
                reason,
                ..
            } = proposal.clone();
            let time = self.clock.show(proposal.effective_time);
            table.row([
                id.to_string(),
                asset,
                word(proposal.state()),
                events::change(proposal),
                time,
                proposer,
                approver.write(),
                reason,
            ]);
        }
        table
    }

    fn print(&self, value: &Json, proposals: &[Proposal], closing: String) -> Result<(), Failure> {
        Ok(self
            .format
            .print_with(value, &self.table(proposals), |out| say(out, closing))?)
    }
}
