//! Power loss, damaged files, a full disk and a second server.

use std::fs;

use clearing_engine::proto::v1::*;
use fastrand::Rng;

use crate::disk::{self, assert_says, refusal_to_start};
use crate::setting;
use crate::support::{Server, market, new_id};

#[tokio::test(flavor = "multi_thread")]
async fn a_write_cut_at_any_byte_is_dropped_whole_and_can_be_retried() {
    let mut server = Server::with_market().await;
    let before = server.position().await;
    let market_parameters = Some(MarketParameters {
        volatility_curve_count: Some(5),
        ..Default::default()
    });
    let request = ApplyReferenceDataRequest {
        request_id: "1".to_owned(),
        market_parameters,
        ..Default::default()
    };
    let first = server
        .reference_data()
        .apply_reference_data(request.clone())
        .await
        .unwrap()
        .into_inner();
    let after = server.position().await;
    let segment = disk::segments(&server.data_dir()).pop().unwrap();
    let whole = fs::read(&segment).unwrap();

    for length in disk::frames(&whole)
        .pop()
        .unwrap()
        .step_by(setting("CRASH_CUT_STEP", 17) as usize)
    {
        server.kill();
        fs::write(&segment, &whole[..length]).unwrap();
        server.restart();
        assert_eq!(server.position().await, before, "cut at byte {length}");
        let again = server
            .reference_data()
            .apply_reference_data(request.clone())
            .await
            .unwrap()
            .into_inner();
        assert_eq!((&again, &server.position().await), (&first, &after));
        assert_eq!(fs::read(&segment).unwrap(), whole);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flipped_bit_stops_start_up_and_is_named_even_behind_the_snapshot() {
    let (mut server, _) = Server::with_sessions(6).await;
    let position = server.position().await;
    server.stop();
    let mut random = Rng::with_seed(1);
    for segment in disk::segments(&server.data_dir()) {
        let frames = disk::frames(&fs::read(&segment).unwrap());
        for part in std::iter::once(0..disk::SEGMENT_HEADER_BYTES).chain(frames) {
            let (offset, mask) = (random.usize(part.clone()), 1 << random.u8(..8));
            disk::edit(&segment, |bytes| bytes[offset] ^= mask);
            let place = format!(
                "{} is damaged at byte {}",
                disk::name_of(&segment),
                part.start
            );
            assert_says(&refusal_to_start(&server.data_dir()), &place);
            assert_says(
                &disk::complaint_of(disk::clearing(
                    &["verify", "--data-dir"],
                    &server.data_dir(),
                )),
                &place,
            );
            disk::edit(&segment, |bytes| bytes[offset] ^= mask);
        }
    }
    server.restart();
    assert_eq!(
        server.position().await,
        position,
        "a refusal must leave the folder as it was"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_segment_stops_start_up_and_fails_an_audit() {
    let (mut server, _) = Server::with_sessions(6).await;
    server.stop();
    let (segments, aside) = (
        disk::segments(&server.data_dir()),
        server.data_dir().join("aside"),
    );
    for (segment, complaint) in [
        (&segments[0], "records 1 to"),
        (&segments[1], "are missing"),
        (segments.last().unwrap(), "record 7 was acknowledged"),
    ] {
        fs::rename(segment, &aside).unwrap();
        assert_says(&refusal_to_start(&server.data_dir()), complaint);
        assert_says(
            &disk::complaint_of(disk::clearing(
                &["verify", "--data-dir"],
                &server.data_dir(),
            )),
            complaint,
        );
        fs::rename(&aside, segment).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deleted_or_spoiled_index_is_rebuilt() {
    let (mut server, sessions) = Server::with_sessions(6).await;
    let (position, trail) = (
        server.position().await,
        server.trail(Default::default()).await,
    );
    let (mut other, _) = Server::with_sessions(2).await;
    other.stop();
    let index = server.data_dir().join("index");
    let each_file = |change: &dyn Fn(&mut Vec<u8>)| {
        disk::files(&index)
            .iter()
            .for_each(|file| disk::edit(file, change))
    };
    let spoilers: [(&str, &dyn Fn()); 9] = [
        ("deleted", &|| fs::remove_dir_all(&index).unwrap()),
        ("emptied", &|| each_file(&Vec::clear)),
        ("zeroed", &|| each_file(&|bytes| bytes.fill(0))),
        ("rubbish", &|| {
            each_file(&|bytes| Rng::with_seed(1).fill(bytes))
        }),
        ("cut", &|| {
            disk::edit(&index.join("db"), |bytes| bytes.truncate(700))
        }),
        ("flipped", &|| {
            disk::edit(&index.join("db"), |bytes| {
                bytes
                    .iter_mut()
                    .skip(300)
                    .step_by(997)
                    .for_each(|byte| *byte ^= 4)
            })
        }),
        ("half written", &|| {
            fs::write(index.join("snap.00000000FFFFFFFF.generating"), "half").unwrap()
        }),
        ("a file", &|| {
            fs::remove_dir_all(&index)
                .and_then(|()| fs::write(&index, "file"))
                .unwrap()
        }),
        ("another journal's", &|| {
            disk::copy_folder(&other.data_dir().join("index"), &index)
        }),
    ];
    for (name, spoil) in spoilers {
        server.stop();
        spoil();
        server.restart();
        assert_eq!(server.position().await, position, "{name}");
        assert_eq!(server.trail(Default::default()).await, trail, "{name}");
        let (request, answer) = &sessions[0];
        assert_eq!(
            &server
                .sessions()
                .run_session(request.clone())
                .await
                .unwrap()
                .into_inner(),
            answer,
            "{name}"
        );
    }
    server.stop();
    server.restart();
    assert_eq!(server.extent().await.snapshot_sequence, position.0);
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_finds_no_room_is_not_acknowledged_and_the_server_says_why() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let mut server = Server::with_market().await;
    let (before, process) = (
        server.position().await,
        Pid::from_raw(server.process_id() as i32),
    );
    let allow = |bytes| {
        prlimit(
            process,
            Resource::Fsize,
            Rlimit {
                current: bytes,
                maximum: None,
            },
        )
        .unwrap()
    };
    allow(Some(server.extent().await.journal_bytes + 100));

    let session = market::session(&[("OIL", 101.0)]);
    let refusal = server
        .sessions()
        .run_session(session.clone())
        .await
        .unwrap_err();
    assert_eq!(refusal.code(), tonic::Code::Unavailable);
    assert_says(refusal.message(), "storage has failed: cannot write");
    assert_says(&server.status().await.problem.unwrap(), "File too large");
    let mut health = tonic_health::pb::health_client::HealthClient::new(server.channel());
    let health = health
        .check(tonic_health::pb::HealthCheckRequest::default())
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        health.status(),
        tonic_health::pb::health_check_response::ServingStatus::NotServing
    );

    // Room alone does not make the file trustworthy again.
    allow(None);
    assert!(
        server
            .sessions()
            .run_session(RunSessionRequest {
                request_id: new_id(),
                ..session.clone()
            })
            .await
            .is_err()
    );
    assert_eq!(server.position().await, before);
    server.restart();
    assert_eq!(server.position().await, before);
    let retried = server
        .sessions()
        .run_session(session)
        .await
        .unwrap()
        .into_inner();
    assert_eq!(retried.receipt.unwrap().sequence, before.0 + 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_server_on_the_folder_is_refused() {
    let server = Server::with_market().await;
    assert_says(
        &refusal_to_start(&server.data_dir()),
        "is in use by another server",
    );
    server.run_sessions(1).await;
}
