//! The demo's rouble rates: the key rate's odds, the repo market with its fixing, and a forecast.

use std::collections::BTreeSet;

use jiff::civil::date;
use jiff::{SignedDuration, Timestamp};

use super::account::{self, chapter, detail};
use super::exchange::wave;
use super::feed::Book;
use super::market::{self, RUONIA};
use super::remote::{Remote, ask, expected, new_request_id};
use crate::cli::Failure;
use crate::cli::output::TextTable;
use crate::market::{Price, PriceStep};
use crate::proto::v1::rates_service_client::RatesServiceClient;
use crate::proto::v1::{self, FloatingRate, RepoTenor, Side, forecast_variable, rate_variable};
use crate::wire::{read_date, required, write_date};

/// Each tenor with its instrument, its rate in percent, and the roubles that it trades in a second.
const REPO: [(RepoTenor, &str, f64, u64); 3] = [
    (RepoTenor::Overnight, "REPO:ON", 14.88, 90_000_000),
    (RepoTenor::OneWeek, "REPO:1W", 14.93, 6_000_000),
    (RepoTenor::OneMonth, "REPO:1M", 14.81, 900_000),
];
/// The seconds of trading that make up a tenor's Q: a little less than the fixing's hour.
const TYPICAL_SECONDS: u64 = 3_000;

pub(super) async fn set_up(remote: &Remote) -> Result<(), Failure> {
    let typical = |(tenor, .., pace): (RepoTenor, &str, f64, u64)| v1::TypicalVolume {
        tenor: tenor.into(),
        volume: Some((pace * TYPICAL_SECONDS).to_string()),
    };
    let key_rate = v1::DatedRate {
        date: Some(write_date(date(2026, 2, 16))),
        rate: "15.00".to_owned(),
    };
    let request = v1::UpdateRateReferenceDataRequest {
        request_id: new_request_id(),
        typical_volumes: REPO.map(typical).into(),
        ruonia_asset: Some(RUONIA.code.to_owned()),
        meetings: Some(v1::MeetingCalendar {
            dates: [date(2026, 4, 24), date(2026, 6, 19), date(2026, 7, 24)]
                .map(write_date)
                .into(),
        }),
        key_rates: Some(v1::RateHistoryUpdate {
            set: vec![key_rate],
            remove: Vec::new(),
        }),
        ..Default::default()
    };
    ask!(
        remote,
        RatesServiceClient::update_rate_reference_data,
        request
    )
    .map(drop)
}

/// Quotes repo, and trades it in the hours around the fixing.
pub(super) fn quote_repo(
    book: &mut Book,
    now: Timestamp,
    elapsed: SignedDuration,
) -> Result<(), Failure> {
    let step = "0.01".parse::<PriceStep>()?;
    for (_, instrument, rate, pace) in REPO {
        let middle = rate + 0.05 * wave(instrument, now);
        book.order(instrument, Side::Buy, step.nearest(middle - 0.06)?);
        book.order(instrument, Side::Sell, step.nearest(middle + 0.06)?);
        let volume = pace * elapsed.as_secs().unsigned_abs();
        if volume > 0 && (11..=12).contains(&market::local(now).hour()) {
            book.trade(instrument, step.nearest(middle + 0.04)?, volume);
        }
    }
    Ok(())
}

/// Tells what the engine has published by itself this morning.
pub(super) async fn tell(remote: &Remote) -> Result<(), Failure> {
    tell_probabilities(remote).await?;
    tell_fixing(remote).await?;
    tell_forecast(remote).await
}

async fn tell_probabilities(remote: &Remote) -> Result<(), Failure> {
    let answer = ask!(
        remote,
        RatesServiceClient::get_key_rate_probabilities,
        v1::GetKeyRateProbabilitiesRequest {}
    )?;
    let published = expected(answer.probabilities, "the probabilities")?;
    let calculation = expected(published.calculation, "their calculation")?;
    let outcomes = calculation
        .meetings
        .iter()
        .flat_map(|meeting| &meeting.outcomes);
    let key_rates = outcomes
        .map(|outcome| outcome.key_rate.parse())
        .collect::<Result<BTreeSet<Price>, _>>()?;
    let mut table = TextTable::new(
        ["meeting".to_owned()]
            .into_iter()
            .chain(key_rates.iter().map(|rate| format!("{:.2}", rate.get()))),
    );
    for meeting in &calculation.meetings {
        let chance = |&rate: &Price| {
            let outcome = meeting
                .outcomes
                .iter()
                .find(|outcome| outcome.key_rate.parse().ok() == Some(rate));
            outcome
                .map(|outcome| format!("{:.0}%", 100.0 * outcome.probability))
                .unwrap_or_default()
        };
        table.row(
            [required(meeting.date, read_date)?.to_string()]
                .into_iter()
                .chain(key_rates.iter().map(chance)),
        );
    }
    chapter(
        published.publish_time,
        format_args!(
            "The key rate is {}%. RUONIA futures give its odds after each coming meeting.",
            calculation.key_rate
        ),
    )?;
    account::table(&table)
}

async fn tell_fixing(remote: &Remote) -> Result<(), Failure> {
    let request = v1::ListRusfarFixingsRequest {
        tenors: vec![RepoTenor::Overnight.into()],
        ..Default::default()
    };
    let fixing = expected(
        ask!(remote, RatesServiceClient::list_rusfar_fixings, request)?
            .fixings
            .pop(),
        "the fixing",
    )?;
    let (rate, working) = expected(
        fixing.fixing.zip(fixing.calculation),
        "the fixing's calculation",
    )?;
    let (orders, count, trades) = (
        working.orders_rate(),
        working.two_sided_count,
        working.trades_rate(),
    );
    chapter(
        fixing.publish_time,
        format_args!(
            "Overnight RUSFAR is fixed at {rate}%: {count} books give {orders:.3}%, and the trades {trades:.3}%."
        ),
    )
}

async fn tell_forecast(remote: &Remote) -> Result<(), Failure> {
    let bond = |(code, price, life): (&str, &str, &str)| v1::FloatingBond {
        code: code.to_owned(),
        coupon_spread: "1.2".to_owned(),
        price: Some(price.to_owned()),
        life_years: life.to_owned(),
    };
    let bonds = [("FLOATER-1", "1012", "3"), ("FLOATER-2", "1031", "6")].map(bond);
    let ruonia = v1::RateVariable {
        rate: FloatingRate::Ruonia.into(),
        tenor: Some(rate_variable::Tenor::Days(1)),
    };
    let request = v1::CalculateForecastsRequest {
        curve: Some(v1::GCurve {
            b1: 1_340.0,
            b2: 50.0,
            b3: -120.0,
            t1: 1.8,
            g: vec![0.0; 9],
        }),
        basket: bonds.iter().map(|bond| bond.code.clone()).collect(),
        bonds: bonds.into(),
        life_years: 2.0,
        variables: vec![v1::ForecastVariable {
            kind: Some(forecast_variable::Kind::Rate(ruonia)),
        }],
    };
    let answer = ask!(remote, RatesServiceClient::calculate_forecasts, request)?;
    let (forecast, funding) = expected(
        answer.forecasts.first().zip(answer.funding_margin.as_ref()),
        "a forecast",
    )?;
    detail(format_args!(
        "RUONIA over {} years is forecast at {:.2}%: the G-curve's {:.2}%, less a margin of {}%.",
        answer.life_years, forecast.value, answer.life_yield, funding.margin
    ))
}
