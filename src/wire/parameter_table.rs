//! The table of an asset's parameters that have one value, and how each type of value is carried in a message.

use std::collections::BTreeMap;

use jiff::civil::Time;
use prost_types::Duration;

use super::{
    parse, read_enum, read_list, read_period, read_time_of_day, required, write_period,
    write_time_of_day,
};
use crate::market::limits::{MAX_CONTRACTS, MAX_DAILY_SESSIONS};
use crate::market::{
    ByNum, Code, ExactFactor, Factor, Fault, FaultKind, Faults, Period, Price, SampleSource,
    Scrutiny, SpotRule,
};
use crate::proto::{TimeOfDay, v1};

/// Hands `$row` each parameter: its name in files and on the command line, and its path, which is the same in the
/// message and in the checked type. `as` names what a value of words is; `grouped` marks one that is read with its group.
///
/// The order is that of the columns of `assets.csv`, so a new row goes last.
macro_rules! parameter_table {
    ($row:ident) => {
        [
            $row!("margin_rate1", margin_rates.level1, grouped),
            $row!("margin_rate2", margin_rates.level2, grouped),
            $row!("margin_rate3", margin_rates.level3, grouped),
            $row!("spot_feed", spot_feed),
            $row!("spot_scale", spot_scale),
            $row!("liquidity_spread", liquidity_spread),
            $row!("corridor_shares", corridor_shares),
            $row!("halt_seconds", halt_duration),
            $row!("sampling_lead_seconds", sampling.lead),
            $row!("sampling_session_leads", sampling.session_leads),
            $row!("sampling_interval_seconds", sampling.interval),
            $row!("sampling_count", sampling.count),
            $row!("sampling_sources", sampling.sources as v1::SampleSource),
            $row!(
                "futures_monitoring_seconds",
                futures_shifts.monitoring_duration
            ),
            $row!("futures_monitoring_share", futures_shifts.monitoring_share),
            $row!("futures_monitored_num", futures_shifts.monitored_num),
            $row!("futures_shift_share", futures_shifts.shift_share),
            $row!("futures_max_shifts", futures_shifts.max_shifts),
            $row!(
                "spread_monitoring_seconds",
                spread_shifts.monitoring_duration
            ),
            $row!("spread_monitoring_share", spread_shifts.monitoring_share),
            $row!("spread_monitored_num", spread_shifts.monitored_num),
            $row!("spread_shift_share", spread_shifts.shift_share),
            $row!("spread_max_shifts", spread_shifts.max_shifts),
            $row!("notional", rate_margin.notional, grouped),
            $row!("decay_exponent", rate_margin.decay_exponent, grouped),
            $row!("min_days", rate_margin.min_days, grouped),
            $row!("max_days", rate_margin.max_days, grouped),
            $row!("concentration_limit1", margin.concentration_limit1),
            $row!("concentration_limit2", margin.concentration_limit2),
            $row!("currency_add_on", margin.currency_add_on),
            $row!("inter_month_spread", margin.inter_month_spread as Code),
            $row!("lot", margin.lot),
            $row!("add_ons", margin.add_ons),
            $row!("short_option_minimum", margin.short_option_minimum),
            $row!("window", margin.window),
            $row!("min_price", min_price),
            $row!("negative_prices", negative_prices),
            $row!("all_first_priority", all_first_priority),
            $row!("spot_rule", spot_rule as v1::SpotRule),
            $row!("sampling_fixing_time", sampling.fixing_time),
        ]
    };
}
pub(crate) use parameter_table;

/// A checked value that a message carries in a field of type `M`.
pub(super) trait Carried<M> {
    /// Takes the field's value. If that is absent or at fault, the default stays.
    fn read(&mut self, field: &M, scrutiny: Scrutiny) -> Result<(), Faults>;
    fn write(&self) -> M;
}

/// A value in an optional field, either with a default or as an option itself.
macro_rules! optional {
    ($($value:ty as $field:ty: $read:expr, $write:expr;)*) => {$(
        impl Carried<Option<$field>> for Option<$value> {
            fn read(&mut self, field: &Option<$field>, _: Scrutiny) -> Result<(), Faults> {
                let read: fn(&$field) -> Result<$value, Fault> = $read;
                *self = field.as_ref().map(read).transpose()?;
                Ok(())
            }

            fn write(&self) -> Option<$field> {
                self.map($write)
            }
        }

        impl Carried<Option<$field>> for $value {
            fn read(&mut self, field: &Option<$field>, scrutiny: Scrutiny) -> Result<(), Faults> {
                let mut given = None::<Self>;
                given.read(field, scrutiny)?;
                *self = given.unwrap_or(*self);
                Ok(())
            }

            fn write(&self) -> Option<$field> {
                Some(*self).write()
            }
        }
    )*};
}

