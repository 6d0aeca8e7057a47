//! The store under a 200-asset market: concurrent writers, and start-up, memory and history as the journal grows.

#![allow(clippy::unwrap_used)]

#[path = "../measure/mod.rs"]
mod measure;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use clearing_engine::proto::v1::*;
use tokio::task::JoinSet;

use self::measure::{BareDisk, quantile_ms};
use self::support::{Server, market, new_id};

const ASSETS: u64 = 200;
const EXPIRIES: [&str; 5] = [
    "2026-06-18",
    "2026-09-17",
    "2026-12-17",
    "2027-03-18",
    "2027-06-17",
];
/// Writers that lengthen the journal.
const FILLERS: u64 = 64;
const MEBIBYTE: f64 = (1 << 20) as f64;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let (commands, step_records) = if measure::is_quick() {
        (32, 40)
    } else {
        (8_000, 100_000)
    };
    let mut server = Server::start();
    server.apply((0..ASSETS).map(asset).collect()).await;
    server
        .sessions()
        .run_session(market::session(&[]))
        .await
        .unwrap();
    compare_writers(&server, commands).await;

    fill(&server, step_records).await;
    let short = Figures::measure(&mut server).await;
    let mut memory = Vec::new();
    for step in 2..=10 {
        fill(&server, step * step_records).await;
        memory.push(format!(
            "{:.0}",
            measure::resident_bytes(server.process_id()) / MEBIBYTE
        ));
    }
    let long = Figures::measure(&mut server).await;

    println!(
        "\n  records  journal MiB  start after a stop, ms  after a kill, ms  records replayed  past state, ms  audit page, ms"
    );
    short.print();
    long.print();
    println!(
        "ten times the journal takes {:.2} times as long to start after a stop",
        long.stopped_ms / short.stopped_ms
    );
    println!(
        "resident MiB of one process, every {step_records} records from {} on: {}",
        2 * step_records,
        memory.join(" ")
    );

    server.kill();
    std::fs::remove_dir_all(server.data_dir().join("index")).unwrap();
    let started = Instant::now();
    server.restart();
    println!(
        "start with the index deleted: {:.1} s",
        started.elapsed().as_secs_f64()
    );
}

/// How many times each start and each query is timed.
fn rounds() -> u64 {
    if measure::is_quick() { 1 } else { 5 }
}

/// The asset that a number falls on, with a rate that no other number gives.
fn asset(number: u64) -> AssetDefinition {
    let code = format!("A{}", number % ASSETS);
    let contracts = (1..)
        .zip(EXPIRIES)
        .map(|(num, day)| market::contract(&format!("{code}-{num}"), day));
    let mut asset = AssetDefinition {
        contracts: contracts.collect(),
        ..market::asset(&code)
    };
    market::parameters_of(&mut asset).interest_risk_rates[0].rate += number as f64 * 1e-9;
    asset
}

/// Commits `count` changes of an asset's parameters. Each writer waits for its answer before it sends the next.
async fn write(server: &Server, writers: u64, count: u64) {
    let (first, mut tasks) = (server.status().await.sequence + ASSETS, JoinSet::new());
    for writer in 0..writers {
        let mut client = server.reference_data();
        tasks.spawn(async move {
            for number in (first + writer..first + count).step_by(writers as usize) {
                let request = ApplyReferenceDataRequest {
                    request_id: new_id(),
                    assets: vec![asset(number)],
                    ..Default::default()
                };
                client.apply_reference_data(request).await.unwrap();
            }
        });
    }
    tasks.join_all().await;
}

async fn fill(server: &Server, records: u64) {
    write(
        server,
        FILLERS,
        records.saturating_sub(server.status().await.sequence),
    )
    .await;
}

async fn extent(server: &Server) -> GetStorageResponse {
    server
        .storage()
        .get_storage(GetStorageRequest {})
        .await
        .unwrap()
        .into_inner()
}

