//! Every reader of users' files. An input's first byte picks a file, and the rest is its contents.

use std::fs;
use std::path::Path;

use clap::Parser;
use jiff::civil::{Date, date};

use super::{in_repository, with_scratch};
use crate::files::market::{self, Market};
use crate::files::table::Hints;
use crate::files::{exchange, options, rates};
use crate::market::Faults;
use crate::rates::RepoTenor::Overnight;

const TODAY: Date = date(2026, 3, 2);
const MARKET: &str = "examples/market";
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
            .try_for_each(|series| series.chain().map(drop))
    }),
    ("examples/options", "coefficients.csv", |path, hints| {
        options::read_starts(path, hints)
            .and(options::read_published_curves(path, hints))
            .map(drop)
    }),
    ("examples/rates", "bonds.csv", |path, hints| {
        rates::read_bonds(path, hints).map(drop)
    }),
    ("examples/rates", "books.csv", |path, hints| {
        rates::RepoFiles::new(hints, Overnight)
            .read_books(path)
            .map(drop)
    }),
    ("examples/rates", "futures.csv", |path, hints| {
        rates::read_futures(path, hints).map(drop)
    }),
    ("examples/rates", "g_curve.csv", |path, hints| {
        rates::read_curves(path, hints).map(drop)
    }),
    ("examples/rates", "key_rate.csv", |path, hints| {
        rates::read_key_rates(path, hints).map(drop)
    }),
    ("examples/rates", "meetings.csv", |path, hints| {
        rates::read_meetings(path, hints).map(drop)
    }),
    ("examples/rates", "ruonia.csv", |path, hints| {
        rates::read_ruonia(path, hints).map(drop)
    }),
    ("examples/rates", "schedule.csv", |path, hints| {
        rates::read_schedule(path, hints).map(drop)
    }),
    ("examples/rates", "trades.csv", |path, hints| {
        rates::RepoFiles::new(hints, Overnight)
            .read_trades(path)
            .map(drop)
    }),
    ("examples/rates", "volumes.csv", |path, hints| {
        rates::read_daily_volumes(path, hints, Overnight).map(drop)
    }),
];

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
    let import =
        exchange::Tables::read(&arguments.files, hints)?.join(&Market::default(), TODAY, &[]);
    import
        .market
        .completed(&Market::default(), &import.places)
        .map(drop)
}