optional! {
    u32 as u32: |&count| Ok(count), |count| count;
    u64 as u64: |&count| Ok(count), |count| count;
    Factor as f64: |&factor| Factor::new(factor), Factor::get;
    ExactFactor as String: |text| text.parse(), |factor| factor.to_string();
    Price as String: |text| text.parse(), |price| price.to_string();
    Period as Duration: |&period| read_period(period), write_period;
    Time as TimeOfDay: |&time| read_time_of_day(time), write_time_of_day;
}

impl Carried<bool> for bool {
    fn read(&mut self, field: &bool, _: Scrutiny) -> Result<(), Faults> {
        *self = *field;
        Ok(())
    }

    fn write(&self) -> bool {
        *self
    }
}

impl Carried<i32> for Option<SpotRule> {
    fn read(&mut self, field: &i32, _: Scrutiny) -> Result<(), Faults> {
        *self = read_enum(*field, |rule| match rule {
            v1::SpotRule::Unspecified => Some(None),
            v1::SpotRule::Held => Some(Some(SpotRule::Held)),
            v1::SpotRule::Free => Some(Some(SpotRule::Free)),
            v1::SpotRule::FirstFuture => Some(Some(SpotRule::FirstFuture)),
        })?;
        Ok(())
    }

    fn write(&self) -> i32 {
        i32::from(match self {
            None => v1::SpotRule::Unspecified,
            Some(SpotRule::Held) => v1::SpotRule::Held,
            Some(SpotRule::Free) => v1::SpotRule::Free,
            Some(SpotRule::FirstFuture) => v1::SpotRule::FirstFuture,
        })
    }
}

impl Carried<Vec<f64>> for Vec<Factor> {
    fn read(&mut self, field: &Vec<f64>, scrutiny: Scrutiny) -> Result<(), Faults> {
        *self = read_list(field, scrutiny.limit(MAX_CONTRACTS), |&share| {
            Factor::new(share)
        })?;
        Ok(())
    }

    fn write(&self) -> Vec<f64> {
        self.iter().map(|share| share.get()).collect()
    }
}

impl Carried<Vec<String>> for Vec<Code> {
    fn read(&mut self, field: &Vec<String>, scrutiny: Scrutiny) -> Result<(), Faults> {
        *self = read_list(field, scrutiny.limit(MAX_CONTRACTS), parse)?;
        Ok(())
    }

    fn write(&self) -> Vec<String> {
        self.iter().map(ToString::to_string).collect()
    }
}

/// An entry of a list by Num.
trait Entry<M>: Copy {
    fn from_entry(entry: M) -> Result<Self, Fault>;
    fn to_entry(self) -> M;
}

impl<M: Copy, T: Entry<M>> Carried<Vec<M>> for ByNum<T> {
    fn read(&mut self, field: &Vec<M>, scrutiny: Scrutiny) -> Result<(), Faults> {
        let limit = scrutiny.limit(MAX_CONTRACTS + 1);
        if let Some(given) = Self::of(read_list(field, limit, |&entry| T::from_entry(entry))?) {
            *self = given;
        }
        Ok(())
    }

    fn write(&self) -> Vec<M> {
        self.entries()
            .iter()
            .map(|entry| entry.to_entry())
            .collect()
    }
}

impl Entry<f64> for Factor {
    fn from_entry(share: f64) -> Result<Self, Fault> {
        Self::positive(share)
    }

    fn to_entry(self) -> f64 {
        self.get()
    }
}

impl Entry<i32> for SampleSource {
    fn from_entry(number: i32) -> Result<Self, Fault> {
        read_enum(number, |source| match source {
            v1::SampleSource::Automatic => Some(Self::Automatic),
            v1::SampleSource::Supplied => Some(Self::Supplied),
            v1::SampleSource::Unspecified => None,
        })
    }

    fn to_entry(self) -> i32 {
        match self {
            Self::Automatic => v1::SampleSource::Automatic.into(),
            Self::Supplied => v1::SampleSource::Supplied.into(),
        }
    }
}

impl Carried<Vec<v1::SessionLead>> for BTreeMap<Code, Period> {
    fn read(&mut self, field: &Vec<v1::SessionLead>, scrutiny: Scrutiny) -> Result<(), Faults> {
        let read = read_list(field, scrutiny.limit(MAX_DAILY_SESSIONS), |entry| {
            let session = parse(&entry.session).map_err(|fault| fault.under("session"))?;
            let lead = required(entry.lead, read_period).map_err(|fault| fault.under("lead"))?;
            match self.insert(session, lead) {
                Some(_) => Err(Fault::new(
                    FaultKind::Duplicate,
                    "session",
                    &entry.session,
                    "is given twice",
                )),
                None => Ok(()),
            }
        });
        read.map(drop)
    }

    fn write(&self) -> Vec<v1::SessionLead> {
        let write = |(session, &lead): (&Code, &Period)| v1::SessionLead {
            session: session.to_string(),
            lead: Some(write_period(lead)),
        };
        self.iter().map(write).collect()
    }
}
