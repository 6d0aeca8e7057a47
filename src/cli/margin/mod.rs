//! `clearing margin`: what portfolios need and why, from a server or from a day's publication.

pub(super) mod own;
mod remote;
mod view;

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::Failure;
use super::curves::view::write_picture;
use super::past::When;
use super::view::{Clock, Moment, Reads, choice, count, remark};
use crate::files::margin::{Accounts, read_publication};
use crate::files::table::Hints;
use crate::market::Fault;
use crate::market::limits::MAX_PLOTTED_CHARTS;
use crate::plot;
use crate::proto::v1::market_moment::Moment as AsOf;
use crate::proto::v1::{self, Direction, what_if::Pending};
use crate::wire::margin::Basis;
use crate::wire::margin::wording::{describe_fault, describe_warnings};
use crate::wire::write_time;

/// Portfolios that one thread, or one call, takes at a time.
const BATCH_PORTFOLIOS: usize = 1_000;

const EXAMPLES: &str = "\
An option is named SERIES:C:STRIKE or SERIES:P:STRIKE, and a short position has a negative quantity.
An account at fault gets no figure; the others do, and the exit code is 3.

Examples:
  clearing margin examples/margin/positions.csv --market examples/margin/published --explain
  clearing margin positions.csv --category medium_risk --plot losses.svg
  clearing margin positions.csv --trades orders.csv --shift OIL:+2
  clearing margin positions.csv --since 10:00";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("earlier").conflicts_with_all(["trades", "shift", "proposal", "pending", "explain", "plot"]))]
pub(super) struct Arguments {
    /// A table with the columns account, instrument, quantity and optionally price, category and offsets; - for standard input
    file: PathBuf,
    /// A folder that `clearing parameters export` wrote; then no server is asked
    #[arg(long, value_name = "DIR", conflicts_with_all = ["When", "proposal", "pending", "since", "since_sequence"])]
    market: Option<PathBuf>,
    /// The clients' category, where the file gives none
    #[arg(long, value_parser = choice::<v1::RiskCategory>(), default_value = "high_risk")]
    category: v1::RiskCategory,
    /// How far gains offset losses, where the file does not say
    #[arg(long, value_parser = choice::<v1::MarginOffsets>(), default_value = "semi_netting")]
    offsets: v1::MarginOffsets,
    #[command(flatten)]
    when: When,
    /// After the trades in this table, which has the same columns
    #[arg(long, value_name = "FILE", help_heading = "What if")]
    trades: Option<PathBuf>,
    /// After shifts: OIL:+2 is two up, and -1 is one down for every asset; may be repeated
    #[arg(long, value_name = "[ASSET:]±N", value_parser = parse_shifts, allow_hyphen_values = true, help_heading = "What if")]
    shift: Vec<v1::SupposedShifts>,
    /// Under this open override or recalculation
    #[arg(
        long,
        value_name = "ID",
        conflicts_with = "pending",
        help_heading = "What if"
    )]
    proposal: Option<u64>,
    /// Under every pending parameter
    #[arg(long, help_heading = "What if")]
    pending: bool,
    /// Since this time: 14:30, "2026-03-02 14:30" or -2h
    #[arg(
        long,
        value_name = "TIME",
        allow_hyphen_values = true,
        group = "earlier",
        help_heading = "Why it changed"
    )]
    since: Option<Moment>,
    /// Since the record with this sequence number
    #[arg(
        long,
        value_name = "N",
        group = "earlier",
        help_heading = "Why it changed"
    )]
    since_sequence: Option<u64>,
    /// Since this earlier publication
    #[arg(
        long,
        value_name = "DIR",
        requires = "market",
        group = "earlier",
        help_heading = "Why it changed"
    )]
    since_market: Option<PathBuf>,
    /// Print the working: the units, the scenario that binds each, and what offsets saved
    #[arg(long, conflicts_with = "csv", help_heading = "Output")]
    explain: bool,
    /// Draw each unit's loss across prices, in one SVG file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    reads: Reads,
}

fn parse_shifts(text: &str) -> Result<v1::SupposedShifts, &'static str> {
    let (asset, signed) = text.rsplit_once(':').unwrap_or(("", text));
    let count = signed.parse::<i32>().ok().filter(|&count| count != 0);
    let count =
        count.ok_or("must be like OIL:+2 for two shifts up, or -1 for one down of every asset")?;
    let direction = if count > 0 {
        Direction::Up
    } else {
        Direction::Down
    };
    Ok(v1::SupposedShifts {
        asset: asset.to_owned(),
        direction: direction.into(),
        count: count.unsigned_abs(),
    })
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let mut accounts = Accounts::read(
        &arguments.file,
        arguments.trades.as_deref(),
        &arguments.hints,
    )?;
    accounts.default_to(arguments.category, arguments.offsets);
    for warning in &accounts.warnings {
        remark(format!("warning: {warning}"));
    }
    if arguments.since.is_some()
        || arguments.since_sequence.is_some()
        || arguments.since_market.is_some()
    {
        return changes(arguments, accounts);
    }
    let Accounts {
        portfolios,
        origins,
        ..
    } = accounts;
    let is_priced = |position: &v1::Position| position.price.is_some();
    let is_mixed = |portfolio: &&v1::Portfolio| {
        portfolio.positions.iter().any(is_priced) && !portfolio.positions.iter().all(is_priced)
    };
    for portfolio in portfolios.iter().filter(is_mixed) {
        remark(format!(
            "warning: {} has no variation margin, since only some of its positions have a price",
            portfolio.account
        ));
    }

    let mut answer = margins(arguments, portfolios)?;
    origins.locate(&mut answer.portfolios);
    for warning in answer.portfolios.iter().flat_map(describe_warnings) {
        remark(format!("warning: {warning}"));
    }
    if let Some(path) = &arguments.plot {
        draw(path, &answer.portfolios)?;
    }
    if !arguments.explain {
        for portfolio in &mut answer.portfolios {
            (portfolio.working, portfolio.what_if_working) = (None, None);
        }
    }
    view::print_margins(arguments.reads.format, &answer)?;
    verdict(
        answer
            .portfolios
            .iter()
            .map(|portfolio| (&*portfolio.account, &*portfolio.faults)),
    )
}

