//! `OverrideService`.

use tonic::{Request, Response};

use super::paging::PageRequest;
use super::{Api, Reply, bodies, command};
use crate::proto::journal::command::Kind;
use crate::proto::v1::override_service_server::OverrideService;
use crate::proto::v1::{
    ApproveRequest, ApproveResponse, CancelRequest, CancelResponse, ListProposalsRequest,
    ListProposalsResponse, Proposal, ProposeRequest, ProposeResponse, RecalculateRequest,
    RecalculateResponse,
};

#[tonic::async_trait]
impl OverrideService for Api {
    async fn propose(&self, request: Request<ProposeRequest>) -> Reply<ProposeResponse> {
        let (origin, request) = command!("Propose", request)?;
        let outcome = self.runtime.execute(origin, Kind::Propose(request)).await?;
        let proposal = bodies!(outcome, Proposal).next();
        Ok(Response::new(ProposeResponse {
            receipt: Some(outcome.receipt()),
            proposal,
        }))
    }

    async fn approve(&self, request: Request<ApproveRequest>) -> Reply<ApproveResponse> {
        let (origin, request) = command!("Approve", request)?;
        let id = request.proposal_id;
        let outcome = self.runtime.execute(origin, Kind::Approve(request)).await?;
        let proposal = bodies!(outcome, Proposal).find(|proposal| proposal.id == id);
        Ok(Response::new(ApproveResponse {
            receipt: Some(outcome.receipt()),
            proposal,
        }))
    }

    async fn cancel(&self, request: Request<CancelRequest>) -> Reply<CancelResponse> {
        let (origin, request) = command!("Cancel", request)?;
        let outcome = self.runtime.execute(origin, Kind::Cancel(request)).await?;
        Ok(Response::new(CancelResponse {
            receipt: Some(outcome.receipt()),
            proposals: bodies!(outcome, Proposal).collect(),
        }))
    }

    async fn recalculate(
        &self,
        request: Request<RecalculateRequest>,
    ) -> Reply<RecalculateResponse> {
        let (origin, request) = command!("Recalculate", request)?;
        let outcome = self
            .runtime
            .execute(origin, Kind::Recalculate(request))
            .await?;
        // The record may also publish older proposals again, with their new bounds.
        let proposals = bodies!(outcome, Proposal)
            .filter(|proposal| proposal.id == outcome.record.sequence)
            .collect();
        Ok(Response::new(RecalculateResponse {
            receipt: Some(outcome.receipt()),
            proposals,
        }))
    }

    async fn list_proposals(
        &self,
        request: Request<ListProposalsRequest>,
    ) -> Reply<ListProposalsResponse> {
        let ListProposalsRequest {
            assets,
            page_size,
            page_token,
        } = request.get_ref();
        let wanted = PageRequest {
            assets,
            size: *page_size,
            token: page_token,
        };
        let page = self
            .pager
            .page(self.runtime.current()?, &wanted, |_, asset| {
                asset.proposals().cloned().collect::<Vec<_>>()
            })?;
        let held = page.state.proposals_of("").filter(|held| {
            let touches = |code| {
                held.held_command()
                    .is_some_and(|it| it.assets.contains(code))
            };
            page_token.is_empty() && (assets.is_empty() || assets.iter().any(touches))
        });
        Ok(Response::new(ListProposalsResponse {
            sequence: page.state.sequence(),
            proposals: held
                .map(Proposal::without_inputs)
                .chain(page.items)
                .collect(),
            next_page_token: page.next_token,
        }))
    }
}
