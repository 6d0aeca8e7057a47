//! Changing curves on a server: refits, manual curves and their release.

use std::path::PathBuf;

use super::read::{get, value};
use super::view::{self, number};
use crate::cli::client::sender;
use crate::cli::confirm::{Changes, outcome};
use crate::cli::output::TextTable;
use crate::cli::view::Writes;
use crate::cli::{Failure, json};
use crate::files::options::{SeriesRows, read_chains, select};
use crate::files::table::Hints;
use crate::market::{Fault, Faults};
use crate::proto::v1::override_service_client::OverrideServiceClient;
use crate::proto::v1::volatility_service_client::VolatilityServiceClient;
use crate::proto::v1::{
    self, ProposeRequest, RefitCurvesRequest, ReleaseCurveRequest, ValueCurveRequest,
};
use crate::vol::{Model, Parameter, Parameters};
use crate::wire::volatility::{describe_outcome, read_parameters, write_parameters};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Refit {
    /// The series to refit [default: all, or all in the file]
    series: Vec<String>,
    /// Take the quotes and any forwards from this chain file; the time to expiry is the server's
    #[arg(long, value_name = "FILE")]
    quotes: Option<PathBuf>,
    /// Publish each curve, however little it gains
    #[arg(long)]
    force: bool,
    /// Go on without the series that the server refuses
    #[arg(long)]
    skip_faulty_series: bool,
    #[command(flatten)]
    writes: Writes,
    #[command(flatten)]
    hints: Hints,
}

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
pub(in crate::cli) struct Propose {
    /// The series' code. A parameter that is not given stays as it is
    series: String,
    /// The shift of the centre, in moneyness
    #[arg(short)]
    s: Option<f64>,
    /// The volatility at the centre, in percent
    #[arg(short)]
    a: Option<f64>,
    /// The height of the wings, in percent
    #[arg(short)]
    b: Option<f64>,
    /// How fast the wings rise
    #[arg(short)]
    c: Option<f64>,
    /// The slope at the centre
    #[arg(short)]
    d: Option<f64>,
    /// How fast the slope dies away
    #[arg(short)]
    e: Option<f64>,
    /// Why, for the audit trail
    #[arg(long)]
    reason: String,
    #[command(flatten)]
    writes: Writes,
}

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Release {
    /// The series' code
    series: String,
    /// Why, for the audit trail
    #[arg(long)]
    reason: String,
    #[command(flatten)]
    writes: Writes,
}

impl Refit {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut request = RefitCurvesRequest {
            force: self.force,
            skip_faulty_series: self.skip_faulty_series,
            ..Default::default()
        };
        match &self.quotes {
            Some(path) => {
                request.quotes = select(read_chains(path, &self.hints)?, &self.series)?
                    .iter()
                    .map(write_quotes)
                    .collect::<Result<_, _>>()?
            }
            None => request.series = self.series,
        }
        let client = self.writes.connection.client()?;
        let send = sender!(client, VolatilityServiceClient::refit_curves, request);
        let answer = self.writes.consent.carry_out(send, |preview| {
            let mut changes = Changes::new(preview.receipt.as_ref());
            for curve in &preview.curves {
                compare_at_the_money(
                    &mut changes,
                    &get(&client, &curve.series)?.curve.unwrap_or_default(),
                    curve,
                );
            }
            for (result, fault) in preview
                .results
                .iter()
                .flat_map(|result| result.faults.iter().map(move |fault| (result, fault)))
            {
                changes.note(format!(
                    "{} is skipped: {} = {}: {}",
                    result.series, fault.field, fault.value, fault.rule
                ));
            }
            changes.note(format!(
                "{} of {} curves would be published.",
                preview.curves.len(),
                preview.results.len()
            ));
            Ok(changes)
        })?;

        let mut table = TextTable::new([
            "series",
            "criterion_before",
            "criterion",
            "published",
            "outcome",
        ]);
        for result in &answer.results {
            let [before, after] = [result.criterion_before, result.criterion]
                .map(|criterion| number(criterion, 6, self.writes.format.csv));
            table.row([
                result.series.as_str(),
                &before,
                &after,
                if result.published { "yes" } else { "no" },
                describe_outcome(result.outcome()),
            ]);
        }
        Ok(self
            .writes
            .format
            .print_with(&json::of(&answer), &table, |out| {
                table.write(out)?;
                writeln!(out, "{}", outcome(answer.receipt.as_ref(), "Refitted"))
            })?)
    }
}

