//! Every reader of users' files. An input's first byte picks a file, and the rest is its contents.

use std::fs;
use std::path::Path;

use clap::Parser;
use jiff::civil::{Date, date};
use rust_decimal::Decimal;

use super::{in_repository, with_scratch};
use crate::backtest::{Rate, Rates, Verdict};
use crate::files::margin::{Accounts, read_publication};
use crate::files::market::{self, Market};
use crate::files::rates::{RateFiles, RepoFiles};
use crate::files::table::Hints;
use crate::files::{backtest, exchange, options};
use crate::market::Faults;
use crate::rates::RepoTenor::Overnight;
use crate::wire::margin::Basis;

const TODAY: Date = date(2026, 3, 2);
const MARKET: &str = "examples/market";
const PUBLISHED: &str = "examples/margin/published";
const EXCHANGE: &str = "fuzz/seeds";

type Reader = fn(&Path, &Hints) -> Result<(), Faults>;

/// A sound file and its reader. Findings name one by its position, so add only at the end.
const FILES: &[(&str, &str, Reader)] = &[
    (MARKET, "assets.csv", read_market),
    (MARKET, "contracts.csv", read_market),
    (MARKET, "dividends.csv", read_market),
    (MARKET, "groups.csv", read_market),
    (MARKET, "key_terms.csv", read_market),
    (MARKET, "market.csv", read_market),
    (MARKET, "spreads.csv", read_market),
    (MARKET, "samples.csv", read_samples),
    (EXCHANGE, "static-parameters.csv", read_exchange),
    (EXCHANGE, "contracts.csv", read_exchange),
    (EXCHANGE, "margin-rates.csv", read_exchange),
    (EXCHANGE, "key-terms.csv", read_exchange),
    ("examples/options", "chains.csv", |path, hints| {
        options::read_chains(path, hints)?
            .iter()
            .try_for_each(|series| {
                series
                    .chain(Some(jiff::civil::date(2027, 1, 19)), None)
                    .map(drop)
            })
    }),
    ("examples/options", "coefficients.csv", |path, hints| {
        options::read_starts(path, hints)
            .and(options::read_published_curves(path, hints))
            .map(drop)
    }),
    ("examples/rates", "bonds.csv", |path, hints| {
        RateFiles::new(hints, drop).read_bonds(&[path]).map(drop)
    }),
    ("examples/rates", "books.csv", |path, hints| {
        repo_files(hints).read_books(&[path]).map(drop)
    }),
    ("examples/rates", "futures.csv", |path, hints| {
        RateFiles::new(hints, drop).read_futures(&[path]).map(drop)
    }),
    ("examples/rates", "g_curve.csv", |path, hints| {
        RateFiles::new(hints, drop).read_curves(&[path]).map(drop)
    }),
    ("examples/rates", "key_rate.csv", |path, hints| {
        RateFiles::new(hints, drop)
            .read_key_rates(&[path])
            .map(drop)
    }),
    ("examples/rates", "meetings.csv", |path, hints| {
        RateFiles::new(hints, drop).read_meetings(&[path]).map(drop)
    }),
    ("examples/rates", "ruonia.csv", |path, hints| {
        RateFiles::new(hints, drop).read_ruonia(&[path]).map(drop)
    }),
    ("examples/rates", "schedule.csv", |path, hints| {
        RateFiles::new(hints, drop).read_schedule(&[path]).map(drop)
    }),
    ("examples/rates", "trades.csv", |path, hints| {
        repo_files(hints).read_trades(&[path]).map(drop)
    }),
    ("examples/rates", "volumes.csv", |path, hints| {
        repo_files(hints).read_daily_volumes(&[path]).map(drop)
    }),
    ("examples/replay", "history.csv", |path, hints| {
        let rates = Rates::Fixed(Rate::new(Decimal::new(4, 2))?);
        for series in backtest::read_prices(path, hints, None, &[])? {
            Verdict::of(&series.history.test(&rates, 2));
        }
        Ok(())
    }),
    ("examples/replay", "margin_rates.csv", |path, hints| {
        backtest::read_rates(path, hints).map(drop)
    }),
    ("examples/margin", "positions.csv", |path, hints| {
        read_margin(path, &in_repository(PUBLISHED), hints)
    }),
    (PUBLISHED, "margin_assets.csv", read_published),
    (PUBLISHED, "margin_futures.csv", read_published),
    (PUBLISHED, "margin_options.csv", read_published),
    (PUBLISHED, "margin_series.csv", read_published),
    (PUBLISHED, "publication.csv", read_published),
];

