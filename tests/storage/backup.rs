//! `clearing backup` and `clearing restore`.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Output;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::disk::{self, assert_says, clearing, complaint_of, json_of};
use crate::support::{Server, market};

pub fn back_up(address: &str, file: &Path) -> Output {
    clearing(&["backup", "--json", "--server", address], file)
}

pub fn restore(file: &Path, data_dir: &Path, options: &[&str]) -> Output {
    clearing(
        &[
            &["restore", "--json", file.to_str().unwrap()],
            options,
            &["--data-dir"],
        ]
        .concat(),
        data_dir,
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_under_load_restores_to_the_hash_that_the_server_had() {
    let (server, sessions) = Server::with_sessions(3).await;
    let (scratch, is_done) = (disk::scratch(), AtomicBool::new(false));
    let (file, restored) = (scratch.path().join("backup"), scratch.path().join("data"));
    let load = async {
        let mut hashes = BTreeMap::from([server.position().await]);
        while !is_done.load(Ordering::Relaxed) {
            server
                .sessions()
                .run_session(market::session(&[("GAS", 101.0)]))
                .await
                .unwrap();
            hashes.extend([server.position().await]);
        }
        hashes
    };
    let backup = async {
        let (address, file) = (server.address.clone(), file.clone());
        let output = tokio::task::spawn_blocking(move || back_up(&address, &file))
            .await
            .unwrap();
        is_done.store(true, Ordering::Relaxed);
        json_of(output)
    };
    let (hashes, saved) = tokio::join!(load, backup);

    assert_eq!(json_of(restore(&file, &restored, &[])), saved);
    let copy = Server::on_copy_of(&restored);
    let (sequence, state_hash) = copy.position().await;
    assert_eq!(
        (&saved["sequence"], &state_hash),
        (&sequence.into(), &hashes[&sequence])
    );
    assert!(
        server.status().await.sequence > sequence,
        "commands went on during the backup"
    );
    let (request, answer) = &sessions[0];
    assert_eq!(
        &copy
            .sessions()
            .run_session(request.clone())
            .await
            .unwrap()
            .into_inner(),
        answer
    );
    assert_eq!(
        json_of(clearing(&["verify", "--json", "--backup"], &file))["checked_records"],
        sequence
    );

    let earlier = json_of(restore(
        &file,
        &scratch.path().join("earlier"),
        &["--through", "4"],
    ));
    assert_eq!(earlier["state_hash"], hashes[&4]);
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_replaced_and_a_bad_backup_restores_nothing() {
    let (mut server, _) = Server::with_sessions(3).await;
    let scratch = disk::scratch();
    let [file, bad, restored] = ["backup", "bad", "data"].map(|name| scratch.path().join(name));
    json_of(back_up(&server.address, &file));
    assert_says(
        &complaint_of(back_up(&server.address, &file)),
        "exists already",
    );
    assert_says(
        &complaint_of(restore(&file, &server.data_dir(), &[])),
        "is in use by another server",
    );
    server.kill();
    assert_says(
        &complaint_of(restore(&file, &server.data_dir(), &[])),
        "already has a journal",
    );
    assert_says(
        &complaint_of(restore(&file, &restored, &["--through", "5"])),
        "records 0 to 4, not 5",
    );

    let whole = std::fs::read(&file).unwrap();
    let last_frame = whole
        .windows(4)
        .rposition(|window| window == b"REC>")
        .unwrap();
    let mut flipped = whole.clone();
    flipped[last_frame + 100] ^= 1;
    for (bytes, complaint) in [
        (&whole[..last_frame], "record 4: it is cut short"),
        (&flipped, "record 4: it fails its checksum"),
        (
            &[&whole[..], b"more"].concat(),
            "something follows the last record",
        ),
        (b"asset,price", "is not a backup"),
    ] {
        std::fs::write(&bad, bytes).unwrap();
        assert_says(&complaint_of(restore(&bad, &restored, &[])), complaint);
        assert!(disk::segments(&restored).is_empty());
    }
    assert_eq!(json_of(restore(&file, &restored, &[]))["sequence"], 4);
}