fn write_quotes(rows: &SeriesRows) -> Result<v1::SeriesQuotes, Faults> {
    // The server knows the series' model, and so whether its strikes must be positive.
    let any_sign = Model::Bachelier { price_scale: 1.0 };
    let quotes = rows
        .quotes(any_sign)
        .map_err(|faults| faults.of_asset(&rows.name))?;
    let strikes = quotes.into_iter().map(|quote| {
        let [call_bid, call_ask, put_bid, put_ask] =
            [quote.call_bid, quote.call_ask, quote.put_bid, quote.put_ask]
                .map(|price| price.map(|price| price.to_string()));
        v1::StrikeQuotes {
            strike: quote.strike.to_string(),
            call_bid,
            call_ask,
            put_bid,
            put_ask,
        }
    });
    Ok(v1::SeriesQuotes {
        series: rows.name.clone(),
        forward: rows.forward().map(|forward| forward.to_string()),
        strikes: strikes.collect(),
    })
}

/// A slip in any parameter shows in the volatility at the money.
fn compare_at_the_money(changes: &mut Changes, before: &v1::Curve, after: &v1::Curve) {
    let [old, new] = [before, after].map(|curve| number(curve.at_the_money_volatility, 2, false));
    changes.follows(&after.series, "at-the-money volatility", old, new);
}

impl Propose {
    pub(super) fn run(self) -> Result<(), Failure> {
        let client = self.writes.connection.client()?;
        let valued = |parameters| {
            value(
                &client,
                ValueCurveRequest {
                    series: self.series.clone(),
                    parameters,
                    forward: None,
                },
            )
        };
        let before = valued(None)?;
        let parameters = Some(write_parameters(self.parameters(&before)?));
        let change = v1::change::Kind::ManualCurve(v1::ManualCurve {
            series: self.series.clone(),
            parameters,
        });
        let request = ProposeRequest {
            asset: before.asset.clone(),
            change: Some(v1::Change { kind: Some(change) }),
            reason: self.reason.clone(),
            ..Default::default()
        };
        let send = sender!(client, OverrideServiceClient::propose, request);
        let answer = self.writes.consent.carry_out(send, |preview| {
            let (mut changes, after) =
                (Changes::new(preview.receipt.as_ref()), valued(parameters)?);
            let [old, new] =
                [&before, &after].map(|curve| view::parameter_cells(curve.parameters, false));
            for ((parameter, old), new) in Parameter::ALL.iter().zip(old).zip(new) {
                changes.follows(&self.series, parameter.name(), old, new);
            }
            compare_at_the_money(&mut changes, &before, &after);
            let [old, new] = [&before, &after].map(|curve| {
                curve
                    .report
                    .as_ref()
                    .map_or(0, |report| report.inside_count)
            });
            changes.follows(&self.series, "strikes inside their interval", old, new);
            changes.note("Once approved, the curve holds until it is released.");
            Ok(changes)
        })?;

        let id = answer.proposal.as_ref().map_or(0, |proposal| proposal.id);
        let mut table = TextTable::new(["proposal", "series"]);
        table.row([id.to_string(), self.series.clone()]);
        let done = outcome(
            answer.receipt.as_ref(),
            format!("Proposal {id} waits for `clearing override approve {id}`"),
        );
        Ok(self
            .writes
            .format
            .print_with(&json::of(&answer), &table, |out| writeln!(out, "{done}"))?)
    }

    fn parameters(&self, current: &v1::Curve) -> Result<Parameters, Faults> {
        let current = current.parameters.map(read_parameters).transpose()?;
        let base = current.or(self.a.map(Parameters::flat)).ok_or_else(|| {
            Fault::invalid("-a", "", "is required, since the series has no curve")
        })?;
        let given = [self.s, self.a, self.b, self.c, self.d, self.e];
        Ok(std::array::from_fn(|index| given[index].unwrap_or(base.to_array()[index])).into())
    }
}

impl Release {
    pub(super) fn run(self) -> Result<(), Failure> {
        let client = self.writes.connection.client()?;
        let request = ReleaseCurveRequest {
            series: self.series.clone(),
            reason: self.reason.clone(),
            ..Default::default()
        };
        let send = sender!(client, VolatilityServiceClient::release_curve, request);
        let answer = self.writes.consent.carry_out(send, |preview| {
            let mut changes = Changes::new(preview.receipt.as_ref());
            changes.follows(&self.series, "curve", "held", "released");
            changes.note("The next refit starts from the manual curve.");
            Ok(changes)
        })?;
        let table = view::summary_table(answer.curve.as_slice(), self.writes.format.csv);
        Ok(self
            .writes
            .format
            .print_with(&json::of(&answer), &table, |out| {
                writeln!(out, "{}", outcome(answer.receipt.as_ref(), "Released"))
            })?)
    }
}
