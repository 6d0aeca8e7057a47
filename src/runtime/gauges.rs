//! What is read off the engine each time the metrics are gathered.

use std::sync::Arc;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, Meter};

use crate::market::Phase;
use crate::proto::v1::{self, ProposalState, Segment};
use crate::runtime::{Role, Runtime};
use crate::wire::{read_time, required};

type Observer<'a> = &'a dyn AsyncInstrument<f64>;

/// A gauge's name, unit, description and reading.
type Definition = (
    &'static str,
    &'static str,
    &'static str,
    fn(&Runtime, Observer),
);

const GAUGES: &[Definition] = &[
    (
        "clearing.ready",
        "",
        "1 if the server is ready",
        |runtime, out| flag(out, runtime.problem().is_none()),
    ),
    (
        "clearing.problem",
        "",
        "1 while the server is unready for a cause that needs a person",
        problems,
    ),
    (
        "clearing.leader",
        "",
        "1 on the leader, 0 on a standby",
        |runtime, out| flag(out, runtime.role() == Role::Leader),
    ),
    (
        "clearing.sequence",
        "",
        "Sequence number of the latest record applied",
        |runtime, out| out.observe(runtime.state().sequence() as f64, &[]),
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
        "1 from a missed session until each of its assets has been settled",
        |runtime, out| flag(out, runtime.state().missed_session().is_some()),
    ),
    (
        "clearing.session.foreseen_faults",
        "",
        "Faults that will stop the coming session unless someone acts",
        |runtime, out| {
            count(
                out,
                runtime
                    .state()
                    .session_outlook()
                    .map_or(0, |outlook| outlook.faults.len()),
            )
        },
    ),
    (
        "clearing.session.faults",
        "",
        "Faults for which the latest session skipped assets",
        |runtime, out| {
            count(
                out,
                runtime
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
        |runtime, out| count(out, runtime.subscriber_lag().0),
    ),
    (
        "clearing.subscriber.lag",
        "",
        "Records that the slowest subscriber is behind",
        |runtime, out| out.observe(runtime.subscriber_lag().1 as f64, &[]),
    ),
    (
        "clearing.curve.inside",
        "1",
        "Share of two-sided strikes where an asset's worst curve lies between bid and ask",
        curves_inside,
    ),
];

pub(crate) fn register_gauges(meter: &Meter, runtime: &Arc<Runtime>) {
    for &(name, unit, description, read) in GAUGES {
        let runtime = Arc::downgrade(runtime);
        let gauge = meter
            .f64_observable_gauge(name)
            .with_unit(unit)
            .with_description(description);
        gauge
            .with_callback(move |out| drop(runtime.upgrade().inspect(|runtime| read(runtime, out))))
            .build();
    }
}

fn flag(out: Observer, is_set: bool) {
    count(out, is_set.into());
}

fn count(out: Observer, count: usize) {
    out.observe(count as f64, &[]);
}

fn problems(runtime: &Runtime, out: Observer) {
    for (name, cause) in [
        ("disk", super::Cause::Disk),
        ("clock", super::Cause::Clock),
        ("etcd_quota", super::Cause::EtcdQuota),
        ("log", super::Cause::Log),
    ] {
        let label = KeyValue::new("cause", name);
        out.observe(runtime.has_problem(cause).into(), &[label]);
    }
}

fn assets(runtime: &Runtime, out: Observer) {
    let (state, now) = (runtime.state(), runtime.now());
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

fn proposals(runtime: &Runtime, out: Observer) {
    let state = runtime.state();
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
    runtime: &Runtime,
    out: Observer,
    read: impl Fn(Option<&v1::FeedStatus>) -> Option<f64>,
) {
    let feeds = runtime.feed_statuses();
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

fn feeds_trusted(runtime: &Runtime, out: Observer) {
    by_segment(runtime, out, |feed| {
        Some(feed.is_some_and(|feed| feed.trusted).into())
    });
}

fn feed_ages(runtime: &Runtime, out: Observer) {
    by_segment(runtime, out, |feed| {
        Some(
            runtime
                .now()
                .duration_since(required(feed?.last_batch_time, read_time).ok()?)
                .as_secs_f64(),
        )
    });
}

fn resting_orders(runtime: &Runtime, out: Observer) {
    by_segment(runtime, out, |feed| Some(feed?.resting_order_count as f64));
}

fn curves_inside(runtime: &Runtime, out: Observer) {
    for asset in runtime.state().assets() {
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
