//! The stored format. `tests/data/format-1` was written by the first release, and every later one must read it.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use clearing_engine::proto::v1::event::Body;
use clearing_engine::proto::v1::get_state_as_of_request::Moment;
use clearing_engine::proto::v1::*;

use crate::backup::{back_up, restore};
use crate::disk::{self, assert_says, json_of};
use crate::support::{Server, market};
use crate::{as_of, sample};

/// The kinds of command and of event that format 1 began with are numbered from 1 to these.
const COMMAND_KINDS: i32 = 11;
const EVENT_KINDS: i32 = 16;

fn committed() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/format-1")
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_format_is_still_read() {
    check(&committed()).await;
}

/// With `WRITE_FORMAT_SAMPLE` set to a folder, this also leaves its sample there.
#[tokio::test(flavor = "multi_thread")]
async fn this_version_writes_every_kind_of_record() {
    let (mut server, scratch) = (sample::write().await, disk::scratch());
    let position = json_of(back_up(&server.address, &scratch.path().join("backup")));
    fs::write(
        scratch.path().join("position.json"),
        format!("{position:#}\n"),
    )
    .unwrap();
    server.stop();
    assert_eq!(
        disk::verify(&server.data_dir())["state_hash"],
        position["state_hash"]
    );
    disk::copy_folder(&server.data_dir(), &scratch.path().join("data"));
    check(scratch.path()).await;
    if let Some(folder) = std::env::var_os("WRITE_FORMAT_SAMPLE") {
        assert!(
            !Path::new(&folder).exists(),
            "a sample that has been released is never written again"
        );
        disk::copy_folder(scratch.path(), Path::new(&folder));
    }
}

/// Opens a sample from its snapshot, from its journal alone, and from its backup.
async fn check(sample: &Path) {
    let position: serde_json::Value =
        serde_json::from_slice(&fs::read(sample.join("position.json")).unwrap()).unwrap();
    let scratch = disk::scratch();
    let [bare, restored] = ["bare", "restored"].map(|name| scratch.path().join(name));
    disk::copy_folder(&sample.join("data/journal"), &bare.join("journal"));
    assert_eq!(
        json_of(restore(&sample.join("backup"), &restored, &[])),
        position
    );

    for data_dir in [sample.join("data"), bare, restored] {
        let server = Server::on_copy_of(&data_dir);
        let (sequence, state_hash) = server.position().await;
        assert_eq!(
            (&position["sequence"], &position["state_hash"]),
            (&sequence.into(), &state_hash.into())
        );
        assert_eq!(position["chain_hash"], server.extent().await.chain_hash);
        if data_dir.join("index").exists() {
            assert_says(&server.log(), &format!("snapshot={sequence}"));
        }
        check_contents(&server).await;
    }
}

async fn check_contents(server: &Server) {
    let trail = server.trail(Default::default()).await;
    assert_eq!(
        trail
            .iter()
            .map(|entry| entry.command)
            .collect::<BTreeSet<_>>(),
        (1..=COMMAND_KINDS).collect()
    );
    assert_eq!(
        trail
            .iter()
            .map(|entry| entry.kind)
            .collect::<BTreeSet<_>>(),
        (1..=EVENT_KINDS).collect()
    );

    let retry = RunSessionRequest {
        request_id: sample::SESSION_ID.to_owned(),
        ..market::session(&[("OIL", 101.0)])
    };
    let session = server
        .sessions()
        .run_session(retry)
        .await
        .unwrap()
        .into_inner();
    let sequence = session.receipt.unwrap().sequence;
    assert!(
        sequence < server.status().await.sequence,
        "the retry got the first answer"
    );
    let documents = as_of(server, "OIL", Some(Moment::Sequence(sequence)))
        .await
        .unwrap()
        .documents;
    let prices = documents.iter().filter_map(|event| match &event.body {
        Some(Body::Settlement(settlement)) => Some(
            settlement
                .prices
                .iter()
                .map(|price| price.price.parse::<f64>().unwrap()),
        ),
        _ => None,
    });
    assert_eq!(prices.flatten().collect::<Vec<_>>(), [101.0, 102.0]);

    assert_eq!(
        server.read_bounds("GAS").await.0.current_margin_rates,
        [0.2, 0.25, 0.3]
    );
    let curve = server
        .volatility()
        .get_curve(GetCurveRequest {
            series: sample::SERIES.to_owned(),
        })
        .await
        .unwrap()
        .into_inner()
        .curve;
    assert_eq!(curve.unwrap().parameters.unwrap().a, 30.0);
    assert!(
        trail
            .iter()
            .any(|entry| entry.reason == "ошибка ввода" && entry.command() == CommandKind::Cancel)
    );
}

#[test]
fn a_newer_format_is_refused() {
    let scratch = disk::scratch();
    let (data_dir, backup) = (scratch.path().join("data"), scratch.path().join("backup"));
    let complaint = "has format version 99, and this program reads up to version";
    let age = |file: &Path, header_bytes| {
        disk::edit(file, |bytes| {
            bytes[16] = 99;
            disk::seal(&mut bytes[..header_bytes]);
        });
    };
    for (extension, header_bytes) in [("journal", disk::SEGMENT_HEADER_BYTES), ("base", 36)] {
        disk::copy_folder(&committed().join("data"), &data_dir);
        let file = disk::files(&data_dir.join("journal"))
            .into_iter()
            .rfind(|file| file.extension().unwrap() == extension)
            .unwrap();
        age(&file, header_bytes);
        assert_says(
            &disk::refusal_to_start(&data_dir),
            &format!("{} {complaint}", disk::name_of(&file)),
        );
    }

    disk::copy_folder(&committed().join("data"), &data_dir);
    let newer = scratch.path().join("index");
    let database = sled::Config::new()
        .path(&newer)
        .flush_every_ms(None)
        .open()
        .unwrap();
    database
        .insert("format version", &99_u32.to_le_bytes())
        .and_then(|_| database.flush())
        .unwrap();
    disk::copy_folder(&newer, &data_dir.join("index"));
    assert_says(
        &disk::refusal_to_start(&data_dir),
        &format!("index {complaint}"),
    );

    fs::copy(committed().join("backup"), &backup).unwrap();
    age(&backup, 36);
    assert_says(
        &disk::complaint_of(restore(&backup, &scratch.path().join("restored"), &[])),
        complaint,
    );
}
