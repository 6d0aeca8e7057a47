//! A whole day in one loop, with no server and no thread.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use prost_reflect::{DynamicMessage, ReflectMessage};
use serde_json::json;

use super::decide::recompute;
use super::{Decider, EngineSettings, InMemory, Origin, State, kind};
use crate::proto::journal::command::Kind;
use crate::proto::journal::{Record, Shift};
use crate::proto::v1::{ApplyReferenceDataRequest, EventKind, FeedRequest};
use crate::wire::{read_time, reflect};

fn moscow(time: &str) -> Timestamp {
    format!("2026-03-02T{time}+03:00").parse().unwrap()
}

fn message<M: prost::Message + Default>(value: serde_json::Value) -> M {
    let message = DynamicMessage::deserialize(reflect(&M::default()).descriptor(), value);
    message.unwrap().transcode_to().unwrap()
}

/// Oil at 100 is bid at its limit from the open, and trades at 105 by the day's one session.
fn day() -> (InMemory, Vec<Arc<Record>>) {
    let market: ApplyReferenceDataRequest = message(json!({
        "calendar": {"schedule": {
            "openTime": {"hours": 10}, "closeTime": {"hours": 19}, "runsSessions": true,
            "sessions": [{"name": "day", "startTime": {"hours": 14}, "endTime": {"hours": 14, "minutes": 5}}],
        }},
        "assets": [{
            "code": "OIL", "kind": "ASSET_KIND_PRICE",
            "contracts": [{"code": "OIL1", "lastTradingDay": {"year": 2026, "month": 6, "day": 18}, "minStep": "0.01", "stepPrice": "1", "startingPrice": "100"}],
            "parameters": {
                "marginRates": {"level1": "0.1", "level2": "0.15", "level3": "0.2"},
                "interestRiskRates": [{"days": 30}], "interestRates": [{"days": 30}],
            },
        }],
    }));
    let book: FeedRequest = message(json!({"bookStart": {}, "bookEnd": true, "events": [
        {"add": {"orderId": 1, "instrument": "OIL1", "side": "SIDE_BUY", "price": "105", "volume": 1}},
        {"add": {"orderId": 2, "instrument": "OIL1", "side": "SIDE_SELL", "price": "105.02", "volume": 1}},
        {"trade": {"instrument": "OIL1", "price": "105", "volume": 1}},
    ]}));
    let settings = EngineSettings {
        max_feed_silence: SignedDuration::from_hours(24),
        ..Default::default()
    };
    let mut engine = InMemory::new(State::default(), moscow("09:00:00"), settings);
    engine
        .execute(&Origin::engine(), Kind::ApplyReferenceData(market))
        .unwrap();
    assert_eq!(engine.feed(&book), []);
    engine.advance(moscow("20:00:00")).unwrap();
    let records = engine.take_records();
    (engine, records)
}

#[test]
fn a_pressing_order_shifts_halts_and_resumes_and_the_session_settles() {
    let (engine, records) = day();
    let times = |wanted| -> Vec<_> {
        let having = records
            .iter()
            .filter(|record| record.events.iter().any(|event| kind(event) == wanted));
        having
            .map(|record| read_time(record.time.unwrap()).unwrap())
            .collect()
    };
    assert_eq!(times(EventKind::Halt), [moscow("10:03:00")]);
    assert_eq!(times(EventKind::Resumption), [moscow("10:18:00")]);
    assert_eq!(times(EventKind::SessionSamples).len(), 12);
    assert_eq!(times(EventKind::Settlement), [moscow("14:00:00")]);
    let state = engine.state();
    assert_eq!(
        state
            .find_asset("OIL")
            .unwrap()
            .settlement()
            .unwrap()
            .prices[0]
            .price,
        "105"
    );
}

#[test]
fn the_day_repeats_exactly_and_its_records_and_its_snapshot_rebuild_it() {
    let ((engine, records), (_, again)) = (day(), day());
    assert_eq!(records, again);

    let mut state = State::default();
    for record in &records {
        assert_eq!(recompute(&state, record).unwrap().events, record.events);
        state.apply(record).unwrap();
    }
    let restored = State::restore(state.sequence(), state.time(), &state.snapshot()).unwrap();
    assert_eq!(
        [state.hash(), restored.hash()],
        [(); 2].map(|()| engine.state().hash())
    );
}

#[test]
fn an_overtaken_command_is_decided_again_on_what_overtook_it() {
    let (state, origin, now) = (day().0.state(), Origin::engine(), moscow("20:00:00"));
    let shift = || {
        let request = json!({"asset": "OIL", "direction": "DIRECTION_UP", "reason": "a gap"});
        let command = Shift {
            request: Some(message(request)),
            ..Default::default()
        };
        Decider::of(Kind::Shift(command), &state)
    };
    let decide = |decider: &mut Decider, state: &State| {
        decider.decide(state, &origin, now).unwrap().unwrap()
    };
    let mut slow = shift();
    let first = decide(&mut slow, &state);
    let command = first.record.command.clone();
    let overtaking = decide(&mut shift(), &state);

    slow.withdraw(first);
    let second = decide(&mut slow, &overtaking.state);
    assert_eq!(second.record.command, command);
    assert_eq!(second.record.sequence, state.sequence() + 2);
    let bounds = second.state.find_asset("OIL").unwrap().published_bounds();
    assert_eq!(bounds.adjustments.len(), 2);
}
