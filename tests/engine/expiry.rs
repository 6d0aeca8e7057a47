//! A contract's last day, and the morning after.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::assert_refused;
use crate::support::feed::{Feed, buy};
use crate::support::market::{self, parameters_of};
use crate::support::sessions::{of_asset, prices};
use crate::support::{Server, moscow};

/// `OIL1` has its last day today, and only the first future is monitored.
async fn last_day() -> Server {
    let (server, mut oil) = (Server::start(), market::asset("OIL"));
    oil.contracts[0] = market::contract("OIL1", "2026-03-02");
    parameters_of(&mut oil).futures_shifts = Some(ShiftRules {
        monitored_num: Some(1),
        ..Default::default()
    });
    server.apply(vec![oil]).await;
    server.set_calendar(market::calendar(false)).await;
    server
}

fn manual(price: &str, ground: ManualPriceGround) -> ProposeRequest {
    let price = ManualPrice {
        contract: "OIL1".into(),
        price: price.into(),
        ground: ground.into(),
    };
    market::proposal("OIL", change::Kind::ManualPrice(price))
}

fn final_price(price: &str) -> ProposeRequest {
    manual(price, ManualPriceGround::FinalSettlement)
}

async fn run_at(server: &Server, time: &str, price: f64, closes_day: bool) -> Settlement {
    server.advance_to(moscow(time)).await;
    let mut request = RunSessionRequest {
        closes_day: Some(closes_day),
        ..of_asset("OIL", price)
    };
    if !time.starts_with("2026-03-02") {
        request.samples[0].contracts[0].contract = "OIL2".into();
    }
    server.run(request).await.unwrap().settlements.remove(0)
}

#[tokio::test]
async fn a_final_price_holds_until_the_contract_leaves_and_can_be_read_afterwards() {
    let server = last_day().await;
    server.announce(final_price("103.33")).await;
    assert_eq!(
        prices(&run_at(&server, "2026-03-02 14:01", 101.0, false).await)[0],
        "103.33"
    );
    assert_eq!(
        prices(&run_at(&server, "2026-03-02 18:51", 102.0, false).await)[0],
        "103.33"
    );
    assert_eq!(
        run_at(&server, "2026-03-03 14:01", 102.0, false)
            .await
            .expired_contracts,
        ["OIL1"]
    );

    let last = server.settlement_of_contract("OIL1").await;
    assert_eq!((prices(&last), last.session()), (vec!["103.33"], "evening"));
    assert_eq!(
        last.prices[0].manual_ground(),
        ManualPriceGround::FinalSettlement
    );
}

#[tokio::test]
async fn a_final_price_may_be_entered_on_the_morning_after_but_no_other_price_may() {
    for closes_day in [false, true] {
        let server = last_day().await;
        run_at(&server, "2026-03-02 18:51", 102.0, closes_day).await;
        server.advance_to(moscow("2026-03-03 09:00")).await;
        assert_refused(
            server
                .overrides()
                .propose(manual("103", ManualPriceGround::NoAnonymousTrades))
                .await,
            Code::FailedPrecondition,
            &["has no session left"],
        );
        assert_eq!(
            server.announce(final_price("103.33")).await.state(),
            ProposalState::Applied
        );

        run_at(&server, "2026-03-03 14:01", 102.0, false).await;
        let last = server.settlement_of_contract("OIL1").await.prices.remove(0);
        assert_eq!((&*last.previous_price, &*last.price), ("102", "103.33"));

        server.advance_to(moscow("2026-03-04 09:00")).await;
        assert_refused(
            server.overrides().propose(final_price("104")).await,
            Code::FailedPrecondition,
            &["could be given until 2026-03-03"],
        );
    }
}

#[tokio::test]
async fn an_approved_final_price_outlives_a_missed_last_session() {
    let server = last_day().await;
    server.announce(final_price("103.33")).await;
    run_at(&server, "2026-03-03 14:01", 102.0, false).await;
    assert_eq!(
        prices(&server.settlement_of_contract("OIL1").await),
        ["103.33"]
    );
}

#[tokio::test]
async fn the_morning_after_the_next_contract_is_monitored_in_its_place() {
    let server = last_day().await;
    let mut feed = Feed::connect(&server).await;
    server.advance_to(moscow("2026-03-02 23:55")).await;
    feed.send(vec![buy(1, "OIL1", 110), buy(2, "OIL2", 110)])
        .await;
    server.advance_to(moscow("2026-03-03 10:03:30")).await;

    let bounds = server.read_bounds("OIL").await.0;
    let Some(adjustment::Change::Shift(shift)) = &bounds.adjustments[0].change else {
        panic!("{bounds:?}")
    };
    assert_eq!(shift.trigger.as_ref().unwrap().instrument, "OIL2");
    for (instrument, state) in [
        ("OIL1", TradingState::Expired),
        ("OIL1/OIL2", TradingState::Expired),
        ("OIL2", TradingState::Halted),
    ] {
        let request = GetInstrumentStatusRequest {
            instrument: instrument.into(),
        };
        let status = server
            .market_data()
            .get_instrument_status(request)
            .await
            .unwrap();
        assert_eq!(
            status.into_inner().status.unwrap().instruments[0].state(),
            state,
            "{instrument}"
        );
    }
}
