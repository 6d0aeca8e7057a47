//! The duty that refits during trading and expires series (section 6.8).

use std::collections::{BTreeMap, HashMap};

use jiff::{SignedDuration, Timestamp};

use super::{Duty, Host, Moment};
use crate::engine::book::{book_quotes, present_quotes, read_book};
use crate::engine::decide::options::is_conflict;
use crate::engine::state::Series;
use crate::engine::{AssetState, Refusal, State};
use crate::market::{Code, Phase, Rules};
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

    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let next_expiry = expire(host, now.time)?;
        let settings = &host.settings().volatility;
        let has_feed = || read_book(host, Segment::Derivatives, now.time, |_| ()).is_some();
        if next_expiry.is_none() || !settings.continual_refits || !has_feed() {
            return Ok(next_expiry);
        }
        let next_round = match (
            stopped_until(&host.state(), now.time),
            self.last_round.map(|last| last + settings.refit_interval),
        ) {
            (Some(end), _) => end,
            (None, Some(due)) if due > now.time => due,
            (None, _) => {
                self.round(host)?;
                self.last_round = Some(now.time);
                now.time + settings.refit_interval
            }
        };
        Ok(next_expiry.min(Some(next_round)))
    }
}

impl Refits {
    fn round(&mut self, host: &dyn Host) -> Result<(), Refusal> {
        let state = host.state();
        self.seen
            .retain(|code, _| state.find_series(code).is_some());
        let mut assets = state
            .assets()
            .filter(|asset| asset.options().series().len() > 0)
            .map(|asset| asset.code())
            .peekable();
        let mut followers: HashMap<&Code, Vec<&Code>> = HashMap::new();
        for (_, series) in state.all_series() {
            if let Some((reference, _)) = &series.terms().reference {
                followers.entry(reference).or_default().push(series.code());
            }
        }
        while assets.peek().is_some() && host.leads() {
            let (state, now) = (host.state(), host.now());
            if stopped_until(&state, now).is_some() {
                break;
            }
            let mut changed = BTreeMap::new();
            while let Some(code) = assets.next_if(|_| changed.len() < RECORD_SERIES) {
                let asset = state.asset("", code)?;
                let series = asset.options().series();
                let inputs = series.filter_map(|series| inputs(host, &state, asset, series, now));
                changed.extend(inputs.filter(|(code, inputs)| self.seen.get(code) != Some(inputs)));
            }
            // A follower is refitted in the same record as its reference, so that it never leaves its limits.
            let mut leaders: Vec<Code> = changed.keys().cloned().collect();
            while let Some(leader) = leaders.pop() {
                for &code in followers.get(&leader).into_iter().flatten() {
                    if !changed.contains_key(code)
                        && let Ok((asset, series)) = state.series("", code)
                    {
                        changed.extend(inputs(host, &state, asset, series, now));
                        leaders.extend(changed.contains_key(code).then(|| code.clone()));
                    }
                }
            }
            let quotes = changed.values().map(|inputs| inputs.quotes.clone());
            if refit(host, quotes.collect())? {
                self.seen.extend(changed);
            }
        }
        Ok(())
    }
}

/// Nothing, while the series is not to be refitted.
fn inputs(
    host: &dyn Host,
    state: &State,
    asset: &AssetState,
    series: &Series,
    now: Timestamp,
) -> Option<(Code, Inputs)> {
    if state.phase(asset, now) != Phase::Trading || series.has_expired(now + STOP_BEFORE) {
        return None;
    }
    let inputs = Inputs {
        quotes: book_quotes(host, asset, series, now)?,
        listing_sequence: series.published().change_sequence,
        manual_sequence: matches!(
            series.curve().outcome(),
            FitOutcome::Manual | FitOutcome::Released
        )
        .then_some(series.curve().change_sequence),
        reference: state
            .reference_of(series, now, Rules::LATEST)
            .and_then(|reference| reference.curve().parameters),
    };
    Some((series.code().clone(), inputs))
}

/// Publishes the curves of the series that have expired, and gives the next expiry.
fn expire(host: &dyn Host, now: Timestamp) -> Result<Option<Timestamp>, Refusal> {
    let is_live =
        |(_, series): &(&AssetState, &Series)| series.curve().outcome() != FitOutcome::Expired;
    let next_expiry = || {
        host.state()
            .all_series()
            .filter(is_live)
            .map(|(_, series)| series.terms().expiry)
            .min()
    };
    match next_expiry() {
        Some(expiry) if expiry <= now => {}
        later => return Ok(later),
    }
    let (state, now) = (host.state(), host.now());
    let due = state
        .all_series()
        .filter(is_live)
        .filter(|(_, series)| series.has_expired(now));
    let quotes = due.map(|(asset, series)| SeriesQuotes {
        strikes: Vec::new(),
        ..present_quotes(host, asset, series, now)
    });
    let is_done = refit(host, quotes.collect())?;
    match next_expiry() {
        Some(expiry) if is_done && expiry <= now => Err(Refusal::Unavailable(
            "an expired series could not be valued".to_owned(),
        )),
        next => Ok(next),
    }
}

/// Fits and publishes. It gives false if another command changed the series meanwhile.
fn refit(host: &dyn Host, quotes: Vec<SeriesQuotes>) -> Result<bool, Refusal> {
    if quotes.is_empty() {
        return Ok(true);
    }
    match host.refit_unasked(quotes) {
        Err(Refusal::Faults(faults)) if is_conflict(&faults) => Ok(false),
        outcome => outcome.map(|()| true),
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
