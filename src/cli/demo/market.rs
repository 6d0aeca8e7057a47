//! The made-up market: its assets, its hours, and the prices at which it opens.

use jiff::civil::{Date, DateTime, Time, date, time};
use jiff::tz::{self, Offset};
use jiff::{SignedDuration, Timestamp};

use super::remote::new_request_id;
use crate::proto::v1::{self, AssetKind};
use crate::wire::{write_date, write_time_of_day};

pub(super) const TODAY: Date = date(2026, 4, 7);
pub(super) const OPEN: Time = time(10, 0, 0, 0);
pub(super) const DAY_SESSION: [Time; 2] = [time(14, 0, 0, 0), time(14, 5, 0, 0)];
pub(super) const EVENING_SESSION: [Time; 2] = [time(18, 50, 0, 0), time(19, 5, 0, 0)];
pub(super) const CLOSE: Time = time(23, 50, 0, 0);
/// Moscow, the default time zone, keeps one offset all year.
const MOSCOW: Offset = tz::offset(3);

/// The contract that nobody quotes, so that its price must come from the others.
pub(super) const UNQUOTED: &str = "SHARE-12.26";

pub(super) struct Asset {
    pub(super) code: &'static str,
    kind: AssetKind,
    /// Code, last trading day and starting price, by Num.
    pub(super) contracts: &'static [(&'static str, Date, &'static str)],
    pub(super) min_step: &'static str,
    step_price: &'static str,
    margin_rates: [&'static str; 3],
    interest_rate: f64,
    interest_risk_rate: f64,
    /// The underlying's price and its spot scale, if it has a feed.
    pub(super) spot: Option<(f64, &'static str)>,
    /// Ex-date and roubles per contract.
    dividend: Option<(Date, &'static str)>,
    /// Today's prices, as a multiple of the starting ones.
    pub(super) level: f64,
    /// How far they wander from that, as a fraction.
    pub(super) swing: f64,
    /// Half the distance between a future's bid and its ask.
    pub(super) half_spread: f64,
}

pub(super) const SHARE: Asset = Asset {
    code: "SHARE",
    kind: AssetKind::Price,
    contracts: &[
        ("SHARE-6.26", date(2026, 6, 18), "31931"),
        ("SHARE-9.26", date(2026, 9, 17), "30148"),
        (UNQUOTED, date(2026, 12, 17), "31297"),
    ],
    min_step: "1",
    step_price: "1",
    margin_rates: ["0.17", "0.21", "0.27"],
    interest_rate: 0.15,
    interest_risk_rate: 0.04,
    spot: Some((310.0, "100")),
    dividend: Some((date(2026, 7, 17), "3000")),
    level: 1.018,
    swing: 0.006,
    half_spread: 4.0,
};

pub(super) const USD: Asset = Asset {
    code: "USD",
    kind: AssetKind::Price,
    contracts: &[
        ("USD-6.26", date(2026, 6, 18), "81594"),
        ("USD-9.26", date(2026, 9, 17), "83654"),
        ("USD-12.26", date(2026, 12, 17), "85766"),
    ],
    margin_rates: ["0.1", "0.13", "0.17"],
    interest_rate: 0.1,
    spot: Some((80.0, "1000")),
    dividend: None,
    level: 0.992,
    swing: 0.004,
    ..SHARE
};

pub(super) const OIL: Asset = Asset {
    code: "OIL",
    kind: AssetKind::Price,
    contracts: &[
        ("OIL-5.26", date(2026, 5, 4), "72.43"),
        ("OIL-6.26", date(2026, 6, 1), "71.85"),
        ("OIL-7.26", date(2026, 7, 1), "71.31"),
        ("OIL-8.26", date(2026, 8, 3), "70.75"),
    ],
    min_step: "0.01",
    step_price: "8",
    margin_rates: ["0.12", "0.16", "0.22"],
    interest_rate: -0.09,
    interest_risk_rate: 0.1,
    spot: None,
    dividend: None,
    level: 1.011,
    swing: 0.005,
    half_spread: 0.02,
};

/// It shares an inter-contract group with oil, and so its halts.
pub(super) const GAS: Asset = Asset {
    code: "GAS",
    contracts: &[
        ("GAS-4.26", date(2026, 4, 28), "3.124"),
        ("GAS-5.26", date(2026, 5, 27), "3.185"),
    ],
    min_step: "0.001",
    margin_rates: ["0.2", "0.26", "0.34"],
    interest_rate: 0.26,
    interest_risk_rate: 0.3,
    level: 0.978,
    swing: 0.01,
    half_spread: 0.002,
    ..OIL
};

pub(super) const RUONIA: Asset = Asset {
    code: "RUONIA",
    kind: AssetKind::RateInverse,
    contracts: &[
        ("RUONIA-4.26", date(2026, 4, 30), "85.15"),
        ("RUONIA-5.26", date(2026, 5, 29), "85.49"),
        ("RUONIA-6.26", date(2026, 6, 30), "85.61"),
        ("RUONIA-7.26", date(2026, 7, 31), "85.87"),
        ("RUONIA-8.26", date(2026, 8, 31), "86.16"),
    ],
    min_step: "0.01",
    step_price: "8.49315",
    margin_rates: ["0.015", "0.02", "0.025"],
    interest_rate: 0.0,
    interest_risk_rate: 0.3,
    spot: None,
    dividend: None,
    level: 1.0002,
    swing: 0.0003,
    half_spread: 0.01,
};

pub(super) const ASSETS: [Asset; 5] = [GAS, OIL, RUONIA, SHARE, USD];

/// A time of the demo's day.
pub(super) fn at(time: Time) -> Timestamp {
    let since_epoch = TODAY
        .to_datetime(time)
        .duration_since(date(1970, 1, 1).into());
    Timestamp::UNIX_EPOCH + (since_epoch - SignedDuration::from_secs(MOSCOW.seconds().into()))
}

pub(super) fn local(time: Timestamp) -> DateTime {
    MOSCOW.to_datetime(time)
}

pub(super) fn margin_rates(rates: [&str; 3]) -> v1::MarginRates {
    let [level1, level2, level3] = rates.map(String::from);
    v1::MarginRates {
        level1,
        level2,
        level3,
    }
}

/// The request that opens the whole market.
pub(super) fn reference_data() -> v1::ApplyReferenceDataRequest {
    let session = |name: &str, [start, end]: [Time; 2]| v1::ScheduledSession {
        name: name.to_owned(),
        start_time: Some(write_time_of_day(start)),
        end_time: Some(write_time_of_day(end)),
    };
    let schedule = v1::Schedule {
        open_time: Some(write_time_of_day(OPEN)),
        close_time: Some(write_time_of_day(CLOSE)),
        sessions: vec![
            session("day", DAY_SESSION),
            session("evening", EVENING_SESSION),
        ],
        runs_sessions: true,
    };
    let energy = v1::InterContractGroup {
        code: "ENERGY".to_owned(),
        assets: vec![OIL.code.to_owned(), GAS.code.to_owned()],
    };
    v1::ApplyReferenceDataRequest {
        request_id: new_request_id(),
        assets: ASSETS.iter().map(Asset::definition).collect(),
        market_parameters: Some(v1::MarketParameters {
            inter_contract_groups: vec![energy],
            ..Default::default()
        }),
        calendar: Some(v1::Calendar {
            schedule: Some(schedule),
            ..Default::default()
        }),
        reason: "the demo's made-up market".to_owned(),
        ..Default::default()
    }
}

impl Asset {
    fn definition(&self) -> v1::AssetDefinition {
        let contract = |&(code, last_day, price): &(&str, Date, &str)| v1::Contract {
            code: code.to_owned(),
            last_trading_day: Some(write_date(last_day)),
            min_step: self.min_step.to_owned(),
            step_price: self.step_price.to_owned(),
            starting_price: Some(price.to_owned()),
            ..Default::default()
        };
        v1::AssetDefinition {
            code: self.code.to_owned(),
            kind: self.kind.into(),
            parameters: Some(self.parameters()),
            contracts: self.contracts.iter().map(contract).collect(),
            ..Default::default()
        }
    }

    fn parameters(&self) -> v1::AssetParameters {
        let flat = |rate| vec![v1::TermRate { days: 1, rate }];
        let dividend = |(ex_date, amount): (Date, &str)| v1::Dividend {
            ex_date: Some(write_date(ex_date)),
            amount: amount.to_owned(),
        };
        let rate_margin = v1::RateMargin {
            notional: 1e6,
            decay_exponent: 1.0,
            min_days: 30,
            max_days: 45,
        };
        v1::AssetParameters {
            margin_rates: Some(margin_rates(self.margin_rates)),
            interest_rates: flat(self.interest_rate),
            interest_risk_rates: flat(self.interest_risk_rate),
            dividends: self.dividend.map(dividend).into_iter().collect(),
            spot_feed: self.spot.is_some(),
            spot_scale: self.spot.map(|(_, scale)| scale.to_owned()),
            calendar_spreads: (self.kind == AssetKind::Price)
                .then_some(v1::CalendarSpread {
                    near_num: 1,
                    far_num: 2,
                    corridor_share: None,
                })
                .into_iter()
                .collect(),
            margin: (self.kind == AssetKind::Price).then(|| v1::MarginParameters {
                volatility_risk_rates: flat(0.25),
                volatility_divergence_rates: flat(0.15),
                inter_month_spread: self
                    .contracts
                    .iter()
                    .map(|contract| contract.0.to_owned())
                    .collect(),
                ..Default::default()
            }),
            rate_margin: (self.kind != AssetKind::Price).then_some(rate_margin),
            ..Default::default()
        }
    }
}
