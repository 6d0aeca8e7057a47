//! Listing, changing and delisting series.

use std::collections::BTreeSet;

use super::references::Depths;
use super::without_book;
use super::{MAX_ASSET_SERIES, MAX_COMMAND_SERIES, MAX_COMMAND_STRIKES, Series, refit};
use crate::engine::{AssetState, Draft, State};
use crate::market::{Code, Fault, FaultKind, Faults};
use crate::proto::v1::{self, event::Body};
use crate::wire::Concern;
use crate::wire::volatility::{SeriesTerms, read_series, with_defaults, write_series};
use crate::wire::{check_reason, read_list, require_reason};

pub(super) fn apply(draft: &mut Draft, request: &v1::ApplySeriesRequest) -> Result<(), Faults> {
    Fault::check_limit(
        "strikes",
        request
            .series
            .iter()
            .map(|series| series.strikes.len())
            .sum(),
        MAX_COMMAND_STRIKES,
    )?;
    let before = draft.state().clone();
    let mut faults = Faults::default();
    let given = faults.keep_under(
        "series",
        read_list(&request.series, MAX_COMMAND_SERIES, |message| {
            read(&before, message)
        }),
    );
    let leaving = faults.keep_under(
        "delist",
        read_list(&request.delist, MAX_COMMAND_SERIES, |code| {
            before.series("", code)
        }),
    );
    faults.keep(if request.delist.is_empty() {
        check_reason(&request.reason)
    } else {
        require_reason(&request.reason)
    });
    faults.keep(check_named_once(request));
    let (given, leaving) = faults.finish(given.zip(leaving))?;

    let sequence = before.sequence();
    for (asset, series) in &leaving {
        draft.emit(asset.code(), [series.delisting(sequence)])?;
    }
    let is_new = |(_, (asset, terms)): &(usize, &(&AssetState, SeriesTerms))| {
        asset
            .options()
            .find(&terms.code)
            .is_none_or(|old| old.terms() != terms)
    };
    let changed: Vec<_> = given.iter().enumerate().filter(is_new).collect();
    for (_, (asset, terms)) in &changed {
        let listed = v1::OptionSeries {
            asset: asset.code().to_string(),
            definition: Some(write_series(terms)),
            change_sequence: sequence,
            delisted: false,
        };
        draft.emit(asset.code(), [Body::Series(listed)])?;
        let count = draft
            .state()
            .asset("", asset.code())?
            .options()
            .series()
            .len();
        Fault::check_limit("series", count, MAX_ASSET_SERIES)
            .map_err(|fault| fault.of_asset(asset.code()))?;
    }

    let after = draft.state().clone();
    let (mut faults, mut first_days) = (Faults::default(), Vec::new());
    let mut depths = Depths::new(&after, draft.rules());
    for (index, (_, terms)) in changed {
        let (asset, series) = after.series("", &terms.code)?;
        faults.keep_under(
            format_args!("series[{index}].reference"),
            check_reference(&before, &after, &mut depths, series)
                .map_err(|fault| fault.of_asset(asset.code())),
        );
        let old = before
            .find_series(&terms.code)
            .and_then(|asset| asset.options().find(&terms.code));
        if old.is_none_or(|old| old.terms().price_scale != terms.price_scale) {
            first_days.push(without_book(asset, series));
        }
    }
    faults.check()?;
    warn_of_followers(draft, &after, &request.delist);
    refit::run(&after, draft.rules(), draft.now(), None, &first_days)
        .all_or_nothing()?
        .publish(draft)
}

fn check_named_once(request: &v1::ApplySeriesRequest) -> Result<(), Faults> {
    let mut seen = BTreeSet::new();
    let named = request
        .series
        .iter()
        .map(|series| ("series.code", &series.code))
        .chain(request.delist.iter().map(|code| ("delist", code)));
    let repeats = named.filter(|(_, code)| !seen.insert(*code));
    repeats
        .map(|(field, code)| Fault::new(FaultKind::Duplicate, field, code, "is given twice"))
        .collect::<Faults>()
        .check()
}

