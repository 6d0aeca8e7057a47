//! `clearing bounds` and `clearing shift`.

use std::io::{self, Write};

use super::client::{Client, call, pages, sender};
use super::confirm::{Changes, outcome};
use super::margin::own::{OwnMargins, Under, compare_margins};
use super::output::TextTable;
use super::view::{
    Clock, Documents, Reads, Reason, Subject, Writes, choice, count, ends, events, number, say,
};
use super::{Failure, json};
use crate::files::market::text::{Text, date, word};
use crate::market::Fault;
use crate::proto::v1::bounds_service_client::BoundsServiceClient;
use crate::proto::v1::{self, Direction};

#[rustfmt::skip]
pub(super) const FUTURES_COLUMNS: &[&str] = &[
    "asset", "instrument", "session_date", "price", "lower", "upper", "num", "term_days", "spot", "risk_centre",
    "market_risk1_lower", "market_risk1_upper", "market_risk2_lower", "market_risk2_upper", "market_risk3_lower",
    "market_risk3_upper", "interest_risk_lower", "interest_risk_upper", "current_margin_rate1", "current_margin_rate2",
    "current_margin_rate3", "risk_range", "buy_margin", "sell_margin",
];
/// A spread has the first of a future's columns, so one table can hold both.
pub(super) const SPREAD_COLUMNS: &[&str] = FUTURES_COLUMNS.split_at(6).0;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "`lower` and `upper` are the price corridor; for a spread, `price` is the far leg's less the near leg's.
`buy_margin` and `sell_margin` are the roubles that one contract needs.

Examples:
  clearing bounds
  clearing bounds OIL BANK-1 --all-levels
  clearing bounds --csv > bounds.csv"
)]
pub(super) struct Arguments {
    /// Assets, contracts or spreads (NEAR/FAR) [default: all]
    #[arg(value_name = "CODE")]
    codes: Vec<String>,
    /// Also print the market-risk bounds of levels 2 and 3, which --json and --csv always have
    #[arg(long)]
    all_levels: bool,
    #[command(flatten)]
    reads: Reads,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let client = arguments.reads.connection.client()?;
    let documents = Documents::reference_data(&client)?;
    let (answer, margins) = read(&client, &documents, &documents.subjects(&arguments.codes)?)?;
    let mut value = json::of(&answer);
    value["margins"] = margins.json(&answer.bounds);
    let mut table = TextTable::new(FUTURES_COLUMNS);
    answer
        .bounds
        .iter()
        .for_each(|asset| add_rows(&mut table, asset, &margins));
    let clock = Clock::read(&client)?;
    Ok(arguments.reads.format.print_with(&value, &table, |out| {
        if answer.bounds.is_empty() {
            return say(
                out,
                "The server has no market yet; `clearing market apply` loads one.",
            );
        }
        for (index, asset) in answer.bounds.iter().enumerate() {
            write!(out, "{}", if index == 0 { "" } else { "\n" })?;
            write_asset(
                out,
                asset,
                &margins,
                if arguments.all_levels { 3 } else { 1 },
            )?;
            for halt in answer.halts.iter().filter(|halt| halt.asset == asset.asset) {
                say(out, format!("Halted {}.", events::halt(halt, &clock)))?;
            }
        }
        Ok(())
    })?)
}

/// What the codes name; with none, the market need not be read.
pub(super) fn subjects(client: &Client, codes: &[String]) -> Result<Vec<Subject>, Failure> {
    if codes.is_empty() {
        Ok(Vec::new())
    } else {
        Ok(Documents::reference_data(client)?.subjects(codes)?)
    }
}

/// The bounds of the subjects, or of the whole market if there are none.
fn read(
    client: &Client,
    documents: &Documents,
    subjects: &[Subject],
) -> Result<(v1::ListBoundsResponse, OwnMargins), Failure> {
    let request = v1::ListBoundsRequest {
        assets: Subject::assets_of(subjects),
        ..Default::default()
    };
    let mut all = v1::ListBoundsResponse::default();
    for page in pages!(client, BoundsServiceClient::list_bounds, request)? {
        all.sequence = page.sequence;
        all.bounds.extend(page.bounds);
        all.halts.extend(page.halts);
    }
    let margins = OwnMargins::at(documents, Under::Current, &all.bounds);
    for asset in &mut all.bounds {
        asset
            .contracts
            .retain(|entry| Subject::any_covers(subjects, &asset.asset, &entry.contract));
        asset
            .spreads
            .retain(|entry| Subject::any_covers(subjects, &asset.asset, &entry.spread));
    }
    let contracts = all
        .bounds
        .iter()
        .flat_map(|asset| &asset.contracts)
        .map(|entry| &entry.contract);
    let found = contracts.chain(
        all.bounds
            .iter()
            .flat_map(|asset| &asset.spreads)
            .map(|entry| &entry.spread),
    );
    Subject::check_found(subjects, found)?;
    Ok((all, margins))
}

