//! `clearing session`: running a clearing session, and reading the latest one's prices.

use std::path::PathBuf;

use jiff::civil::Date;
use serde_json::json;

use super::client::{Client, call, sender};
use super::confirm::{Changes, outcome};
use super::margin::own::{Under, compare_margins};
use super::output::TextTable;
use super::view::{
    Clock, Documents, Moment, Reads, Subject, Writes, choice, count, events, say, words,
};
use super::{Failure, json};
use crate::files::market::samples;
use crate::files::market::text::date;
use crate::files::table::{Hints, parse_date};

use crate::proto::v1::session_service_client::SessionServiceClient;
use crate::proto::v1::{self, ConcernCode, ManualPriceGround, StepKind};
use crate::wire::write_date;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Set settlement prices and reset bounds, for all the assets or for none
    #[command(
        after_help = "The file of samples has the columns instrument, bid, ask and last, and a row for each sample.
An underlying is spelled ASSET:SPOT.

Examples:
  clearing session run --samples examples/market/samples.csv
  clearing session run --name evening --dry-run
  clearing session run OIL --manual-price OIL-1=81.35 --ground final_settlement --yes
  clearing session run BANK --manual-spot BANK=3030 --closes-day
  clearing session run OIL --replace --samples corrected.csv --reason 'a sample was mistyped'"
    )]
    Run(Box<Run>),
    /// Give samples ahead of a scheduled session
    #[command(after_help = "Example:\n  clearing session supply fixings.csv --name evening")]
    Supply(Supply),
    /// Print the latest settlement prices
    #[command(after_help = "Examples:\n  clearing session show\n  clearing session show OIL --csv")]
    Show {
        /// Assets or contracts [default: all]
        #[arg(value_name = "CODE")]
        codes: Vec<String>,
        #[command(flatten)]
        reads: Reads,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct Run {
    /// The assets to settle [default: all]
    #[arg(value_name = "ASSET")]
    assets: Vec<String>,
    /// Samples, which replace those that the engine took of the same instruments
    #[arg(long, value_name = "FILE")]
    samples: Option<PathBuf>,
    /// The session's date [default: today]
    #[arg(long, value_parser = parse_date)]
    date: Option<Date>,
    /// The scheduled session whose samples the engine took [default: the one under way]
    #[arg(long)]
    name: Option<String>,
    /// Settle an asset even if the engine could not take its samples
    #[arg(long)]
    allow_missing_samples: bool,
    /// Settle the sound assets and report the faulty ones, instead of settling none
    #[arg(long)]
    skip_faulty_assets: bool,
    /// A price set by hand; with access control on, use `clearing override price` instead
    #[arg(long, value_name = "CONTRACT=PRICE", value_parser = manual_price, requires = "ground")]
    manual_price: Vec<v1::ManualPrice>,
    /// The ground for the manual prices
    #[arg(long, value_parser = choice::<ManualPriceGround>(), requires = "manual_price")]
    ground: Option<ManualPriceGround>,
    /// A Spot set by hand, in the futures' units; with access control on, use `clearing override spot` instead
    #[arg(long, value_name = "ASSET=SPOT", value_parser = manual_spot)]
    manual_spot: Vec<v1::ManualSpot>,
    /// Let today's expiring contracts leave, and count terms from the next trading day [default: as the schedule says]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    closes_day: Option<bool>,
    /// Run the assets' latest session again from the state before it, and repeat the shifts and overrides since
    #[arg(long, requires_all = ["reason", "assets"], help_heading = "Replacement")]
    replace: bool,
    /// Why the session is replaced
    #[arg(long, requires = "replace", help_heading = "Replacement")]
    reason: Option<String>,
    /// Also use the parameters and approved prices that wait for the next session
    #[arg(long, requires = "replace", help_heading = "Replacement")]
    use_pending: bool,
    /// Leave out the manual prices and Spot that the session had
    #[arg(long, requires = "replace", help_heading = "Replacement")]
    drop_manual_values: bool,
    /// Keep the assets in clearing until this time
    #[arg(long, value_name = "TIME")]
    trading_start: Option<Moment>,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    writes: Writes,
}

#[derive(Debug, clap::Args)]
pub(super) struct Supply {
    /// Samples, as for `session run`
    file: PathBuf,
    /// The session's date [default: the first that fits]
    #[arg(long, value_parser = parse_date)]
    date: Option<Date>,
    /// The session's name [default: the next]
    #[arg(long)]
    name: Option<String>,
    /// Where the samples come from, for the audit trail
    #[arg(long, default_value = "")]
    reason: String,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    writes: Writes,
}

fn manual_price(text: &str) -> Result<v1::ManualPrice, &'static str> {
    let (contract, price) = text.split_once('=').ok_or("must be CONTRACT=PRICE")?;
    Ok(v1::ManualPrice {
        contract: contract.to_owned(),
        price: price.replace(',', "."),
        ground: 0,
    })
}

