//! The library alone: tables against direct revaluation, and threads against processes.

use std::hint::black_box;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use clearing_engine::margin::*;
use fastrand::Rng;

use crate::made_up::{self, NOW, Names};

pub const STRIKES: usize = 54;
pub const POSITIONS: usize = 10;
/// Portfolios that are made, and then margined, at a time.
pub const BATCH: usize = 1_000;
/// Makes this program one of two processes that margin side by side.
pub const WORKER_FLAG: &str = "--worker";

pub struct Rig {
    market: Market,
    names: Vec<Names>,
    budget: TableBudget,
}

#[derive(Clone, Copy)]
pub enum Shape {
    /// Each position in any asset.
    Scattered,
    /// All of a portfolio's positions in one asset, so that options of both signs meet.
    OneAsset,
}

impl Rig {
    /// Assets in groups of four, each with three series; one series in ten has expiry scenarios.
    pub fn new(assets: usize) -> Self {
        let budget = TableBudget::default();
        let asset = |index: usize| {
            let mut asset =
                made_up::asset(&format!("A{index}"), 100.0 + 37.0 * index as f64, STRIKES);
            asset.group = Some(format!("G{}", index / 4).parse().unwrap());
            asset.futures[0].series[0].expiring = index % 10 < 3;
            Arc::new(AssetScenarios::new(asset, &budget).unwrap())
        };
        let market = Market::default()
            .with_assets((0..assets).map(asset).collect())
            .unwrap();
        let names = market
            .assets()
            .iter()
            .map(|asset| Names::of(asset.inputs()))
            .collect();
        Self {
            market,
            names,
            budget,
        }
    }

    /// Margins `count` portfolios, and returns the seconds that it took and the sum of their margins.
    /// Each batch's names lie together, as a request's or a file's do. Making it is not timed.
    fn run(&self, mut calculator: Calculator, shape: Shape, count: usize) -> (f64, Money) {
        let (mut random, mut seconds, mut sum) = (Rng::with_seed(1), 0.0, Money::default());
        for _ in 0..count / BATCH {
            let portfolio = |_| {
                let assets = match shape {
                    Shape::Scattered => &self.names[..],
                    Shape::OneAsset => std::slice::from_ref(random.choice(&self.names).unwrap()),
                };
                made_up::portfolio(&mut random, assets, POSITIONS)
            };
            let mut positions: Vec<_> = (0..BATCH).flat_map(portfolio).collect();
            let names: Vec<_> = positions
                .iter()
                .map(|position| position.instrument.to_owned())
                .collect();
            positions
                .iter_mut()
                .zip(&names)
                .for_each(|(position, name)| position.instrument = name);
            let started = Instant::now();
            for portfolio in positions.chunks(POSITIONS) {
                sum = sum
                    + calculator
                        .margin(portfolio, Terms::default())
                        .unwrap()
                        .initial;
            }
            seconds += started.elapsed().as_secs_f64();
        }
        (seconds, black_box(sum))
    }

    fn on_tables(&self, shape: Shape, count: usize) -> (f64, Money) {
        self.run(Calculator::new(&self.market, NOW), shape, count)
    }

    pub fn against_direct(&self, count: usize) {
        println!(
            "portfolios        count  tables, µs each  direct, µs each  times as fast  tables, MiB"
        );
        for (name, shape) in [
            ("scattered", Shape::Scattered),
            ("in one asset", Shape::OneAsset),
        ] {
            // Direct revaluation gets a hundredth of the portfolios, or it would take minutes.
            let (seconds, sample) = (self.on_tables(shape, count).0, (count / 100).max(BATCH));
            let (direct_seconds, direct_sum) =
                self.run(Calculator::direct(&self.market, NOW), shape, sample);
            let difference = (self.on_tables(shape, sample).1 - direct_sum).kopecks();
            assert!(
                difference.abs() <= 2,
                "the two differ by {difference} kopecks"
            );
            let (each, direct_each) = (
                1e6 * seconds / count as f64,
                1e6 * direct_seconds / sample as f64,
            );
            let bytes = TableBudget::default().remaining_bytes() - self.budget.remaining_bytes();
            println!(
                "{name:13} {count:9}  {each:15.2}  {direct_each:15.1}  {:13.1}  {:11}",
                direct_each / each,
                bytes >> 20
            );
        }
    }

    pub fn two_threads(&self, count: usize) {
        let one = || self.on_tables(Shape::Scattered, count).0;
        let alone = one();
        let threads = std::thread::scope(|scope| {
            [scope.spawn(one), scope.spawn(one)].map(|run| run.join().unwrap())
        });
        let gain = |seconds: [f64; 2]| seconds.iter().map(|seconds| alone / seconds).sum::<f64>();
        let (threads, processes) = (gain(threads), gain(two_processes()));
        println!(
            "two threads do {threads:.2} times the work of one, and two processes {processes:.2}: {:.0}% of their gain",
            100.0 * (threads - 1.0) / (processes - 1.0)
        );
    }

    /// Builds its tables, says so, waits for the word, and prints its time.
    pub fn work(&self, count: usize) {
        self.on_tables(Shape::Scattered, count / 10);
        println!("ready");
        std::io::stdin().read_line(&mut String::new()).unwrap();
        println!("{}", self.on_tables(Shape::Scattered, count).0);
    }
}

fn two_processes() -> [f64; 2] {
    let mut workers = [(); 2].map(|()| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(std::env::args().skip(1)).arg(WORKER_FLAG);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        lines.next().unwrap().unwrap();
        (child, lines)
    });
    for (child, _) in &mut workers {
        writeln!(child.stdin.as_mut().unwrap()).unwrap();
    }
    workers.map(|(mut child, mut lines)| {
        let seconds = lines.next().unwrap().unwrap().parse().unwrap();
        child.wait().unwrap();
        seconds
    })
}
