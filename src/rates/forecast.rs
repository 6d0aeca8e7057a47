//! Forecasts of floating rates from the G-curve and the funding margin (section 10).

use std::fmt;
use std::str::FromStr;

use rust_decimal::Decimal;

use super::{DAYS_IN_YEAR, GCurve, MAX_YEARS, check_years};
use crate::market::{Fault, to_f64};

/// One day, as the method writes it.
const OVERNIGHT_YEARS: f64 = 0.0027;
const MONTHS_IN_YEAR: u32 = 12;
const MAX_NAME_BYTES: usize = 200;

/// A rate's own term.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tenor {
    /// So many days, of which a year has 365.
    Days(u32),
    /// So many months.
    Months(u32),
}

impl Tenor {
    /// The tenor in years.
    pub fn years(self) -> f64 {
        let (count, in_year) = self.fraction();
        f64::from(count) / f64::from(in_year)
    }

    fn fraction(self) -> (u32, u32) {
        match self {
            Self::Days(days) => (days, DAYS_IN_YEAR),
            Self::Months(months) => (months, MONTHS_IN_YEAR),
        }
    }

    fn is_within_months(self, months: u32) -> bool {
        let (count, in_year) = self.fraction();
        u64::from(count) * u64::from(MONTHS_IN_YEAR) <= u64::from(months) * u64::from(in_year)
    }
}

/// Reads `14d`, `2w`, `3m` or `5y`.
impl FromStr for Tenor {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let tenor = || {
            let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
            let count: u32 = count.parse().ok()?;
            match unit {
                "d" | "D" => Some(Self::Days(count)),
                "w" | "W" => count.checked_mul(7).map(Self::Days),
                "m" | "M" => Some(Self::Months(count)),
                "y" | "Y" => count.checked_mul(MONTHS_IN_YEAR).map(Self::Months),
                _ => None,
            }
        };
        tenor().ok_or_else(|| Fault::invalid("tenor", text, "must be like 14d, 2w, 3m or 5y"))
    }
}

impl fmt::Display for Tenor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Days(days) => write!(out, "{days}d"),
            Self::Months(months @ 1..) if months % MONTHS_IN_YEAR == 0 => {
                write!(out, "{}y", months / MONTHS_IN_YEAR)
            }
            Self::Months(months) => write!(out, "{months}m"),
        }
    }
}

/// A rate that the curve can forecast.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FloatingRate {
    /// RUONIA, for up to a month.
    Ruonia,
    /// The key rate, for up to a month.
    KeyRate,
    /// The central bank's repo rate, for up to a month.
    Repo,
    /// ROISfix, for up to six months.
    Roisfix,
    /// MosPrime, for up to six months.
    Mosprime,
    /// A point of the G-curve itself.
    Kbd,
    /// A government bond's yield.
    BondYield,
}

impl FloatingRate {
    pub(crate) const ALL: [Self; 7] = [
        Self::Ruonia,
        Self::KeyRate,
        Self::Repo,
        Self::Roisfix,
        Self::Mosprime,
        Self::Kbd,
        Self::BondYield,
    ];

    fn name(self) -> &'static str {
        [
            "ruonia",
            "key-rate",
            "repo",
            "roisfix",
            "mosprime",
            "kbd",
            "bond-yield",
        ][self as usize]
    }

    fn longest_months(self) -> u32 {
        match self {
            Self::Ruonia | Self::KeyRate | Self::Repo => 1,
            Self::Roisfix | Self::Mosprime => 6,
            Self::Kbd | Self::BondYield => MAX_YEARS * MONTHS_IN_YEAR,
        }
    }
}

impl FromStr for FloatingRate {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let rule = || {
            format!(
                "must be one of {}; anything else takes an expert forecast",
                Self::ALL.map(Self::name).join(", ")
            )
        };
        let name = text.replace('_', "-");
        let rate = Self::ALL
            .into_iter()
            .find(|rate| rate.name().eq_ignore_ascii_case(&name));
        rate.ok_or_else(|| Fault::invalid("rate", text, rule()))
    }
}

