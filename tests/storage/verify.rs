//! `clearing verify`.

use crate::disk::{self, assert_says, clearing, complaint_of};
use crate::support::{Server, market};

#[tokio::test(flavor = "multi_thread")]
async fn a_live_folder_passes_with_the_servers_hashes() {
    let (server, _) = Server::with_sessions(4).await;
    let (audit, (sequence, state_hash)) =
        (disk::verify(&server.data_dir()), server.position().await);
    assert_eq!(audit["checked_records"], sequence);
    assert_eq!(audit["state_hash"], state_hash);
    assert_eq!(audit["chain_hash"], server.extent().await.chain_hash);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_changed_result_is_named_even_under_a_rewritten_chain() {
    let (mut server, sessions) = Server::with_sessions(4).await;
    server.kill();
    let upper = &sessions[1].1.bounds[2].contracts[1]
        .corridor
        .as_ref()
        .unwrap()
        .upper;
    let forged = upper.replacen('0', "1", 1);
    let complaint = || complaint_of(clearing(&["verify", "--data-dir"], &server.data_dir()));

    disk::forge(&server.data_dir(), 3, upper, &forged, false);
    assert_says(&complaint(), "record 3");
    disk::forge(&server.data_dir(), 3, &forged, &forged, true);
    let complaint = complaint();
    assert_says(&complaint, "record 3: OIL: events[");
    assert_says(
        &complaint,
        &format!(
            "bounds.contracts[1].corridor.upper is recorded as \"{forged}\", and recomputed as \"{upper}\""
        ),
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_checkpoint_is_named() {
    let (mut server, _) = Server::with_sessions(4).await;
    server.stop();
    let checkpoint = disk::files(&server.data_dir().join("checkpoints")).remove(0);
    disk::edit(&checkpoint, |bytes| bytes[100] ^= 1);
    assert_says(
        &complaint_of(clearing(&["verify", "--data-dir"], &server.data_dir())),
        disk::name_of(&checkpoint),
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_snapshot_that_the_journal_does_not_give_is_named() {
    let [(mut server, _), (mut other, _)] = [
        Server::with_sessions(2).await,
        Server::with_sessions(1).await,
    ];
    assert!(server.stop().success() && other.stop().success());
    assert_eq!(disk::verify(&server.data_dir())["checked_snapshot"], 3);
    disk::copy_folder(
        &other.data_dir().join("index"),
        &server.data_dir().join("index"),
    );
    let complaint = complaint_of(clearing(&["verify", "--data-dir"], &server.data_dir()));
    assert_says(&complaint, "index is not the state that the journal gives");
}

#[tokio::test(flavor = "multi_thread")]
async fn rewording_fails_no_audit_but_a_changed_number_of_a_concern_does() {
    use clearing_engine::proto::v1::*;
    let mut server = Server::with_market().await;
    let price = ManualPrice {
        contract: "OIL1".into(),
        price: "101".into(),
        ground: 1,
    };
    let proposal = market::proposal("OIL", change::Kind::ManualPrice(price));
    server.overrides().propose(proposal).await.unwrap();
    let mut session = market::session(&[("OIL", 10.5), ("GAS", 100.0)]);
    session.samples[1].contracts[0].samples[0].bid = Some("none".into());
    session.skip_faulty_assets = true;
    let answer = server
        .sessions()
        .run_session(session)
        .await
        .unwrap()
        .into_inner();
    let rule = answer.report.unwrap().faults.remove(0).rule;
    server.kill();

    // Each is in the record several times, and a forgery takes the last that is left.
    let folder = server.data_dir();
    for (words, count) in [
        ("would leave its", 4),
        ("before it was approved", 1),
        (&rule, 3),
    ] {
        for _ in 0..count {
            disk::forge(&folder, 3, words, &"x".repeat(words.len()), true);
        }
    }
    assert_eq!(disk::verify(&folder)["checked_records"], 3);
    disk::forge(
        &folder,
        3,
        "computed\x12\x0410.5",
        "computed\x12\x0410.6",
        true,
    );
    assert_says(
        &complaint_of(clearing(&["verify", "--data-dir"], &folder)),
        "values.computed is recorded as",
    );
}

#[test]
fn a_folder_with_no_journal_does_not_pass() {
    let empty = disk::scratch();
    assert_says(
        &complaint_of(clearing(&["verify", "--data-dir"], empty.path())),
        "is not a data folder",
    );
    assert!(disk::files(empty.path()).is_empty());
}
