//! Where each asset stands in the schedule of sessions, and the samples that are kept for them.

use std::sync::Arc;

use jiff::Timestamp;
use jiff::civil::Date;

use super::{AssetState, State};
use crate::market::{Code, Faults, SessionSlot};
use crate::proto::v1;
use crate::wire::{parse, read_date, required, write_date};

/// Names a scheduled session: its date and its name.
pub(crate) type SessionKey = (Date, Code);

pub(super) fn session_key(
    date: Option<crate::proto::Date>,
    name: &str,
) -> Result<SessionKey, Faults> {
    Ok((required(date, read_date)?, parse(name)?))
}

impl State {
    /// The samples that are kept for a session, oldest first, each with its time.
    pub(crate) fn samples(
        &self,
        slot: &SessionSlot,
    ) -> impl DoubleEndedIterator<Item = (Timestamp, &v1::SessionSamples)> {
        let key = |sequence| ((slot.date, slot.name.clone()), sequence);
        let kept = self.market.samples.range(key(0)..=key(u64::MAX));
        kept.map(|(_, samples)| (samples.value, &samples.message))
    }

    pub(crate) fn sampled_sessions(&self) -> Vec<&SessionKey> {
        let mut sessions: Vec<_> = self.market.samples.keys().map(|(key, _)| key).collect();
        sessions.dedup();
        sessions
    }

    pub(crate) fn session_progress(&self) -> Option<&v1::SessionProgress> {
        Some(&self.market.progress.as_ref()?.message)
    }

    /// What is expected to keep a coming session from settling every asset.
    pub(crate) fn session_outlook(&self) -> Option<&v1::SessionOutlook> {
        Some(&self.market.outlook.as_ref()?.message)
    }

    /// The time by which every scheduled session has been accounted for; none if no calendar was ever set.
    pub(crate) fn accounted_until(&self) -> Option<Timestamp> {
        let market = &self.market;
        let until = match &market.progress {
            Some(progress) => Some(progress.value),
            // Under the first rules a session counted for the whole market.
            None => {
                let ran = market.latest_session.as_ref().map(|ran| ran.value);
                ran.max(market.missed_session.as_ref().map(|missed| missed.value))
            }
        };
        until.max(Some(self.calendar_change_time()?))
    }

    /// The first scheduled session that has neither settled every asset nor reported the rest missed.
    pub(crate) fn outstanding_session(&self) -> Option<SessionSlot> {
        self.calendar()
            .sessions_after(self.accounted_until()?)
            .next()
    }

    /// The assets that a scheduled session has yet to settle.
    pub(crate) fn unsettled<'a>(
        &'a self,
        slot: &'a SessionSlot,
    ) -> impl Iterator<Item = &'a Arc<AssetState>> {
        self.assets()
            .filter(|asset| asset.takes_part_on(slot.date) && !self.has_settled(slot, asset))
    }

    pub(crate) fn has_settled(&self, slot: &SessionSlot, asset: &AssetState) -> bool {
        let is_slot = |date, name: &str| date == Some(write_date(slot.date)) && *name == *slot.name;
        let mut attendance = self
            .session_progress()
            .into_iter()
            .flat_map(|progress| &progress.sessions)
            .filter(|session| is_slot(session.date, &session.session));
        let code: &str = asset.code();
        attendance.any(|session| {
            session
                .assets
                .binary_search_by(|other| other.as_str().cmp(code))
                .is_ok()
        }) || asset
            .settlement()
            .is_some_and(|latest| is_slot(latest.date, latest.session()))
    }

    /// The last settlement of a contract that has no session left.
    pub(crate) fn final_settlement(&self, contract: &str) -> Option<&v1::FinalSettlement> {
        match self.find_contract(contract) {
            Some(asset) => asset.final_settlement(contract),
            None => self
                .assets()
                .find_map(|asset| asset.final_settlement(contract)),
        }
    }
}

impl AssetState {
    /// Whether a session of this date is meant to settle it: it has contracts, and did not open for a later day.
    pub(crate) fn takes_part_on(&self, date: Date) -> bool {
        !self.next_definition().contracts().is_empty()
            && (self.settlement().is_some() || self.bounds().date <= date)
    }
}
