//! `clearing replay` on a made-up log, beside only parsing it, and its memory beside that on a tenth of the log.
//!
//! Against a market that lacks the log's contracts, replay parses every row and does no more.

#![allow(clippy::unwrap_used)]

#[path = "../measure/mod.rs"]
mod measure;

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

const CONTRACTS: u64 = 40;
const RESTING_ORDERS: usize = 20_000;
/// From 10:00 to 18:45.
const DAY_MILLISECONDS: u64 = 525 * 60_000;
const RUNS: usize = 3;

fn main() {
    let rows = if measure::is_quick() {
        200_000
    } else {
        20_000_000
    };
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let [log, tenth, market, other] =
        ["log.csv", "tenth.csv", "market", "other"].map(|name| folder.path().join(name));
    write_log(&log, rows);
    write_log(&tenth, rows / 10);
    write_market(&market, "F");
    write_market(&other, "G");

    let (mut parsing, mut replaying, mut memory) = (Duration::MAX, Duration::MAX, 0.0);
    for _ in 0..RUNS {
        parsing = parsing.min(replay(&log, &other).0);
        let (time, peak) = replay(&log, &market);
        (replaying, memory) = (replaying.min(time), peak);
    }
    let speed = |time: Duration| rows as f64 / time.as_secs_f64() / 1e6;
    println!(
        "{rows} rows, {CONTRACTS} contracts, {RESTING_ORDERS} resting orders; the best of {RUNS} runs"
    );
    println!("only parsing  {:.2} million rows a second", speed(parsing));
    println!(
        "replay        {:.2} million rows a second, {:.2} of that",
        speed(replaying),
        speed(replaying) / speed(parsing)
    );
    let small = replay(&tenth, &market).1;
    println!(
        "peak memory   {:.1} MB, {:.2} of that on a tenth of the rows",
        memory / 1e6,
        memory / small
    );
}

/// The time that a replay takes, and its peak memory in bytes.
fn replay(log: &Path, market: &Path) -> (Duration, f64) {
    let (answer, started) = (market.with_extension("json"), Instant::now());
    let mut command = Command::new(env!("CARGO_BIN_EXE_clearing"));
    command
        .arg("replay")
        .arg(log)
        .arg("--market")
        .arg(market)
        .arg("--json");
    command.env("RAYON_NUM_THREADS", "1").stdin(Stdio::null());
    let mut child = command
        .stdout(File::create(&answer).unwrap())
        .spawn()
        .unwrap();
    let mut peak = 0.0;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        peak = line.map_or(peak, |line| {
            1024.0 * line.trim_end_matches("kB").trim().parse::<f64>().unwrap()
        });
        std::thread::sleep(Duration::from_millis(5));
    }
    let time = started.elapsed();
    assert!(child.wait().unwrap().success());
    let day: Value = serde_json::from_slice(&fs::read(answer).unwrap()).unwrap();
    assert_eq!(day["input"]["refused_events"], 0);
    assert_eq!(day["sessions"].as_array().unwrap().len(), 2);
    (time, peak)
}

fn write_market(folder: &Path, prefix: &str) {
    let mut assets = "asset,kind,margin_rate1,margin_rate2,margin_rate3\n".to_owned();
    let mut contracts =
        "asset,contract,last_trading_day,min_step,step_price,starting_price\n".to_owned();
    let mut terms = "asset,days,interest_risk_rate,interest_rate\n".to_owned();
    for number in 0..CONTRACTS {
        writeln!(assets, "A{number},price,0.1,0.15,0.2").unwrap();
        writeln!(
            contracts,
            "A{number},{prefix}{number}H6,2026-03-19,0.01,1,100"
        )
        .unwrap();
        writeln!(terms, "A{number},30,0.05,0.08").unwrap();
    }
    fs::create_dir(folder).unwrap();
    for (name, text) in [
        ("assets.csv", assets),
        ("contracts.csv", contracts),
        ("key_terms.csv", terms),
    ] {
        fs::write(folder.join(name), text).unwrap();
    }
    for name in ["market.csv", "schedule.csv"] {
        fs::copy(
            Path::new("examples/replay/market").join(name),
            folder.join(name),
        )
        .unwrap();
    }
}

/// Orders come within 2% of the price. Each takes the place of another, which is cancelled, or one time in twenty taken.
fn write_log(path: &Path, rows: u64) {
    let mut out = BufWriter::new(File::create(path).unwrap());
    writeln!(
        out,
        "#SYMBOL,SYSTEM,TYPE,MOMENT,ID,ACTION,PRICE,VOLUME,ID_DEAL,PRICE_DEAL"
    )
    .unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut resting: Vec<Option<(u64, bool, u64, u32)>> = vec![None; RESTING_ORDERS];
    let (mut written, mut last_id) = (0, 1_900_000_000_000_000_000);
    while written < rows {
        let time = 10 * 3_600_000 + written * DAY_MILLISECONDS / rows;
        let moment = 20_260_302_000_000_000
            + time / 3_600_000 * 10_000_000
            + time / 60_000 % 60 * 100_000
            + time % 60_000;
        let mut write =
            |(contract, buys, id, cents): (u64, bool, u64, u32), action: u8, deal: Option<u64>| {
                let (side, whole, part) = (if buys { 'B' } else { 'S' }, cents / 100, cents % 100);
                write!(
                    out,
                    "F{contract}H6,F,{side},{moment},{id},{action},{whole}.{part:02}000,5,"
                )
                .unwrap();
                match deal {
                    Some(deal) => writeln!(out, "{deal},{whole}.{part:02}000").unwrap(),
                    None => writeln!(out, ",").unwrap(),
                }
                written += 1;
            };
        last_id += 2;
        let (buys, away) = (random.bool(), random.u32(1..200));
        let order = (
            random.u64(..CONTRACTS),
            buys,
            last_id,
            if buys { 10_000 - away } else { 10_000 + away },
        );
        match resting[random.usize(..RESTING_ORDERS)].replace(order) {
            Some(old) if random.u8(..20) == 0 => {
                let taker = (old.0, !old.1, last_id - 1, old.3);
                write(taker, 1, None);
                write(old, 2, Some(last_id));
                write(taker, 2, Some(last_id));
            }
            Some(old) => write(old, 0, None),
            None => {}
        }
        write(order, 1, None);
    }
    out.flush().unwrap();
}
