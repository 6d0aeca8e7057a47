//! A made-up market with round numbers, and builders for the commands that tests send to it.

use clearing_engine::proto::{TimeOfDay, v1::*};
use jiff::Timestamp;

use super::{moscow, new_id, wire_date, wire_seconds};

/// A Monday morning.
pub fn opening_time() -> Timestamp {
    moscow("2026-03-02 10:00")
}

/// `GAS`, `GOLD` and `OIL`, each as [`asset`] makes it.
pub fn assets() -> Vec<AssetDefinition> {
    ["GAS", "GOLD", "OIL"].map(asset).to_vec()
}

/// Futures `CODE1` and `CODE2` at 100, with the spread between them and a halt of a minute.
///
/// MR(1) is 0.1 and r is 0. `CODE1` opens with a corridor from 94.86 to 105.14.
pub fn asset(code: &str) -> AssetDefinition {
    let parameters = AssetParameters {
        margin_rates: Some(margin_rates(["0.1", "0.15", "0.2"])),
        interest_risk_rates: vec![TermRate {
            days: 30,
            rate: 0.01,
        }],
        interest_rates: vec![TermRate {
            days: 30,
            rate: 0.0,
        }],
        calendar_spreads: vec![CalendarSpread {
            near_num: 1,
            far_num: 2,
            corridor_share: None,
        }],
        halt_duration: Some(wire_seconds(60)),
        ..Default::default()
    };
    AssetDefinition {
        code: code.to_owned(),
        kind: AssetKind::Price.into(),
        parameters: Some(parameters),
        contracts: vec![
            contract(&format!("{code}1"), "2026-06-18"),
            contract(&format!("{code}2"), "2026-09-17"),
        ],
        ..Default::default()
    }
}

/// A future that starts at 100, with a step of 0.01.
pub fn contract(code: &str, last_trading_day: &str) -> Contract {
    Contract {
        code: code.to_owned(),
        last_trading_day: Some(wire_date(last_trading_day)),
        min_step: "0.01".to_owned(),
        step_price: "1".to_owned(),
        starting_price: Some("100".to_owned()),
        ..Default::default()
    }
}

pub fn parameters_of(asset: &mut AssetDefinition) -> &mut AssetParameters {
    asset.parameters.as_mut().unwrap()
}

pub fn margin_rates(levels: [impl ToString; 3]) -> MarginRates {
    let [level1, level2, level3] = levels.map(|level| level.to_string());
    MarginRates {
        level1,
        level2,
        level3,
    }
}

/// Trading from 10:00 to 23:50, with sessions `day` from 14:00 to 14:05 and `evening` from 18:50 to 19:05.
pub fn calendar(runs_sessions: bool) -> Calendar {
    let time = |hours, minutes| {
        Some(TimeOfDay {
            hours,
            minutes,
            ..Default::default()
        })
    };
    let session = |name: &str, start_time, end_time| ScheduledSession {
        name: name.to_owned(),
        start_time,
        end_time,
    };
    let sessions = vec![
        session("day", time(14, 0), time(14, 5)),
        session("evening", time(18, 50), time(19, 5)),
    ];
    Calendar {
        schedule: Some(Schedule {
            open_time: time(10, 0),
            close_time: time(23, 50),
            sessions,
            runs_sessions,
        }),
        ..Default::default()
    }
}

/// A liquid sample: a cent on either side of `price`.
pub fn sample(price: f64) -> Sample {
    let [bid, ask, last] =
        [price - 0.01, price + 0.01, price].map(|price| Some(format!("{price:.2}")));
    Sample { bid, ask, last }
}

/// A session of today in which the first future of each named asset trades at the given price.
pub fn session(prices: &[(&str, f64)]) -> RunSessionRequest {
    let of_asset = |&(asset, price): &(&str, f64)| AssetSamples {
        asset: asset.to_owned(),
        contracts: vec![ContractSamples {
            contract: format!("{asset}1"),
            samples: vec![sample(price)],
        }],
        ..Default::default()
    };
    RunSessionRequest {
        request_id: new_id(),
        samples: prices.iter().map(of_asset).collect(),
        ..Default::default()
    }
}

pub fn shift(asset: &str, direction: Direction) -> ShiftRequest {
    ShiftRequest {
        request_id: new_id(),
        asset: asset.to_owned(),
        direction: direction.into(),
        ..Default::default()
    }
}

pub fn proposal(asset: &str, kind: change::Kind) -> ProposeRequest {
    let (change, reason) = (
        Some(Change { kind: Some(kind) }),
        "the market is unsettled".to_owned(),
    );
    ProposeRequest {
        request_id: new_id(),
        asset: asset.to_owned(),
        change,
        reason,
        ..Default::default()
    }
}

/// A proposal of new margin rates.
pub fn margin_override(asset: &str, levels: [&str; 3]) -> ProposeRequest {
    proposal(
        asset,
        change::Kind::RiskOverride(Override {
            margin_rates: Some(margin_rates(levels)),
            ..Default::default()
        }),
    )
}

impl super::Server {
    /// Proposes a change and approves it.
    pub async fn announce(&self, request: ProposeRequest) -> Proposal {
        let proposal_id = self
            .overrides()
            .propose(request)
            .await
            .unwrap()
            .into_inner()
            .proposal
            .unwrap()
            .id;
        let approval = ApproveRequest {
            request_id: new_id(),
            proposal_id,
            ..Default::default()
        };
        self.overrides()
            .approve(approval)
            .await
            .unwrap()
            .into_inner()
            .proposal
            .unwrap()
    }
}