fn margins(
    arguments: &Arguments,
    portfolios: Vec<v1::Portfolio>,
) -> Result<v1::CalculateMarginsResponse, Failure> {
    let explain = arguments.explain || arguments.plot.is_some();
    if let Some(folder) = &arguments.market {
        let (mut basis, sequence) = published(folder, &arguments.hints)?;
        basis.suppose_shifts(&arguments.shift)?;
        let batches = portfolios.par_chunks(BATCH_PORTFOLIOS);
        return Ok(v1::CalculateMarginsResponse {
            sequence,
            time: Some(write_time(basis.time)),
            portfolios: batches
                .flat_map_iter(|batch| basis.answer(batch, explain))
                .collect(),
        });
    }
    let client = arguments.reads.connection.client()?;
    let pending = arguments
        .pending
        .then_some(Pending::PendingParameters(true));
    let what_if = v1::WhatIf {
        pending: arguments.proposal.map(Pending::ProposalId).or(pending),
        shifts: arguments.shift.clone(),
    };
    let terms = v1::CalculateMarginsRequest {
        portfolios: Vec::new(),
        as_of: remote::as_of(&client, &arguments.when)?,
        what_if: Some(what_if).filter(|what_if| *what_if != v1::WhatIf::default()),
        explain,
    };
    remote::margins(&client, &terms, portfolios)
}

fn changes(
    arguments: &Arguments,
    Accounts {
        portfolios,
        origins,
        ..
    }: Accounts,
) -> Result<(), Failure> {
    let (mut answer, clock) = match arguments
        .market
        .as_ref()
        .zip(arguments.since_market.as_ref())
    {
        Some((later, earlier)) => {
            let ((later, sequence), (earlier, since_sequence)) = (
                published(later, &arguments.hints)?,
                published(earlier, &arguments.hints)?,
            );
            let answer = v1::ExplainMarginChangeResponse {
                since_sequence,
                sequence,
                portfolios: later.changes_since(&earlier, &portfolios),
                ..Default::default()
            };
            (answer, None)
        }
        None => {
            let client = arguments.reads.connection.client()?;
            let clock = Clock::read(&client)?;
            let time = clock.optional_instant(arguments.since)?.map(AsOf::Time);
            let moment = time.or(arguments.since_sequence.map(AsOf::Sequence));
            let until = remote::as_of(&client, &arguments.when)?;
            (
                remote::changes(&client, v1::MarketMoment { moment }, until, portfolios)?,
                Some(clock),
            )
        }
    };
    for (place, change) in answer.portfolios.iter_mut().enumerate() {
        let faults = origins.faults(place, std::mem::take(&mut change.faults));
        if !faults.is_empty() {
            *change = v1::PortfolioMarginChange {
                account: std::mem::take(&mut change.account),
                faults,
                ..Default::default()
            };
        }
    }
    view::print_changes(arguments.reads.format, &answer, clock.as_ref())?;
    verdict(
        answer
            .portfolios
            .iter()
            .map(|portfolio| (&*portfolio.account, &*portfolio.faults)),
    )
}

fn published(folder: &Path, hints: &Hints) -> Result<(Basis, u64), Failure> {
    let (market, sequence, time) = read_publication(folder, hints)?;
    Ok((Basis::new(market, time), sequence))
}

fn draw(path: &Path, portfolios: &[v1::PortfolioMargin]) -> Result<(), Failure> {
    let mut units = Vec::new();
    for portfolio in portfolios {
        for (working, suffix) in [
            (&portfolio.working, ""),
            (&portfolio.what_if_working, " (what if)"),
        ] {
            let named = |unit| (format!("{}{suffix}", portfolio.account), unit);
            units.extend(working.iter().flat_map(|working| &working.units).map(named));
        }
    }
    Fault::check_limit("units to plot", units.len(), MAX_PLOTTED_CHARTS)?;
    write_picture(path, &plot::losses(&units))
}

/// Names every fault on standard error, and fails if there was one.
fn verdict<'a>(accounts: impl Iterator<Item = (&'a str, &'a [v1::Fault])>) -> Result<(), Failure> {
    let mut failed = 0;
    for (account, faults) in accounts.filter(|(_, faults)| !faults.is_empty()) {
        failed += 1;
        for fault in faults {
            remark(format!("{account}: {}", describe_fault(fault)));
        }
    }
    match failed {
        0 => Ok(()),
        _ => Err(Failure::Input(format!(
            "{} could not be margined",
            count(failed, "portfolio")
        ))),
    }
}
