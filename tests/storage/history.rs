//! Past states and the audit trail.

use clearing_engine::proto::v1::event::Body;
use clearing_engine::proto::v1::get_state_as_of_request::Moment;
use clearing_engine::proto::v1::*;
use jiff::SignedDuration;
use tonic::Code;

use crate::support::{Server, market, time_of, wire_time};
use crate::{as_of, assert_refused, disk};

/// Sessions, shifts, the ends of halts and an override, over many segments, with what stood after each step.
async fn busy_day() -> (Server, Vec<[GetStateAsOfResponse; 2]>) {
    let server = Server::start_with(disk::small_segments());
    server.apply(market::assets()).await;
    let mut seen = Vec::new();
    for step in 0..45 {
        server.advance(61).await;
        match step % 3 {
            _ if step == 7 => drop(
                server
                    .announce(market::margin_override("OIL", ["0.2", "0.25", "0.3"]))
                    .await,
            ),
            0 => drop(
                server
                    .sessions()
                    .run_session(market::session(&[("OIL", 100.0 + f64::from(step) / 10.0)]))
                    .await
                    .unwrap(),
            ),
            asset => {
                let shift = market::shift(["OIL", "GAS"][asset as usize - 1], Direction::Up);
                server
                    .bounds()
                    .shift(ShiftRequest {
                        reason: format!("step {step}"),
                        ..shift
                    })
                    .await
                    .unwrap();
            }
        }
        seen.push([
            as_of(&server, "OIL", None).await.unwrap(),
            as_of(&server, "", None).await.unwrap(),
        ]);
    }
    (server, seen)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_past_is_what_was_read_at_the_time_with_or_without_checkpoints() {
    let (mut server, seen) = busy_day().await;
    server.stop();
    server.restart();
    let checkpoints = disk::files(&server.data_dir().join("checkpoints"));
    assert!(checkpoints.len() >= 2, "{checkpoints:?}");
    for _ in 0..2 {
        for (asset, then) in seen
            .iter()
            .flat_map(|[oil, market]| [("OIL", oil), ("", market)])
        {
            assert_eq!(
                &as_of(&server, asset, Some(Moment::Sequence(then.sequence)))
                    .await
                    .unwrap(),
                then
            );
            assert_eq!(
                &as_of(&server, asset, Some(Moment::Time(then.time.unwrap())))
                    .await
                    .unwrap(),
                then
            );
        }
        checkpoints
            .iter()
            .for_each(|path| disk::edit(path, |bytes| bytes[100] ^= 1));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_moment_is_the_last_record_not_after_it() {
    let (server, sessions) = Server::with_sessions(3).await;
    let second = time_of(sessions[1].1.receipt.as_ref().unwrap().time);
    let at = |nanoseconds| {
        Some(Moment::Time(wire_time(
            second + SignedDuration::from_nanos(nanoseconds),
        )))
    };
    for (nanoseconds, sequence) in [(-1, 2), (0, 3), (1, 3), (i64::from(u32::MAX) << 20, 4)] {
        assert_eq!(
            as_of(&server, "OIL", at(nanoseconds))
                .await
                .unwrap()
                .sequence,
            sequence
        );
    }
    let request = GetStateAsOfRequest {
        asset: "OIL".to_owned(),
        moment: at(0),
        kinds: vec![EventKind::Settlement.into()],
    };
    let documents = server
        .history()
        .get_state_as_of(request)
        .await
        .unwrap()
        .into_inner()
        .documents;
    let [
        Event {
            body: Some(Body::Settlement(settlement)),
            ..
        },
    ] = &documents[..]
    else {
        panic!("{documents:?}")
    };
    assert_eq!(settlement.prices[0].price, "100.02");

    assert_refused(
        as_of(&server, "OIL", at(-1 << 50)).await,
        Code::NotFound,
        "was not open yet at record 0",
    );
    assert_refused(
        as_of(&server, "OIL", Some(Moment::Sequence(5))).await,
        Code::NotFound,
        "beyond the latest record, 4",
    );
    assert_refused(
        as_of(&server, "OILL", None).await,
        Code::NotFound,
        "did you mean OIL?",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn each_entry_starts_from_the_one_before_it_and_gives_its_reason() {
    let (server, _) = busy_day().await;
    let of_bounds = ListAuditEntriesRequest {
        assets: vec!["OIL".to_owned()],
        kinds: vec![EventKind::Bounds.into()],
        page_size: 4,
        ..Default::default()
    };
    let entries = server.trail(of_bounds).await;
    assert_eq!(entries[0].before, None);
    assert!(
        entries
            .windows(2)
            .all(|pair| pair[1].before == pair[0].after && pair[1].before != pair[1].after)
    );

    let first = |command| {
        entries
            .iter()
            .find(|entry| entry.command() == command)
            .unwrap()
    };
    let (shift, applied) = (first(CommandKind::Shift), first(CommandKind::FallDue));
    assert_eq!((&*shift.caller, &*shift.reason), ("anonymous", "step 1"));
    assert_eq!(
        (&*applied.caller, &*applied.reason),
        ("engine", "the market is unsettled")
    );
    let Some(Body::Bounds(bounds)) = &applied.after.as_ref().unwrap().body else {
        panic!("{applied:?}")
    };
    assert_eq!(bounds.current_margin_rates, [0.2, 0.25, 0.3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn any_filter_order_and_page_size_picks_from_the_one_trail() {
    let (server, _) = busy_day().await;
    server.apply(vec![market::asset("GOLD")]).await;
    let all = server.trail(Default::default()).await;
    let mut sequences: Vec<_> = all.iter().map(|entry| entry.sequence).collect();
    sequences.dedup();
    assert!(
        sequences.into_iter().eq(1..=server.status().await.sequence),
        "every record has an entry"
    );

    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..25 {
        let mut sample = || (random.u8(..3) == 0).then(|| &all[random.usize(..all.len() - 1)]);
        let request = ListAuditEntriesRequest {
            assets: [sample(), sample()]
                .into_iter()
                .flatten()
                .map(|entry| entry.asset.clone())
                .collect(),
            callers: sample()
                .map(|entry| entry.caller.clone())
                .into_iter()
                .collect(),
            kinds: sample().map(|entry| entry.kind).into_iter().collect(),
            commands: sample().map(|entry| entry.command).into_iter().collect(),
            start_time: sample().and(all[all.len() / 4].time),
            end_time: sample().and(all[all.len() * 3 / 4].time),
            first_sequence: sample().map(|entry| entry.sequence / 2),
            last_sequence: sample()
                .map(|entry| entry.sequence / 2 + all[all.len() - 1].sequence / 2 + 1),
            newest_first: random.bool(),
            page_size: random.choice([5, 17, 0]).unwrap(),
            page_token: String::new(),
        };
        let mut expected: Vec<_> = all
            .iter()
            .filter(|entry| passes(&request, entry))
            .cloned()
            .collect();
        if request.newest_first {
            expected.reverse();
        }
        assert!(
            server.trail(request.clone()).await == expected,
            "{request:?}"
        );
    }
}

fn passes(request: &ListAuditEntriesRequest, entry: &AuditEntry) -> bool {
    let time = time_of(entry.time);
    (request.assets.is_empty() || entry.after.is_some() && request.assets.contains(&entry.asset))
        && request.callers.iter().all(|caller| *caller == entry.caller)
        && request.kinds.iter().all(|&kind| kind == entry.kind)
        && request
            .commands
            .iter()
            .all(|&command| command == entry.command)
        && request
            .start_time
            .is_none_or(|start| time >= time_of(Some(start)))
        && request.end_time.is_none_or(|end| time < time_of(Some(end)))
        && (request.first_sequence.unwrap_or(0)..=request.last_sequence.unwrap_or(u64::MAX))
            .contains(&entry.sequence)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_query_names_all_its_faults() {
    let server = Server::with_market().await;
    let request = ListAuditEntriesRequest {
        assets: vec!["GOLF".to_owned()],
        kinds: vec![99],
        page_size: 1_001,
        page_token: "first".to_owned(),
        first_sequence: Some(2),
        last_sequence: Some(1),
        ..Default::default()
    };
    let refusal = server.history().list_audit_entries(request).await;
    for fault in [
        "assets[0] = GOLF",
        "kinds[0] = 99",
        "page_size = 1001",
        "page_token = first",
        "last_sequence = 1",
    ] {
        assert_refused(
            refusal.as_ref().map_err(Clone::clone),
            Code::InvalidArgument,
            fault,
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_record_gives_its_inputs_and_its_hash() {
    let (server, sessions) = Server::with_sessions(1).await;
    let record = server
        .history()
        .get_record(GetRecordRequest { sequence: 2 })
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        (&record.receipt, &record.request_id),
        (&sessions[0].1.receipt, &sessions[0].0.request_id)
    );
    assert_eq!(record.chain_hash, server.extent().await.chain_hash);
    let inputs: serde_json::Value = serde_json::from_str(&record.inputs_json).unwrap();
    assert_eq!(
        inputs["run_session"]["request"]["samples"][0]["contracts"][0]["samples"][0]["last"],
        "100.01"
    );
    assert_refused(
        server
            .history()
            .get_record(GetRecordRequest { sequence: 0 })
            .await,
        Code::InvalidArgument,
        "at least 1",
    );
}
