//! Times as the exchange's clocks show them. The present is the server's, which may be simulated.

use std::str::FromStr;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use crate::cli::Failure;
use crate::cli::client::{Client, call};
use crate::files::table::parse_date;
use crate::proto::v1::admin_service_client::AdminServiceClient;
use crate::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use crate::proto::v1::{GetMarketRequest, GetStatusRequest};
use crate::wire::calendar::read_stored_calendar;
use crate::wire::{read_time, required, write_time};

/// The exchange's time zone, and the server's time when it was read.
#[derive(Debug, Clone)]
pub(in crate::cli) struct Clock {
    pub zone: TimeZone,
    pub now: Timestamp,
}

impl Clock {
    pub fn read(client: &Client) -> Result<Self, Failure> {
        let market = call!(
            client,
            ReferenceDataServiceClient::get_market,
            GetMarketRequest {}
        )?;
        let status = call!(
            client,
            AdminServiceClient::get_status,
            GetStatusRequest::default()
        )?;
        Ok(Self {
            zone: read_stored_calendar(&market.calendar.unwrap_or_default())?.time_zone,
            now: required(status.time, read_time)?,
        })
    }

    pub fn today(&self) -> Date {
        self.zone.to_datetime(self.now).date()
    }

    /// Whether `time` is later than the server's present.
    pub fn is_ahead(&self, time: prost_types::Timestamp) -> bool {
        time.seconds > self.now.as_second()
    }

    /// `2026-03-02 10:00:00`; empty if the time is absent.
    pub fn show(&self, time: Option<prost_types::Timestamp>) -> String {
        let time = time
            .and_then(|time| read_time(time).ok())
            .map(|time| self.zone.to_datetime(time));
        time.map(|time| format!("{} {:.0}", time.date(), time.time()))
            .unwrap_or_default()
    }

    /// The instant that a command line means.
    pub fn instant(&self, moment: Moment) -> Result<prost_types::Timestamp, Failure> {
        let instant = match moment {
            Moment::Exact(instant) => Ok(instant),
            Moment::Local(local) => self.zone.to_timestamp(local),
            Moment::Today(time) => self.zone.to_timestamp(self.today().to_datetime(time)),
            Moment::FromNow(duration) => self.now.checked_add(duration),
        };
        instant
            .map(write_time)
            .map_err(|error| Failure::Input(format!("the time is out of range: {error}")))
    }

    pub fn optional_instant(
        &self,
        moment: Option<Moment>,
    ) -> Result<Option<prost_types::Timestamp>, Failure> {
        moment.map(|moment| self.instant(moment)).transpose()
    }
}

/// A time on the command line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::cli) enum Moment {
    Exact(Timestamp),
    Local(DateTime),
    Today(Time),
    FromNow(SignedDuration),
}

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let local = || {
            let (date, time) = text.split_once(['T', ' ']).unwrap_or((text, "00:00"));
            Some(Self::Local(
                parse_date(date).ok()?.to_datetime(parse_time(time)?),
            ))
        };
        let moment = if text.starts_with(['+', '-']) {
            text.parse().ok().map(Self::FromNow)
        } else {
            text.parse()
                .ok()
                .map(Self::Exact)
                .or_else(local)
                .or_else(|| parse_time(text).map(Self::Today))
        };
        moment.ok_or("must be like 14:30, \"2026-03-02 14:30\", 2026-03-02T11:30:00Z, +20m or -2h")
    }
}

/// Only digits and colons: a time with an offset must not lose it.
fn parse_time(text: &str) -> Option<Time> {
    let is_plain =
        text.contains(':') && text.chars().all(|c| c.is_ascii_digit() || ":.".contains(c));
    format!("{text:0>5}").parse().ok().filter(|_| is_plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_time_means_the_same_instant() {
        let clock = Clock {
            zone: crate::market::Calendar::default().time_zone,
            now: "2026-03-02T05:00:00Z".parse().unwrap(),
        };
        for text in [
            "9:30",
            "09:30:00",
            "2026-03-02 09:30",
            "02.03.2026 09:30",
            "2026-03-02T06:30:00Z",
            "2026-03-02T10:30+04:00",
            "+90m",
        ] {
            let instant = clock.instant(text.parse().unwrap()).unwrap();
            assert_eq!(clock.show(Some(instant)), "2026-03-02 09:30:00", "{text}");
        }
        for text in [
            "",
            "14",
            "25:00",
            "09:30+05:00",
            "03/02/2026",
            "+5",
            "tomorrow",
        ] {
            assert!(text.parse::<Moment>().is_err(), "{text}");
        }
    }
}
