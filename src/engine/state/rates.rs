//! The rouble rates that the engine keeps, and what they rest on.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;

use jiff::Timestamp;
use jiff::civil::Date;
use rust_decimal::Decimal;

use super::State;
use super::documents::MarketDocuments;
use crate::market::{Fault, Faults};
use crate::proto::v1;
use crate::rates::{KeyRateInputs, RateHistory, RepoTenor, WindowSums, check_volume};
use crate::wire::Concern;
use crate::wire::rates::key_rate::{read_histories, read_meetings, write_history};
use crate::wire::rates::read_exact;
use crate::wire::rates::rusfar::{read_tenor, write_tenor};
use crate::wire::{read_date, read_list, required, write_date};

/// Names one fixing, and orders them: by day, then shortest tenor first.
pub(crate) type FixingKey = (Date, RepoTenor);

/// The rates of one state.
#[derive(Clone, Copy)]
pub(crate) struct Rates<'a>(&'a MarketDocuments);

impl State {
    pub(crate) fn rates(&self) -> Rates<'_> {
        Rates(&self.market)
    }
}

impl<'a> Rates<'a> {
    pub(crate) fn reference_data(self) -> &'a v1::RateReferenceData {
        &self.0.rate_reference.message
    }

    pub(crate) fn reference(self) -> &'a RateReference {
        &self.0.rate_reference.value.value
    }

    pub(crate) fn reference_change_time(self) -> Option<Timestamp> {
        self.0.rate_reference.value.time
    }

    /// Every fixing, oldest first.
    pub(crate) fn fixings(self) -> impl DoubleEndedIterator<Item = &'a v1::RusfarFixing> {
        self.fixings_in(..).map(|(_, fixing)| fixing)
    }

    pub(crate) fn fixings_in(
        self,
        keys: impl RangeBounds<FixingKey>,
    ) -> impl DoubleEndedIterator<Item = (FixingKey, &'a v1::RusfarFixing)> {
        let fixings = self.0.fixings.range(keys);
        fixings.map(|(&key, fixing)| (key, &fixing.message))
    }

    pub(crate) fn fixing(self, key: FixingKey) -> Option<&'a v1::RusfarFixing> {
        Some(&self.0.fixings.get(&key)?.message)
    }

    pub(crate) fn last_fixing_day(self) -> Option<Date> {
        self.0.fixings.last_key_value().map(|(&(date, _), _)| date)
    }

    /// The sums that were saved last of a window whose fixings are still to come.
    pub(crate) fn open_window(self) -> Option<&'a WindowSums> {
        Some(&self.0.rusfar_window.as_ref()?.value)
    }

    /// The probabilities that were published last.
    pub(crate) fn probabilities(self) -> Option<&'a v1::KeyRateProbabilities> {
        Some(&self.0.probabilities.as_ref()?.message)
    }

    pub(crate) fn last_probabilities_day(self) -> Option<Date> {
        Some(self.0.probabilities.as_ref()?.value)
    }
}

/// Reads the fields `date` and `tenor`.
pub(crate) fn fixing_key(
    date: Option<crate::proto::Date>,
    tenor: i32,
) -> Result<FixingKey, Faults> {
    let mut faults = Faults::default();
    let date = faults.keep_under("date", required(date, read_date));
    let tenor = faults.keep_under("tenor", read_tenor(tenor));
    faults.finish(date.zip(tenor))
}

/// What the engine's own fixings and probabilities rest on.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RateReference {
    pub(crate) typical_volumes: BTreeMap<RepoTenor, Decimal>,
    pub(crate) ruonia_asset: Option<String>,
    pub(crate) step: Decimal,
    /// In order.
    pub(crate) meetings: Vec<Date>,
    pub(crate) history: RateHistory,
}

impl Default for RateReference {
    fn default() -> Self {
        let (typical_volumes, ruonia_asset, meetings, history) = Default::default();
        Self {
            typical_volumes,
            ruonia_asset,
            step: KeyRateInputs::USUAL_STEP,
            meetings,
            history,
        }
    }
}

impl RateReference {
    pub(super) fn read(message: &v1::RateReferenceData) -> Result<Self, Faults> {
        let mut typical_volumes = BTreeMap::new();
        set_typical_volumes(&mut typical_volumes, &message.typical_volumes)?;
        Ok(Self {
            typical_volumes,
            ruonia_asset: message.ruonia_asset.clone(),
            step: read_exact(&message.step)?,
            meetings: read_meetings(&message.meetings)?,
            history: read_histories(&message.key_rates, &message.ruonia)?,
        })
    }

    pub(crate) fn write(&self) -> v1::RateReferenceData {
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
    pub(crate) fn concerns(&self, today: Date) -> Vec<Concern> {
        let concern = |code| Concern::new(code).with("today", today);
        let has_no_meeting = self.meetings.last().is_none_or(|&last| last < today);
        let staleness = self.history.staleness(&self.meetings, today);
        let found = [
            has_no_meeting.then(|| concern(v1::ConcernCode::NoMeetingAhead)),
            self.history
                .key_rate_on(today)
                .is_none()
                .then(|| concern(v1::ConcernCode::NoKeyRate)),
            staleness.map(|words| concern(v1::ConcernCode::KeyRateStale).because(words)),
        ];
        found.into_iter().flatten().collect()
    }
}

pub(crate) fn set_typical_volumes(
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
