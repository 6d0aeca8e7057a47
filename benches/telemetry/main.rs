//! What telemetry costs a reader.
//!
//! Servers that differ only in their telemetry answer `GetBounds` in short turns, so that any drift
//! of the machine falls on all alike. A figure is the median, over the turns, of a server's rate
//! divided by that of the one with telemetry off. A second server with it off shows the noise.
//! The server's processor time for each read is given too, since a slow client could hide a cost.

#![allow(clippy::unwrap_used)]

#[path = "../../tests/server/collector.rs"]
mod collector;
#[path = "../measure/mod.rs"]
mod measure;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::net::TcpListener;
use std::time::{Duration, Instant};

use self::collector::Collector;
use self::support::{Options, Server, market};

const CALLS_IN_FLIGHT: usize = 64;
const TURN: Duration = Duration::from_millis(200);

// The client keeps to one thread, and leaves the rest of the machine to the server.
#[tokio::main(flavor = "current_thread")]
async fn main() {
    let turn_count = if measure::is_quick() { 3 } else { 51 };
    let (collector, silent) = (
        Collector::start(None),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let exporting = |port: u16| {
        Options::default()
            .set(
                "telemetry.otlp_endpoint",
                format!("http://127.0.0.1:{port}"),
            )
            .set("telemetry.export_interval", "1s")
    };
    let off = || {
        Options::default()
            .set("telemetry.metrics", false)
            .set("log.level", "off")
    };
    let cases = [
        ("off", off()),
        ("off again (noise)", off()),
        ("logs and metrics", Options::default()),
        ("with export over OTLP", exporting(collector.port)),
        (
            "with a dead collector",
            exporting(silent.local_addr().unwrap().port()),
        ),
    ];
    let mut subjects = Vec::new();
    for (name, options) in cases {
        subjects.push(Subject::warm_up(name, options).await);
    }
    for turn in 0..turn_count {
        for place in turn..turn + subjects.len() {
            let index = place % subjects.len();
            subjects[index].take_turn().await;
        }
    }
    assert!(!collector.metrics.lock().is_empty(), "nothing was exported");
    report(&subjects);
}

struct Subject {
    name: &'static str,
    server: Server,
    processor_time_before: Duration,
    read_count: u32,
    /// Reads a second, in each turn.
    rates: Vec<f64>,
}

impl Subject {
    async fn warm_up(name: &'static str, options: Options) -> Self {
        let server = Server::start_with(options);
        server.apply(market::assets()).await;
        read_for_a_turn(&server).await;
        let processor_time_before = measure::processor_time(server.process_id());
        Self {
            name,
            server,
            processor_time_before,
            read_count: 0,
            rates: Vec::new(),
        }
    }

    async fn take_turn(&mut self) {
        let started = Instant::now();
        let count = read_for_a_turn(&self.server).await;
        self.rates
            .push(f64::from(count) / started.elapsed().as_secs_f64());
        self.read_count += count;
    }

    fn processor_microseconds_per_read(&self) -> f64 {
        let used = measure::processor_time(self.server.process_id()) - self.processor_time_before;
        used.as_secs_f64() * 1e6 / f64::from(self.read_count)
    }
}

async fn read_for_a_turn(server: &Server) -> u32 {
    let started = Instant::now();
    let readers = (0..CALLS_IN_FLIGHT).map(|_| async {
        let mut count = 0;
        while started.elapsed() < TURN {
            server.read_bounds("OIL").await;
            count += 1;
        }
        count
    });
    futures_util::future::join_all(readers)
        .await
        .into_iter()
        .sum()
}

fn report(subjects: &[Subject]) {
    let off = &subjects[0];
    println!(
        "{:<24}{:>10}{:>8}{:>18}{:>8}",
        "telemetry", "reads/s", "of off", "server µs a read", "of off"
    );
    for subject in subjects {
        let ratios = subject
            .rates
            .iter()
            .zip(&off.rates)
            .map(|(rate, off)| rate / off);
        let (name, rate, ratio) = (
            subject.name,
            median(subject.rates.clone()),
            median(ratios.collect()),
        );
        let cost = subject.processor_microseconds_per_read();
        println!(
            "{name:<24}{rate:>10.0}{ratio:>8.3}{cost:>18.1}{:>8.3}",
            cost / off.processor_microseconds_per_read()
        );
    }
    println!("target: at least 0.90 of the reads a second with telemetry off");
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
