//! Followers with no quotes, and references across base assets.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::continual::{next_round, quote};
use crate::requests::{at_first, following};
use crate::support::feed::Feed;
use crate::*;

fn on(future: &str, series: SeriesDefinition) -> SeriesDefinition {
    SeriesDefinition {
        future: future.to_owned(),
        ..series
    }
}

#[tokio::test]
async fn a_follower_with_no_quotes_stays_within_its_bounds() {
    let mut follower = following("A", "2026-04-16", "B");
    let a = Some(ParameterRange {
        lower: None,
        upper: Some(34.0),
    });
    follower.fit.get_or_insert_default().bounds = Some(ParameterBounds {
        a,
        ..Default::default()
    });
    let server = server_with(vec![follower, at_first(35.0, series("B", "2026-04-16"))]).await;
    assert_eq!(curve(&server, "A").await.parameters, Some(flat(34.0)));
    verify(server);
}

#[tokio::test]
async fn a_follower_with_no_quotes_does_not_take_a_curve_that_is_not_monotone_at_its_strikes() {
    let wide = |code| SeriesDefinition {
        strikes: ["100", "110", "130", "160"].map(str::to_owned).to_vec(),
        ..following(code, "2026-04-16", "B")
    };
    let narrow = SeriesDefinition {
        strikes: vec!["100".to_owned()],
        ..series("B", "2026-04-16")
    };
    let server = server_with(vec![wide("A"), at_first(35.0, narrow)]).await;
    server
        .announce(manual_curve(
            "B",
            CurveParameters {
                b: 300.0,
                ..flat(35.0)
            },
        ))
        .await;

    let unquoted = SeriesQuotes {
        series: "A".to_owned(),
        ..Default::default()
    };
    refit(&server, from_quotes(vec![unquoted])).await.unwrap();
    let kept = curve(&server, "A").await;
    assert_eq!(
        (kept.outcome(), kept.parameters),
        (FitOutcome::NotMonotone, Some(flat(35.0)))
    );
    apply(&server, vec![wide("NEW")]).await.unwrap();
    assert_eq!(curve(&server, "NEW").await.outcome(), FitOutcome::NoCurve);
    verify(server);
}

#[tokio::test]
async fn references_run_across_assets_in_order_and_form_no_cycle() {
    let server = server_with(vec![
        on("GAS1", following("X", "2026-04-16", "Y")),
        following("Y", "2026-04-16", "Z"),
        on("GOLD1", at_first(35.0, series("Z", "2026-04-16"))),
    ])
    .await;
    assert_eq!(curve(&server, "X").await.parameters, Some(flat(35.0)));

    let mut quotes = Vec::new();
    for (code, volatility) in [("X", 70.0), ("Y", 70.0), ("Z", 50.0)] {
        quotes.push(flat_quotes(&server, code, volatility).await);
    }
    let curves = refit(&server, from_quotes(quotes)).await.unwrap().curves;
    let [x, y, z] = [0, 1, 2].map(|index| curves[index].parameters.unwrap().a);
    assert_eq!([x, y], [y + 2.0, z + 2.0]);

    for reference in ["X", "Z"] {
        let closing = on("GOLD1", following("Z", "2026-04-16", reference));
        let refusal = apply(&server, vec![closing]).await.unwrap_err();
        assert!(
            refusal.code() == Code::InvalidArgument && refusal.message().contains("cycle"),
            "{refusal}"
        );
    }
    verify(server);
}

#[tokio::test]
async fn the_engine_moves_another_assets_followers_in_their_references_record() {
    // So many series of one asset fill a record before the reference's asset has its turn.
    let followers =
        (0..40).map(|index| on("GAS1", following(&format!("F{index}"), "2026-04-16", "A")));
    let server = server_with(followers.chain([series("A", "2026-04-16")]).collect()).await;
    let mut feed = Feed::connect(&server).await;
    next_round(&server).await;
    let reference = quote(&server, &mut feed, 30.0).await;
    let follower = curve(&server, "F39").await;
    assert_level(&follower, 30.0);
    assert_eq!(follower.change_sequence, reference.change_sequence);
    verify(server);
}