fn manual_spot(text: &str) -> Result<v1::ManualSpot, &'static str> {
    let (asset, spot) = text.split_once('=').ok_or("must be ASSET=SPOT")?;
    Ok(v1::ManualSpot {
        asset: asset.to_owned(),
        spot: spot.replace(',', "."),
    })
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(arguments) => run_session(&arguments),
        Command::Supply(arguments) => supply(&arguments),
        Command::Show { codes, reads } => show(&codes, &reads),
    }
}

fn run_session(arguments: &Run) -> Result<(), Failure> {
    let Writes {
        consent,
        format,
        connection,
    } = &arguments.writes;
    let client = connection.client()?;
    let documents = Documents::with_bounds(&client)?;
    let request = request(arguments, &client, &documents)?;
    let answer = consent.carry_out(
        sender!(client, SessionServiceClient::run_session, request),
        |preview| Ok(describe(preview, arguments.use_pending, &documents)),
    )?;
    let table = prices(&answer.settlements);
    let report = answer
        .report
        .as_ref()
        .map(events::session)
        .unwrap_or_default();
    Ok(format.print_with(&json::of(&answer), &table, |out| {
        table.write(out)?;
        say(
            out,
            outcome(answer.receipt.as_ref(), format!("Session of {report}")),
        )
    })?)
}

fn supply(arguments: &Supply) -> Result<(), Failure> {
    let client = arguments.writes.connection.client()?;
    let assets = Documents::reference_data(&client)?.next().assets;
    let request = v1::SupplySamplesRequest {
        date: arguments.date.map(write_date),
        session: arguments.name.clone(),
        samples: samples::read(&arguments.file, &arguments.hints, &assets)?,
        reason: arguments.reason.clone(),
        ..Default::default()
    };
    let of_assets = count(request.samples.len(), "asset");
    let what = |answer: &v1::SupplySamplesResponse| {
        format!(
            "Samples of {of_assets} for the {} session of {}",
            answer.session,
            date(answer.date)
        )
    };
    let answer = arguments.writes.consent.carry_out(
        sender!(client, SessionServiceClient::supply_samples, request),
        |preview| {
            let mut changes = Changes::new(preview.receipt.as_ref());
            changes.note(what(preview) + ".");
            Ok(changes)
        },
    )?;
    let mut table = TextTable::new(["date", "session"]);
    table.row([&date(answer.date), &answer.session]);
    let done = outcome(answer.receipt.as_ref(), what(&answer) + " are kept");
    Ok(arguments
        .writes
        .format
        .print_with(&json::of(&answer), &table, |out| say(out, &done))?)
}

fn request(
    arguments: &Run,
    client: &Client,
    documents: &Documents,
) -> Result<v1::RunSessionRequest, Failure> {
    documents.check_assets(&arguments.assets)?;
    let assets = documents.next().assets;
    let read = |path: &PathBuf| samples::read(path, &arguments.hints, &assets);
    let mut samples = arguments
        .samples
        .as_ref()
        .map(read)
        .transpose()?
        .unwrap_or_default();
    if arguments.allow_missing_samples {
        let unnamed = assets
            .iter()
            .filter(|asset| samples.iter().all(|given| given.asset != asset.code));
        let empty: Vec<_> = unnamed
            .map(|asset| v1::AssetSamples {
                asset: asset.code.clone(),
                ..Default::default()
            })
            .collect();
        samples.extend(empty);
    }
    // One file of the whole market's samples serves a session of some assets too.
    samples.retain(|given| arguments.assets.is_empty() || arguments.assets.contains(&given.asset));
    let ground = arguments.ground.unwrap_or_default().into();
    Ok(v1::RunSessionRequest {
        date: arguments.date.map(write_date),
        session: arguments.name.clone(),
        assets: arguments.assets.clone(),
        samples,
        manual_prices: arguments
            .manual_price
            .iter()
            .map(|manual| v1::ManualPrice {
                ground,
                ..manual.clone()
            })
            .collect(),
        manual_spots: arguments.manual_spot.clone(),
        closes_day: arguments.closes_day,
        replace: arguments
            .reason
            .clone()
            .filter(|_| arguments.replace)
            .map(|reason| v1::Replacement {
                reason,
                use_pending: arguments.use_pending,
                drop_manual_values: arguments.drop_manual_values,
            }),
        skip_faulty_assets: arguments.skip_faulty_assets,
        trading_start_time: Clock::read(client)?.optional_instant(arguments.trading_start)?,
        ..Default::default()
    })
}

