//! What is read off the engine each time the metrics are gathered.

use std::sync::Arc;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, Meter};

use crate::engine::{Engine, Role};
use crate::market::Phase;
use crate::proto::v1::{self, ProposalState, Segment};
use crate::wire::{read_time, required};

type Observer<'a> = &'a dyn AsyncInstrument<f64>;

/// A gauge's name, unit, description and reading.
type Definition = (
    &'static str,
    &'static str,
    &'static str,
    fn(&Engine, Observer),
);

const GAUGES: &[Definition] = &[
    (
        "clearing.ready",
        "",
        "1 if the server is ready",
        |engine, out| flag(out, engine.problem().is_none()),
    ),
    (
        "clearing.leader",
        "",
        "1 on the leader, 0 on a standby",
        |engine, out| flag(out, engine.role() == Role::Leader),
    ),
    (
        "clearing.sequence",
        "",
        "Sequence number of the latest record applied",
        |engine, out| out.observe(engine.state().sequence() as f64, &[]),
    ),
    (
        "clearing.assets",
        "",
        "Base assets in each trading state",
        assets,
    ),
    (
        "clearing.proposals",
        "",
        "Open proposals in each state",
        proposals,
    ),
    (
        "clearing.session.missed",
        "",
        "1 from a missed session until the next session runs",
        |engine, out| flag(out, engine.state().missed_session().is_some()),
    ),
    (
        "clearing.session.faults",
        "",
        "Faults for which the latest session skipped assets",
        |engine, out| {
            count(
                out,
                engine
                    .state()
                    .latest_session()
                    .map_or(0, |report| report.faults.len()),
            )
        },
    ),
    (
        "clearing.feed.trusted",
        "",
        "1 while the engine holds a segment's whole book",
        feeds_trusted,
    ),
    (
        "clearing.feed.age",
        "s",
        "Time since a connected feed's last batch",
        feed_ages,
    ),
    (
        "clearing.feed.resting_orders",
        "",
        "Orders in a connected feed's book",
        resting_orders,
    ),
    (
        "clearing.subscribers",
        "",
        "Open event streams",
        |engine, out| count(out, engine.subscriber_lag().0),
    ),
    (
        "clearing.subscriber.lag",
        "",
        "Records that the slowest subscriber is behind",
        |engine, out| out.observe(engine.subscriber_lag().1 as f64, &[]),
    ),
    (
        "clearing.curve.inside",
        "1",
        "Share of two-sided strikes where an asset's worst curve lies between bid and ask",
        curves_inside,
    ),
];

pub(super) fn register(meter: &Meter, engine: &Arc<Engine>) {
    for &(name, unit, description, read) in GAUGES {
        let engine = Arc::downgrade(engine);
        let gauge = meter
            .f64_observable_gauge(name)
            .with_unit(unit)
            .with_description(description);
        gauge
            .with_callback(move |out| drop(engine.upgrade().inspect(|engine| read(engine, out))))
            .build();
    }
}

fn flag(out: Observer, is_set: bool) {
    count(out, is_set.into());
}

fn count(out: Observer, count: usize) {
    out.observe(count as f64, &[]);
}

fn assets(engine: &Engine, out: Observer) {
    let (state, now) = (engine.state(), engine.now());
    let phases: Vec<_> = state
        .assets()
        .map(|asset| asset.halt().is_none().then(|| state.phase(asset, now)))
        .collect();
    for (name, phase) in [
        ("trading", Some(Phase::Trading)),
        ("clearing", Some(Phase::Clearing)),
        ("closed", Some(Phase::Closed)),
        ("halted", None),
    ] {
        out.observe(
            phases.iter().filter(|&&other| other == phase).count() as f64,
            &[KeyValue::new("state", name)],
        );
    }
}

fn proposals(engine: &Engine, out: Observer) {
    let state = engine.state();
    for (name, stage) in [
        ("proposed", ProposalState::Proposed),
        ("announced", ProposalState::Announced),
    ] {
        let open = state
            .assets()
            .flat_map(|asset| asset.proposals())
            .filter(|proposal| proposal.state() == stage);
        out.observe(open.count() as f64, &[KeyValue::new("state", name)]);
    }
}

/// Observes each segment for which `read`, given its feed if it has one, has a value.
fn by_segment(
    engine: &Engine,
    out: Observer,
    read: impl Fn(Option<&v1::FeedStatus>) -> Option<f64>,
) {
    let feeds = engine.feed_statuses();
    for (name, segment) in [
        ("derivatives", Segment::Derivatives),
        ("spot", Segment::Spot),
        ("repo", Segment::Repo),
    ] {
        if let Some(value) = read(feeds.iter().find(|feed| feed.segment() == segment)) {
            out.observe(value, &[KeyValue::new("segment", name)]);
        }
    }
}

fn feeds_trusted(engine: &Engine, out: Observer) {
    by_segment(engine, out, |feed| {
        Some(feed.is_some_and(|feed| feed.trusted).into())
    });
}

fn feed_ages(engine: &Engine, out: Observer) {
    by_segment(engine, out, |feed| {
        Some(
            engine
                .now()
                .duration_since(required(feed?.last_batch_time, read_time).ok()?)
                .as_secs_f64(),
        )
    });
}

fn resting_orders(engine: &Engine, out: Observer) {
    by_segment(engine, out, |feed| Some(feed?.resting_order_count as f64));
}

fn curves_inside(engine: &Engine, out: Observer) {
    for asset in engine.state().assets() {
        let reports = asset
            .options()
            .curves()
            .filter_map(|curve| curve.report.as_ref())
            .filter(|report| report.two_sided_count > 0);
        if let Some(least) = reports
            .map(|report| f64::from(report.inside_count) / f64::from(report.two_sided_count))
            .reduce(f64::min)
        {
            out.observe(least, &[KeyValue::new("asset", asset.code().to_string())]);
        }
    }
}
