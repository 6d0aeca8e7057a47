//! Opening assets, changing them, and what is refused.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::assert_refused;
use crate::support::market::{self, parameters_of};
use crate::support::{Server, new_id};

fn apply(assets: Vec<AssetDefinition>) -> ApplyReferenceDataRequest {
    ApplyReferenceDataRequest {
        request_id: new_id(),
        assets,
        ..Default::default()
    }
}

async fn read(server: &Server, asset: &str) -> Asset {
    server
        .reference_data()
        .get_asset(GetAssetRequest {
            asset: asset.to_owned(),
        })
        .await
        .unwrap()
        .into_inner()
        .asset
        .unwrap()
}

#[tokio::test]
async fn an_asset_opens_with_the_typical_values_filled_in() {
    let server = Server::with_market().await;
    let parameters = read(&server, "OIL")
        .await
        .current
        .unwrap()
        .parameters
        .unwrap();
    assert_eq!(
        (
            parameters.liquidity_spread.as_deref(),
            parameters.corridor_shares
        ),
        (Some("0.2"), vec![0.5])
    );
    assert_eq!(parameters.spread_shifts.unwrap().shift_share, Some(0.45));
    let corridor = server.read_bounds("OIL").await.0.contracts[0]
        .corridor
        .clone()
        .unwrap();
    assert_eq!((&*corridor.lower, &*corridor.upper), ("94.86", "105.14"));
}

#[tokio::test]
async fn a_changed_parameter_is_pending_until_the_session() {
    let server = Server::with_market().await;
    let mut oil = market::asset("OIL");
    parameters_of(&mut oil).margin_rates = Some(market::margin_rates(["0.2", "0.3", "0.4"]));
    server.apply(vec![oil]).await;

    let level1 = |definition: Option<AssetDefinition>| {
        definition.map(|definition| definition.parameters.unwrap().margin_rates.unwrap().level1)
    };
    let before = read(&server, "OIL").await;
    assert_eq!(
        (level1(before.current), level1(before.pending)),
        (Some("0.1".into()), Some("0.2".into()))
    );
    assert_eq!(
        server.read_bounds("OIL").await.0.current_margin_rates[0],
        0.1
    );

    server
        .sessions()
        .run_session(market::session(&[]))
        .await
        .unwrap();
    let after = read(&server, "OIL").await;
    assert_eq!(
        (level1(after.current), after.pending),
        (Some("0.2".into()), None)
    );
    assert_eq!(
        server.read_bounds("OIL").await.0.current_margin_rates[0],
        0.2
    );
}

#[tokio::test]
async fn all_the_faults_of_a_request_come_together_and_nothing_changes() {
    let server = Server::start();
    let mut assets = ["A", "B", "C", "D", "E", "F", "SOUND"].map(market::asset);
    parameters_of(&mut assets[0]).interest_rates[0].rate = f64::NAN;
    assets[1].contracts[1].min_step = "0".into();
    parameters_of(&mut assets[2]).margin_rates = Some(market::margin_rates(["0.2", "0.1", "0.3"]));
    parameters_of(&mut assets[3])
        .interest_risk_rates
        .push(TermRate {
            days: 7,
            rate: 0.01,
        });
    assets[4].contracts[0].starting_price = Some("100.005".into());
    assets[5].contracts[1].code = "F1".into();

    let faults = [
        "A: parameters.interest_rates[0].rate = NaN: must",
        "B: contracts[1].min_step = 0: must",
        "C: parameters.margin_rates.level2 = 0.1: must not be below level 1",
        "D: parameters.interest_risk_rates[1].days = 7: must",
        "E: contracts[0].starting_price = 100.005: must be a multiple of E1's price step, 0.01",
        "F: contracts[1].code = F1: is given twice",
    ];
    assert_refused(
        server
            .reference_data()
            .apply_reference_data(apply(assets.to_vec()))
            .await,
        Code::InvalidArgument,
        &faults,
    );
    assert_eq!(server.status().await.sequence, 0);
}

#[tokio::test]
async fn a_contract_belongs_to_one_asset() {
    let server = Server::with_market().await;
    let copy = AssetDefinition {
        code: "BRENT".into(),
        ..market::asset("OIL")
    };
    let reply = server
        .reference_data()
        .apply_reference_data(apply(vec![copy]))
        .await;
    assert_refused(
        reply,
        Code::AlreadyExists,
        &["OIL1: belongs to OIL", "OIL2: belongs to OIL"],
    );
}

#[tokio::test]
async fn an_unknown_code_gets_a_suggestion() {
    let server = Server::with_market().await;
    let reply = server
        .reference_data()
        .get_asset(GetAssetRequest {
            asset: "gold".into(),
        })
        .await;
    assert_refused(
        reply,
        Code::NotFound,
        &["asset = gold: is not a known base asset; did you mean GOLD?"],
    );
}

#[tokio::test]
async fn an_edit_of_an_old_reading_is_aborted() {
    let server = Server::with_market().await;
    let mut oil = market::asset("OIL");
    parameters_of(&mut oil).corridor_shares = vec![0.6];
    server.apply(vec![oil]).await;
    let stale = ApplyReferenceDataRequest {
        base_sequence: Some(1),
        ..apply(vec![market::asset("OIL")])
    };
    assert_refused(
        server.reference_data().apply_reference_data(stale).await,
        Code::Aborted,
        &["OIL changed at sequence number 2"],
    );
}

#[tokio::test]
async fn the_pages_of_a_list_show_one_state() {
    let server = Server::with_market().await;
    let page = async |page_token| {
        server
            .bounds()
            .list_bounds(ListBoundsRequest {
                page_size: 2,
                page_token,
                ..Default::default()
            })
            .await
    };
    let first = page(String::new()).await.unwrap().into_inner();
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    let second = page(first.next_page_token).await.unwrap().into_inner();

    let read: Vec<_> = first
        .bounds
        .iter()
        .chain(&second.bounds)
        .map(|bounds| (&*bounds.asset, bounds.futures_shift_count))
        .collect();
    assert_eq!(read, [("GAS", 0), ("GOLD", 0), ("OIL", 0)]);
    assert_eq!(
        (second.sequence, &*second.next_page_token),
        (first.sequence, "")
    );
    assert_refused(page("99:GAS".into()).await, Code::Aborted, &["has expired"]);
}

#[tokio::test]
async fn one_contracts_bounds_come_with_its_spreads() {
    let server = Server::with_market().await;
    let request = GetBoundsRequest {
        subject: Some(get_bounds_request::Subject::Contract("OIL2".into())),
    };
    let bounds = server
        .bounds()
        .get_bounds(request)
        .await
        .unwrap()
        .into_inner()
        .bounds
        .unwrap();
    assert_eq!(
        (
            bounds.contracts.len(),
            &*bounds.contracts[0].contract,
            &*bounds.spreads[0].spread
        ),
        (1, "OIL2", "OIL1/OIL2")
    );
}
