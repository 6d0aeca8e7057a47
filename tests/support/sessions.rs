//! Shorthand for running sessions and reading what they left.

use clearing_engine::proto::v1::*;
use tonic::Status;

use super::{Server, market};

/// A session of one asset alone, whose first future trades at `price`.
pub fn of_asset(asset: &str, price: f64) -> RunSessionRequest {
    RunSessionRequest {
        assets: vec![asset.to_owned()],
        ..market::session(&[(asset, price)])
    }
}

pub fn named(name: &str, request: RunSessionRequest) -> RunSessionRequest {
    RunSessionRequest {
        session: Some(name.to_owned()),
        ..request
    }
}

pub fn replacing(request: RunSessionRequest) -> RunSessionRequest {
    let replace = Some(Replacement {
        reason: "a sample was mistyped".to_owned(),
        ..Default::default()
    });
    RunSessionRequest { replace, ..request }
}

pub fn prices(settlement: &Settlement) -> Vec<&str> {
    settlement
        .prices
        .iter()
        .map(|price| &*price.price)
        .collect()
}

/// The codes of the concerns that a command raised, each with its asset.
pub fn concerns(receipt: &Option<Receipt>) -> Vec<(ConcernCode, &str)> {
    let all = receipt.iter().flat_map(|receipt| &receipt.concerns);
    all.map(|concern| (concern.code(), &*concern.asset))
        .collect()
}

impl Server {
    pub async fn run(&self, request: RunSessionRequest) -> Result<RunSessionResponse, Status> {
        Ok(self.sessions().run_session(request).await?.into_inner())
    }

    pub async fn settlement_of(&self, asset: &str) -> Settlement {
        self.read_settlement(get_settlement_request::Subject::Asset(asset.to_owned()))
            .await
    }

    pub async fn settlement_of_contract(&self, contract: &str) -> Settlement {
        self.read_settlement(get_settlement_request::Subject::Contract(
            contract.to_owned(),
        ))
        .await
    }

    async fn read_settlement(&self, subject: get_settlement_request::Subject) -> Settlement {
        let request = GetSettlementRequest {
            subject: Some(subject),
        };
        let answer = self.sessions().get_settlement(request).await.unwrap();
        answer.into_inner().settlement.unwrap()
    }

    pub async fn latest_sessions(&self) -> GetLatestSessionResponse {
        let answer = self
            .sessions()
            .get_latest_session(GetLatestSessionRequest {})
            .await;
        answer.unwrap().into_inner()
    }

    /// The assets for which a missed session stands.
    pub async fn missed_assets(&self) -> Vec<String> {
        self.latest_sessions()
            .await
            .missed
            .map(|missed| missed.assets)
            .unwrap_or_default()
    }
}
