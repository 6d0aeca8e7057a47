//! The stored format. Each folder of `tests/data` was written by a release, and every later one must read it.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use clearing_engine::proto::v1::event::Body;
use clearing_engine::proto::v1::get_state_as_of_request::Moment;
use clearing_engine::proto::v1::*;

use crate::backup::{back_up, restore};
use crate::disk::{self, assert_says, json_of};
use crate::support::sessions::{concerns, of_asset, replacing};
use crate::support::{Server, market, moscow};
use crate::{as_of, sample};

/// Every kind of command and of event that this version knows, by number.
fn known_kinds() -> [BTreeSet<i32>; 2] {
    [
        (1..100)
            .filter(|&kind| CommandKind::try_from(kind).is_ok())
            .collect(),
        (1..100)
            .filter(|&kind| EventKind::try_from(kind).is_ok())
            .collect(),
    ]
}

fn sample_of(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/format-{format}"))
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_format_is_still_read() {
    let kinds = check(&sample_of(1)).await;
    assert_eq!(kinds, [(1..=11).collect(), (1..=16).collect()]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_second_format_is_still_read() {
    let [commands, events] = check(&sample_of(2)).await;
    assert_eq!((commands.len(), events.len()), (17, 24));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_of_the_first_format_verifies_goes_on_by_the_second_rules_and_verifies_again() {
    let mut server = Server::on_copy_of(&sample_of(1).join("data"));
    server.assert_verifies();
    let old = server.read_bounds("GOLD").await.0;
    server
        .bounds()
        .shift(market::shift("GOLD", Direction::Up))
        .await
        .unwrap();
    server.advance_to(moscow("2026-03-03 14:01")).await;
    let prices = [
        ("GAS", 100.0),
        ("GOLD", 1.0),
        ("OIL", 100.0),
        ("RUON", 85.0),
    ];
    let answer = server.run(market::session(&prices)).await.unwrap();
    assert!(concerns(&answer.receipt).contains(&(ConcernCode::SpotHeld, "GOLD")));
    // The shift raised the centre and the rate alike, so the lowest Spot is still 10% down.
    assert!((server.read_bounds("GOLD").await.0.spot / old.spot - 0.9).abs() < 1e-9);
    server
        .run(replacing(of_asset("GOLD", 100.0)))
        .await
        .unwrap();
    server.stop();

    assert_eq!(disk::verify(&server.data_dir())["difference_count"], 0);
    let mut versions: Vec<_> = disk::records(&server.data_dir())
        .iter()
        .map(|record| record.rules_version)
        .collect();
    versions.dedup();
    assert_eq!(versions, [0, 2]);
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
    assert_eq!(check(scratch.path()).await, known_kinds());
    if let Some(folder) = std::env::var_os("WRITE_FORMAT_SAMPLE") {
        assert!(
            !Path::new(&folder).exists(),
            "a sample that has been released is never written again"
        );
        disk::copy_folder(scratch.path(), Path::new(&folder));
    }
}

/// Opens a sample from its snapshot, from its journal alone, and from its backup. It gives the kinds of command and of event in it.
async fn check(sample: &Path) -> [BTreeSet<i32>; 2] {
    let position: serde_json::Value =
        serde_json::from_slice(&fs::read(sample.join("position.json")).unwrap()).unwrap();
    let scratch = disk::scratch();
    let [bare, restored] = ["bare", "restored"].map(|name| scratch.path().join(name));
    disk::copy_folder(&sample.join("data/journal"), &bare.join("journal"));
    assert_eq!(
        json_of(restore(&sample.join("backup"), &restored, &[])),
        position
    );

    let mut kinds = Default::default();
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
        kinds = check_contents(&server).await;
        server.assert_verifies();
    }
    kinds
}

async fn check_contents(server: &Server) -> [BTreeSet<i32>; 2] {
    let trail = server.trail(Default::default()).await;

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
    [
        trail.iter().map(|entry| entry.command).collect(),
        trail.iter().map(|entry| entry.kind).collect(),
    ]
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
        disk::copy_folder(&sample_of(1).join("data"), &data_dir);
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

    disk::copy_folder(&sample_of(1).join("data"), &data_dir);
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

    fs::copy(sample_of(1).join("backup"), &backup).unwrap();
    age(&backup, 36);
    assert_says(
        &disk::complaint_of(restore(&backup, &scratch.path().join("restored"), &[])),
        complaint,
    );
}
