//! `clearing demo`, run as a newcomer would: anywhere, with no set-up.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Command, Stdio};

use clearing_engine::proto::v1::admin_service_client::AdminServiceClient;
use clearing_engine::proto::v1::override_service_client::OverrideServiceClient;
use clearing_engine::proto::v1::{GetStatusRequest, ListProposalsRequest};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// The command, with `home` as both its working folder and its temporary one.
fn clearing(home: &TempDir, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_clearing"));
    command
        .args(arguments)
        .current_dir(home)
        .env("TMPDIR", home.path());
    command
}

fn entry_count(home: &TempDir) -> usize {
    fs::read_dir(home).unwrap().count()
}

#[test]
fn it_prints_the_day_that_the_manual_shows_and_leaves_nothing_behind() {
    let home = TempDir::new().unwrap();
    // A real server's settings must not reach the demo's.
    let output = clearing(&home, &["demo"])
        .env("CLEARING_DATA_DIR", "real")
        .env("CLEARING_ENGINE__MAX_RESTING_ORDERS", "1")
        .output()
        .unwrap();
    assert_eq!(
        (
            output.status.code(),
            String::from_utf8_lossy(&output.stderr).as_ref()
        ),
        (Some(0), "")
    );
    let account = String::from_utf8(output.stdout).unwrap();
    assert!(
        include_str!("../docs/console.md").contains(&format!("$ clearing demo\n{account}```")),
        "{account}"
    );
    assert!(
        account.lines().all(|line| line.chars().count() <= 100),
        "{account}"
    );
    assert_eq!(entry_count(&home), 0);
}

#[test]
fn a_kept_day_passes_its_audit_and_is_never_written_over() {
    let home = TempDir::new().unwrap();
    let run = |arguments: &[&str]| clearing(&home, arguments).output().unwrap();
    assert!(run(&["demo", "--data-dir", "day"]).status.success());
    let audit = run(&["verify", "--data-dir", "day"]);
    assert!(audit.status.success(), "{audit:?}");

    let again = run(&["demo", "--data-dir", "day"]);
    assert_eq!(again.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&again.stderr).contains("must be new or empty"));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let (home, (reader, writer)) = (TempDir::new().unwrap(), std::io::pipe().unwrap());
    drop(reader);
    let output = clearing(&home, &["demo"]).stdout(writer).output().unwrap();
    assert_eq!(
        (
            output.status.code(),
            output.stderr.len(),
            entry_count(&home)
        ),
        (Some(0), 0, 0)
    );
}

#[test]
fn a_port_that_is_taken_is_reported_before_the_day_starts() {
    let (home, taken) = (
        TempDir::new().unwrap(),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let address = taken.local_addr().unwrap().to_string();
    let output = clearing(
        &home,
        &[
            "demo",
            "--serve",
            "--listen",
            "127.0.0.1:0",
            "--http",
            &address,
        ],
    )
    .output()
    .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        message.contains(&address) && message.contains("--http"),
        "{message}"
    );
    assert_eq!(
        (
            output.status.code(),
            output.stdout.len(),
            entry_count(&home)
        ),
        (Some(1), 0, 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn it_serves_a_moving_market_until_it_is_interrupted() {
    let home = TempDir::new().unwrap();
    let mut command = clearing(
        &home,
        &[
            "demo",
            "--serve",
            "--listen",
            "127.0.0.1:0",
            "--http",
            "127.0.0.1:0",
        ],
    );
    let mut demo = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let address = lines
        .find_map(|line| Some(format!("http://{}", line.split_once("--server ")?.1)))
        .unwrap();

    let mut admin = AdminServiceClient::connect(address.clone()).await.unwrap();
    let mut now = async || {
        admin
            .get_status(GetStatusRequest::default())
            .await
            .unwrap()
            .into_inner()
            .time
    };
    let start = now().await;
    while now().await == start {}
    let mut overrides = OverrideServiceClient::connect(address).await.unwrap();
    let pending = overrides
        .list_proposals(ListProposalsRequest::default())
        .await
        .unwrap()
        .into_inner()
        .proposals;

    kill_process(Pid::from_child(&demo), Signal::INT).unwrap();
    assert!(demo.wait().unwrap().success());
    assert_eq!((pending.len(), entry_count(&home)), (1, 0));
}
