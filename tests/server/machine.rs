//! A server on a machine whose clock or disk goes wrong.

use std::process::Command;

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::eventually;
use crate::support::{CLEARING, Options, Server, http, market, wire_seconds};

const HOUR: i64 = 3_600;

async fn on_the_real_clock() -> Server {
    let options = Options::default().with_http();
    let server = Server::start_with(options.on_real_clock_from(market::opening_time()));
    let mut assets = market::assets();
    for asset in &mut assets {
        market::parameters_of(asset).halt_duration = Some(wire_seconds(900));
    }
    server.apply(assets).await;
    server
}

async fn shift(server: &Server, asset: &str) -> Result<ShiftResponse, tonic::Status> {
    let request = market::shift(asset, Direction::Up);
    Ok(server.bounds().shift(request).await?.into_inner())
}

/// Checks that the status, the probes, the metric and a command all tell of one problem.
async fn assert_unready(server: &Server, cause: &str, words: &str) {
    eventually(words, async || {
        server.status().await.problem().contains(words)
    })
    .await;
    let probes = ["/livez", "/readyz", "/leaderz"].map(|path| http::get(server, path).status);
    assert_eq!(probes, [200, 503, 503]);
    let metric = format!("clearing_problem{{cause=\"{cause}\"}} 1");
    assert!(http::get(server, "/metrics").body.contains(&metric));
    let refusal = shift(server, "GOLD").await.unwrap_err();
    assert_eq!(refusal.code(), Code::Unavailable);
    assert!(refusal.message().contains(words), "{refusal}");
}

#[tokio::test]
async fn a_clock_that_jumps_and_comes_back_ends_no_halt_and_leaves_no_trace() {
    let server = on_the_real_clock().await;
    shift(&server, "OIL").await.unwrap();
    for (skew, words) in [(HOUR, "jumped ahead by 1h"), (-HOUR, "jumped back by 1h")] {
        server.skew_clock(skew);
        assert_unready(&server, "clock", words).await;
        assert!(server.read_bounds("OIL").await.1.is_some());
    }
    server.skew_clock(0);
    assert_eq!(
        shift(&server, "GAS")
            .await
            .unwrap()
            .receipt
            .unwrap()
            .sequence,
        3
    );
    let elapsed = server.now().await.duration_since(market::opening_time());
    assert!(elapsed.as_secs() < 900, "{elapsed}");
}

#[tokio::test]
async fn a_jump_that_is_accepted_counts_as_time_that_has_passed() {
    let server = on_the_real_clock().await;
    shift(&server, "OIL").await.unwrap();
    server.skew_clock(HOUR);
    let accept = |flags: &[&str]| {
        let mut command = Command::new(CLEARING);
        command.args(["clock", "accept", "--server", &server.address]);
        String::from_utf8(command.args(flags).output().unwrap().stdout).unwrap()
    };
    let preview = accept(&["--dry-run"]);
    assert!(preview.contains("jumped ahead by 1h."), "{preview}");
    assert_unready(&server, "clock", "clearing clock accept").await;
    assert!(accept(&[]).ends_with("It is accepted.\n"));
    eventually("the halt ended", async || {
        server.read_bounds("OIL").await.1.is_none()
    })
    .await;
}

#[tokio::test]
async fn a_journal_from_the_future_is_reported_with_the_way_back() {
    let mut server = on_the_real_clock().await;
    server.skew_clock(3 * HOUR);
    server.restart();
    shift(&server, "OIL").await.unwrap();
    server.skew_clock(0);
    server.restart();
    assert_unready(&server, "clock", "ahead of the clock").await;
    assert!(server.status().await.problem().ends_with("--through 1"));

    server.restore_through(1);
    server.restart();
    assert_eq!(
        shift(&server, "OIL")
            .await
            .unwrap()
            .receipt
            .unwrap()
            .sequence,
        2
    );
}

#[tokio::test]
async fn a_folder_that_the_real_clock_wrote_is_simulated_on_only_by_order() {
    let mut server = on_the_real_clock().await;
    server.kill();
    let mut command = Command::new(CLEARING);
    command.args([
        "serve",
        "--listen=127.0.0.1:0",
        "--simulated-clock=2030-01-01T00:00Z",
    ]);
    let output = command
        .arg("--data-dir")
        .arg(server.data_dir())
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("was written on the real clock"));
    server.options = Options::default().set("clock.simulate_on_real_data", true);
    server.restart();
    assert_eq!(server.status().await.sequence, 1);
}

#[tokio::test]
async fn a_folder_that_the_real_clock_only_read_may_be_simulated_on_again() {
    let mut server = Server::with_market().await;
    server.options = Options::default().on_real_clock_from(market::opening_time());
    server.restart();
    server.options = Options::default();
    server.restart();
    shift(&server, "OIL").await.unwrap();
    server.restart();
}

#[tokio::test]
async fn a_hung_disk_answers_its_callers_and_is_unready_until_it_wakes() {
    let options = Options::default().with_http().with_faults();
    let mut server = Server::start_with(options.clone());
    server.apply(market::assets()).await;
    server.options = options.set("storage.commit_deadline", "1s");
    server.restart();

    server.hang_disk(true);
    let request = market::shift("OIL", Direction::Up);
    let refusal = server.bounds().shift(request.clone()).await.unwrap_err();
    assert!(
        refusal.message().contains("may yet be committed"),
        "{refusal}"
    );
    assert_unready(&server, "disk", "the disk has not answered").await;
    assert!(server.read_bounds("OIL").await.1.is_none());

    server.hang_disk(false);
    eventually("it was ready", async || {
        server.status().await.problem.is_none()
    })
    .await;
    let retried = server.bounds().shift(request).await.unwrap().into_inner();
    assert_eq!(retried.receipt.unwrap().sequence, 2);
    assert_eq!(server.status().await.sequence, 2);
}

#[tokio::test]
async fn nothing_is_acknowledged_once_the_journal_is_deleted_or_replaced() {
    for is_replaced in [false, true] {
        let server = Server::start_with(Options::default().with_http());
        server.apply(market::assets()).await;
        let segment = server.data_dir().join(format!("journal/{:020}.journal", 1));
        if is_replaced {
            std::fs::copy(&segment, segment.with_extension("copy")).unwrap();
            std::fs::rename(segment.with_extension("copy"), &segment).unwrap();
        } else {
            std::fs::remove_dir_all(server.data_dir()).unwrap();
        }
        // One is found by the next write, and the other with none.
        if is_replaced {
            assert_eq!(
                shift(&server, "OIL").await.unwrap_err().code(),
                Code::Unavailable
            );
        }
        assert_unready(&server, "disk", "deleted, moved or replaced").await;
    }
}
