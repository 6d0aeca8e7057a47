//! RUSFAR, live from the feed.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::assert_refused;
use crate::support::feed::{Feed, cancel, event, order, reprice, trade};
use crate::support::{Options, Server, moscow, new_id, time_of, wire_date, wire_time};

pub(crate) const BILLION: u64 = 1_000_000_000;

pub(crate) fn repo(order_id: u64, tenor: &str, side: Side, rate: &str) -> MarketEvent {
    event(market_event::Kind::Add(order(
        order_id,
        &format!("REPO:{tenor}"),
        side,
        rate,
        BILLION,
    )))
}

/// An overnight book whose mid is 15.
pub(crate) fn book() -> Vec<MarketEvent> {
    vec![
        repo(1, "ON", Side::Buy, "14.9"),
        repo(2, "ON", Side::Sell, "15.1"),
    ]
}

pub(crate) fn dated(time: &str, event: MarketEvent) -> MarketEvent {
    MarketEvent {
        time: Some(wire_time(moscow(time))),
        ..event
    }
}

impl Server {
    /// A server that has been given an overnight Q of three billion.
    pub(crate) async fn fixing_from(time: &str) -> Self {
        let server = Self::start_with(Options {
            clock: Some(moscow(time)),
            ..Options::default()
        });
        let typical_volumes = vec![TypicalVolume {
            tenor: RepoTenor::Overnight.into(),
            volume: Some((3 * BILLION).to_string()),
        }];
        server
            .update_rates(UpdateRateReferenceDataRequest {
                typical_volumes,
                ..Default::default()
            })
            .await
            .unwrap();
        server
    }

    pub(crate) async fn at(&self, time: &str) {
        self.advance_to(moscow(time)).await;
    }

    pub(crate) async fn fixings_from(&self, date: &str) -> Vec<RusfarFixing> {
        let request = ListRusfarFixingsRequest {
            first_date: Some(wire_date(date)),
            ..Default::default()
        };
        self.rates()
            .list_rusfar_fixings(request)
            .await
            .unwrap()
            .into_inner()
            .fixings
    }