fn read_published(file: &Path, hints: &Hints) -> Result<(), Faults> {
    let positions = in_repository("examples/margin/positions.csv");
    read_margin(&positions, file.parent().unwrap_or(file), hints)
}

fn read_margin(positions: &Path, publication: &Path, hints: &Hints) -> Result<(), Faults> {
    let accounts = Accounts::read(positions, None, hints)?;
    let (market, _, time) = read_publication(publication, hints)?;
    let mut answers = Basis::new(market, time).answer(&accounts.portfolios, true);
    accounts.origins.locate(&mut answers);
    Ok(())
}

fn repo_files(hints: &Hints) -> RepoFiles<'_> {
    RepoFiles::new(RateFiles::new(hints, drop), Overnight)
}

fn sound(folder: &str, name: &str) -> Vec<u8> {
    fs::read(in_repository(folder).join(name)).expect("the example is there")
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    (0..)
        .zip(FILES)
        .map(|(choice, (folder, name, _))| [vec![choice], sound(folder, name)].concat())
        .collect()
}

pub(super) fn read(input: &[u8]) {
    // Wording the faults is part of refusing.
    let _ = try_read(input).map_err(|faults| faults.to_string());
}

/// Reads the input as one file, among sound copies of the others in its folder.
pub(super) fn try_read(input: &[u8]) -> Result<(), Faults> {
    let Some((&choice, contents)) = input.split_first() else {
        return Ok(());
    };
    let (folder, name, reader) = FILES[usize::from(choice) % FILES.len()];
    with_scratch(|scratch| {
        let copy = scratch.join(folder);
        let write = |name, contents: &[u8]| {
            fs::write(copy.join(name), contents).expect("the scratch folder takes a file")
        };
        if !copy.exists() {
            fs::create_dir_all(&copy).expect("the scratch folder takes a folder");
            FILES
                .iter()
                .filter(|file| file.0 == folder)
                .for_each(|file| write(file.1, &sound(folder, file.1)));
        }
        write(name, contents);
        let outcome = reader(&copy.join(name), &Hints::default());
        write(name, &sound(folder, name));
        outcome
    })
}

fn read_market(file: &Path, hints: &Hints) -> Result<(), Faults> {
    let reading = market::read_folder(file.parent().unwrap_or(file), hints, TODAY)?;
    market::sheets(
        &reading
            .market
            .completed(&Market::default(), &reading.places)?,
    );
    Ok(())
}

fn read_samples(file: &Path, hints: &Hints) -> Result<(), Faults> {
    let reading = market::read_folder(&in_repository(MARKET), hints, TODAY)?;
    market::samples::read(file, hints, &reading.market.assets).map(drop)
}

fn read_exchange(file: &Path, hints: &Hints) -> Result<(), Faults> {
    #[derive(Parser)]
    struct Arguments {
        #[command(flatten)]
        files: exchange::Files,
    }
    let option = |name| {
        format!(
            "--{name}={}",
            file.with_file_name(name).with_extension("csv").display()
        )
    };
    let options = [
        "static-parameters",
        "contracts",
        "margin-rates",
        "key-terms",
    ]
    .map(option);
    let arguments = Arguments::parse_from([String::new()].into_iter().chain(options));
    let wanted = exchange::Wanted {
        price_column: None,
        published: false,
    };
    let import = exchange::Tables::read(&arguments.files, hints, wanted)?.join(
        &Market::default(),
        TODAY,
        &[],
    );
    import
        .market
        .completed(&Market::default(), &import.places)
        .map(drop)
}
