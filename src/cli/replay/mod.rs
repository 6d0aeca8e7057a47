//! `clearing replay`: runs recorded orders through an engine in memory, and tells the day.

pub(super) mod feed;
mod logs;
mod story;

use std::path::{Path, PathBuf};
use std::{fs, iter};

use serde_json::json;

use self::logs::Recording;
use super::Failure;
use super::curves::view::write_picture;
use super::output::Format;
use super::progress::Progress;
use super::view::{Clock, remark, say};
use crate::engine::Refusal;
use crate::files::market::facts::assign;
use crate::files::market::fields::FIELDS;
use crate::files::market::series::completed_series;
use crate::files::market::{Market, Places, read_folder};
use crate::market::limits::MAX_PLOTTED_CHARTS;
use crate::market::{Calendar, Fault, Faults};
use crate::plot;
use crate::proto::v1::ApplyReferenceDataRequest;
use crate::replay::{Day, replay};
use crate::runtime::Log;
use crate::store::{Store, StoreOptions};
use crate::wire::calendar::read_calendar;

const EXAMPLES: &str = "\
Examples:
  clearing replay examples/replay/orders.csv --market examples/replay/market
  clearing replay day.csv.gz --market market --set OIL.margin_rate1=0.05 --plot day.svg
  clearing replay Si.qsh RTS.qsh --market market --data-dir replayed";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The folder of the market's tables, with the prices of the session before the logs
    #[arg(long, value_name = "DIR")]
    market: PathBuf,
    /// Change a parameter, named as in `clearing parameters set`, and show both days; may be repeated
    #[arg(long, value_name = "ASSET.NAME=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    recording: Recording,
    /// Keep the day in this new data folder, for `clearing serve`
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    data_dir: Option<PathBuf>,
    /// Draw the prices of the contracts that traded inside their corridors, in one SVG file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Arguments {
        recording, format, ..
    } = arguments;
    arguments.data_dir.as_deref().map(check_new).transpose()?;
    let mut tape = recording.open()?;
    let today = Calendar::default().date_at(tape.span[0]);
    let mut reading = read_folder(&arguments.market, &recording.hints, today)?;
    reading
        .warnings
        .iter()
        .for_each(|warning| remark(format!("warning: {warning}")));
    let whole = reading
        .market
        .completed(&Market::default(), &reading.places)?;
    let mut markets = vec![reading.market];
    if !arguments.set.is_empty() {
        markets.insert(
            0,
            changed(&markets[0], &arguments.set, &mut reading.places)?,
        );
    }
    let calendar = markets[0].calendar.as_ref().map(read_calendar);
    let calendar = calendar.transpose()?.unwrap_or_default();
    if calendar.sessions_after(tape.span[0]).next().is_none() {
        remark("warning: the market has no schedule of sessions, so no price is settled");
    }
    let series = completed_series(&reading.series, &[&whole], &calendar)?;
    let until = recording.until(&tape, &calendar.time_zone)?;

    let progress = Progress::spinner("replaying");
    let request = |market: Market| ApplyReferenceDataRequest {
        assets: market.assets,
        calendar: market.calendar,
        market_parameters: market.parameters,
        series: series.clone(),
        reason: iter::once("a replay")
            .chain(arguments.set.iter().map(String::as_str))
            .collect::<Vec<_>>()
            .join(", "),
        ..Default::default()
    };
    let requests = markets.into_iter().map(request).collect();
    let days = replay(
        &mut tape,
        &calendar,
        requests,
        until,
        arguments.plot.is_some(),
    );
    drop(progress);
    let days = days.map_err(|refusal| match refusal {
        Refusal::Faults(faults) => faults
            .into_iter()
            .map(|fault| reading.places.locate(fault))
            .collect::<Faults>()
            .into(),
        other => Failure::Other(other.to_string()),
    })?;
    let (day, unchanged) = (&days[0], days.get(1));
    let clock = Clock {
        zone: calendar.time_zone,
        now: day.end,
    };

    let mut value = story::json(day);
    value["unchanged"] = json!(unchanged.map(story::json));
    value["input"] = logs::account(&tape, &day.refusals);
    let table = story::table(day, unchanged, &clock);
    format.print_with(&value, &table, |out| {
        table.write(out)?;
        writeln!(out)?;
        for (day, name) in iter::zip(&days, [if days.len() > 1 { "Changed: " } else { "" }, "Unchanged: "]) {
            say(out, format!("{name}{}.", story::totals(day)))?;
        }
        if unchanged.is_some() {
            say(out, "Recorded orders cannot react to other bounds or halts: traders would have placed others.")?;
        }
        logs::write_account(out, &tape, &day.refusals, &clock)
    })?;
    if format.csv {
        logs::write_account(&mut std::io::stderr(), &tape, &day.refusals, &clock)?;
    }

    if let Some(path) = &arguments.data_dir {
        keep(path, day)?;
    }
    if let Some(path) = &arguments.plot {
        let courses = story::courses(day, unchanged);
        Fault::check_limit("contracts to plot", courses.len(), MAX_PLOTTED_CHARTS)?;
        write_picture(
            path,
            &plot::corridors(courses.iter(), [tape.span[0], day.end], &clock.zone),
        )?;
    }
    logs::verdict(&tape)
}