    /// A day on which a feed reports these overnight trades just before the window closes.
    async fn trade_on(&self, date: &str, trades: &[(&str, u64)]) -> RusfarFixing {
        self.at(&format!("{date} 12:29:59")).await;
        let mut feed = Feed::connect(self).await;
        feed.send(
            book()
                .into_iter()
                .chain(
                    trades
                        .iter()
                        .map(|&(rate, volume)| trade("REPO:ON", rate, volume)),
                )
                .collect(),
        )
        .await;
        self.advance(2).await;
        feed.close().await;
        self.fixings_from(date).await.remove(0)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fixing_takes_each_second_and_the_windows_anonymous_trades() {
    let server = Server::fixing_from("2026-03-02 11:29:59").await;
    let mut feed = Feed::connect(&server).await;
    let negotiated = OrderAdd {
        negotiated: true,
        ..order(3, "REPO:ON", Side::Buy, "15.05", BILLION)
    };
    feed.send(
        [
            book(),
            vec![
                event(market_event::Kind::Add(negotiated)),
                trade("REPO:ON", 1, BILLION),
            ],
        ]
        .concat(),
    )
    .await;
    server.at("2026-03-02 11:30").await;
    feed.send(vec![
        trade("REPO:ON", 15, BILLION / 2),
        repo(4, "1W", Side::Buy, "15"),
        trade("REPO:1W", 15, 7),
    ])
    .await;
    assert_eq!(
        feed.try_send(vec![reprice(1, 1500), trade("REPO:ON", 15, u64::MAX)])
            .await
            .len(),
        2
    );
    server.at("2026-03-02 12:00").await;
    feed.send(vec![reprice(2, "15.7")]).await;
    server.at("2026-03-02 12:15").await;
    feed.send(vec![cancel(1)]).await;
    server.at("2026-03-02 12:30:00.5").await;
    feed.send(vec![
        dated("2026-03-02 12:30", trade("REPO:ON", "15.6", BILLION / 2)),
        trade("REPO:ON", 1, BILLION),
    ])
    .await;
    assert_eq!(server.fixings_from("2026-03-02").await, []);
    server.at("2026-03-02 12:30:01").await;

    let [overnight, week] = &server.fixings_from("2026-03-02").await[..] else {
        panic!("not two tenors")
    };
    let expected = RusfarCalculation {
        fixing: Some("15.15".into()),
        rate: Some(15.15),
        orders_rate: Some(15.1),
        trades_rate: Some(15.3),
        volume: BILLION.to_string(),
        typical_volume: 3e9,
        trades_weight: 0.25,
        needs_review: false,
        snapshot_count: 3600,
        two_sided_count: 2700,
        tight_share: Some(2.0 / 3.0),
    };
    assert_eq!(
        (
            overnight.fixing(),
            overnight.restart_time,
            &overnight.calculation
        ),
        ("15.15", None, &Some(expected))
    );
    assert_eq!(
        (week.status(), week.daily_volume()),
        (RusfarStatus::NoTypicalVolume, "7")
    );
    server
        .run_rates("void 2026-03-02 ON --reason unflagged --yes")
        .unwrap();
    assert_eq!(
        server.fixings_from("2026-03-02").await[0].status(),
        RusfarStatus::Void
    );
    server.assert_verifies();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_inside_the_window_is_reported_with_the_snapshots_that_remain() {
    let mut server = Server::fixing_from("2026-03-02 12:28").await;
    Feed::connect(&server).await.send(book()).await;
    server.restart_after(60).await;
    let mut feed = Feed::open(server.channel()).await;
    feed.send_book(
        [
            book(),
            vec![dated("2026-03-02 11:45", trade("REPO:ON", "15.4", BILLION))],
        ]
        .concat(),
    )
    .await;
    server.at("2026-03-02 12:31").await;
    let fixing = server.fixings_from("2026-03-02").await.remove(0);
    assert_eq!(
        (fixing.fixing(), time_of(fixing.restart_time)),
        ("15.10", moscow("2026-03-02 12:29"))
    );
    assert!(
        server
            .run_rates("fixings")
            .unwrap()
            .contains("needs review: it rests on 61 of 3600 snapshots, after a restart")
    );

    let hash = server.status().await.state_hash;
    server.restart_after(0).await;
    assert_eq!(server.status().await.state_hash, hash);
    server.restart_after(2 * 24 * 3600).await;
    let missed: Vec<_> = server
        .fixings_from("2026-03-03")
        .await
        .iter()
        .map(|day| (day.status(), day.restart_time.is_some()))
        .collect();
    assert_eq!(missed, [(RusfarStatus::NoData, true); 2]);
    server.assert_verifies();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_feed_that_ends_early_leaves_its_trades_and_no_daily_volume() {
    let server = Server::fixing_from("2026-03-02 11:30").await;
    let mut feed = Feed::connect(&server).await;
    feed.send([book(), vec![trade("REPO:ON", "15.4", BILLION)]].concat())
        .await;
    server.advance(10).await;
    feed.close().await;
    server.at("2026-03-02 13:00").await;
    let fixing = server.fixings_from("2026-03-02").await.remove(0);
    assert_eq!((fixing.fixing(), &fixing.daily_volume), ("15.10", &None));
    assert_eq!(fixing.calculation.unwrap().snapshot_count, 10);
}

#[tokio::test(flavor = "multi_thread")]
async fn q_comes_from_the_engines_history_once_it_has_a_whole_quarter() {
    let server = Server::fixing_from("2026-03-31 12:00").await;
    server.trade_on("2026-03-31", &[("15", 50 * BILLION)]).await;
    let given = server.trade_on("2026-04-01", &[("15", 4 * BILLION)]).await;
    server.trade_on("2026-05-05", &[]).await;
    server
        .trade_on("2026-06-30", &[("15", 7 * BILLION), ("15.1", BILLION)])
        .await;
    let own = server.trade_on("2026-07-01", &[("15", BILLION)]).await;
    let q = |fixing: RusfarFixing| {
        (
            fixing.typical_volume_source(),
            fixing.calculation.unwrap().typical_volume,
        )
    };
    assert_eq!(
        [q(given), q(own)],
        [
            (TypicalVolumeSource::Given, 3e9),
            (TypicalVolumeSource::History, 6e9)
        ]
    );

    let mut request = ListRusfarFixingsRequest {
        first_date: Some(wire_date("2026-04-03")),
        last_date: Some(wire_date("2026-04-07")),
        page_size: 2,
        ..Default::default()
    };
    let mut pages = Vec::new();
    while pages.is_empty() || !request.page_token.is_empty() {
        let page = server
            .rates()
            .list_rusfar_fixings(request.clone())
            .await
            .unwrap()
            .into_inner();
        pages.push(
            page.fixings
                .iter()
                .map(|fixing| fixing.date.unwrap().day)
                .collect::<Vec<_>>(),
        );
        request.page_token = page.next_page_token;
    }
    assert_eq!(pages, [vec![3, 6], vec![7]]);
    server.assert_verifies();
}

#[tokio::test(flavor = "multi_thread")]
async fn days_without_a_fixing_say_why_and_keep_their_volume() {
    let server = Server::fixing_from("2026-12-26 10:00").await;
    let calendar = Calendar {
        working_weekends: vec![wire_date("2026-12-26")],
        trading_holidays: vec![wire_date("2026-12-28")],
        ..Default::default()
    };
    server.set_calendar(calendar).await;
    for (date, status) in [
        ("2026-12-26", RusfarStatus::WorkingWeekend),
        ("2026-12-28", RusfarStatus::NotWorkingDay),
        ("2026-12-30", RusfarStatus::Fixed),
        ("2026-12-31", RusfarStatus::LastTradingDayOfYear),
    ] {
        let fixing = server.trade_on(date, &[("15", 9)]).await;
        assert_eq!(
            (
                fixing.status(),
                fixing.fixing.is_some(),
                fixing.daily_volume()
            ),
            (status, status == RusfarStatus::Fixed, "9")
        );
    }
    assert_eq!(
        server.fixings_from("2026-12-26").await.len(),
        5,
        "Sunday has no record"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_operator_voids_a_flagged_fixing_with_a_reason() {
    let server = Server::fixing_from("2026-03-02 10:00").await;
    assert!(
        server
            .trade_on("2026-03-02", &[("1.5", BILLION)])
            .await
            .calculation
            .unwrap()
            .needs_review
    );
    let void = async |date, reason: &str| {
        let (date, tenor) = (Some(wire_date(date)), RepoTenor::Overnight.into());
        server
            .rates()
            .void_rusfar_fixing(VoidRusfarFixingRequest {
                request_id: new_id(),
                dry_run: false,
                date,
                tenor,
                reason: reason.into(),
            })
            .await
    };
    assert_refused(
        void("2026-03-02", " ").await,
        Code::InvalidArgument,
        "reason is required",
    );
    assert_refused(
        void("2026-03-03", "slip").await,
        Code::NotFound,
        "has no record of RUSFAR ON",
    );
    assert_eq!(
        server
            .run_rates("void 02.03.2026 on --reason slip --dry-run")
            .unwrap(),
        "Dry run: nothing changed.\n"
    );
    assert!(
        server
            .run_rates("void 02.03.2026 on --reason =slip --yes")
            .unwrap()
            .starts_with("RUSFAR ON of 2026-03-02 is void")
    );
    assert_refused(
        void("2026-03-02", "again").await,
        Code::FailedPrecondition,
        "is void already",
    );

    let fixing = server.fixings_from("2026-03-02").await.remove(0);
    assert_eq!(
        (fixing.status(), &fixing.fixing),
        (RusfarStatus::Void, &None)
    );
    assert_eq!(fixing.voiding.unwrap().reason, "=slip");
    server.assert_verifies();
}
