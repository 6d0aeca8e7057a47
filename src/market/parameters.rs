//! The risk parameters of one asset (sections 1 and 7), and their typical values.

use std::collections::BTreeMap;

use jiff::SignedDuration;
use jiff::civil::Date;
use rust_decimal::Decimal;

use super::limits::{MAX_CONTRACTS, MAX_HALT};
use super::{Code, ExactFactor, Factor, Fault, Faults, Period, RiskCurve, TermCurve};

/// Everything that the clearing house sets for an asset.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AssetParameters {
    /// MR(1..3).
    pub margin_rates: MarginRates,
    /// IR(m): fractions a year, or price points for rate futures.
    pub interest_risk_rates: RiskCurve,
    /// r(m), in fractions a year.
    pub interest_rates: TermCurve,
    /// Expected dividends.
    pub dividends: Vec<Dividend>,
    /// Whether the underlying has quotes of its own.
    pub spot_feed: bool,
    /// The factor that brings a spot quote into the futures' units.
    pub spot_scale: ExactFactor,
    /// Spread: the liquidity threshold, as a share of MR(1).
    pub liquidity_spread: ExactFactor,
    /// When and how samples are taken.
    pub sampling: Sampling,
    /// RangeFut, from Num 1.
    pub corridor_shares: ByNum<Factor>,
    /// The calendar spreads that have bounds.
    pub calendar_spreads: Vec<CalendarSpread>,
    /// Monitoring and shifts of futures.
    pub futures_shifts: ShiftRules,
    /// Monitoring and shifts of calendar spreads.
    pub spread_shifts: ShiftRules,
    /// How long a shift or an override halts trading.
    pub halt_duration: Period,
    /// The margin scale, for rate futures.
    pub rate_margin: Option<RateMargin>,
    /// What is published for margin systems.
    pub margin: MarginParameters,
}

impl AssetParameters {
    /// The three parameters that have no typical value, and typical values for the rest.
    pub fn new(
        margin_rates: MarginRates,
        interest_risk_rates: RiskCurve,
        interest_rates: TermCurve,
    ) -> Self {
        Self {
            margin_rates,
            interest_risk_rates,
            interest_rates,
            dividends: Vec::new(),
            spot_feed: false,
            spot_scale: ExactFactor(Decimal::ONE),
            liquidity_spread: ExactFactor(Decimal::new(2, 1)),
            sampling: Sampling::default(),
            corridor_shares: ByNum(vec![Factor(0.5)]),
            calendar_spreads: Vec::new(),
            futures_shifts: ShiftRules::FUTURES,
            spread_shifts: ShiftRules::SPREADS,
            halt_duration: Period(MAX_HALT),
            rate_margin: None,
            margin: MarginParameters::default(),
        }
    }

    /// Parameters whose required values are never used, from which to read the defaults of the others.
    pub(crate) fn defaults() -> Self {
        let flat = RiskCurve::zero();
        Self::new(
            MarginRates([ExactFactor(Decimal::ONE); 3]),
            flat.clone(),
            (*flat).clone(),
        )
    }
}

/// MR(1..3): positive fractions that do not decrease.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MarginRates([ExactFactor; 3]);

impl MarginRates {
    /// Checks the rates of levels 1 to 3.
    pub fn new(levels: [ExactFactor; 3]) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        for (index, level) in levels.iter().enumerate() {
            let field = format!("level{}", index + 1);
            faults.keep_under(&field, level.at_most(100));
            if let Some(below) = levels[..index].last().filter(|below| *below > level) {
                faults.add(Fault::invalid(
                    field,
                    level,
                    format!("must not be below level {index}, which is {below}"),
                ));
            }
        }
        faults.finish(Some(Self(levels)))
    }

    /// The rates of levels 1 to 3.
    pub fn levels(self) -> [ExactFactor; 3] {
        self.0
    }
}

/// A value for each Num, as a list whose last entry repeats.
#[derive(Debug, Clone, PartialEq)]
pub struct ByNum<T>(Vec<T>);

impl<T: Copy> ByNum<T> {
    /// Checks that the list has an entry to repeat.
    pub fn new(entries: Vec<T>) -> Result<Self, Fault> {
        Fault::check_limit("", entries.len(), MAX_CONTRACTS + 1)?;
        if entries.is_empty() {
            Err(Fault::missing(""))
        } else {
            Ok(Self(entries))
        }
    }

