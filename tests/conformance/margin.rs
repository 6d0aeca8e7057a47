//! The margin family: a market taken through a session and its shifts, and then portfolios on it.

use std::collections::BTreeMap;

use clearing_engine::proto::v1;
use serde::Deserialize;

use crate::Outcome;
use crate::compare::{answer, decimal, each, equal};
use crate::futures::case::{self, Asset, Exact, Sample, Way};
use crate::futures::{QUARTER_HOUR_SECONDS, morning_of};
use crate::support::{Options, Server, market, moscow, new_id, wire_date};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    volatility_curve_count: Option<u32>,
    expiry_scenario_periods: Option<u32>,
    #[serde(default)]
    groups: BTreeMap<String, Vec<String>>,
    assets: Vec<Asset>,
    #[serde(default)]
    series: Vec<Series>,
    session: Session,
    #[serde(default)]
    steps: Vec<Step>,
    portfolios: Vec<Portfolio>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Series {
    code: String,
    future: String,
    last_trading_day: String,
    min_step: Exact,
    strikes: Vec<Exact>,
    curve: [f64; 6],
    price_scale: Option<Exact>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Session {
    date: String,
    #[serde(default)]
    samples: BTreeMap<String, BTreeMap<String, Vec<Sample>>>,
}

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
enum Step {
    Shift {
        asset: String,
        side: Way,
    },
    SpreadShift {
        asset: String,
        side: Way,
        spread: String,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Portfolio {
    category: Option<String>,
    offsets: Option<String>,
    positions: Vec<Position>,
    expect: Expectation,
}

#[derive(Deserialize)]
struct Position(String, i64, #[serde(default)] Option<Exact>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Expectation {
    initial: String,
    variation: Option<String>,
}

pub async fn run(case: Case) -> Outcome {
    let opening = case
        .assets
        .iter()
        .map(|asset| &asset.date)
        .max()
        .ok_or("the case has no asset")?;
    let server = Server::start_with(Options {
        clock: Some(morning_of(opening)),
        ..Options::default()
    });
    open(&server, &case).await?;
    server
        .advance_to(moscow(&format!("{} 12:00", case.session.date)))
        .await;
    let samples = case.session.samples.into_iter();
    let session = v1::RunSessionRequest {
        request_id: new_id(),
        date: Some(wire_date(&case.session.date)),
        samples: samples
            .map(|(asset, samples)| case::samples(asset, samples))
            .collect(),
        ..Default::default()
    };
    answer(server.sessions().run_session(session).await)?;
    for (index, step) in case.steps.into_iter().enumerate() {
        let (asset, side, spread) = match step {
            Step::Shift { asset, side } => (asset, side, None),
            Step::SpreadShift {
                asset,
                side,
                spread,
            } => (asset, side, Some(spread)),
        };
        let shift = v1::ShiftRequest {
            spread,
            ..market::shift(&asset, side.direction())
        };
        answer(server.bounds().shift(shift).await)
            .map_err(|refusal| format!("steps[{index}]: {refusal}"))?;
        server.advance(QUARTER_HOUR_SECONDS).await;
    }

    let request = v1::CalculateMarginsRequest {
        portfolios: case
            .portfolios
            .iter()
            .map(Portfolio::message)
            .collect::<Outcome<_>>()?,
        ..Default::default()
    };
    let margins = answer(server.margins().calculate_margins(request).await)?;
    each(
        "portfolios",
        &margins.portfolios,
        &case.portfolios,
        |field, actual, Portfolio { expect, .. }| {
            equal(&format!("{field}.faults"), &actual.faults[..], &[])?;
            decimal(
                &format!("{field}.initial"),
                actual.initial_margin(),
                &expect.initial,
            )?;
            match &expect.variation {
                Some(variation) => decimal(
                    &format!("{field}.variation"),
                    actual.variation_margin(),
                    variation,
                ),
                None => Ok(()),
            }
        },
    )
}

async fn open(server: &Server, case: &Case) -> Outcome {
    let groups = case.groups.clone().into_iter();
    let request = v1::ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: case.assets.iter().map(Asset::definition).collect(),
        calendar: Some(v1::Calendar {
            trades_on_weekends: true,
            ..Default::default()
        }),
        market_parameters: Some(v1::MarketParameters {
            volatility_curve_count: case.volatility_curve_count,
            expiry_scenario_periods: case.expiry_scenario_periods,
            inter_contract_groups: groups
                .map(|(code, assets)| v1::InterContractGroup { code, assets })
                .collect(),
        }),
        ..Default::default()
    };
    answer(server.reference_data().apply_reference_data(request).await)?;
    if !case.series.is_empty() {
        let request = v1::ApplySeriesRequest {
            request_id: new_id(),
            series: case.series.iter().map(Series::message).collect(),
            ..Default::default()
        };
        answer(server.volatility().apply_series(request).await)?;
    }
    Ok(())
}

impl Series {
    fn message(&self) -> v1::SeriesDefinition {
        let [s, a, b, c, d, e] = self.curve;
        v1::SeriesDefinition {
            code: self.code.clone(),
            future: self.future.clone(),
            last_trading_day: Some(wire_date(&self.last_trading_day)),
            min_step: Some(self.min_step.to_string()),
            strikes: self.strikes.iter().map(Exact::to_string).collect(),
            first_day_parameters: Some(v1::CurveParameters { s, a, b, c, d, e }),
            price_scale: case::text(&self.price_scale),
            ..Default::default()
        }
    }
}

impl Portfolio {
    fn message(&self) -> Outcome<v1::Portfolio> {
        let name = |prefix: &str, word: &Option<String>| {
            format!(
                "{prefix}_{}",
                word.as_deref().unwrap_or("unspecified").to_uppercase()
            )
        };
        let (category, offsets) = (
            name("RISK_CATEGORY", &self.category),
            name("MARGIN_OFFSETS", &self.offsets),
        );
        let position = |Position(instrument, quantity, price): &Position| v1::Position {
            instrument: instrument.clone(),
            quantity: *quantity,
            price: case::text(price),
        };
        Ok(v1::Portfolio {
            positions: self.positions.iter().map(position).collect(),
            category: v1::RiskCategory::from_str_name(&category)
                .ok_or(format!("{category} is not known"))?
                .into(),
            offsets: v1::MarginOffsets::from_str_name(&offsets)
                .ok_or(format!("{offsets} is not known"))?
                .into(),
            ..Default::default()
        })
    }
}