impl fmt::Display for FloatingRate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// What to forecast.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Variable {
    /// A rate of some tenor.
    Rate(FloatingRate, Tenor),
    /// Anything with no observable forecast, such as GDP growth: its name and the expert's value.
    Expert(String, f64),
}

impl Variable {
    /// RUONIA, the key rate and repo need no tenor to be named, and then have one day.
    pub(crate) fn of_rate(rate: FloatingRate, tenor: Option<Tenor>) -> Result<Self, Fault> {
        let tenor = tenor.or((rate.longest_months() == 1).then_some(Tenor::Days(1)));
        let missing = || Fault::invalid("tenor", "", format!("is required for {rate}"));
        Ok(Self::Rate(rate, tenor.ok_or_else(missing)?))
    }
}

/// Where a forecast came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ForecastSource {
    /// The short rate, for tenors up to a month.
    ShortRate,
    /// The short rate plus the curve's rise from one day to the tenor, for up to two years.
    ShortRateAndSlope,
    /// The curve at the tenor.
    Curve,
    /// The caller's expert.
    Expert,
}

/// One variable's forecast.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The forecast; a rate is in percent.
    pub value: f64,
    /// Where it came from.
    pub source: ForecastSource,
    /// KBD at the tenor, in percent, if the forecast used it.
    pub tenor_yield: Option<f64>,
}

/// Forecasts the rates of one valued instrument. Its fields are the values that all forecasts share, in percent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Forecaster {
    curve: GCurve,
    /// KBD at the instrument's weighted average life.
    pub life_yield: f64,
    /// KBD at one day.
    pub overnight_yield: f64,
    /// `short`: the yield at the life, less the funding margin.
    pub short_rate: f64,
}

impl Forecaster {
    /// Takes the day's curve, the basket's margin in percent, and the instrument's weighted average life.
    pub fn new(curve: GCurve, margin: Decimal, life_years: f64) -> Result<Self, Fault> {
        let life_yield = curve.yield_at(check_years("life_years", life_years)?)?;
        let overnight_yield = curve.yield_at(OVERNIGHT_YEARS)?;
        Ok(Self {
            curve,
            life_yield,
            overnight_yield,
            short_rate: life_yield - to_f64(margin),
        })
    }

    /// The forecast of one variable.
    pub fn forecast(&self, variable: &Variable) -> Result<Forecast, Fault> {
        match variable {
            Variable::Rate(rate, tenor) => self.of_rate(*rate, *tenor),
            Variable::Expert(name, _) if name.trim().is_empty() => Err(Fault::missing("name")),
            Variable::Expert(name, _) if name.len() > MAX_NAME_BYTES => Err(Fault::invalid(
                "name",
                name,
                format!("must have at most {MAX_NAME_BYTES} bytes"),
            )),
            Variable::Expert(_, value) if !value.is_finite() => {
                Err(Fault::invalid("value", value, "must be a number"))
            }
            Variable::Expert(_, value) => Ok(Forecast {
                value: *value,
                source: ForecastSource::Expert,
                tenor_yield: None,
            }),
        }
    }

    fn of_rate(&self, rate: FloatingRate, tenor: Tenor) -> Result<Forecast, Fault> {
        if tenor.is_within_months(0) {
            return Err(Fault::invalid(
                "tenor",
                tenor,
                format!("must be above zero for {rate}"),
            ));
        }
        if !tenor.is_within_months(rate.longest_months()) {
            let rule = format!(
                "must be at most {} for {rate}",
                Tenor::Months(rate.longest_months())
            );
            return Err(Fault::invalid("tenor", tenor, rule));
        }
        let at_tenor = self.curve.yield_at(tenor.years())?;
        let (value, source, tenor_yield) =
            if rate == FloatingRate::BondYield || !tenor.is_within_months(24) {
                (at_tenor, ForecastSource::Curve, Some(at_tenor))
            } else if tenor.is_within_months(1) {
                (self.short_rate, ForecastSource::ShortRate, None)
            } else {
                (
                    self.short_rate + at_tenor - self.overnight_yield,
                    ForecastSource::ShortRateAndSlope,
                    Some(at_tenor),
                )
            };
        Ok(Forecast {
            value,
            source,
            tenor_yield,
        })
    }
}
