//! `clearing parameters`: one asset's parameters, read and set by name, and the day's publication.

use std::collections::HashSet;

use jiff::civil::Date;

use super::change::Edit;
use super::{Destination, publication};
use crate::cli::client::Connection;
use crate::cli::output::TextTable;
use crate::cli::past::When;
use crate::cli::view::{Clock, Documents, Reads, Reason, Writes, next_definition};
use crate::cli::{Failure, json};
use crate::files::market::facts::{Facts, assign, assign_contract};
use crate::files::market::fields::FIELDS;
use crate::files::market::text::word;
use crate::files::market::{Market, Places};
use crate::files::table::parse_date;
use crate::market::{Fault, Faults};
use crate::proto::v1;

#[derive(Debug, clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Print one line for each asset
    List(Reads),
    /// Print an asset's parameters and contracts, or the market's, with what is pending
    #[command(after_help = "Examples:\n  clearing parameters show OIL\n  clearing parameters show")]
    Show {
        /// The asset; the market's parameters and calendar if absent
        asset: Option<String>,
        #[command(flatten)]
        reads: Reads,
    },
    /// Change an asset's parameters, from its next session or recalculation
    #[command(
        after_help = "Names are those that `clearing parameters show` prints. An empty value restores a default, or
removes a key term, a dividend or a spread. Rates are fractions: 0.17 is 17%.

Examples:
  clearing parameters set OIL margin_rate1=0.17 halt_seconds=300 --reason 'volatile week'
  clearing parameters set OIL-1 step_price=8.04
  clearing parameters set BANK interest_rate.30=0.165 dividend.2027-07-18=3400
  clearing parameters set OIL calendar_spread.1/3=1.8 calendar_spread.2/3= 'corridor_shares=0.5 0.6'"
    )]
    Set {
        /// The asset, or a contract for its step_price or last_trading_day
        asset: String,
        /// The new values
        #[arg(value_name = "NAME=VALUE", required = true, value_parser = assignment)]
        values: Vec<(String, String)>,
        #[command(flatten)]
        reason: Reason,
        #[command(flatten)]
        writes: Writes,
    },
    /// Write a day's risk parameters, prices, bounds, curves and margins as CSV files, for publication
    #[command(
        after_help = "Examples:\n  clearing parameters export today\n  clearing parameters export risk/2026-03-02 --date 2026-03-02\n  clearing parameters export noon --session 2026-03-02/day"
    )]
    Export {
        #[command(flatten)]
        destination: Destination,
        /// What stood at the end of this day [default: what stands now]
        #[arg(long, value_parser = parse_date, conflicts_with = "When")]
        date: Option<Date>,
        #[command(flatten)]
        when: When,
        #[command(flatten)]
        connection: Connection,
    },
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text
        .split_once('=')
        .ok_or("must be NAME=VALUE, such as margin_rate1=0.17")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

pub(in crate::cli) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::List(reads) => list(&reads),
        Command::Show { asset, reads } => show(asset.as_deref(), &reads),
        Command::Set {
            asset,
            values,
            reason,
            writes,
        } => set(&asset, &values, reason.text, &writes),
        Command::Export {
            destination,
            date,
            when,
            connection,
        } => publication::export(&connection.client()?, date, &when, &destination),
    }
}

fn list(reads: &Reads) -> Result<(), Failure> {
    let documents = Documents::reference_data(&reads.connection.client()?)?;
    let mut table = TextTable::new([
        "asset",
        "kind",
        "contracts",
        "margin_rate1",
        "margin_rate2",
        "margin_rate3",
        "pending",
    ]);
    for asset in &documents.assets {
        let current = asset.current.clone().unwrap_or_default();
        let (kind, contracts) = (word(current.kind()), current.contracts.len().to_string());
        let v1::MarginRates {
            level1,
            level2,
            level3,
        } = current
            .parameters
            .and_then(|all| all.margin_rates)
            .unwrap_or_default();
        let pending = if asset.pending.is_some() { "yes" } else { "" };
        table.row([
            &current.code,
            &kind,
            &contracts,
            &level1,
            &level2,
            &level3,
            pending,
        ]);
    }
    let answer = v1::ListAssetsResponse {
        sequence: documents.sequence,
        assets: documents.assets,
        ..Default::default()
    };
    Ok(reads.format.print(&json::of(&answer), &table)?)
}

fn show(asset: Option<&str>, reads: &Reads) -> Result<(), Failure> {
    let documents = Documents::reference_data(&reads.connection.client()?)?;
    let sequence = documents.sequence;
    let (value, [current, next]) = match asset {
        Some(code) => {
            let asset = documents.known_asset(code)?;
            let facts = [asset.current.as_ref(), next_definition(asset)]
                .map(|side| side.map(Facts::of_asset).unwrap_or_default());
            (
                json::of(&v1::GetAssetResponse {
                    sequence,
                    asset: Some(asset.clone()),
                }),
                facts,
            )
        }
        None => {
            let facts = [documents.current(), documents.next()]
                .map(|side| Facts::of_market(side.calendar.as_ref(), side.parameters.as_ref()));
            (
                json::of(&v1::GetMarketResponse {
                    sequence,
                    market: Some(documents.market),
                    calendar: Some(documents.calendar),
                }),
                facts,
            )
        }
    };
    let mut table = TextTable::new(["subject", "field", "value", "pending"]);
    current.with_pending(&next).for_each(|row| table.row(row));
    Ok(reads.format.print(&value, &table)?)
}

fn set(
    code: &str,
    values: &[(String, String)],
    reason: String,
    writes: &Writes,
) -> Result<(), Failure> {
    let client = writes.connection.client()?;
    let documents = Documents::with_bounds(&client)?;
    let subject = documents.subject(code)?;
    let mut asset = next_definition(documents.known_asset(&subject.asset)?)
        .cloned()
        .unwrap_or_default();
    let mut set = |name: &str, value: &str| match &subject.instrument {
        None => assign(asset.parameters.get_or_insert_default(), name, value),
        Some(code) => assign_contract(&mut asset.contracts, code, name, value),
    };
    let mut assigned = HashSet::new();
    let fault = |(name, value): &(String, String)| match set(name, value) {
        Ok(known_as) => {
            (!assigned.insert(known_as)).then(|| Fault::invalid(name, value, "is given twice"))
        }
        Err(fault) => Some(fault),
    };
    values
        .iter()
        .filter_map(fault)
        .collect::<Faults>()
        .check()?;

    let mut places = Places::default();
    FIELDS
        .iter()
        .for_each(|field| places.name(code, format!("parameters.{}", field.path), field.name));
    let wanted = Market {
        assets: vec![asset],
        ..Market::default()
    };
    let today = Clock::read(&client)?.today();
    Edit::new(&documents, wanted, &places, today)?.apply(&client, writes, reason, |_| {})
}
