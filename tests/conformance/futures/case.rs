//! The format of a futures case, and its asset as the API takes it.

use std::collections::BTreeMap;

use clearing_engine::proto::v1;
use serde::Deserialize;

use crate::support::market::margin_rates;
use crate::support::{wire_date, wire_seconds};

/// An exact decimal, written as a string or as a number.
#[derive(Debug, Clone, Deserialize)]
#[serde(untagged)]
pub enum Exact {
    Text(String),
    Number(f64),
}

impl std::fmt::Display for Exact {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Text(text) => text.fmt(out),
            Self::Number(number) => number.fmt(out),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    pub asset: Asset,
    pub steps: Vec<Step>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Asset {
    pub code: String,
    kind: Kind,
    pub date: String,
    spot: Option<Exact>,
    #[serde(default)]
    spot_feed: bool,
    spot_scale: Option<Exact>,
    pub mr: [Exact; 3],
    key_terms_days: Vec<u32>,
    pub ir: Vec<f64>,
    pub rates: Vec<f64>,
    spread: Option<Exact>,
    #[serde(default)]
    pub range_fut: Vec<f64>,
    #[serde(default)]
    calendar_spreads: Vec<CalendarSpread>,
    fut_shift: Option<f64>,
    cs_shift: Option<f64>,
    auto_shift_num: Option<u32>,
    auto_shift_num_cs: Option<u32>,
    fut_mon_seconds: Option<i64>,
    fut_mon_range: Option<f64>,
    fut_mon_num: Option<u32>,
    cs_mon_seconds: Option<i64>,
    cs_mon_range: Option<f64>,
    cs_mon_num: Option<u32>,
    halt_seconds: Option<i64>,
    notional: Option<f64>,
    alpha: Option<f64>,
    t_min_days: Option<u32>,
    t_max_days: Option<u32>,
    min_price: Option<Exact>,
    #[serde(default)]
    negative_prices: bool,
    #[serde(default)]
    all_first_priority: bool,
    spot_rule: Option<SpotRule>,
    pub contracts: Vec<Contract>,
    #[serde(default)]
    pub dividends: Vec<Dividend>,
    vr: Option<Vec<f64>>,
    vvr: Option<Vec<f64>>,
    lot: Option<Exact>,
    #[serde(default)]
    concentration_limits: [Option<u64>; 2],
    currency_add_on: Option<f64>,
    #[serde(default)]
    add_ons: Vec<f64>,
    short_option_minimum: Option<f64>,
    window: Option<f64>,
    #[serde(default)]
    inter_month_spread: Vec<String>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Price,
    RateInverse,
    RateDirect,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum SpotRule {
    Held,
    Free,
    FirstFuture,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CalendarSpread {
    near: u32,
    far: u32,
    range_cs: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Contract {
    code: String,
    last_trading_day: String,
    delivery_day: Option<String>,
    min_step: Exact,
    step_price: Exact,
    price: Exact,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dividend {
    ex_date: String,
    amount: Exact,
}

#[derive(Deserialize)]
pub struct Step {
    pub expect: Expectation,
    /// Every other key is the action's, which refuses those that it does not know.
    #[serde(flatten)]
    pub action: Action,
}

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
pub enum Action {
    Open {},
    Session(Session),
    Shift {
        side: Way,
    },
    SpreadShift {
        side: Way,
        spread: String,
    },
    Override {
        mr_curr: Option<[Exact; 3]>,
        ir: Option<Vec<f64>>,
        ir_curr: Option<BTreeMap<String, InterestRisk>>,
    },
    Recalculate {
        mr: Option<[Exact; 3]>,
        ir: Option<Vec<f64>>,
        range_fut: Option<Vec<f64>>,
    },
    Trade {
        seconds: i64,
        orders: Vec<Order>,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Session {
    pub date: String,
    #[serde(default)]
    pub samples: BTreeMap<String, Vec<Sample>>,
    pub rates: Option<Vec<f64>>,
    pub dividends: Option<Vec<Dividend>>,
    #[serde(default)]
    pub list: Vec<Contract>,
    #[serde(default)]
    pub manual: BTreeMap<String, Exact>,
    pub manual_spot: Option<Exact>,
    pub closes_day: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sample {
    bid: Option<Exact>,
    ask: Option<Exact>,
    last: Option<Exact>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    Up,
    Down,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InterestRisk {
    pub up: f64,
    pub down: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Order {
    pub instrument: String,
    pub side: Side,
    pub price: Exact,
    pub from: i64,
    pub to: i64,
    #[serde(default)]
    pub negotiated: bool,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    Buy,
    Sell,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    #[serde(default)]
    pub refused: bool,
    #[serde(default)]
    pub shifts: Vec<Triggered>,
    pub spot: f64,
    pub mr_curr: Vec<f64>,
    pub contracts: Vec<ExpectedContract>,
    pub spreads: Vec<ExpectedSpread>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Triggered {
    pub second: f64,
    pub instrument: String,
    pub side: Way,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExpectedContract {
    pub code: String,
    pub price: String,
    pub priority: Option<u32>,
    pub corridor: [String; 2],
    pub rc: f64,
    pub market_risk: Vec<[f64; 2]>,
    pub interest_risk: [f64; 2],
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExpectedSpread {
    pub code: String,
    pub bounds: [String; 2],
}

impl Asset {
    /// Rates at the asset's key terms.
    pub fn curve(&self, rates: &[f64]) -> Vec<v1::TermRate> {
        assert_eq!(
            rates.len(),
            self.key_terms_days.len(),
            "a curve needs a rate for each key term"
        );
        self.key_terms_days
            .iter()
            .zip(rates)
            .map(|(&days, &rate)| v1::TermRate { days, rate })
            .collect()
    }

    pub fn definition(&self) -> v1::AssetDefinition {
        let kind = match self.kind {
            Kind::Price => v1::AssetKind::Price,
            Kind::RateInverse => v1::AssetKind::RateInverse,
            Kind::RateDirect => v1::AssetKind::RateDirect,
        };
        v1::AssetDefinition {
            code: self.code.clone(),
            kind: kind.into(),
            parameters: Some(self.parameters()),
            contracts: self.contracts.iter().map(Contract::message).collect(),
            opening_date: Some(wire_date(&self.date)),
            opening_spot: text(&self.spot),
        }
    }

    fn margin(&self) -> v1::MarginParameters {
        let curve = |rates: &Option<Vec<f64>>| {
            rates
                .as_ref()
                .map(|rates| self.curve(rates))
                .unwrap_or_default()
        };
        v1::MarginParameters {
            concentration_limit1: self.concentration_limits[0],
            concentration_limit2: self.concentration_limits[1],
            volatility_risk_rates: curve(&self.vr),
            volatility_divergence_rates: curve(&self.vvr),
            currency_add_on: self.currency_add_on,
            inter_month_spread: self.inter_month_spread.clone(),
            lot: text(&self.lot),
            add_ons: self.add_ons.clone(),
            short_option_minimum: self.short_option_minimum,
            window: self.window,
        }
    }

    fn parameters(&self) -> v1::AssetParameters {
        let rules =
            |seconds: Option<i64>, monitoring_share, monitored_num, shift_share, max_shifts| {
                Some(v1::ShiftRules {
                    monitoring_duration: seconds.map(wire_seconds),
                    monitoring_share,
                    monitored_num,
                    shift_share,
                    max_shifts,
                })
            };
        let spread = |spread: &CalendarSpread| v1::CalendarSpread {
            near_num: spread.near,
            far_num: spread.far,
            corridor_share: Some(spread.range_cs),
        };
        let dividend = |dividend: &Dividend| v1::Dividend {
            ex_date: Some(wire_date(&dividend.ex_date)),
            amount: dividend.amount.to_string(),
        };
        v1::AssetParameters {
            margin_rates: Some(margin_rates(self.mr.clone())),
            interest_risk_rates: self.curve(&self.ir),
            interest_rates: self.curve(&self.rates),
            dividends: self.dividends.iter().map(dividend).collect(),
            spot_feed: self.spot_feed,
            spot_scale: text(&self.spot_scale),
            liquidity_spread: text(&self.spread),
            corridor_shares: self.range_fut.clone(),
            calendar_spreads: self.calendar_spreads.iter().map(spread).collect(),
            futures_shifts: rules(
                self.fut_mon_seconds,
                self.fut_mon_range,
                self.fut_mon_num,
                self.fut_shift,
                self.auto_shift_num,
            ),
            spread_shifts: rules(
                self.cs_mon_seconds,
                self.cs_mon_range,
                self.cs_mon_num,
                self.cs_shift,
                self.auto_shift_num_cs,
            ),
            halt_duration: self.halt_seconds.map(wire_seconds),
            rate_margin: self.notional.map(|notional| v1::RateMargin {
                notional,
                decay_exponent: self.alpha.unwrap(),
                min_days: self.t_min_days.unwrap(),
                max_days: self.t_max_days.unwrap(),
            }),
            margin: Some(self.margin()),
            min_price: text(&self.min_price),
            negative_prices: self.negative_prices,
            all_first_priority: self.all_first_priority,
            spot_rule: i32::from(match self.spot_rule {
                None => v1::SpotRule::Unspecified,
                Some(SpotRule::Held) => v1::SpotRule::Held,
                Some(SpotRule::Free) => v1::SpotRule::Free,
                Some(SpotRule::FirstFuture) => v1::SpotRule::FirstFuture,
            }),
            ..Default::default()
        }
    }
}

impl Contract {
    fn message(&self) -> v1::Contract {
        v1::Contract {
            code: self.code.clone(),
            last_trading_day: Some(wire_date(&self.last_trading_day)),
            delivery_day: self.delivery_day.as_deref().map(wire_date),
            min_step: self.min_step.to_string(),
            step_price: self.step_price.to_string(),
            starting_price: Some(self.price.to_string()),
            ..Default::default()
        }
    }
}

impl Sample {
    fn message(&self) -> v1::Sample {
        v1::Sample {
            bid: text(&self.bid),
            ask: text(&self.ask),
            last: text(&self.last),
        }
    }
}

impl Way {
    pub fn direction(self) -> v1::Direction {
        match self {
            Self::Up => v1::Direction::Up,
            Self::Down => v1::Direction::Down,
        }
    }
}

/// One asset's samples, from those by contract code or `spot`.
pub fn samples(asset: String, by_name: BTreeMap<String, Vec<Sample>>) -> v1::AssetSamples {
    let mut all = v1::AssetSamples {
        asset,
        ..Default::default()
    };
    for (contract, taken) in by_name {
        let samples = taken.iter().map(Sample::message).collect();
        match contract.as_str() {
            "spot" => all.spot = samples,
            _ => all
                .contracts
                .push(v1::ContractSamples { contract, samples }),
        }
    }
    all
}

pub fn text(value: &Option<Exact>) -> Option<String> {
    value.as_ref().map(Exact::to_string)
}