/// All the bounds of one asset.
pub(super) fn of_asset(client: &Client, asset: &str) -> Result<v1::AssetBounds, Failure> {
    let subject = Some(v1::get_bounds_request::Subject::Asset(asset.to_owned()));
    Ok(call!(
        client,
        BoundsServiceClient::get_bounds,
        v1::GetBoundsRequest { subject }
    )?
    .bounds
    .unwrap_or_default())
}

pub(super) fn futures_row(
    asset: &v1::AssetBounds,
    entry: &v1::ContractBounds,
    margins: &OwnMargins,
) -> Vec<String> {
    let [lower, upper] = ends(entry.corridor.as_ref());
    let ranges = entry
        .market_risk
        .iter()
        .chain(&entry.interest_risk)
        .flat_map(|range| [range.lower, range.upper]);
    let models = [
        entry.num.into(),
        entry.term_days.into(),
        asset.spot,
        entry.risk_centre,
    ]
    .into_iter()
    .chain(ranges);
    let models = models
        .chain(asset.current_margin_rates.iter().copied())
        .chain([entry.risk_range]);
    let exact = [
        asset.asset.clone(),
        entry.contract.clone(),
        date(asset.session_date),
        entry.settlement_price.clone(),
        lower,
        upper,
    ];
    exact
        .into_iter()
        .chain(models.map(|value| (value + 0.0).to_string()))
        .chain(margins.of(&entry.contract))
        .collect()
}

pub(super) fn spread_row(asset: &v1::AssetBounds, entry: &v1::SpreadBounds) -> Vec<String> {
    let [lower, upper] = ends(entry.corridor.as_ref());
    vec![
        asset.asset.clone(),
        entry.spread.clone(),
        date(asset.session_date),
        entry.centre.clone(),
        lower,
        upper,
    ]
}

fn write_asset(
    out: &mut dyn Write,
    asset: &v1::AssetBounds,
    margins: &OwnMargins,
    levels: usize,
) -> io::Result<()> {
    let rates: Vec<_> = asset
        .current_margin_rates
        .iter()
        .copied()
        .map(number)
        .collect();
    let shifts = (asset.futures_shift_count + asset.spread_shift_count) as usize;
    let counts = [
        (shifts, "shift"),
        (asset.adjustments.len().saturating_sub(shifts), "override"),
    ];
    let since: String = counts
        .iter()
        .filter(|(made, _)| *made > 0)
        .map(|&(made, noun)| format!(", {}", count(made, noun)))
        .collect();
    let (code, day, spot) = (&asset.asset, date(asset.session_date), number(asset.spot));
    say(
        out,
        format!(
            "{code} from {day}: spot {spot}, margin rates {}{since}",
            rates.join(" ")
        ),
    )?;
    if asset.contracts.is_empty() && asset.spreads.is_empty() {
        return say(out, "Dormant: it has no contracts.");
    }

    let risks = (1..=levels)
        .map(|level| format!("market_risk{level}"))
        .chain(["interest_risk".to_owned()]);
    let risks = risks.flat_map(|name| [format!("{name}_lower"), format!("{name}_upper")]);
    let mut table = TextTable::new(
        ["instrument", "price", "lower", "upper"]
            .map(str::to_owned)
            .into_iter()
            .chain(risks)
            .chain(["buy_margin", "sell_margin"].map(str::to_owned)),
    );
    for entry in &asset.contracts {
        // Two digits past the step show where a bound lies between steps.
        let decimals = entry
            .min_step
            .split_once('.')
            .map_or(0, |(_, fraction)| fraction.len());
        let [price, lower, upper] =
            on_grid(&entry.settlement_price, entry.corridor.as_ref(), decimals);
        let market = entry
            .market_risk
            .iter()
            .take(levels)
            .flat_map(|range| [range.lower, range.upper]);
        let interest = entry
            .interest_risk
            .iter()
            .flat_map(|range| [range.lower, range.upper]);
        let models = market
            .map(|bound| format!("{bound:.*}", decimals + 2))
            .chain(interest.map(|rate| format!("{:.4}", rate + 0.0)));
        table.row(
            [entry.contract.clone(), price, lower, upper]
                .into_iter()
                .chain(models)
                .chain(margins.of(&entry.contract)),
        );
    }
    let decimals = asset
        .contracts
        .iter()
        .filter_map(|entry| entry.min_step.split_once('.'))
        .map(|(_, fraction)| fraction.len())
        .max();
    for entry in &asset.spreads {
        table.row([entry.spread.clone()].into_iter().chain(on_grid(
            &entry.centre,
            entry.corridor.as_ref(),
            decimals.unwrap_or(0),
        )));
    }
    table.write(out)
}

