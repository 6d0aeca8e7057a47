//! What a request may not say, and what stored data still may.

use jiff::civil::{date, time};

use super::asset::{read_definition, read_stored_definition, write_definition};
use super::bounds::{read_bounds, write_bounds};
use super::calendar::{read_calendar, read_stored_calendar, write_calendar};
use super::{write_date, write_time_of_day};
use crate::market::limits::{MAX_CONTRACTS, MAX_DAILY_SESSIONS, MAX_KEY_TERMS, MAX_SAMPLES};
use crate::market::{Calendar, Faults};
use crate::proto::v1;
use crate::risk::AssetBounds;

fn curve(terms: usize) -> Vec<v1::TermRate> {
    (0..terms as u32)
        .map(|days| v1::TermRate { days, rate: 0.01 })
        .collect()
}

fn contract(month: usize) -> v1::Contract {
    v1::Contract {
        code: format!("OIL{month}"),
        last_trading_day: Some(write_date(
            date(2027, 1, 15) + jiff::Span::new().months(month as i64),
        )),
        min_step: "0.01".to_owned(),
        step_price: "1".to_owned(),
        starting_price: Some("80".to_owned()),
        ..Default::default()
    }
}

fn oil(
    change: impl FnOnce(&mut v1::AssetParameters, &mut Vec<v1::Contract>),
) -> v1::AssetDefinition {
    let [level1, level2, level3] = ["0.1"; 3].map(str::to_owned);
    let mut parameters = v1::AssetParameters {
        margin_rates: Some(v1::MarginRates {
            level1,
            level2,
            level3,
        }),
        interest_risk_rates: curve(1),
        interest_rates: curve(1),
        ..Default::default()
    };
    let mut contracts = vec![contract(0)];
    change(&mut parameters, &mut contracts);
    v1::AssetDefinition {
        code: "OIL".to_owned(),
        kind: v1::AssetKind::Price.into(),
        parameters: Some(parameters),
        contracts,
        ..Default::default()
    }
}

fn fields<T: std::fmt::Debug>(read: Result<T, Faults>) -> Vec<String> {
    read.unwrap_err()
        .into_iter()
        .map(|fault| fault.field)
        .collect()
}

#[test]
fn a_stored_definition_and_its_bounds_are_read_past_todays_limits_and_rules() {
    let message = oil(|parameters, contracts| {
        parameters.interest_rates = curve(MAX_KEY_TERMS + 1);
        parameters.sampling.get_or_insert_default().count = Some(MAX_SAMPLES as u32 + 1);
        *contracts = (0..=MAX_CONTRACTS).map(contract).collect();
    });
    assert_eq!(
        fields(read_definition(&message, &[])),
        [
            "parameters.interest_rates",
            "parameters.sampling.count",
            "contracts"
        ]
    );
    let stored = read_stored_definition(&message).unwrap();
    assert_eq!(write_definition(&stored).contracts, message.contracts);

    let bounds = AssetBounds::open(&stored, &Calendar::default(), date(2026, 3, 2), None).unwrap();
    assert_eq!(bounds.interest_rates.points().len(), MAX_KEY_TERMS + 1);
    assert_eq!(read_bounds(&write_bounds("OIL", &bounds)), Ok(bounds));
}

#[test]
fn a_stored_calendar_is_read_past_todays_limits_and_rules() {
    let at = |minute: usize| Some(write_time_of_day(time(10, minute as i8, 0, 0)));
    let session = |minute| v1::ScheduledSession {
        name: format!("s{minute}"),
        start_time: at(minute),
        end_time: at(minute + 1),
    };
    let message = v1::Calendar {
        working_weekends: vec![write_date(date(2026, 3, 2))],
        schedule: Some(v1::Schedule {
            open_time: at(0),
            close_time: at(59),
            sessions: (0..=MAX_DAILY_SESSIONS).map(session).collect(),
            runs_sessions: true,
        }),
        ..write_calendar(&Calendar::default())
    };
    assert_eq!(
        fields(read_calendar(&message)),
        ["working_weekends[0]", "schedule.sessions"]
    );
    assert_eq!(
        write_calendar(&read_stored_calendar(&message).unwrap()),
        message
    );
}

#[test]
fn each_later_addition_is_refused_with_its_field_and_rule() {
    let refusal =
        |message: &v1::AssetDefinition| read_definition(message, &[]).unwrap_err().to_string();
    for least in [None, Some("0".to_owned())] {
        let message = oil(|all, _| (all.negative_prices, all.min_price) = (true, least));
        assert!(
            refusal(&message)
                .starts_with("OIL: parameters.negative_prices = true: needs a positive min_price")
        );
    }
    assert_eq!(
        refusal(&oil(|all, _| all.min_price = Some("-1".to_owned()))),
        "OIL: parameters.min_price = -1: must be zero or more"
    );
    assert_eq!(
        refusal(&oil(
            |_, contracts| contracts[0].delivery_day = Some(write_date(date(2027, 1, 14)))
        )),
        "OIL: contracts[0].delivery_day = 2027-01-14: must not be before the last trading day, 2027-01-15"
    );
    let mut rate = oil(|all, _| {
        (all.negative_prices, all.min_price) = (true, Some("1".to_owned()));
        all.set_spot_rule(v1::SpotRule::FirstFuture);
        all.rate_margin = Some(v1::RateMargin {
            notional: 1e6,
            decay_exponent: 0.5,
            min_days: 5,
            max_days: 30,
        });
    });
    rate.set_kind(v1::AssetKind::RateInverse);
    assert_eq!(
        refusal(&rate),
        "OIL: parameters.negative_prices = true: is for price futures only\n\
         OIL: parameters.spot_rule = first_future: is for price futures only"
    );
}

#[test]
fn a_contract_may_be_listed_below_zero_only_with_negative_prices() {
    let listed_at = |negative_prices| {
        oil(|all, contracts| {
            (all.negative_prices, all.min_price) = (negative_prices, Some("10".to_owned()));
            contracts[0].starting_price = Some("-37.63".to_owned());
        })
    };
    assert_eq!(
        fields(read_definition(&listed_at(false), &[])),
        ["contracts[0].starting_price"]
    );
    let open = read_definition(&listed_at(true), &[]).unwrap();
    // Where it once started does not stand in the way of switching them off.
    assert!(read_definition(&listed_at(false), open.contracts()).is_ok());
}
