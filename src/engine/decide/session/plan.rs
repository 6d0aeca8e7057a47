//! Checking a session's request as a whole, and sorting its inputs by asset.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};

use super::check_not_far_ahead;
use crate::engine::{AssetState, Draft, State};
use crate::market::limits::MAX_ASSETS;
use crate::market::{Calendar, Fault, FaultKind, Faults};
use crate::proto::journal::TakenSamples;
use crate::proto::v1::{self, RunSessionRequest};
use crate::wire::{read_date, read_time, required};

/// How far ahead the start of trading may be put.
const MAX_CLEARING: SignedDuration = SignedDuration::from_hours(7 * 24);

pub(super) struct Plan<'a> {
    pub(super) date: Date,
    /// The scheduled session that this is.
    pub(super) name: Option<&'a str>,
    pub(super) trading_start_time: Option<prost_types::Timestamp>,
    pub(super) parts: Vec<Part<'a>>,
}

/// One asset's inputs.
pub(super) struct Part<'a> {
    pub(super) asset: &'a Arc<AssetState>,
    pub(super) supplied: Option<&'a v1::AssetSamples>,
    pub(super) taken: Option<&'a TakenSamples>,
    pub(super) manual_prices: Vec<&'a v1::ManualPrice>,
}

/// The date of a requested session, and the name of the scheduled session that it is, if any.
pub(in crate::engine) fn scheduled_name<'a>(
    calendar: &'a Calendar,
    request: &RunSessionRequest,
    now: Timestamp,
) -> Result<(Date, Option<&'a str>), Fault> {
    let date = request
        .date
        .map(read_date)
        .transpose()
        .map_err(|fault| fault.under("date"))?;
    let date = date.unwrap_or_else(|| calendar.date_at(now));
    let under_way = calendar
        .sessions_after(now)
        .next()
        .filter(|slot| slot.start <= now && slot.date == date);
    let Some(name) = request
        .session
        .as_deref()
        .or(under_way.as_ref().map(|slot| &*slot.name))
    else {
        return Ok((date, None));
    };
    let mut sessions = calendar
        .schedule
        .iter()
        .flat_map(|schedule| schedule.sessions());
    match sessions.find(|session| *session.name == *name) {
        Some(session) => Ok((date, Some(&session.name))),
        None => Err(Fault::not_found(
            "session",
            name,
            "is not a session of the schedule",
        )),
    }
}

impl<'a> Plan<'a> {
    /// Returns the request's own faults beside the plan, so that the assets' faults can be reported with them.
    pub(super) fn new(
        draft: &Draft,
        state: &'a State,
        request: &'a RunSessionRequest,
        taken: &'a [TakenSamples],
    ) -> Result<(Self, Faults), Faults> {
        for (field, count) in [
            ("assets", request.assets.len()),
            ("samples", request.samples.len()),
            ("manual_prices", request.manual_prices.len()),
        ] {
            Fault::check_limit(field, count, MAX_ASSETS)?;
        }
        let (date, name) = scheduled_name(state.calendar(), request, draft.now())?;
        let mut faults = check_timing(draft, request, date);
        if draft.caller().is_authenticated
            && !draft.context.dry_run
            && !request.manual_prices.is_empty()
        {
            let rule = "needs a second operator's approval; propose it before the session";
            faults.add(Fault::new(
                FaultKind::Forbidden,
                "manual_prices[0].contract",
                &request.manual_prices[0].contract,
                rule,
            ));
        }

        let named = request
            .assets
            .iter()
            .enumerate()
            .filter_map(|(index, code)| {
                faults.keep(state.asset(&format!("assets[{index}]"), code))
            });
        let assets: Vec<_> = if request.assets.is_empty() {
            state.assets().collect()
        } else {
            named.collect()
        };
        if state.assets().len() == 0 {
            faults.add(Fault::precondition(
                "assets",
                "",
                "is empty: no asset is open yet",
            ));
        }
        let part = |asset: &'a Arc<AssetState>| {
            (
                &**asset.code(),
                Part {
                    asset,
                    supplied: None,
                    taken: None,
                    manual_prices: Vec::new(),
                },
            )
        };
        let mut parts: BTreeMap<_, _> = assets.into_iter().map(part).collect();
        faults.add(hand_out(state, request, &mut parts));
        for entry in taken {
            if let Some(part) = entry
                .samples
                .as_ref()
                .and_then(|samples| parts.get_mut(samples.asset.as_str()))
            {
                part.taken = Some(entry);
            }
        }
        let parts = parts.into_values().collect();
        Ok((
            Self {
                date,
                name,
                trading_start_time: request.trading_start_time,
                parts,
            },
            faults,
        ))
    }
}

fn check_timing(draft: &Draft, request: &RunSessionRequest, date: Date) -> Faults {
    let mut faults = Faults::default();
    faults.keep_under("date", check_not_far_ahead(draft, date));
    let latest = draft
        .state()
        .latest_session()
        .and_then(|report| required(report.date, read_date).ok());
    if let Some(latest) = latest.filter(|&latest| date < latest) {
        faults.add(Fault::precondition(
            "date",
            date,
            format!("must not be before the last session's, {latest}"),
        ));
    }
    let trading_start = faults.optional(
        "trading_start_time",
        request.trading_start_time.map(read_time),
    );
    if let Some(start) = trading_start.filter(|&start| start > draft.now() + MAX_CLEARING) {
        faults.add(Fault::invalid(
            "trading_start_time",
            start,
            "must be at most a week ahead",
        ));
    }
    faults
}

/// Gives each asset the samples and the manual prices that the request has for it.
fn hand_out<'a>(
    state: &'a State,
    request: &'a RunSessionRequest,
    parts: &mut BTreeMap<&'a str, Part<'a>>,
) -> Faults {
    let mut faults = Faults::default();
    let left_out = |field: &str, value: &str| {
        Fault::invalid(field, value, "is not among the assets of this session")
    };
    for (index, samples) in request.samples.iter().enumerate() {
        let field = || format!("samples[{index}].asset");
        match parts.get_mut(samples.asset.as_str()) {
            Some(part) if part.supplied.is_none() => part.supplied = Some(samples),
            Some(_) => faults.add(Fault::new(
                FaultKind::Duplicate,
                field(),
                &samples.asset,
                "is given twice",
            )),
            None => faults.add(
                state
                    .asset(&field(), &samples.asset)
                    .err()
                    .unwrap_or_else(|| left_out(&field(), &samples.asset)),
            ),
        }
    }
    for (index, manual) in request.manual_prices.iter().enumerate() {
        let field = format!("manual_prices[{index}].contract");
        let Some(asset) = faults.keep(state.asset_of_contract(&field, &manual.contract)) else {
            continue;
        };
        match parts.get_mut(&**asset.code()) {
            Some(part) => part.manual_prices.push(manual),
            None => faults.add(left_out(&field, &manual.contract)),
        }
    }
    faults
}