/// The processor time beside the rate shows whether the disk or the cores bound it.
async fn compare_writers(server: &Server, count: u64) {
    println!("writers  commands a second  server's processor µs a command  client's  cores busy");
    let processor_times = || {
        [server.process_id(), std::process::id()]
            .map(|id| measure::processor_time(id).as_secs_f64())
    };
    let (mut rates, bytes_before) = (Vec::new(), extent(server).await.journal_bytes);
    for writers in [1, 16] {
        let (before, started) = (processor_times(), Instant::now());
        write(server, writers, count).await;
        let (seconds, after) = (started.elapsed().as_secs_f64(), processor_times());
        let [of_server, of_client] = [0, 1].map(|process| after[process] - before[process]);
        let (rate, each_us) = (count as f64 / seconds, 1e6 / count as f64);
        println!(
            "{writers:7}  {rate:17.0}  {:31.0}  {:8.0}  {:10.2}",
            of_server * each_us,
            of_client * each_us,
            (of_server + of_client) / seconds
        );
        rates.push(rate);
    }
    let (record_bytes, mut disk) = (
        (extent(server).await.journal_bytes - bytes_before) / (2 * count),
        BareDisk::open(),
    );
    let syncs: Vec<_> = (0..count.min(500))
        .map(|_| disk.append(record_bytes as usize))
        .collect();
    println!(
        "sixteen writers commit {:.1} times as many as one; a bare write and sync of one record's {record_bytes} bytes takes {:.2} ms",
        rates[1] / rates[0],
        quantile_ms(&syncs, 0.5)
    );
}

/// Medians at one length of the journal.
struct Figures {
    extent: GetStorageResponse,
    stopped_ms: f64,
    killed_ms: f64,
    past_state_ms: f64,
    audit_page_ms: f64,
}

impl Figures {
    async fn measure(server: &mut Server) -> Self {
        server.restart();
        let extent = extent(server).await;
        let killed_ms = start_ms(server, Server::kill).await;
        let stopped_ms = start_ms(server, |server| assert!(server.stop().success())).await;
        let (mut past_states, mut audit_pages) = (Vec::new(), Vec::new());
        for round in 1..=rounds() {
            let (asset, sequence) = (
                format!("A{round}"),
                extent.sequence * round / (rounds() + 1),
            );
            let moment = Some(get_state_as_of_request::Moment::Sequence(sequence));
            let past_state = GetStateAsOfRequest {
                asset: asset.clone(),
                moment,
                kinds: Vec::new(),
            };
            past_states.push(timed(server.history().get_state_as_of(past_state)).await);
            let audit = ListAuditEntriesRequest {
                assets: vec![asset],
                first_sequence: Some(sequence),
                page_size: 20,
                ..Default::default()
            };
            audit_pages.push(timed(server.history().list_audit_entries(audit)).await);
        }
        Self {
            extent,
            stopped_ms,
            killed_ms,
            past_state_ms: quantile_ms(&past_states, 0.5),
            audit_page_ms: quantile_ms(&audit_pages, 0.5),
        }
    }

    fn print(&self) {
        let Self {
            extent,
            stopped_ms,
            killed_ms,
            past_state_ms,
            audit_page_ms,
        } = self;
        println!(
            "{:9}  {:11.0}  {stopped_ms:22.0}  {killed_ms:16.0}  {:16}  {past_state_ms:14.0}  {audit_page_ms:14.0}",
            extent.sequence,
            extent.journal_bytes as f64 / MEBIBYTE,
            extent.sequence - extent.snapshot_sequence,
        );
    }
}

async fn timed<T>(call: impl Future<Output = Result<T, tonic::Status>>) -> Duration {
    let started = Instant::now();
    call.await.unwrap();
    started.elapsed()
}

/// From launching the process until it answers that it is ready.
async fn start_ms(server: &mut Server, end: fn(&mut Server)) -> f64 {
    let mut times = Vec::new();
    for _ in 0..rounds() {
        // A fresh process has no connection for a clean stop to wait for.
        server.restart();
        end(server);
        let started = Instant::now();
        server.restart();
        let status = server
            .admin()
            .get_status(GetStatusRequest::default())
            .await
            .unwrap();
        times.push(started.elapsed());
        assert_eq!(status.into_inner().problem, None);
    }
    quantile_ms(&times, 0.5)
}
