//! When and how an asset's market is sampled for its settlement prices (section 2.1).

use std::collections::BTreeMap;

use jiff::SignedDuration;
use jiff::civil::Time;

use super::limits::MAX_SAMPLES;
use super::{ByNum, Code, Fault, Faults, Period};

/// When and how the samples for a settlement price are taken.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Sampling {
    /// MDtime: how long before a session, or its fixing time, sampling starts.
    pub lead: Period,
    /// MDtime for the daily sessions that differ from `lead`.
    pub session_leads: BTreeMap<Code, Period>,
    /// freq: the time between samples.
    pub interval: Period,
    /// count: the number of samples.
    pub count: u32,
    /// MDRule, from Num 0.
    pub sources: ByNum<SampleSource>,
    /// When this asset's prices are fixed, in place of the calendar's time.
    pub fixing_time: Option<Time>,
}

impl Sampling {
    /// MDtime for the named session.
    pub fn lead_for(&self, session: &str) -> Period {
        self.session_leads
            .get(session)
            .copied()
            .unwrap_or(self.lead)
    }

    pub(super) fn check(&self) -> Faults {
        if let Err(fault) = Fault::check_limit("count", self.count as usize, MAX_SAMPLES) {
            return fault.into();
        }
        let Some(gaps) = self.count.checked_sub(1) else {
            return Fault::invalid("count", 0, "must be positive").into();
        };
        let span = self.interval.get() * gaps as i32;
        let named = self
            .session_leads
            .iter()
            .map(|(session, lead)| (format!("session_leads[{session}]"), *lead));
        named
        .chain([("lead".to_owned(), self.lead)])
        .filter(|(_, lead)| lead.get() < span)
        .map(|(field, lead)| {
            let rule = format!(
                "must be at least {span:#}, so that the last sample is taken by the session's start or its fixing time"
            );
            Fault::invalid(field, format!("{:#}", lead.get()), rule)
        })
        .collect()
    }
}

impl Default for Sampling {
    fn default() -> Self {
        Self {
            lead: Period(SignedDuration::from_mins(2)),
            session_leads: BTreeMap::new(),
            interval: Period(SignedDuration::from_secs(5)),
            count: 12,
            sources: ByNum(vec![SampleSource::Automatic]),
            fixing_time: None,
        }
    }
}

/// MDRule: where a Num's samples come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SampleSource {
    /// The engine takes them from the feed.
    Automatic,
    /// The clearing house supplies them.
    Supplied,
}
