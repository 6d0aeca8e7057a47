//! The duty that refits during trading and expires series (section 6.8).

use std::collections::HashMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::Series;
use super::refitter::is_conflict;
use crate::engine::{AssetState, Duty, Engine, Moment, Refusal, State};
use crate::market::{Code, Phase};
use crate::proto::v1::{CurveParameters, FitOutcome, Segment, SeriesQuotes};

/// Refits stop this long before a clearing session, and before a series' expiry.
const STOP_BEFORE: SignedDuration = SignedDuration::from_mins(10);
/// Whole assets are gathered into one record until it has this many series, which keeps the committer's share brief.
const RECORD_SERIES: usize = 32;

#[derive(Default)]
pub(super) struct Refits {
    last_round: Option<Timestamp>,
    /// What each series was last fitted on.
    seen: HashMap<Code, Inputs>,
}

/// All that a fit depends on, but for the passing of time.
#[derive(PartialEq)]
struct Inputs {
    quotes: SeriesQuotes,
    listing_sequence: u64,
    /// The sequence number of its curve, if that was set by hand.
    manual_sequence: Option<u64>,
    reference: Option<CurveParameters>,
}

impl Duty for Refits {
    fn name(&self) -> &'static str {
        "refits"
    }

    fn attend(&mut self, engine: &Arc<Engine>, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let next_expiry = expire(engine, now.time)?;
        let settings = &engine.settings.volatility;
        let has_feed = || {
            engine
                .read_book(Segment::Derivatives, now.time, |_| ())
                .is_some()
        };
        if next_expiry.is_none() || !settings.continual_refits || !has_feed() {
            return Ok(next_expiry);
        }
        let next_round = match (
            stopped_until(&engine.state(), now.time),
            self.last_round.map(|last| last + settings.refit_interval),
        ) {
            (Some(end), _) => end,
            (None, Some(due)) if due > now.time => due,
            (None, _) => {
                self.round(engine)?;
                self.last_round = Some(now.time);
                now.time + settings.refit_interval
            }
        };
        Ok(next_expiry.min(Some(next_round)))
    }
}

impl Refits {
    fn round(&mut self, engine: &Engine) -> Result<(), Refusal> {
        let state = engine.state();
        self.seen
            .retain(|code, _| state.find_series(code).is_some());
        let mut assets = state
            .assets()
            .filter(|asset| asset.options().series().len() > 0)
            .map(|asset| asset.code())
            .peekable();
        while assets.peek().is_some() && !engine.stopping().is_cancelled() {
            let _turn = engine.refitter.turn.blocking_lock();
            let (state, now) = (engine.state(), engine.now());
            let mut changed = Vec::new();
            while let Some(code) = assets.next_if(|_| changed.len() < RECORD_SERIES) {
                changed.extend(self.changed_series(engine, &state, state.asset("", code)?, now));
            }
            if refit(
                engine,
                &state,
                now,
                changed
                    .iter()
                    .map(|(_, inputs)| inputs.quotes.clone())
                    .collect(),
            )? {
                self.seen.extend(changed);
            }
        }
        Ok(())
    }

    fn changed_series(
        &self,
        engine: &Engine,
        state: &State,
        asset: &AssetState,
        now: Timestamp,
    ) -> Vec<(Code, Inputs)> {
        if state.phase(asset, now) != Phase::Trading || stopped_until(state, now).is_some() {
            return Vec::new();
        }
        let inputs_of = |series: &Series| {
            let inputs = Inputs {
                quotes: engine.book_quotes(asset, series, now)?,
                listing_sequence: series.published().change_sequence,
                manual_sequence: matches!(
                    series.curve().outcome(),
                    FitOutcome::Manual | FitOutcome::Released
                )
                .then_some(series.curve().change_sequence),
                reference: asset
                    .options()
                    .reference_of(series, now)
                    .and_then(|reference| reference.curve().parameters),
            };
            Some((series.code().clone(), inputs))
        };
        let live = asset
            .options()
            .series()
            .filter(|series| !series.has_expired(now + STOP_BEFORE));
        let (mut changed, mut same): (Vec<_>, Vec<_>) = live
            .filter_map(inputs_of)
            .partition(|(code, inputs)| self.seen.get(code) != Some(inputs));
        // A follower is refitted in the same record as its reference, so that it never leaves its limits.
        let mut next = 0;
        while let Some((leader, _)) = changed.get(next) {
            let follows = |code: &Code| {
                asset
                    .options()
                    .find(code)
                    .and_then(|series| series.terms().reference.as_ref())
                    .is_some_and(|(reference, _)| reference == leader)
            };
            let followers: Vec<_> = same.extract_if(.., |(code, _)| follows(code)).collect();
            changed.extend(followers);
            next += 1;
        }
        changed
    }
}

/// Publishes the curves of the series that have expired, and gives the next expiry.
fn expire(engine: &Engine, now: Timestamp) -> Result<Option<Timestamp>, Refusal> {
    let is_live =
        |(_, series): &(&AssetState, &Series)| series.curve().outcome() != FitOutcome::Expired;
    let next_expiry = || {
        engine
            .state()
            .all_series()
            .filter(is_live)
            .map(|(_, series)| series.terms().expiry)
            .min()
    };
    match next_expiry() {
        Some(expiry) if expiry <= now => {}
        later => return Ok(later),
    }
    let _turn = engine.refitter.turn.blocking_lock();
    let (state, now) = (engine.state(), engine.now());
    let due = state
        .all_series()
        .filter(is_live)
        .filter(|(_, series)| series.has_expired(now));
    let quotes = due.map(|(asset, series)| SeriesQuotes {
        strikes: Vec::new(),
        ..engine.present_quotes(asset, series, now)
    });
    let is_done = refit(engine, &state, now, quotes.collect())?;
    match next_expiry() {
        Some(expiry) if is_done && expiry <= now => Err(Refusal::Unavailable(
            "an expired series could not be valued".to_owned(),
        )),
        next => Ok(next),
    }
}

/// Fits and publishes. It gives false if another command changed the series meanwhile.
fn refit(
    engine: &Engine,
    state: &State,
    now: Timestamp,
    quotes: Vec<SeriesQuotes>,
) -> Result<bool, Refusal> {
    if quotes.is_empty() {
        return Ok(true);
    }
    let mut prepared =
        engine
            .refitter
            .prepare(state, now, Some(engine.settings.volatility.rule()), quotes);
    for (&position, faults) in &prepared.refitted.refused {
        tracing::warn!(
            series = prepared.command.quotes[position].series,
            faults = faults.to_string(),
            "a series could not be refitted"
        );
    }
    prepared
        .command
        .quotes
        .retain(|quotes| prepared.refitted.curves.contains_key(&quotes.series));
    if prepared.command.quotes.is_empty() {
        return Ok(true);
    }
    match engine.act(|draft| prepared.commit(draft).map(Some)) {
        Err(refusal) if is_conflict(&refusal) => Ok(false),
        outcome => outcome.map(|_| true),
    }
}

/// When refits may start again, if the schedule stops them now.
fn stopped_until(state: &State, now: Timestamp) -> Option<Timestamp> {
    let window = state.calendar().phase_at(now);
    if window.phase != Phase::Trading {
        return Some(window.end);
    }
    state
        .calendar()
        .sessions_after(now)
        .next()
        .filter(|session| session.start <= now + STOP_BEFORE)
        .map(|session| session.end)
}
