//! `clearing feed`, against the real server.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::replay::log;
use super::support::{Options, Server, moscow};
use super::{Desk, has};

fn serve(desk: &Desk, options: Options) -> Server {
    let server = Server::start_with(options);
    desk.ok(&format!(
        "market apply @market -y --server {}",
        server.address
    ));
    server
}

/// The time and the content of each event that gives prices, bounds or a halt, after the opening.
fn results(desk: &Desk, server: &Server) -> Vec<Value> {
    let at = format!("--server {}", server.address);
    let records = desk.json(&format!("status {at}"))["sequence"].clone();
    let mut command = desk.command(&format!("watch --after 1 --json {at}"));
    let mut watch = Running(
        command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let lines =
        serde_json::Deserializer::from_reader(watch.0.stdout.take().unwrap()).into_iter::<Value>();
    let mut results = Vec::new();
    for line in lines.map(Result::unwrap) {
        // The day ends with a session, whose report is its last event.
        let is_last = line["sequence"] == records && line["kind"] == "session";
        results.push(line);
        if is_last {
            break;
        }
    }
    results
}

/// A process that ends with the test.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[tokio::test]
async fn a_fed_server_and_a_replay_give_the_same_events() {
    let desk = Desk::new();
    let text = std::fs::read_to_string("examples/replay/orders.csv").unwrap();
    let opening = log(&[("10:00", 1, 1, 'B', "70")]);
    desk.write("log", opening + text.split_once('\n').unwrap().1);
    let at = |time| Options {
        clock: Some(moscow(time)),
        ..Options::default()
    };

    let fed = serve(&desk, at("2026-03-02 10:00"));
    let account = desk.json(&format!("feed log --server {}", fed.address));
    let day = desk.json("replay log --market @market --data-dir day");
    assert_eq!(account, day["input"]);

    let mut kept = Server::start_with(at("2026-03-02 19:00"));
    kept.kill();
    std::fs::remove_dir_all(kept.data_dir()).unwrap();
    desk.ok(&format!(
        "replay log --market @market --data-dir {}",
        kept.data_dir().display()
    ));
    kept.restart();
    let events = results(&desk, &fed);
    assert!(events.iter().any(|event| event["kind"] == "halt"));
    assert_eq!(events, results(&desk, &kept));

    desk.refuses(
        &format!("feed log --server {}", fed.address),
        3,
        "is past the logs' first row",
    );
}

#[tokio::test]
async fn the_book_is_sent_again_when_the_server_calls_for_it() {
    let desk = Desk::new();
    desk.write(
        "log",
        log(&[("12:00", 1, 1, 'B', "80"), ("12:01", 1, 0, 'B', "80")]),
    );
    let options = Options {
        clock: Some(moscow("2026-03-02 12:00")),
        ..Options::default()
    };
    let server = serve(&desk, options.set("engine.max_feed_silence", "5s"));
    let outcome = desk.ok(&format!("feed log --server {}", server.address));
    has(
        &outcome.err,
        "Sending the whole book again, after a silence",
    );
    has(&outcome.out, "0 events refused");
}

#[tokio::test]
async fn a_new_leader_gets_the_whole_book() {
    let desk = Desk::new();
    let rows = [
        ("12:00", 1, 1, 'B', "79.9"),
        ("12:00", 2, 1, 'B', "79.95"),
        ("12:00", 2, 0, 'B', "79.95"),
        ("13:00", 1, 0, 'B', "79.9"),
    ];
    desk.write("log", log(&rows));
    let options = || Options {
        clock: Some(moscow("2026-03-02 12:00")),
        ..Options::default()
    };
    let (mut first, second) = (serve(&desk, options()), serve(&desk, options()));
    let line = format!(
        "feed log --speed 1 --server {},{}",
        first.address, second.address
    );
    let _feed = Running(desk.command(&line).stderr(Stdio::null()).spawn().unwrap());
    let wait_for_bid = |server: &Server| {
        let (line, started) = (
            format!("instruments --server {}", server.address),
            Instant::now(),
        );
        while !desk.ok(&line).out.contains(" 79.9 ") {
            assert!(started.elapsed() < Duration::from_secs(60), "no bid");
        }
    };
    wait_for_bid(&first);
    first.kill();
    wait_for_bid(&second);
}