/// Checks a definition against its future, and fills in what it leaves to the future and the calendar.
fn read<'a>(
    state: &'a State,
    message: &v1::SeriesDefinition,
) -> Result<(&'a AssetState, SeriesTerms), Faults> {
    let mut faults = Faults::default();
    // What is not even a code is reported with the other fields.
    let future = message.future.parse::<Code>().ok();
    let asset = future.and_then(|future| faults.keep(state.asset_of_contract("future", &future)));
    let contract = asset.and_then(|asset| asset.next_definition().contract(&message.future));
    let step = contract.map(|contract| contract.min_step.to_string());
    let filled = with_defaults(message, state.calendar(), step);
    let terms = faults.keep(read_series(&filled));
    if let Some((asset, terms)) = asset.zip(terms.as_ref()) {
        faults.keep(check_terms(state, asset, terms));
    }
    let read = faults.finish(asset.map(AsRef::as_ref).zip(terms));
    read.map_err(|faults| asset.map_or(faults.clone(), |asset| faults.of_asset(asset.code())))
}

fn check_terms(state: &State, asset: &AssetState, terms: &SeriesTerms) -> Result<(), Faults> {
    let old = state.series("", &terms.code).ok().map(|(_, series)| series);
    if old.is_some_and(|old| old.terms() == terms) {
        return Ok(());
    }
    let mut faults = Faults::default();
    let (future, day) = (&terms.future, terms.last_trading_day);
    if asset.bounds().contract(future).is_none() {
        faults.add(Fault::precondition(
            "future",
            future,
            "has no settlement price until it joins at the next session",
        ));
    }
    if asset
        .next_definition()
        .contract(future)
        .is_some_and(|contract| contract.expiry.is_before(day))
    {
        faults.add(Fault::invalid(
            "last_trading_day",
            day,
            format!("must not be after the last trading day of {future}"),
        ));
    }
    if state.calendar().date_at(terms.expiry) != day {
        faults.add(Fault::invalid(
            "expiry_time",
            terms.expiry,
            format!("must be on the last trading day, {day}"),
        ));
    } else if terms.expiry <= state.time() {
        faults.add(Fault::precondition(
            "expiry_time",
            terms.expiry,
            "has passed",
        ));
    }
    if let Some(largest) = terms.strikes.iter().max_by_key(|strike| strike.get().abs()) {
        faults.keep(terms.min_step.nearest(largest.to_f64()).map_err(|_| {
            Fault::invalid("strikes", largest, "is too large for a settlement price")
        }));
    }
    if let Some(old) = old.filter(|old| old.terms().future != *future) {
        faults.add(Fault::precondition(
            "future",
            future,
            format!(
                "cannot be changed: {} is on {}",
                terms.code,
                old.terms().future
            ),
        ));
    }
    if old.is_some_and(|old| old.has_expired(state.time())) {
        faults.add(Fault::precondition(
            "code",
            &terms.code,
            "has expired, and cannot be changed",
        ));
    }
    faults.check()
}

/// A series may go on naming a reference that has left.
fn check_reference<'a>(
    before: &State,
    after: &'a State,
    depths: &mut Depths<'a>,
    series: &'a Series,
) -> Result<(), Fault> {
    let Some((code, _)) = &series.terms().reference else {
        return Ok(());
    };
    let named_before = before.find_series(series.code()).and_then(|asset| {
        asset
            .options()
            .find(series.code())?
            .terms()
            .reference
            .as_ref()
    });
    if after.find_series(code).is_none() && named_before.is_none_or(|(old, _)| old != code) {
        return Err(Fault::not_found("series", code, "is not a listed series"));
    }
    let rule = "leads into a cycle of references, and they must form none";
    depths
        .of(series)
        .map(drop)
        .ok_or_else(|| Fault::invalid("series", code, rule))
}

fn warn_of_followers(draft: &mut Draft, state: &State, delisted: &[String]) {
    let delisted: BTreeSet<&str> = delisted.iter().map(String::as_str).collect();
    for (asset, follower) in state.all_series() {
        if let Some((code, _)) = follower
            .terms()
            .reference
            .as_ref()
            .filter(|(code, _)| delisted.contains(&**code))
        {
            let concern = Concern::new(v1::ConcernCode::ReferenceDelisted).about(follower.code());
            draft.raise(asset.code(), concern.with("reference", code));
        }
    }
}
