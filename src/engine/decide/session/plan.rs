//! Checking a session's request as a whole, and sorting its inputs by asset.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};

use super::{check_not_far_ahead, progress, replacement};
use crate::engine::{AssetState, Draft, State};
use crate::market::limits::MAX_ASSETS;
use crate::market::{Calendar, Fault, FaultKind, Faults, SessionSlot};
use crate::proto::journal::TakenSamples;
use crate::proto::v1::{self, RunSessionRequest};
use crate::wire::{read_date, read_time, required};

/// How far ahead the start of trading may be put.
const MAX_CLEARING: SignedDuration = SignedDuration::from_hours(7 * 24);

pub(super) struct Plan<'a> {
    pub(super) date: Date,
    /// The scheduled session that this is.
    pub(super) name: Option<&'a str>,
    pub(super) slot: Option<SessionSlot>,
    pub(super) closes_day: bool,
    pub(super) trading_start_time: Option<prost_types::Timestamp>,
    pub(super) parts: Vec<Part<'a>>,
    /// What a run for the whole market passes over: assets that have had this session, and those that have had a later one.
    pub(super) settled_already: Vec<&'a Arc<AssetState>>,
    pub(super) too_late: Faults,
}

/// One asset's inputs.
pub(super) struct Part<'a> {
    pub(super) asset: &'a Arc<AssetState>,
    pub(super) supplied: Option<&'a v1::AssetSamples>,
    pub(super) taken: Option<&'a TakenSamples>,
    pub(super) manual_prices: Vec<&'a v1::ManualPrice>,
    pub(super) manual_spots: Vec<&'a v1::ManualSpot>,
}

/// The date of a requested session, and the name of the scheduled session that it is, if any.
fn scheduled_name<'a>(
    calendar: &'a Calendar,
    request: &RunSessionRequest,
    now: Timestamp,
) -> Result<(Date, Option<&'a str>), Fault> {
    let date = request
        .date
        .map(read_date)
        .transpose()
        .map_err(|fault| fault.under("date"))?;
    let date = date.unwrap_or_else(|| calendar.trading_date_at(now));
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
            ("manual_spots", request.manual_spots.len()),
        ] {
            Fault::check_limit(field, count, MAX_ASSETS)?;
        }
        let (date, name, closes_day) = match &request.replace {
            Some(replacement) => {
                let (date, original) = replacement::replaced(state, request, replacement)?;
                (date, original.session.as_deref(), original.closes_day)
            }
            None => {
                let (date, name) = scheduled_name(state.calendar(), request, draft.now())?;
                let is_closing =
                    name.is_some() && name == state.calendar().closing_session.as_deref();
                (date, name, request.closes_day.unwrap_or(is_closing))
            }
        };
        let mut faults = check_timing(draft, request, date);
        if draft.caller().is_authenticated && !draft.context.dry_run {
            let price = request
                .manual_prices
                .first()
                .map(|manual| ("manual_prices[0].contract", &manual.contract));
            let spot = request
                .manual_spots
                .first()
                .map(|manual| ("manual_spots[0].asset", &manual.asset));
            for (field, value) in price.into_iter().chain(spot) {
                let rule = "needs a second operator's approval; propose it before the session";
                faults.add(Fault::new(FaultKind::Forbidden, field, value, rule));
            }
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
                    manual_spots: Vec::new(),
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
        let mut plan = Self {
            date,
            name,
            slot: name.and_then(|name| progress::slot_of(state.calendar(), date, name)),
            closes_day,
            trading_start_time: request.trading_start_time,
            parts: parts.into_values().collect(),
            settled_already: Vec::new(),
            too_late: Faults::default(),
        };
        if request.assets.is_empty() && draft.rules().keeps_sessions_by_asset() {
            plan.pass_over(state);
        }
        Ok((plan, faults))
    }

    /// Refuses an asset that has had a later session.
    pub(super) fn check_in_time(&self, state: &State, asset: &AssetState) -> Result<(), Fault> {
        let last_date = asset.bounds().date;
        if self.date < last_date {
            let rule = format!("must not be before the last session's, {last_date}");
            return Err(Fault::precondition("date", self.date, rule));
        }
        self.slot
            .as_ref()
            .map_or(Ok(()), |slot| progress::check_order(state, asset, slot))
    }

    /// Leaves out the assets that are past this session, provided that it is still due for some other.
    fn pass_over(&mut self, state: &State) {
        let parts = std::mem::take(&mut self.parts);
        let has_had_it = |asset| {
            self.slot
                .as_ref()
                .is_some_and(|slot| state.has_settled(slot, asset))
        };
        let is_due = |asset| !has_had_it(asset) && self.check_in_time(state, asset).is_ok();
        if !parts
            .iter()
            .any(|part| part.asset.takes_part_on(self.date) && is_due(part.asset))
        {
            self.parts = parts;
            return;
        }
        let (due, past): (Vec<_>, Vec<_>) = parts.into_iter().partition(|part| is_due(part.asset));
        let (settled, later): (Vec<_>, Vec<_>) = past
            .iter()
            .map(|part| part.asset)
            .partition(|asset| has_had_it(asset));
        let fault = |asset: &Arc<AssetState>| {
            Some(
                self.check_in_time(state, asset)
                    .err()?
                    .of_asset(asset.code()),
            )
        };
        self.too_late = later.into_iter().filter_map(fault).collect();
        (self.parts, self.settled_already) = (due, settled);
    }
}

fn check_timing(draft: &Draft, request: &RunSessionRequest, date: Date) -> Faults {
    let mut faults = Faults::default();
    faults.keep_under("date", check_not_far_ahead(draft, date));
    let latest = draft
        .state()
        .latest_session()
        .and_then(|report| required(report.date, read_date).ok());
    if let Some(latest) =
        latest.filter(|&latest| date < latest && !draft.rules().keeps_sessions_by_asset())
    {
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

/// Gives each asset the samples and the manual values that the request has for it.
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
    for (index, manual) in request.manual_spots.iter().enumerate() {
        let field = format!("manual_spots[{index}].asset");
        match parts.get_mut(manual.asset.as_str()) {
            Some(part) => part.manual_spots.push(manual),
            None => {
                let unknown = state.asset(&field, &manual.asset).err();
                faults.add(unknown.unwrap_or_else(|| left_out(&field, &manual.asset)));
            }
        }
    }
    faults
}
