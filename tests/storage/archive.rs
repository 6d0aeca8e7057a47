//! `clearing archive`: what goes on working, and what stops.

use std::fs;
use std::process::Command;

use clearing_engine::proto::v1::get_state_as_of_request::Moment;
use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::backup::{back_up, restore};
use crate::disk::{self, clearing, json_of};
use crate::support::{CLEARING, Server, time_of};
use crate::{archive_before, as_of, assert_refused};

#[tokio::test(flavor = "multi_thread")]
async fn the_server_goes_on_without_its_archive_and_says_what_is_there() {
    let (mut server, sessions) = Server::with_sessions(10).await;
    let (position, trail) = (
        server.position().await,
        server.trail(Default::default()).await,
    );
    let first = archive_before(&server, 7).await.first_available_sequence;
    assert!((3..=7).contains(&first), "{first}");
    let scratch = disk::scratch();
    let [moved, file, restored] = ["moved", "backup", "data"].map(|name| scratch.path().join(name));
    assert_eq!(disk::verify(&server.data_dir())["checked_records"], 11);
    fs::rename(server.data_dir().join("archive"), &moved).unwrap();
    server.kill();
    fs::remove_dir_all(server.data_dir().join("index")).unwrap();
    server.restart();
    json_of(back_up(&server.address, &file));
    json_of(restore(&file, &restored, &[]));

    let archived = format!("records before {first} have been archived");
    for server in [&server, &Server::on_copy_of(&restored)] {
        assert_eq!(server.position().await, position);
        let kept: Vec<_> = trail
            .iter()
            .filter(|entry| entry.sequence >= first)
            .cloned()
            .collect();
        assert_eq!(server.trail(Default::default()).await, kept);
        as_of(server, "OIL", Some(Moment::Sequence(first - 1)))
            .await
            .unwrap();
        assert_refused(
            as_of(server, "OIL", Some(Moment::Sequence(first - 2))).await,
            Code::OutOfRange,
            &archived,
        );
        assert_refused(
            as_of(server, "OIL", trail[0].time.map(Moment::Time)).await,
            Code::OutOfRange,
            &archived,
        );
        // Its first answer is gone, but the command must not run again.
        assert_refused(
            server.sessions().run_session(sessions[0].0.clone()).await,
            Code::OutOfRange,
            &archived,
        );
        let replay = server
            .events()
            .subscribe(SubscribeRequest {
                after_sequence: Some(0),
                ..Default::default()
            })
            .await;
        assert_refused(
            replay.unwrap().into_inner().message().await,
            Code::OutOfRange,
            &archived,
        );
    }

    assert_eq!(
        disk::verify(&server.data_dir())["absent_records"],
        first - 1
    );
    let whole = json_of(clearing(
        &[
            "verify",
            "--json",
            "--archive",
            moved.to_str().unwrap(),
            "--data-dir",
        ],
        &server.data_dir(),
    ));
    assert_eq!(
        (&whole["checked_records"], &whole["absent_records"]),
        (&11.into(), &0.into())
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_moves_only_what_is_old_enough_and_only_when_confirmed() {
    let (server, sessions) = Server::with_sessions(10).await;
    let time = time_of(sessions[6].1.receipt.as_ref().unwrap().time).to_string();
    let archive = |options: &[&str]| {
        Command::new(CLEARING)
            .args([
                "archive",
                "--json",
                "--server",
                &server.address,
                "--before",
                &time,
            ])
            .args(options)
            .output()
            .unwrap()
    };
    assert_eq!(archive(&[]).status.code(), Some(6));
    let preview = json_of(archive(&["--dry-run"]));
    assert_eq!(server.extent().await.first_available_sequence, 1);
    assert_eq!(json_of(archive(&["--yes"])), preview);
    assert!((6..=8).contains(&server.extent().await.first_available_sequence));
    assert_eq!(json_of(archive(&["--yes"]))["segment_count"], 0);
    archive_before(&server, u64::MAX).await;
    assert_eq!(server.extent().await.segment_count, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn start_up_finishes_an_archiving_that_a_crash_cut_short() {
    let (mut server, _) = Server::with_sessions(10).await;
    let position = server.position().await;
    archive_before(&server, 8).await;
    server.kill();
    let archived = disk::files(&server.data_dir().join("archive"));
    let last = archived.last().unwrap();
    fs::rename(
        last,
        server.data_dir().join("journal").join(disk::name_of(last)),
    )
    .unwrap();
    server.restart();
    assert_eq!(server.position().await, position);
    assert_eq!(disk::files(&server.data_dir().join("archive")), archived);
}

#[tokio::test(flavor = "multi_thread")]
async fn archiving_is_undone_by_moving_the_segments_back() {
    let (mut server, _) = Server::with_sessions(10).await;
    let trail = server.trail(Default::default()).await;
    let base = archive_before(&server, 8).await.first_available_sequence - 1;
    server.stop();
    let journal = server.data_dir().join("journal");
    for segment in disk::segments(&server.data_dir().join("archive")) {
        fs::rename(&segment, journal.join(disk::name_of(&segment))).unwrap();
    }
    fs::remove_file(journal.join(format!("{base:020}.base"))).unwrap();
    server.restart();
    assert_eq!(server.trail(Default::default()).await, trail);
}
