//! Reading curves and settlement prices from a server.

use std::path::PathBuf;

use super::view::{self, number};
use crate::cli::client::{Client, call, pages};
use crate::cli::output::TextTable;
use crate::cli::view::{Clock, Reads, words};
use crate::cli::{Failure, json};
use crate::proto::v1::volatility_service_client::VolatilityServiceClient;
use crate::proto::v1::{self, GetCurveRequest, ListCurvesRequest, ValueCurveRequest};
use crate::wire::volatility::describe_outcome;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct List {
    /// Base assets to read [default: all]
    assets: Vec<String>,
    #[command(flatten)]
    reads: Reads,
}

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Show {
    /// The series' code
    series: String,
    /// Value the curve at this moment and against the present book, not as it was published
    #[arg(long)]
    now: bool,
    /// Value it now at this price of the future
    #[arg(long, value_name = "PRICE", allow_negative_numbers = true)]
    forward: Option<String>,
    /// Draw the curve over its quotes, as SVG
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    reads: Reads,
}

pub(super) fn get(client: &Client, series: &str) -> Result<v1::GetCurveResponse, Failure> {
    call!(
        client,
        VolatilityServiceClient::get_curve,
        GetCurveRequest {
            series: series.to_owned()
        }
    )
}

pub(super) fn value(client: &Client, request: ValueCurveRequest) -> Result<v1::Curve, Failure> {
    Ok(
        call!(client, VolatilityServiceClient::value_curve, request)?
            .curve
            .unwrap_or_default(),
    )
}

impl List {
    pub(super) fn run(self) -> Result<(), Failure> {
        let client = self.reads.connection.client()?;
        let pages = pages!(
            client,
            VolatilityServiceClient::list_curves,
            ListCurvesRequest {
                assets: self.assets,
                ..Default::default()
            }
        )?;
        let curves: Vec<_> = pages.into_iter().flat_map(|page| page.curves).collect();
        let table = view::summary_table(&curves, true);
        let clock = Clock::read(&client)?;
        Ok(self
            .reads
            .format
            .print_with(&json::list(&curves), &table, |out| {
                overview(&curves, &clock).write(out)
            })?)
    }
}

/// What an operator looks for first: how fresh each curve is, and whether it fits.
fn overview(curves: &[v1::Curve], clock: &Clock) -> TextTable {
    let mut table = TextTable::new([
        "asset",
        "series",
        "forward",
        "days_left",
        "atm",
        "inside",
        "as_of",
        "outcome",
        "warnings",
    ]);
    for curve in curves {
        let report = curve.report.clone().unwrap_or_default();
        let arbitrage = report.arbitrage.iter().map(|warning| words(warning.kind()));
        let not_monotone =
            (curve.parameters.is_some() && !report.monotone).then(|| "not monotone".to_owned());
        table.row([
            curve.asset.clone(),
            curve.series.clone(),
            curve.forward.clone(),
            view::days(curve.years),
            number(curve.at_the_money_volatility, 2, false),
            format!("{} of {}", report.inside_count, report.two_sided_count),
            clock.show(curve.time),
            describe_outcome(curve.outcome()).to_owned(),
            not_monotone
                .into_iter()
                .chain(arbitrage)
                .collect::<Vec<_>>()
                .join(", "),
        ]);
    }
    table
}

impl Show {
    pub(super) fn run(self) -> Result<(), Failure> {
        let client = self.reads.connection.client()?;
        let mut answer = get(&client, &self.series)?;
        if self.now || self.forward.is_some() {
            answer.curve = Some(value(
                &client,
                ValueCurveRequest {
                    series: self.series,
                    parameters: None,
                    forward: self.forward,
                },
            )?);
        }
        let curve = answer.curve.clone().unwrap_or_default();
        if let Some(path) = &self.plot {
            view::write_picture(path, &crate::plot::smile(&curve))?;
        }
        let definition = answer
            .series
            .as_ref()
            .and_then(|series| series.definition.as_ref());
        let facts = server_facts(&curve, definition, &Clock::read(&client)?);
        let table = view::strikes_table(&curve, self.reads.format.csv);
        Ok(self
            .reads
            .format
            .print_with(&json::of(&answer), &table, |out| {
                view::write_curve(out, &curve, facts)
            })?)
    }
}

fn server_facts(
    curve: &v1::Curve,
    definition: Option<&v1::SeriesDefinition>,
    clock: &Clock,
) -> Vec<(&'static str, String)> {
    let mut facts = Vec::new();
    if let Some(definition) = definition {
        facts.extend([
            ("future", definition.future.clone()),
            ("expires", clock.show(definition.expiry_time)),
        ]);
        let reference = definition.reference.as_ref();
        facts.extend(reference.map(|reference| ("reference", reference.series.clone())));
    }
    facts.extend(curve.time.map(|time| ("as of", clock.show(Some(time)))));
    facts
}