/// A price and its corridor, filled with zeros so that their points line up.
fn on_grid(price: &str, corridor: Option<&v1::PriceBounds>, decimals: usize) -> [String; 3] {
    let [lower, upper] = ends(corridor);
    [price, &lower, &upper].map(|price| match price.split_once('.').unwrap_or((price, "")) {
        (whole, "") if decimals == 0 => whole.to_owned(),
        (whole, fraction) => format!("{whole}.{fraction:0<decimals$}"),
    })
}

/// Adds how the bounds in `documents` would move, and the margins with them.
pub(super) fn compare(
    changes: &mut Changes,
    documents: &Documents,
    under: Under,
    after: &v1::AssetBounds,
) {
    let before = documents.bounds_of(&after.asset).map(events::bounds_facts);
    changes.compare(&before.unwrap_or_default(), &events::bounds_facts(after));
    compare_margins(changes, documents, under, after);
}

#[derive(Debug, clap::Args)]
#[command(
    after_help = "A shift counts against the asset's cap, and during trading it halts the asset.

Examples:
  clearing shift OIL up --reason 'the underlying has jumped'
  clearing shift OIL-1/OIL-2 down --dry-run
  clearing shift OIL-1 up --to 94.5 --reason 'a gap of 15%'"
)]
pub(super) struct ShiftArguments {
    /// An asset, to shift all its futures, or a calendar spread as NEAR/FAR
    code: String,
    /// Which way
    #[arg(value_parser = choice::<Direction>(), ignore_case = true)]
    direction: Direction,
    /// Make this many shifts under one halt
    #[arg(long, value_name = "N")]
    count: Option<u32>,
    /// Shift until this price is inside the corridor: the nearest contract's, unless CODE names another
    #[arg(long, value_name = "PRICE", conflicts_with = "count", allow_negative_numbers = true, value_parser = String::read)]
    to: Option<String>,
    #[command(flatten)]
    reason: Reason,
    #[command(flatten)]
    writes: Writes,
}

pub(super) fn shift(arguments: &ShiftArguments) -> Result<(), Failure> {
    let ShiftArguments {
        code,
        direction,
        count,
        to,
        reason,
        writes,
    } = arguments;
    let client = writes.connection.client()?;
    let documents = Documents::reference_data(&client)?;
    let Subject { asset, instrument } = documents.subject(code)?;
    let is_spread = code.contains('/');
    if instrument.is_some() && !is_spread && to.is_none() {
        return Err(Fault::invalid(
            code,
            "",
            format!("is one contract, and a shift moves all those of its asset: name {asset}"),
        )
        .into());
    }
    let request = v1::ShiftRequest {
        asset,
        direction: (*direction).into(),
        spread: instrument.clone().filter(|_| is_spread),
        contract: instrument.filter(|_| !is_spread),
        count: *count,
        to_price: to.clone(),
        reason: reason.text.clone(),
        ..Default::default()
    };
    let clock = Clock::read(&client)?;
    let halted = |halt: &v1::Halt| format!("{} {}.", halt.asset, events::halt(halt, &clock));
    let answer = writes.consent.carry_out(
        sender!(client, BoundsServiceClient::shift, request),
        |preview| {
            let mut changes = Changes::new(preview.receipt.as_ref());
            let (now, after) = (
                Documents::with_bounds(&client)?,
                preview.bounds.clone().unwrap_or_default(),
            );
            compare(&mut changes, &now, Under::Current, &after);
            preview
                .halts
                .iter()
                .for_each(|halt| changes.note(format!("This halts {}", halted(halt))));
            Ok(changes)
        },
    )?;
    let margins = OwnMargins::at(&documents, Under::Current, &answer.bounds);
    let mut table = TextTable::new(FUTURES_COLUMNS);
    answer
        .bounds
        .iter()
        .for_each(|asset| add_rows(&mut table, asset, &margins));
    let closing = outcome(
        answer.receipt.as_ref(),
        format!("Shifted {code} {}", word(direction)),
    );
    Ok(writes
        .format
        .print_with(&json::of(&answer), &table, |out| say(out, closing))?)
}

fn add_rows(table: &mut TextTable, asset: &v1::AssetBounds, margins: &OwnMargins) {
    asset
        .contracts
        .iter()
        .for_each(|entry| table.row(futures_row(asset, entry, margins)));
    asset
        .spreads
        .iter()
        .for_each(|entry| table.row(spread_row(asset, entry)));
}
