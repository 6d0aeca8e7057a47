//! What the engine's own fixings and probabilities rest on, and how it is changed.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use jiff::civil::Date;
use rust_decimal::Decimal;

use crate::engine::{Draft, State};
use crate::market::{AssetKind, Fault, FaultKind, Faults};
use crate::proto::v1::{self, event::Body};
use crate::rates::{KeyRateInputs, RateHistory, RepoTenor, check_meetings, check_volume};
use crate::wire::rates::key_rate::{
    MAX_HISTORY_DAYS, read_histories, read_history, read_meetings, write_history,
};
use crate::wire::rates::read_exact;
use crate::wire::rates::rusfar::{read_tenor, write_tenor};
use crate::wire::{
    check_reason, read_date, read_list, read_time, required, write_date, write_time,
};

/// The document as it was published, beside its checked values.
#[derive(Debug)]
pub(super) struct Reference {
    pub(super) message: v1::RateReferenceData,
    pub(super) values: Values,
    pub(super) change_time: Timestamp,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Values {
    pub(super) typical_volumes: BTreeMap<RepoTenor, Decimal>,
    pub(super) ruonia_asset: Option<String>,
    pub(super) step: Decimal,
    /// In order.
    pub(super) meetings: Vec<Date>,
    pub(super) history: RateHistory,
}

impl Default for Reference {
    fn default() -> Self {
        let (typical_volumes, ruonia_asset, meetings, history) = Default::default();
        let values = Values {
            typical_volumes,
            ruonia_asset,
            step: KeyRateInputs::USUAL_STEP,
            meetings,
            history,
        };
        Self {
            message: values.write(),
            values,
            change_time: Timestamp::UNIX_EPOCH,
        }
    }
}

impl Reference {
    pub(super) fn read(message: &v1::RateReferenceData) -> Result<Self, Faults> {
        let mut typical_volumes = BTreeMap::new();
        set_typical_volumes(&mut typical_volumes, &message.typical_volumes)?;
        let values = Values {
            typical_volumes,
            ruonia_asset: message.ruonia_asset.clone(),
            step: read_exact(&message.step)?,
            meetings: read_meetings(&message.meetings)?,
            history: read_histories(&message.key_rates, &message.ruonia)?,
        };
        Ok(Self {
            message: message.clone(),
            values,
            change_time: required(message.change_time, read_time)?,
        })
    }
}

impl Values {
    fn write(&self) -> v1::RateReferenceData {
        let typical_volume = |(&tenor, volume): (&RepoTenor, &Decimal)| v1::TypicalVolume {
            tenor: write_tenor(tenor).into(),
            volume: Some(volume.normalize().to_string()),
        };
        v1::RateReferenceData {
            typical_volumes: self.typical_volumes.iter().map(typical_volume).collect(),
            ruonia_asset: self.ruonia_asset.clone(),
            step: self.step.normalize().to_string(),
            meetings: self.meetings.iter().copied().map(write_date).collect(),
            key_rates: write_history(&self.history.key_rates),
            ruonia: write_history(&self.history.ruonia),
            ..Default::default()
        }
    }

    /// What would make the probabilities of `today` fail or mislead.
    pub(super) fn concerns(&self, today: Date) -> Vec<String> {
        let mut concerns = Vec::new();
        if self.meetings.last().is_none_or(|&last| last < today) {
            concerns.push(format!("the calendar has no meeting on or after {today}"));
        }
        if self.history.key_rate_on(today).is_none() {
            concerns.push(format!(
                "the key rate's history has no day on or before {today}"
            ));
        }
        concerns.extend(self.history.staleness(&self.meetings, today));
        concerns
    }
}

pub(super) fn update(
    draft: &mut Draft,
    request: &v1::UpdateRateReferenceDataRequest,
) -> Result<(), Faults> {
    let state = draft.state();
    let (before, today) = (
        &state.rates().reference,
        state.calendar().date_at(draft.now()),
    );
    if let Some(base) = request
        .base_sequence
        .filter(|&base| base < before.message.change_sequence)
    {
        let rule = format!(
            "is out of date: the data changed at sequence number {}; read it again",
            before.message.change_sequence
        );
        return Err(Fault::new(FaultKind::Conflict, "base_sequence", base, rule).into());
    }
    let (mut faults, mut values) = (Faults::default(), before.values.clone());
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
        .and_then(|calendar| faults.keep(meetings(calendar, today)))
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
    if values == before.values {
        return Ok(());
    }
    let message = v1::RateReferenceData {
        change_sequence: state.sequence(),
        change_time: Some(write_time(draft.now())),
        ..values.write()
    };
    if values.ruonia_asset.is_some() {
        values
            .concerns(today)
            .into_iter()
            .for_each(|concern| draft.warn("", concern));
    }
    draft.emit("", [Body::RateReferenceData(message)])
}

fn set_typical_volumes(
    volumes: &mut BTreeMap<RepoTenor, Decimal>,
    entries: &[v1::TypicalVolume],
) -> Result<(), Faults> {
    let mut named = BTreeSet::new();
    let set = |entry: &v1::TypicalVolume| {
        let tenor = read_tenor(entry.tenor).map_err(|fault| fault.under("tenor"))?;
        if !named.insert(tenor) {
            return Err(Fault::invalid("tenor", tenor, "is given twice"));
        }
        match &entry.volume {
            None => volumes.remove(&tenor),
            Some(volume) => volumes.insert(
                tenor,
                check_volume(
                    "volume",
                    read_exact(volume).map_err(|fault| fault.under("volume"))?,
                )?,
            ),
        };
        Ok(())
    };
    read_list(entries, RepoTenor::ALL.len(), set).map(drop)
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

/// Past meetings may have shared a contract; coming ones may not.
fn meetings(calendar: &v1::MeetingCalendar, today: Date) -> Result<Vec<Date>, Faults> {
    let mut dates =
        read_meetings(&calendar.dates).map_err(|faults| faults.under("meetings.dates"))?;
    dates.sort_unstable();
    check_meetings(&dates[dates.partition_point(|&date| date < today)..])?;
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
