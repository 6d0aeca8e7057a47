//! Leaders that are lost while a session's samples, or a fixing's snapshots, are being taken.

use clearing_engine::proto::TimeOfDay;
use clearing_engine::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use clearing_engine::proto::v1::*;
use jiff::{SignedDuration, Timestamp};

use crate::rig::client::call;
use crate::rig::cluster::{Cluster, eventually, says};
use crate::rig::load::replay;
use crate::serving::steady;
use crate::support::feed::{Feed, buy, event, order, sell, trade};
use crate::support::{Server, market, moscow, new_id, wire_date, wire_seconds};

const BILLION: u64 = 1_000_000_000;

/// Sends the leader a book in which OIL1 is at 101 and overnight repo at 15.
async fn quote(leader: &Server) -> Feed {
    let repo = |id, side, rate| {
        event(market_event::Kind::Add(order(
            id, "REPO:ON", side, rate, BILLION,
        )))
    };
    let mut feed = Feed::open(leader.channel()).await;
    feed.send_book(vec![
        buy(1, "OIL1", 101),
        sell(2, "OIL1", 102),
        trade("OIL1", 100, 1),
        repo(3, Side::Buy, "14.9"),
        repo(4, Side::Sell, "15.1"),
    ])
    .await;
    feed
}

/// Hangs a leader's disk, and commits a command through whichever replica then takes it.
async fn hang(cluster: &Cluster, leader: usize) {
    cluster.replicas[leader].hang_disk(true);
    let proposal = market::margin_override("GAS", ["0.2", "0.3", "0.4"]);
    let mut client = cluster.client();
    client.current = leader;
    use override_service_client::OverrideServiceClient;
    client
        .call(call!(OverrideServiceClient::propose, proposal))
        .await;
    says(&cluster.replicas[leader], "the disk has not answered").await;
}

/// The explanation of OIL1's price, once it is seen that one session has run and none was missed.
async fn settled_once(cluster: &Cluster) -> Explanation {
    let parts = replay(&cluster.replicas[0], cluster.converge().await).await;
    let mut prices = Vec::new();
    for event in parts.into_iter().flat_map(|part| part.events) {
        match event.body.unwrap() {
            event::Body::MissedSession(missed) => panic!("{missed:?}"),
            event::Body::Settlement(mut settlement)
                if event.asset == "OIL" && settlement.session() == "day" =>
            {
                prices.push(settlement.prices.remove(0));
            }
            _ => {}
        }
    }
    assert_eq!(prices.len(), 1);
    assert_eq!(prices[0].price.parse(), Ok(101.0));
    prices.remove(0).explanation.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn kills_and_hung_disks_inside_the_windows_lose_no_fixing_and_no_session() {
    let at = |time| moscow(&format!("2026-03-02 {time}"));
    let mut options = steady().with_faults().set("storage.commit_deadline", "3s");
    options.clock = Some(at("11:30"));
    let mut cluster = Cluster::start(options).await;
    let leader = &cluster.replicas[cluster.leader().await];
    leader.set_calendar(market::calendar(true)).await;
    let volumes = UpdateRateReferenceDataRequest {
        request_id: new_id(),
        typical_volumes: vec![TypicalVolume {
            tenor: RepoTenor::Overnight.into(),
            volume: Some(BILLION.to_string()),
        }],
        ..Default::default()
    };
    leader
        .rates()
        .update_rate_reference_data(volumes)
        .await
        .unwrap();

    for (time, fault) in [
        ("11:45", "hang"),
        ("12:29:54", "kill"),
        ("13:58:12", "kill"),
        ("13:58:42", "hang"),
        ("13:59:30", "kill"),
        ("14:10", "none"),
    ] {
        cluster.settle().await;
        let leader = cluster.leader().await;
        let _feed = quote(&cluster.replicas[leader]).await;
        for replica in &mut cluster.replicas {
            replica.advance_to(at(time)).await;
            replica.options.clock = Some(at(time));
        }
        match fault {
            "hang" => hang(&cluster, leader).await,
            "kill" => cluster.replicas[leader].restart(),
            _ => {}
        }
        cluster.replicas[leader].hang_disk(false);
    }

    assert_eq!(settled_once(&cluster).await.sample_count, 12);
    let request = ListRusfarFixingsRequest {
        first_date: Some(wire_date("2026-03-02")),
        tenors: vec![RepoTenor::Overnight.into()],
        ..Default::default()
    };
    let listed = cluster.replicas[0]
        .rates()
        .list_rusfar_fixings(request)
        .await;
    let [fixing] = listed.unwrap().into_inner().fixings.try_into().unwrap();
    assert_eq!((fixing.fixing(), fixing.review_causes.len()), ("15.00", 0));
    // The sums are saved every ten seconds, and there were two failovers.
    let snapshot_count = fixing.calculation.unwrap().snapshot_count;
    assert!(
        (3_580..=3_600).contains(&snapshot_count),
        "{snapshot_count}"
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_leaders_clock_that_jumps_past_the_session_neither_runs_it_early_nor_loses_it() {
    let cluster = Cluster::start(steady().on_real_clock_from(market::opening_time())).await;
    let leader = &cluster.replicas[cluster.leader().await];
    let now = Timestamp::from_second(leader.now().await.as_second()).unwrap();
    let after = |seconds| now + SignedDuration::from_secs(seconds);
    let mut assets = market::assets();
    for asset in &mut assets {
        market::parameters_of(asset).sampling = Some(Sampling {
            lead: Some(wire_seconds(12)),
            interval: Some(wire_seconds(1)),
            count: Some(10),
            ..Default::default()
        });
    }
    let (mut calendar, start) = (
        market::calendar(true),
        after(15).in_tz("Europe/Moscow").unwrap(),
    );
    calendar.schedule.as_mut().unwrap().sessions[0].start_time = Some(TimeOfDay {
        hours: start.hour().into(),
        minutes: start.minute().into(),
        seconds: start.second().into(),
        nanos: 0,
    });
    let request = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets,
        calendar: Some(calendar),
        ..Default::default()
    };
    let mut client = cluster.client();
    client
        .call(call!(
            ReferenceDataServiceClient::apply_reference_data,
            request
        ))
        .await;

    let _feed = quote(leader).await;
    eventually("sampling is under way", async || {
        (leader.now().await > after(8)).then_some(())
    })
    .await;
    leader.skew_clock(6 * 3_600);
    let next = &cluster.replicas[cluster.leader().await];
    let has_run = async || {
        let latest = next
            .sessions()
            .get_latest_session(GetLatestSessionRequest {})
            .await;
        latest.ok()?.into_inner().report
    };
    eventually("the session runs", has_run).await;
    assert!(next.now().await >= after(15));
    leader.skew_clock(0);
    // The new leader has no feed, so these are the old one's samples.
    assert!(settled_once(&cluster).await.sample_count > 0);
}
