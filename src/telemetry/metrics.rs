//! What is counted and timed as it happens. Until telemetry starts, these calls do nothing.

use std::sync::OnceLock;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Gauge, Histogram, Meter};

use crate::proto::journal::command::Kind;
use crate::proto::journal::{Command, Record};
use crate::proto::v1::CommandKind;
use crate::proto::v1::event::Body;

const DURATION_BUCKETS_SECONDS: [f64; 14] = [
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0,
];

static INSTRUMENTS: OnceLock<Instruments> = OnceLock::new();

struct Instruments {
    call: Histogram<f64>,
    decision: Histogram<f64>,
    commit: Histogram<f64>,
    refit: Histogram<f64>,
    records: Counter<u64>,
    refitted_series: Counter<u64>,
    shifts: Counter<u64>,
    halts: Counter<u64>,
    refused_connections: Counter<u64>,
    credentials_stale: Gauge<u64>,
    expiring_callers: Gauge<u64>,
    replica_lag: Gauge<u64>,
    etcd_used: Gauge<f64>,
    etcd_size_unknown: Gauge<u64>,
}

pub(super) fn register(meter: &Meter) {
    let timer = |name, description| {
        meter
            .f64_histogram(name)
            .with_description(description)
            .with_unit("s")
            .with_boundaries(DURATION_BUCKETS_SECONDS.to_vec())
            .build()
    };
    let counter = |name, description| {
        meter
            .u64_counter(name)
            .with_description(description)
            .build()
    };
    let gauge = |name, description| meter.u64_gauge(name).with_description(description).build();
    let instruments = INSTRUMENTS.get_or_init(|| Instruments {
        call: timer(
            "clearing.rpc.duration",
            "Time from a call's headers to the start of its answer",
        ),
        decision: timer("clearing.decision.duration", "Time to decide a command"),
        commit: timer(
            "clearing.commit.duration",
            "Time to make a group of records durable",
        ),
        refit: timer("clearing.refit.duration", "Time of one round of refits"),
        records: counter("clearing.records", "Records that this server committed"),
        refitted_series: counter("clearing.refitted_series", "Option series refitted"),
        shifts: counter("clearing.shifts", "Shifts of bounds"),
        halts: counter("clearing.halts", "Halts of an asset's trading"),
        refused_connections: counter(
            "clearing.refused_connections",
            "Connections closed before their first call",
        ),
        credentials_stale: gauge(
            "clearing.credentials.stale",
            "1 while a changed certificate or callers file stands refused",
        ),
        expiring_callers: gauge(
            "clearing.callers.expiring",
            "Callers whose tokens expire within a week",
        ),
        etcd_used: meter
            .f64_gauge("clearing.etcd.used")
            .with_description("The size of etcd's database as a share of its quota")
            .with_unit("1")
            .build(),
        etcd_size_unknown: gauge(
            "clearing.etcd.size_unknown",
            "1 while etcd refuses to tell its size",
        ),
        replica_lag: gauge(
            "clearing.replica.lag",
            "Records that this replica is behind its cluster",
        ),
    });
    // A series that starts at zero lets a rate see its first rise.
    instruments.halts.add(0, &[]);
    for reason in ["limit", "handshake", "system"] {
        instruments
            .refused_connections
            .add(0, &[KeyValue::new("reason", reason)]);
    }
    for is_automatic in [false, true] {
        instruments.shifts.add(0, &[shift_cause(is_automatic)]);
    }
    instruments.expiring_callers.record(0, &[]);
    record_etcd_use(Some(0.0));
    instruments.replica_lag.record(0, &[]);
    instruments.credentials_stale.record(0, &[]);
}

fn measure(with: impl FnOnce(&Instruments)) {
    if let Some(instruments) = INSTRUMENTS.get() {
        with(instruments);
    }
}

pub(super) fn record_call(method: &'static str, code: &'static str, elapsed: Duration) {
    measure(|all| {
        all.call.record(
            elapsed.as_secs_f64(),
            &[KeyValue::new("code", code), KeyValue::new("method", method)],
        )
    });
}

/// A command took this long to decide.
pub(crate) fn record_decision(command: CommandKind, elapsed: Duration) {
    measure(|all| {
        all.decision.record(
            elapsed.as_secs_f64(),
            &[KeyValue::new("command", name_of(command))],
        )
    });
}

/// A group of records took this long to become durable.
pub(crate) fn record_commit<'a>(
    records: impl Iterator<Item = (CommandKind, &'a Record)>,
    elapsed: Duration,
) {
    measure(|all| all.commit.record(elapsed.as_secs_f64(), &[]));
    for (kind, record) in records {
        let command = name_of(kind);
        tracing::debug!(
            sequence = record.sequence,
            command,
            caller = record.caller,
            request_id = record.request_id,
            "committed"
        );
        measure(|all| {
            all.records.add(1, &[KeyValue::new("command", command)]);
            if let Some(Command {
                kind: Some(Kind::Shift(shift)),
            }) = &record.command
            {
                all.shifts.add(1, &[shift_cause(shift.trigger.is_some())]);
            }
            let halts = record
                .events
                .iter()
                .filter(|event| matches!(event.body, Some(Body::Halt(_))));
            all.halts.add(halts.count() as u64, &[]);
        });
    }
}

/// One round of refits took this long.
pub(crate) fn record_refit(series_count: usize, elapsed: Duration) {
    measure(|all| {
        all.refit.record(elapsed.as_secs_f64(), &[]);
        all.refitted_series.add(series_count as u64, &[]);
    });
}

pub(crate) fn record_refused_connection(reason: &'static str) {
    measure(|all| {
        all.refused_connections
            .add(1, &[KeyValue::new("reason", reason)])
    });
}

pub(crate) fn record_credentials_stale(is_stale: bool) {
    measure(|all| all.credentials_stale.record(is_stale.into(), &[]));
}

pub(crate) fn record_expiring_callers(count: usize) {
    measure(|all| all.expiring_callers.record(count as u64, &[]));
}

/// The share of etcd's quota that is used, if etcd tells.
pub(crate) fn record_etcd_use(share: Option<f64>) {
    measure(|all| {
        all.etcd_used.record(share.unwrap_or_default(), &[]);
        all.etcd_size_unknown.record(share.is_none().into(), &[]);
    });
}

/// This replica is so many records behind its cluster's log.
pub(crate) fn record_replica_lag(records: u64) {
    measure(|all| all.replica_lag.record(records, &[]));
}

fn shift_cause(is_automatic: bool) -> KeyValue {
    KeyValue::new(
        "cause",
        if is_automatic {
            "monitoring"
        } else {
            "request"
        },
    )
}

fn name_of(kind: CommandKind) -> String {
    kind.as_str_name()
        .trim_start_matches("COMMAND_KIND_")
        .to_lowercase()
}
