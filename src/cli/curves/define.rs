//! Listing, changing and delisting series on a server.

use std::path::PathBuf;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::settings::FitOptions;
use super::strikes::Strikes;
use crate::cli::client::{Client, pages, sender};
use crate::cli::confirm::{Changes, outcome};
use crate::cli::output::TextTable;
use crate::cli::view::{Clock, Writes};
use crate::cli::{Failure, json};
use crate::files::market::series::read_tie;
use crate::files::options::read_starts;
use crate::files::table::Hints;
use crate::market::Fault;
use crate::proto::v1::parameter_tie::Kind as Tie;
use crate::proto::v1::volatility_service_client::VolatilityServiceClient;
use crate::proto::v1::{self, ApplySeriesRequest, ListSeriesRequest, SeriesDefinition};
use crate::vol::Parameter;
use crate::wire::volatility::write_parameters;
use crate::wire::{write_date, write_time};

pub(super) const EXAMPLES: &str = "\
Examples:
  clearing curves define IDX-3.27 --future IDXH7 --last-trading-day 2027-03-18 --strikes 80000:120000:2500
  clearing curves define IDX-3.27 --min-order-volume 5 --min-order-age 10s --bound c=0:2
  clearing curves define OIL-3.27 --price-scale 60 --strikes -20:80:5
  clearing curves define IDX-2.27 --reference IDX-3.27 --tie s=same --tie a=3 --tie b=20%";

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Define {
    /// The series' code. What is not given stays as it is, or takes its default
    series: String,
    /// The future that the options are on
    #[arg(long, value_name = "CONTRACT")]
    future: Option<String>,
    /// The last trading day
    #[arg(long, value_name = "DATE")]
    last_trading_day: Option<Date>,
    /// When it expires on that day, with an offset [default: 19:00 exchange time]
    #[arg(long, value_name = "TIME")]
    expiry_time: Option<Timestamp>,
    /// All the listed strikes: prices and FROM:TO:STEP ranges, separated by commas
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    strikes: Option<Strikes>,
    /// The options' price step [default: the future's]
    #[arg(long, value_name = "PRICE")]
    min_step: Option<String>,
    /// Count only orders for more contracts than this (Vmin)
    #[arg(long, value_name = "CONTRACTS")]
    min_order_volume: Option<u64>,
    /// Count only orders older than this, such as 10s (AgeMin)
    #[arg(long, value_name = "DURATION")]
    min_order_age: Option<SignedDuration>,
    #[command(flatten)]
    fit: Fit,
    /// Why, for the audit trail
    #[arg(long, default_value = "", hide_default_value = true)]
    reason: String,
    #[command(flatten)]
    writes: Writes,
    #[command(flatten)]
    hints: Hints,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Fit")]
struct Fit {
    /// Use Bachelier's model, with volatilities in percent of this price; `none` for Black's. A change starts the curve anew
    #[arg(long, value_name = "PRICE")]
    price_scale: Option<String>,
    #[command(flatten)]
    settings: FitOptions,
    /// Take the first day's curve from the output of `fit --csv`, or from the exchange's coefficient file
    #[arg(long, value_name = "FILE")]
    start: Option<PathBuf>,
    /// The series to follow, of any asset; `none` ends that
    #[arg(long, value_name = "SERIES")]
    reference: Option<String>,
    /// How a parameter follows the reference's: same, free, a distance, or a percentage
    #[arg(long, value_name = "LETTER=TIE", value_parser = read_tie)]
    tie: Vec<(Parameter, Option<Tie>)>,
}

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Delist {
    /// The series' codes
    #[arg(required = true)]
    series: Vec<String>,
    /// Why, for the audit trail
    #[arg(long)]
    reason: String,
    #[command(flatten)]
    writes: Writes,
}

impl Define {
    pub(super) fn run(self) -> Result<(), Failure> {
        let client = self.writes.connection.client()?;
        let pages = pages!(
            client,
            VolatilityServiceClient::list_series,
            ListSeriesRequest::default()
        )?;
        let mut listed = pages
            .into_iter()
            .flat_map(|page| page.series)
            .filter_map(|series| series.definition);
        let before = listed.find(|definition| definition.code == self.series);
        let definition = self.edit(before.clone().unwrap_or_default())?;
        let request = ApplySeriesRequest {
            series: vec![definition],
            reason: self.reason,
            ..Default::default()
        };
        let clock = Clock::read(&client)?;
        let fields = |definition: &SeriesDefinition| {
            let mut fields = json::of(definition);
            fields["expiry_time"] = clock.show(definition.expiry_time).into();
            fields
        };
        apply(&client, &request, &self.writes, |changes, after| {
            let old = before.as_ref().map_or(Value::Null, fields);
            compare(changes, &self.series, "", &old, &fields(after));
        })
    }

    fn edit(&self, mut definition: SeriesDefinition) -> Result<SeriesDefinition, Failure> {
        definition.code.clone_from(&self.series);
        definition.future = self.future.clone().unwrap_or(definition.future);
        if let Some(day) = self
            .last_trading_day
            .map(write_date)
            .filter(|&day| Some(day) != definition.last_trading_day)
        {
            (definition.last_trading_day, definition.expiry_time) = (Some(day), None);
        }
        definition.expiry_time = self.expiry_time.map(write_time).or(definition.expiry_time);
        if let Some(Strikes(strikes)) = &self.strikes {
            definition.strikes = strikes.iter().map(ToString::to_string).collect();
        }
        definition.min_step = self.min_step.clone().or(definition.min_step);
        definition.min_order_volume = self.min_order_volume.unwrap_or(definition.min_order_volume);
        let age = self.min_order_age.map(|age| prost_types::Duration {
            seconds: age.as_secs(),
            nanos: age.subsec_nanos(),
        });
        definition.min_order_age = age.or(definition.min_order_age);
        if let Some(path) = &self.fit.start {
            let start = read_starts(path, &self.hints)?.remove(&self.series);
            let start = start.ok_or_else(|| {
                Fault::not_found("--start", path.display(), "has no curve for the series")
            })?;
            definition.first_day_parameters = Some(write_parameters(start));
        }
        if let Some(scale) = &self.fit.price_scale {
            definition.price_scale = (scale != "none").then(|| scale.clone());
        }
        self.fit
            .settings
            .edit(definition.fit.get_or_insert_default());
        definition.reference = self.fit.edit_reference(definition.reference)?;
        Ok(definition)
    }
}

impl Fit {
    fn edit_reference(
        &self,
        before: Option<v1::CurveReference>,
    ) -> Result<Option<v1::CurveReference>, Fault> {
        let mut reference = match self.reference.as_deref() {
            None => before,
            Some("none") => None,
            Some(series) => Some(v1::CurveReference {
                series: series.to_owned(),
                ..before.unwrap_or_default()
            }),
        };
        for &(parameter, kind) in &self.tie {
            let v1::CurveReference {
                s, a, b, c, d, e, ..
            } = reference
                .as_mut()
                .ok_or_else(|| Fault::invalid("--tie", parameter, "needs a --reference"))?;
            *[s, a, b, c, d, e][parameter as usize] =
                kind.map(|kind| v1::ParameterTie { kind: Some(kind) });
        }
        Ok(reference)
    }
}

impl Delist {
    pub(super) fn run(self) -> Result<(), Failure> {
        let request = ApplySeriesRequest {
            delist: self.series,
            reason: self.reason,
            ..Default::default()
        };
        apply(
            &self.writes.connection.client()?,
            &request,
            &self.writes,
            |changes, series| changes.follows(&series.code, "state", "listed", "delisted"),
        )
    }
}

fn apply(
    client: &Client,
    request: &ApplySeriesRequest,
    writes: &Writes,
    describe: impl Fn(&mut Changes, &SeriesDefinition),
) -> Result<(), Failure> {
    let send = sender!(client, VolatilityServiceClient::apply_series, request);
    let answer = writes.consent.carry_out(send, |preview| {
        let mut changes = Changes::new(preview.receipt.as_ref());
        preview
            .series
            .iter()
            .filter_map(|series| series.definition.as_ref())
            .for_each(|series| describe(&mut changes, series));
        if changes.is_empty() {
            changes.note("The series is already as given.");
        }
        Ok(changes)
    })?;
    let mut table = TextTable::new(["series", "asset", "delisted"]);
    for series in &answer.series {
        table.row([
            series
                .definition
                .as_ref()
                .map_or("", |definition| &definition.code),
            &series.asset,
            &series.delisted.to_string(),
        ]);
    }
    Ok(writes
        .format
        .print_with(&json::of(&answer), &table, |out| {
            writeln!(out, "{}", outcome(answer.receipt.as_ref(), "Applied"))
        })?)
}

/// Adds each field in which two definitions differ.
fn compare(changes: &mut Changes, series: &str, path: &str, before: &Value, after: &Value) {
    let text = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string().replace(['"', '[', ']'], ""),
    };
    match (before, after) {
        // A tie is one of several kinds, each with a field of its own.
        (Value::Object(old), Value::Object(new)) if !old.keys().eq(new.keys()) => {
            changes.follows(series, path, text(before), text(after))
        }
        (_, Value::Object(fields)) | (Value::Object(fields), _) => {
            for name in fields.keys() {
                compare(
                    changes,
                    series,
                    format!("{path}.{name}").trim_start_matches('.'),
                    &before[name],
                    &after[name],
                );
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            let only_in = |one: &[Value], other: &[Value]| {
                text(
                    &one.iter()
                        .filter(|strike| !other.contains(strike))
                        .cloned()
                        .collect(),
                )
            };
            changes.follows(
                series,
                "strikes removed, added",
                only_in(old, new),
                only_in(new, old),
            );
        }
        (_, Value::Array(new)) if new.len() > 2 => changes.follows(
            series,
            path,
            "",
            format!(
                "{} from {} to {}",
                new.len(),
                text(&new[0]),
                text(&new[new.len() - 1])
            ),
        ),
        _ => changes.follows(series, path, text(before), text(after)),
    }
}