/// The market with the assignments of `--set` made.
fn changed(market: &Market, assignments: &[String], places: &mut Places) -> Result<Market, Faults> {
    let mut market = market.clone();
    for text in assignments {
        let refuse = |rule| Fault::invalid("--set", text, rule);
        let (target, value) = text
            .split_once('=')
            .ok_or_else(|| refuse("must be like OIL.margin_rate1=0.05"))?;
        // Both an asset's code and a parameter's name may hold a point.
        let named = market.assets.iter_mut().filter_map(|asset| {
            let name = target.strip_prefix(&asset.code)?.strip_prefix('.')?;
            Some((asset, name))
        });
        let (asset, name) = named
            .last()
            .ok_or_else(|| refuse("must begin with an asset of the market and a point"))?;
        let assigned = assign(
            asset.parameters.get_or_insert_default(),
            name.trim(),
            value.trim(),
        );
        let name = assigned.map_err(|fault| fault.under(&format!("--set {}", asset.code)))?;
        if let Some(field) = FIELDS.iter().find(|field| field.name == name) {
            places.name(
                &asset.code,
                format!("parameters.{}", field.path),
                &format!("--set {name}"),
            );
        }
    }
    // A rule that ties two parameters may name the one that was left alone.
    let blame = |mut fault: Fault| {
        if !fault.field.contains("--set") {
            fault.rule = format!(
                "{}, after --set {}",
                fault.rule,
                assignments.join(" --set ")
            );
        }
        fault
    };
    let completed = market.completed(&Market::default(), places);
    completed.map_err(|faults| faults.into_iter().map(blame).collect::<Faults>())?;
    Ok(market)
}

/// A replayed day must never join a real journal.
fn check_new(path: &Path) -> Result<(), Fault> {
    if path.exists() && !fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none()) {
        return Err(Fault::invalid(
            "--data-dir",
            path.display(),
            "must be a new or empty folder",
        ));
    }
    Ok(())
}

fn keep(path: &Path, day: &Day) -> Result<(), Failure> {
    let failure =
        |error: &dyn std::fmt::Display| Failure::Other(format!("cannot keep the day: {error}"));
    check_new(path)?;
    let (store, _) =
        Store::open(path, &StoreOptions::default()).map_err(|error| failure(&error))?;
    store
        .append(&day.records)
        .map_err(|error| failure(&error))?;
    remark(format!(
        "Kept the day. To look at it: clearing serve --data-dir {} --simulated-clock {} --http 127.0.0.1:8080",
        path.display(),
        day.end
    ));
    Ok(())
}