fn describe(preview: &v1::RunSessionResponse, takes_pending: bool, before: &Documents) -> Changes {
    let mut changes = Changes::new(preview.receipt.as_ref());
    for (settlement, after) in preview.settlements.iter().zip(&preview.bounds) {
        if settlement.correction.is_none() || takes_pending {
            before.add_pending(&mut changes, &settlement.asset);
        }
        for price in &settlement.prices {
            let standing = before.bounds_of(&settlement.asset).and_then(|bounds| {
                bounds
                    .contracts
                    .iter()
                    .find(|entry| entry.contract == price.contract)
            });
            changes.follows(
                &price.contract,
                "price",
                standing.map_or(&price.previous_price, |entry| &entry.settlement_price),
                &price.price,
            );
        }
        let [old, new] = [before.bounds_of(&after.asset), Some(after)]
            .map(|side| side.map(events::bounds_facts).unwrap_or_default());
        for [subject, field, old, new] in old.beside(&new) {
            if matches!(field, "spot" | "corridor") {
                changes.follows(subject, field, old, new);
            }
        }
        compare_margins(&mut changes, before, Under::Pending, after);
        if !settlement.expired_contracts.is_empty() {
            changes.note(format!(
                "Expired, and leaving {}: {}.",
                settlement.asset,
                settlement.expired_contracts.join(" ")
            ));
        }
    }
    if preview
        .settlements
        .iter()
        .any(|settlement| settlement.closes_day)
    {
        changes.note("It closes the day: contracts whose last trading day it is leave, and terms count from the next one.");
    }
    let report = preview.report.clone().unwrap_or_default();
    let mut concerns = preview.receipt.iter().flat_map(|receipt| &receipt.concerns);
    if report.correction.is_some()
        && !concerns.any(|concern| concern.code() == ConcernCode::PriceCorrected)
    {
        changes.note("No settlement price changes.");
    }
    let date = date(report.date);
    changes.note(match report.correction {
        Some(_) => format!(
            "This replaces the session of {date}; the shifts and overrides since are repeated, and an asset that is trading halts."
        ),
        None => format!(
            "This is the session of {date}; it resets the bounds, with their shifts and overrides."
        ),
    });
    changes
}

fn prices(settlements: &[v1::Settlement]) -> TextTable {
    let mut table = TextTable::new([
        "asset",
        "contract",
        "date",
        "previous_price",
        "price",
        "basis",
    ]);
    for settlement in settlements {
        for price in &settlement.prices {
            table.row([
                &settlement.asset,
                &price.contract,
                &date(settlement.date),
                &price.previous_price,
                &price.price,
                &basis(price),
            ]);
        }
    }
    table
}

/// Where a price came from, in a few words.
pub(super) fn basis(price: &v1::SettlementPrice) -> String {
    let explanation = price.explanation.clone().unwrap_or_default();
    let is_held = explanation
        .steps
        .iter()
        .any(|step| step.kind() == StepKind::HeldToRiskBounds);
    let limit = if is_held {
        ", held to its risk bounds"
    } else {
        ""
    };
    match (price.manual_ground, explanation.priority) {
        (Some(_), _) => format!("manual: {}", words(price.manual_ground())),
        (None, 1) => format!("its own quotes{limit}"),
        (None, _) => format!("the term structure{limit}"),
    }
}

/// An asset's latest settlement, if it has had a session.
pub(super) fn settlement(client: &Client, asset: &str) -> Result<Option<v1::Settlement>, Failure> {
    let subject = Some(v1::get_settlement_request::Subject::Asset(asset.to_owned()));
    Ok(call!(
        client,
        SessionServiceClient::get_settlement,
        v1::GetSettlementRequest { subject }
    )?
    .settlement)
}

fn show(codes: &[String], reads: &Reads) -> Result<(), Failure> {
    let client = reads.connection.client()?;
    let documents = Documents::read(
        &client,
        &[v1::EventKind::Settlement, v1::EventKind::Session],
    )?;
    let subjects = documents.subjects(codes)?;
    let expired: Vec<_> = codes
        .iter()
        .filter_map(|code| documents.final_settlement(code))
        .cloned()
        .collect();
    let mut settlements = documents.settlements;
    for settlement in &mut settlements {
        settlement.prices.retain(|price| {
            expired
                .iter()
                .all(|last| last.prices[0].contract != price.contract)
        });
    }
    settlements.extend(expired);
    for settlement in &mut settlements {
        settlement
            .prices
            .retain(|price| Subject::any_covers(&subjects, &settlement.asset, &price.contract));
    }
    settlements.retain(|settlement| !settlement.prices.is_empty());
    let table = prices(&settlements);
    let value = json!({"sequence": documents.sequence, "report": documents.session.as_ref().map(json::of), "settlements": json::list(&settlements)});
    Ok(reads
        .format
        .print_with(&value, &table, |out| match &documents.session {
            Some(report) => table
                .write(out)
                .and_then(|()| say(out, format!("Latest session, {}.", events::session(report)))),
            None => say(out, "No session has run yet."),
        })?)
}
