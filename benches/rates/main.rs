//! The speed of the rate calculations, each beside a yardstick from the same run.
//!
//! `cargo bench --bench rates [-- --quick]`. The curves are made up, unless `G_CURVE_FILE` names the exchange's file.

#![allow(clippy::unwrap_used)]

#[path = "../measure/mod.rs"]
mod measure;

use std::fmt::Write;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use clearing_engine::rates::{
    KeyRateInputs, Lot, Month, RepoTenor, Snapshot, key_rate_probabilities, rusfar,
};
use jiff::ToSpan;
use jiff::civil::date;
use rust_decimal::Decimal;

const CURVE_DAYS: usize = 3_076;
const BOOKS: usize = 3_600;
const LEVELS: i64 = 50;
const TRADES: usize = 1_000;

/// A rate in hundredths of a point, and roubles.
type Level = (i64, i64);

struct Bench {
    runs: usize,
    folder: tempfile::TempDir,
    random: fastrand::Rng,
}

fn main() {
    let mut bench = Bench {
        runs: if measure::is_quick() { 1 } else { 15 },
        folder: tempfile::tempdir().unwrap(),
        random: fastrand::Rng::with_seed(5),
    };
    println!(
        "Medians of {} runs. A command's time is its whole process: start, reading, arithmetic and JSON.",
        bench.runs
    );
    bench.g_curve();
    bench.rusfar();
    bench.key_rate();
}

impl Bench {
    /// In milliseconds.
    fn median<T>(&self, mut work: impl FnMut() -> T) -> f64 {
        let run = |_| {
            let start = Instant::now();
            black_box(work());
            start.elapsed()
        };
        measure::quantile_ms(&(0..self.runs).map(run).collect::<Vec<_>>(), 0.5)
    }

    fn write(&self, name: &str, text: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    }

    fn g_curve(&mut self) {
        let mut text = "params\n\ntradedate;B1;B2;B3;T1;G1;G2;G3;G4;G5;G6;G7;G8;G9".to_owned();
        for day in date(2014, 1, 6).series(1.day()).take(CURVE_DAYS) {
            write!(text, "\n{}", day.strftime("%d.%m.%Y")).unwrap();
            for size in [1500.0, 300.0, 300.0, 5.0].into_iter().chain([9.0; 9]) {
                text += &format!(";{:.6}", size * (0.1 + self.random.f64())).replace('.', ",");
            }
        }
        let file = std::env::var_os("G_CURVE_FILE")
            .map_or_else(|| self.write("curves.csv", &text), PathBuf::from);
        let days: Vec<serde_json::Value> =
            serde_json::from_slice(&command(&["g-curve"], &file)).unwrap();
        let all = self.median(|| command(&["g-curve"], &file));
        let one = self.median(|| command(&["g-curve", "--years", "1"], &file));
        report(
            &format!("G-curve command, {} days at 12 terms", days.len()),
            all,
            ("the same at one term", one),
        );
    }

    fn rusfar(&mut self) {
        let mut level = |rate| (rate, self.random.i64(1_000_000..5_000_000_000));
        let mut book = |second: usize| {
            [-1, 1].map(|way| {
                (1..=LEVELS)
                    .map(|depth| level(1500 + second as i64 % 7 + way * depth))
                    .collect()
            })
        };
        let books: Vec<[Vec<Level>; 2]> = (0..BOOKS).map(&mut book).collect();
        let trades: Vec<Level> = (0..TRADES)
            .map(|index| level(1490 + index as i64 % 20))
            .collect();

        let lots = |levels: &[Level]| {
            levels
                .iter()
                .map(|&(rate, roubles)| Lot::new(Decimal::new(rate, 2), roubles.into()).unwrap())
                .collect::<Vec<_>>()
        };
        let exact = || {
            let snapshots: Vec<_> = books
                .iter()
                .map(|[bids, asks]| Snapshot::new(lots(bids), lots(asks), 1).unwrap())
                .collect();
            rusfar(RepoTenor::Overnight, &snapshots, &lots(&trades), &[]).unwrap()
        };
        let rounded = || {
            black_box(&books)
                .iter()
                .flatten()
                .map(|side| rate_in_doubles(side))
                .sum::<f64>()
                / (2 * BOOKS) as f64
        };
        assert!((exact().orders_rate.unwrap() - rounded()).abs() < 1e-9);
        let library = self.median(exact);
        report(
            &format!("RUSFAR library, {BOOKS} books of {LEVELS} levels a side"),
            library,
            ("R_orders alone in doubles", self.median(rounded)),
        );

        let mut text = "time,side,rate,volume\n".to_owned();
        for (time, book) in jiff::civil::time(11, 30, 1, 0)
            .series(1.second())
            .zip(&books)
        {
            for (side, levels) in ["bid", "ask"].into_iter().zip(book) {
                levels.iter().for_each(|&(rate, roubles)| {
                    writeln!(text, "{time},{side},{},{roubles}", Decimal::new(rate, 2)).unwrap()
                });
            }
        }
        let file = self.write("books.csv", &text);
        let whole = self.median(|| command(&["rusfar", "--typical-volume", "0", "--books"], &file));
        report(
            &format!(
                "RUSFAR command, those books as {} MB of CSV",
                text.len() / 1_000_000
            ),
            whole,
            ("the library", library),
        );
    }

    fn key_rate(&mut self) {
        let [twenty, forty] = [20, 40].map(|count| {
            let mut inputs = KeyRateInputs::new(date(2026, 1, 1), 16.into());
            let days = date(2026, 1, 15).series(1.month());
            inputs.meetings = days.clone().take(count).collect();
            let quote = |day| {
                (
                    Month::of(day),
                    (
                        Decimal::new(self.random.i64(83_000..85_000), 3),
                        Decimal::from(85),
                    ),
                )
            };
            inputs.futures = days.take(count + 1).map(quote).collect();
            self.median(|| key_rate_probabilities(&inputs).unwrap())
        });
        report(
            "Key-rate library, 40 meetings",
            forty,
            ("20 meetings", twenty),
        );
    }
}

fn command(arguments: &[&str], file: &Path) -> Vec<u8> {
    let output = Command::new(env!("CARGO_BIN_EXE_clearing"))
        .arg("rates")
        .args(arguments)
        .arg(file)
        .arg("--json")
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

/// One side's rate, from levels that are already merged and in order.
fn rate_in_doubles(levels: &[Level]) -> f64 {
    let (mut amount, mut volume, mut weight) = (0.0, 0.0, 1.0);
    for &(rate, roubles) in levels {
        amount += rate as f64 / 100.0 * roubles as f64 * weight;
        volume += roubles as f64 * weight;
        weight /= 2.0;
    }
    amount / volume
}

fn report(what: &str, time_ms: f64, (yardstick, other_ms): (&str, f64)) {
    println!(
        "{what}: {time_ms:.3} ms, {:.1} times {yardstick} ({other_ms:.3} ms)",
        time_ms / other_ms
    );
}
