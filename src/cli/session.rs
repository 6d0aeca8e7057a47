//! `clearing session`: running a clearing session, and reading the latest one's prices.

use std::path::PathBuf;

use jiff::civil::Date;
use serde_json::json;

use super::client::{Client, call};
use super::confirm::{Changes, outcome};
use super::output::TextTable;
use super::view::{
    Clock, Documents, Moment, Reads, Subject, Writes, choice, events, range, say, words,
};
use super::{Failure, json};
use crate::files::market::samples;
use crate::files::market::text::date;
use crate::files::table::{Hints, parse_date};
use crate::market::Fault;
use crate::proto::v1::session_service_client::SessionServiceClient;
use crate::proto::v1::{self, ManualPriceGround, StepKind};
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
  clearing session run OIL --manual-price OIL-1=81.35 --ground final_settlement --yes"
    )]
    Run(Box<Run>),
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
    /// Keep the assets in clearing until this time
    #[arg(long, value_name = "TIME")]
    trading_start: Option<Moment>,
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

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(arguments) => run_session(&arguments),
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
        |request_id, dry_run| {
            call!(
                client,
                SessionServiceClient::run_session,
                v1::RunSessionRequest {
                    request_id,
                    dry_run,
                    ..request.clone()
                }
            )
        },
        |preview| Ok(describe(preview, &documents)),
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
        skip_faulty_assets: arguments.skip_faulty_assets,
        trading_start_time: Clock::read(client)?.optional_instant(arguments.trading_start)?,
        ..Default::default()
    })
}

fn describe(preview: &v1::RunSessionResponse, before: &Documents) -> Changes {
    let mut changes = Changes::new(preview.receipt.as_ref());
    changes.call_out_warnings("there are no samples");
    for settlement in &preview.settlements {
        before.add_pending(&mut changes, &settlement.asset);
        let bounds = before.bounds_of(&settlement.asset);
        for price in &settlement.prices {
            changes.follows(
                &price.contract,
                "price",
                &price.previous_price,
                &price.price,
            );
            if price.manual_ground.is_some() {
                check_manual_price(&mut changes, bounds, &price.contract, &price.price);
            } else if price
                .explanation
                .iter()
                .flat_map(|all| &all.steps)
                .any(|step| step.kind() == StepKind::HeldToRiskBounds)
            {
                changes.call_out(format!(
                    "{} would leave its level-1 risk bounds, and is held at {}",
                    price.contract, price.price
                ));
            }
        }
        if !settlement.expired_contracts.is_empty() {
            changes.note(format!(
                "Expired, and leaving {}: {}.",
                settlement.asset,
                settlement.expired_contracts.join(" ")
            ));
        }
    }
    let report = preview.report.clone().unwrap_or_default();
    for v1::Fault {
        asset,
        field,
        value,
        rule,
    } in &report.faults
    {
        changes.call_out(format!(
            "{asset} is skipped: {}",
            Fault::invalid(field, value, rule)
        ));
    }
    changes.note(format!(
        "This is the session of {}; it resets the bounds, with their shifts and overrides.",
        date(report.date)
    ));
    changes
}

/// A manual price is held to no bounds, so one outside them is called out.
pub(super) fn check_manual_price(
    changes: &mut Changes,
    bounds: Option<&v1::AssetBounds>,
    contract: &str,
    price: &str,
) {
    let entry = bounds.and_then(|bounds| {
        bounds
            .contracts
            .iter()
            .find(|entry| entry.contract == contract)
    });
    if let Some(&risk) = entry.and_then(|entry| entry.market_risk.first())
        && price
            .parse()
            .is_ok_and(|price: f64| price < risk.lower || price > risk.upper)
    {
        changes.call_out(format!(
            "{contract} at {price} is outside its level-1 risk bounds, {}",
            range(risk)
        ));
    }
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
    let mut settlements = documents.settlements;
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
