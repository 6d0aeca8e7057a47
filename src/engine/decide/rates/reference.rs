//! Changing what the engine's own fixings and probabilities rest on.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::Decimal;

use crate::engine::state::set_typical_volumes;
use crate::engine::{Draft, State};
use crate::market::{AssetKind, Fault, FaultKind, Faults};
use crate::proto::v1::{self, event::Body};
use crate::rates::KeyRateInputs;
use crate::wire::rates::key_rate::{MAX_HISTORY_DAYS, read_history, read_meetings};
use crate::wire::rates::read_exact;
use crate::wire::{check_reason, read_date, read_list, write_time};

pub(super) fn update(
    draft: &mut Draft,
    request: &v1::UpdateRateReferenceDataRequest,
) -> Result<(), Faults> {
    let state = draft.state();
    let (before, today) = (state.rates(), state.calendar().date_at(draft.now()));
    if let Some(base) = request
        .base_sequence
        .filter(|&base| base < before.reference_data().change_sequence)
    {
        let rule = format!(
            "is out of date: the data changed at sequence number {}; read it again",
            before.reference_data().change_sequence
        );
        return Err(Fault::new(FaultKind::Conflict, "base_sequence", base, rule).into());
    }
    let (mut faults, mut values) = (Faults::default(), before.reference().clone());
    faults.keep(check_reason(&request.reason));
    faults.keep_under(
        "typical_volumes",
        set_typical_volumes(&mut values.typical_volumes, &request.typical_volumes),
    );
    let asset = request
        .ruonia_asset
        .as_deref()
        .map(|code| ruonia_asset(state, code));
    faults.set("ruonia_asset", &mut values.ruonia_asset, asset);
    let step = request.step.as_ref().map(|step| {
        read_exact(step)
            .map_err(|fault| fault.under("step"))
            .and_then(KeyRateInputs::check_step)
    });
    values.step = step
        .and_then(|step| faults.keep(step))
        .unwrap_or(values.step);
    if let Some(meetings) = request
        .meetings
        .as_ref()
        .and_then(|calendar| faults.keep(meetings(calendar)))
    {
        values.meetings = meetings;
    }
    faults.keep_under(
        "key_rates",
        update_history(&mut values.history.key_rates, request.key_rates.as_ref()),
    );
    faults.keep_under(
        "ruonia",
        update_history(&mut values.history.ruonia, request.ruonia.as_ref()),
    );
    faults.check()?;
    if values == *before.reference() {
        return Ok(());
    }
    let message = v1::RateReferenceData {
        change_sequence: state.sequence(),
        change_time: Some(write_time(draft.now())),
        ..values.write()
    };
    if values.ruonia_asset.is_some() {
        draft.raise_all("", values.concerns(today));
    }
    draft.emit("", [Body::RateReferenceData(message)])
}

fn ruonia_asset(state: &State, code: &str) -> Result<Option<String>, Fault> {
    if code.is_empty() {
        return Ok(None);
    }
    match state.asset("", code)?.definition().kind() {
        AssetKind::Price => Err(Fault::precondition(
            "",
            code,
            "must be an asset of rate futures",
        )),
        AssetKind::RateInverse | AssetKind::RateDirect => Ok(Some(code.to_owned())),
    }
}

fn meetings(calendar: &v1::MeetingCalendar) -> Result<Vec<Date>, Faults> {
    let mut dates =
        read_meetings(&calendar.dates).map_err(|faults| faults.under("meetings.dates"))?;
    dates.sort_unstable();
    dates.dedup();
    Ok(dates)
}

fn update_history(
    history: &mut BTreeMap<Date, Decimal>,
    update: Option<&v1::RateHistoryUpdate>,
) -> Result<(), Faults> {
    let Some(update) = update else {
        return Ok(());
    };
    let mut faults = Faults::default();
    let remove = |&date| {
        let date = read_date(date)?;
        history
            .remove(&date)
            .ok_or_else(|| Fault::not_found("", date, "is not in the history"))
    };
    faults.keep_under(
        "remove",
        read_list(&update.remove, MAX_HISTORY_DAYS, remove),
    );
    history.extend(
        faults
            .keep_under("set", read_history(&update.set))
            .unwrap_or_default(),
    );
    faults.keep(Fault::check_limit("days", history.len(), MAX_HISTORY_DAYS));
    faults.check()
}