    /// The entry at `index`, from 0, or the last one.
    pub fn at(&self, index: usize) -> T {
        self.0[index.min(self.0.len() - 1)]
    }

    /// The list as it was given.
    pub fn entries(&self) -> &[T] {
        &self.0
    }
}

/// An expected dividend.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dividend {
    /// The ex-dividend date.
    pub ex_date: Date,
    /// Roubles per contract.
    pub amount: ExactFactor,
}

/// When and how the samples for a settlement price are taken.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Sampling {
    /// MDtime: how long before a session sampling starts.
    pub lead: Period,
    /// MDtime for the daily sessions that differ from `lead`.
    pub session_leads: BTreeMap<Code, Period>,
    /// freq: the time between samples.
    pub interval: Period,
    /// count: the number of samples.
    pub count: u32,
    /// MDRule, from Num 0.
    pub sources: ByNum<SampleSource>,
}

impl Sampling {
    /// MDtime for the named session.
    pub fn lead_for(&self, session: &str) -> Period {
        self.session_leads
            .get(session)
            .copied()
            .unwrap_or(self.lead)
    }
}

impl Default for Sampling {
    fn default() -> Self {
        Self {
            lead: Period(SignedDuration::from_mins(2)),
            session_leads: BTreeMap::new(),
            interval: Period(SignedDuration::from_secs(5)),
            count: 12,
            sources: ByNum(vec![SampleSource::Automatic]),
        }
    }
}

/// MDRule: where a Num's samples come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SampleSource {
    /// The engine takes them from the feed.
    Automatic,
    /// The clearing house supplies them.
    Supplied,
}

/// A calendar spread Num1/Num2.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct CalendarSpread {
    /// Num1.
    pub near_num: u32,
    /// Num2.
    pub far_num: u32,
    /// RangeCS.
    pub corridor_share: Factor,
}

impl CalendarSpread {
    /// A spread of the typical width.
    pub fn new(near_num: u32, far_num: u32) -> Self {
        Self {
            near_num,
            far_num,
            corridor_share: Factor(0.9),
        }
    }
}

/// When pressure on a bound shifts it, and how far.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ShiftRules {
    /// FutMonTime or CSMonTime.
    pub monitoring_duration: Period,
    /// FutMonRange or CSMonRange.
    pub monitoring_share: Factor,
    /// FutMonNum or CSMonNum.
    pub monitored_num: u32,
    /// FutShift or CSShift.
    pub shift_share: Factor,
    /// AutoShiftNum or AutoShiftNumCS.
    pub max_shifts: u32,
}

impl ShiftRules {
    /// The typical rules for futures.
    pub const FUTURES: Self = Self {
        monitoring_duration: Period(SignedDuration::from_secs(180)),
        monitoring_share: Factor(0.1),
        monitored_num: 2,
        shift_share: Factor(0.25),
        max_shifts: 20,
    };

    /// The typical rules for calendar spreads.
    pub const SPREADS: Self = Self {
        monitoring_share: Factor(0.05),
        shift_share: Factor(0.45),
        ..Self::FUTURES
    };
}

/// The margin scale of rate futures, which decays toward expiry.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct RateMargin {
    /// N, in roubles.
    pub notional: f64,
    /// α.
    pub decay_exponent: Factor,
    /// Tmin.
    pub min_days: u32,
    /// Tmax.
    pub max_days: u32,
}

impl RateMargin {
    /// Gathers N, α, Tmin and Tmax; the asset's definition checks them.
    pub fn new(notional: f64, decay_exponent: Factor, min_days: u32, max_days: u32) -> Self {
        Self {
            notional,
            decay_exponent,
            min_days,
            max_days,
        }
    }
}

/// What margin systems need of an asset besides its bounds. No calculation here reads it.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct MarginParameters {
    /// LK1.
    pub concentration_limit1: Option<u64>,
    /// LK2.
    pub concentration_limit2: Option<u64>,
    /// VR.
    pub volatility_risk_rates: Option<RiskCurve>,
    /// VVR.
    pub volatility_divergence_rates: Option<RiskCurve>,
    /// R.
    pub currency_add_on: Option<Factor>,
    /// The contracts of the inter-month spread.
    pub inter_month_spread: Vec<Code>,
}
