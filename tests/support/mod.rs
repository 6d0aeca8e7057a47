//! What the integration tests and the benchmarks share: the real binary on loopback, and a small market.

#![allow(
    dead_code,
    unused_imports,
    reason = "each test binary uses its own part"
)]
#![allow(clippy::unwrap_used)]

pub mod feed;
pub mod http;
pub mod market;
mod server;
pub mod sessions;

use clearing_engine::proto;
use jiff::Timestamp;
use jiff::civil::Date;

pub use self::server::{CLEARING, Options, Server};

/// A request id that no other call has.
pub fn new_id() -> String {
    uuid::Uuid::new_v4().to_string()
}

/// An instant given as Moscow's clocks show it: `2026-03-02 10:00`.
pub fn moscow(text: &str) -> Timestamp {
    text.parse::<jiff::civil::DateTime>()
        .unwrap()
        .in_tz("Europe/Moscow")
        .unwrap()
        .timestamp()
}

pub fn wire_time(time: Timestamp) -> prost_types::Timestamp {
    prost_types::Timestamp {
        seconds: time.as_second(),
        nanos: time.subsec_nanosecond(),
    }
}

pub fn time_of(time: Option<prost_types::Timestamp>) -> Timestamp {
    time.map(|time| Timestamp::new(time.seconds, time.nanos).unwrap())
        .unwrap()
}

/// A date given as `2026-03-02`.
pub fn wire_date(text: &str) -> proto::Date {
    let date: Date = text.parse().unwrap();
    proto::Date {
        year: date.year().into(),
        month: date.month().into(),
        day: date.day().into(),
    }
}

pub fn wire_seconds(seconds: i64) -> prost_types::Duration {
    prost_types::Duration { seconds, nanos: 0 }
}
