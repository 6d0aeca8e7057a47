//! `clearing fit` as a whole process against the plain search, and refits on a server.
//!
//! `cargo bench --bench fit -- [--quick] [CHAIN_FILE]`; with no file it makes up a market of 600 series.

mod baseline;
mod listing;
mod live;
mod market;
#[path = "../measure/mod.rs"]
mod measure;
#[path = "../../tests/support/mod.rs"]
mod support;
mod variants;

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use clearing_engine::vol::{self, Chain, Instructions, Quote, Settings, Start};

use self::support::CLEARING;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;
type Row = (
    String,
    f64,
    f64,
    f64,
    Option<f64>,
    Option<f64>,
    Option<f64>,
    Option<f64>,
);

fn main() -> Outcome {
    let is_quick = measure::is_quick();
    let (series, runs) = if is_quick { (5, 1) } else { (600, 9) };
    let folder = tempfile::tempdir()?;
    let made_up = market::generate(1, series);
    let file = match std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with("--"))
    {
        Some(path) => PathBuf::from(path),
        None => {
            let path = folder.path().join("market.csv");
            fs::write(&path, market::chain_file(&made_up))?;
            path
        }
    };

    let chains = read(&file)?;
    let one_thread = processes(&file, folder.path(), runs)?;
    let started = Instant::now();
    let points = baseline::sobol_points();
    let search = |chain| {
        let mut plain = baseline::Plain::new(chain);
        plain.search(&points);
        plain.best
    };
    let plain: Vec<_> = chains.iter().map(search).collect();
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "plain baseline, without reading the file: {seconds:.2} s for {} series, {:.0} times one thread",
        chains.len(),
        seconds / one_thread
    );
    instruction_sets(&chains, &plain)?;
    variants::models(series, runs)?;
    variants::warm_refits(&made_up, runs)?;

    tokio::runtime::Runtime::new()?.block_on(async {
        live::delay(&made_up, if is_quick { 5 } else { 300 }).await;
        live::journal_growth(&made_up[..series.min(20)], if is_quick { 3 } else { 720 }).await;
    });
    Ok(())
}

/// Reads a plain chain file in which each series' rows stand together.
fn read(file: &Path) -> Outcome<Vec<Chain>> {
    let rows: Vec<Row> = csv::Reader::from_path(file)?
        .deserialize()
        .collect::<Result<_, _>>()?;
    let quote = |row: &Row| {
        Quote::new(row.3)
            .with_call(row.4, row.5)
            .with_put(row.6, row.7)
    };
    let chain = |rows: &[Row]| Chain::new(rows[0].1, rows[0].2, rows.iter().map(quote).collect());
    Ok(rows
        .chunk_by(|left, right| left.0 == right.0)
        .map(chain)
        .collect::<Result<_, _>>()?)
}

/// Times the command in turns, and gives the median of one thread, in seconds.
fn processes(file: &Path, folder: &Path, runs: usize) -> Outcome<f64> {
    let curves = folder.join("curves.csv");
    fs::write(
        &curves,
        Command::new(CLEARING)
            .arg("fit")
            .arg(file)
            .arg("--csv")
            .output()?
            .stdout,
    )?;
    let warm = ["--threads", "1", "--start", &curves.to_string_lossy()];
    let cases: [(usize, &[&str]); 4] = [
        (1, &["--threads", "1"]),
        (1, &["--threads", "2"]),
        (2, &["--threads", "1"]),
        (1, &warm),
    ];
    let mut times = cases.map(|_| Vec::new());
    for _ in 0..runs {
        for ((copies, arguments), times) in cases.iter().zip(&mut times) {
            let started = Instant::now();
            let start = |_| {
                Command::new(CLEARING)
                    .arg("fit")
                    .arg(file)
                    .arg("--json")
                    .args(*arguments)
                    .stdout(Stdio::null())
                    .spawn()
            };
            for mut child in (0..*copies).map(start).collect::<Result<Vec<_>, _>>()? {
                assert!(child.wait()?.success());
            }
            times.push(started.elapsed().as_secs_f64());
        }
    }
    let [one, two, pair, warm] =
        times.map(|mut times| *times.select_nth_unstable_by(runs / 2, f64::total_cmp).1);
    let (threads_gain, processes_gain) = (one / two, 2.0 * one / pair);
    println!(
        "clearing fit: {:.0} ms on one thread, {:.0} ms on two; from its own curves, {:.0} ms on one",
        one * 1e3,
        two * 1e3,
        warm * 1e3
    );
    println!(
        "two threads gain {threads_gain:.2} times and two processes {processes_gain:.2}: {:.0}%",
        100.0 * threads_gain / processes_gain
    );
    Ok(one)
}

fn instruction_sets(chains: &[Chain], plain: &[f64]) -> Outcome {
    // The portable path may have to emulate fused multiply-add, so it gets a part of the market.
    for instructions in Instructions::available() {
        let count = if instructions == Instructions::PORTABLE {
            chains.len().div_ceil(10)
        } else {
            chains.len()
        };
        let mut settings = Settings::default();
        settings.instructions = instructions;
        let started = Instant::now();
        let fits: Vec<_> = chains[..count]
            .iter()
            .map(|chain| vol::fit(chain, &settings, &Start::default()))
            .collect::<Result<_, _>>()?;
        let each = started.elapsed() / count as u32;
        let worse = fits
            .iter()
            .zip(plain)
            .filter(|(fit, plain)| fit.report.criterion > Some(1.01 * **plain))
            .count();
        println!(
            "{instructions}: {each:.0?} a series; {worse} of {count} end more than 1% above the baseline's criterion"
        );
    }
    Ok(())
}
