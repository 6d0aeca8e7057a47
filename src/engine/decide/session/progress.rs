//! Accounting for scheduled sessions: each one settles an asset, or reports it missed.

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::civil::Date;

use crate::engine::{AssetState, Draft, State};
use crate::market::{Calendar, Fault, Faults, SessionSlot};
use crate::proto::v1::{self, MissedSession, SessionAttendance, SessionProgress};
use crate::wire::{read_date, read_time, required, write_date, write_time};

pub(super) fn slot_of(calendar: &Calendar, date: Date, name: &str) -> Option<SessionSlot> {
    calendar.sessions_on(date).find(|slot| *slot.name == *name)
}

/// Refuses a session that comes before the asset's latest of the same day, whose prices it would take back.
pub(super) fn check_order(
    state: &State,
    asset: &AssetState,
    slot: &SessionSlot,
) -> Result<(), Fault> {
    let Some(latest) = asset
        .settlement()
        .filter(|latest| latest.date == Some(write_date(slot.date)))
    else {
        return Ok(());
    };
    let later = match slot_of(state.calendar(), slot.date, latest.session()) {
        Some(other) => (other.start > slot.start).then(|| format!("the {} session", other.name)),
        None => (asset.period_start() >= Some(slot.end)).then(|| "a later session".to_owned()),
    };
    later.map_or(Ok(()), |later| {
        let rule = format!(
            "is past: {later} of {} has settled the asset since",
            slot.date
        );
        Err(Fault::precondition("session", &slot.name, rule))
    })
}

/// Notes that a session has settled these assets. `before` is the state that it began on.
pub(super) fn note_settled(
    draft: &mut Draft,
    before: &State,
    slot: Option<&SessionSlot>,
    settled: &BTreeSet<&str>,
) -> Result<(), Faults> {
    let Some(until) = before
        .accounted_until()
        .filter(|_| before.calendar().schedule.is_some())
    else {
        return Ok(());
    };
    let mut sessions = attendance(before);
    if let Some(slot) = slot {
        let earlier = sessions
            .extract_if(.., |entry| is_of(entry, slot))
            .flat_map(|entry| entry.assets);
        let assets: BTreeSet<_> = earlier
            .chain(settled.iter().map(|&code| code.to_owned()))
            .collect();
        sessions.push(SessionAttendance {
            date: Some(write_date(slot.date)),
            session: slot.name.to_string(),
            assets: assets.into_iter().collect(),
        });
    }
    publish(draft, until, sessions)
}

/// The end of a scheduled session's time: the assets that it has not settled are reported.
pub(in crate::engine::decide) fn miss(
    draft: &mut Draft,
    missed: &MissedSession,
) -> Result<(), Faults> {
    if !draft.rules().keeps_sessions_by_asset() {
        return draft.emit("", [missed.clone().into()]);
    }
    let state = draft.state().clone();
    let slot = slot_of(
        state.calendar(),
        required(missed.date, read_date)?,
        &missed.session,
    )
    .ok_or_else(|| {
        Fault::not_found(
            "session",
            &missed.session,
            "is not a session of the schedule",
        )
    })?;
    let assets: Vec<_> = state
        .unsettled(&slot)
        .map(|asset| asset.code().to_string())
        .collect();
    publish(
        draft,
        required(missed.end_time, read_time)?,
        attendance(&state),
    )?;
    let notice = (!assets.is_empty()).then(|| MissedSession {
        assets,
        ..missed.clone()
    });
    draft.emit("", notice.map(Into::into))
}

/// The notice of a missed session, for those of its assets that still have not been settled.
pub(super) fn standing_miss(state: &State, settled: &BTreeSet<&str>) -> Option<MissedSession> {
    let missed = state.missed_session()?;
    let date = required(missed.date, read_date).ok()?;
    // A notice of the first rules names no assets, and means them all.
    let is_named = |code: &str| {
        missed.assets.is_empty()
            || missed
                .assets
                .binary_search_by(|other| other.as_str().cmp(code))
                .is_ok()
    };
    let left = state
        .assets()
        .filter(|asset| asset.takes_part_on(date))
        .map(|asset| &**asset.code());
    let assets: Vec<_> = left
        .filter(|code| is_named(code) && !settled.contains(code))
        .map(str::to_owned)
        .collect();
    (!assets.is_empty()).then(|| MissedSession {
        assets,
        ..missed.clone()
    })
}

fn attendance(state: &State) -> Vec<SessionAttendance> {
    state
        .session_progress()
        .map(|progress| progress.sessions.clone())
        .unwrap_or_default()
}

fn is_of(entry: &SessionAttendance, slot: &SessionSlot) -> bool {
    entry.date == Some(write_date(slot.date)) && *entry.session == *slot.name
}

/// Publishes the progress, moved past the sessions that have settled every asset, and withdraws their outlook.
fn publish(
    draft: &mut Draft,
    mut until: Timestamp,
    mut sessions: Vec<SessionAttendance>,
) -> Result<(), Faults> {
    let state = draft.state().clone();
    let calendar = state.calendar();
    for slot in calendar.sessions_after(until) {
        let is_whole = sessions
            .iter()
            .find(|entry| is_of(entry, &slot))
            .is_some_and(|entry| {
                state.unsettled(&slot).all(|asset| {
                    entry
                        .assets
                        .binary_search(&asset.code().to_string())
                        .is_ok()
                })
            });
        if !is_whole {
            break;
        }
        until = slot.end;
    }
    let is_open = |date, name: &str| {
        let slot = required(date, read_date)
            .ok()
            .and_then(|date| slot_of(calendar, date, name));
        slot.is_some_and(|slot| slot.end > until)
    };
    sessions.retain(|entry| is_open(entry.date, &entry.session));
    if let Some(outlook) = state
        .session_outlook()
        .filter(|outlook| !is_open(outlook.date, &outlook.session))
    {
        let withdrawn = v1::SessionOutlook {
            faults: Vec::new(),
            ..outlook.clone()
        };
        draft.emit("", [withdrawn.into()])?;
    }
    let progress = SessionProgress {
        accounted_until: Some(write_time(until)),
        sessions,
    };
    let is_news = state.session_progress() != Some(&progress);
    draft.emit("", is_news.then(|| progress.into()))
}
