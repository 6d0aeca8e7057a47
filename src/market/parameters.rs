//! The risk parameters of one asset (sections 1 and 12), their typical values, and the rules that tie them together.

use jiff::SignedDuration;
use jiff::civil::Date;
use rust_decimal::Decimal;

use super::limits::{MAX_CALENDAR_SPREADS, MAX_CONTRACTS, MAX_DIVIDENDS, MAX_HALT, MAX_SHIFTS};
use super::margin_parameters::check_rate_margin;
use super::{
    AssetKind, ExactFactor, Factor, Fault, FaultKind, Faults, MarginParameters, Period, Price,
    RateMargin, RiskCurve, Sampling, TermCurve,
};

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
    /// What margin needs besides the bounds.
    pub margin: MarginParameters,
    /// MinPrice: the least that scales the bounds of price futures.
    pub min_price: Option<Price>,
    /// Whether price futures may be zero or negative.
    pub negative_prices: bool,
    /// AllFirstPriority: whether a future is liquid whenever it has a bid and an ask.
    pub all_first_priority: bool,
    /// How a session sets the Spot of price futures; by default it is held.
    pub spot_rule: Option<SpotRule>,
}

/// How a session sets the Spot of price futures (sections 2.11 and 12.7).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpotRule {
    /// As smoothing gives it, but within the level-1 margin rate of the previous Spot.
    #[default]
    Held,
    /// As smoothing gives it, however far it moves.
    Free,
    /// The first contract's settlement price, held in the same way.
    FirstFuture,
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
            min_price: None,
            negative_prices: false,
            all_first_priority: false,
            spot_rule: None,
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

    /// Whether futures of this kind stay at one step or above.
    pub(crate) fn has_floor(&self, kind: AssetKind) -> bool {
        kind == AssetKind::Price && !self.negative_prices
    }

    /// Checks the rules that no single parameter's type can.
    pub(crate) fn check(&self, kind: AssetKind) -> Faults {
        let mut faults = self.sampling.check().under("sampling");
        faults.add(self.check_spreads());
        faults.keep_under("rate_margin", check_rate_margin(kind, self.rate_margin));
        faults.keep_under("liquidity_spread", self.liquidity_spread.at_most(100));
        faults.keep_under("spot_scale", self.spot_scale.at_most(1_000_000_000));
        faults.keep(Fault::check_limit(
            "dividends",
            self.dividends.len(),
            MAX_DIVIDENDS,
        ));
        faults.keep(Fault::check_limit(
            "futures_shifts.max_shifts",
            self.futures_shifts.max_shifts as usize,
            MAX_SHIFTS,
        ));
        faults.keep(Fault::check_limit(
            "spread_shifts.max_shifts",
            self.spread_shifts.max_shifts as usize,
            MAX_SHIFTS,
        ));
        if let Some(dividend) = self.dividends.first().filter(|_| kind != AssetKind::Price) {
            faults.add(Fault::invalid(
                "dividends[0].amount",
                dividend.amount,
                "is for price futures only",
            ));
        }
        if self.halt_duration.get() > MAX_HALT {
            let value = format!("{:#}", self.halt_duration.get());
            faults.add(Fault::invalid(
                "halt_duration",
                value,
                "must be at most 15 minutes",
            ));
        }
        faults.keep_under("margin", self.margin.check());
        faults.add(self.check_additions(kind));
        faults
    }

    /// The switches of section 12.
    fn check_additions(&self, kind: AssetKind) -> Faults {
        let mut faults = Faults::default();
        let of_prices = |field, value| Fault::invalid(field, value, "is for price futures only");
        if let Some(least) = self.min_price.filter(|least| least.get() < Decimal::ZERO) {
            faults.add(Fault::invalid("min_price", least, "must be zero or more"));
        }
        if self.negative_prices && kind != AssetKind::Price {
            faults.add(of_prices("negative_prices", "true"));
        } else if self.negative_prices && !self.min_price.is_some_and(Price::is_positive) {
            let rule = "needs a positive min_price, or margins would vanish as Spot passes zero";
            faults.add(Fault::invalid("negative_prices", true, rule));
        }
        if self.spot_rule == Some(SpotRule::FirstFuture) && kind != AssetKind::Price {
            faults.add(of_prices("spot_rule", "first_future"));
        }
        faults
    }

    fn check_spreads(&self) -> Faults {
        let spreads = &self.calendar_spreads;
        if let Err(fault) =
            Fault::check_limit("calendar_spreads", spreads.len(), MAX_CALENDAR_SPREADS)
        {
            return fault.into();
        }
        let mut faults = Faults::default();
        for (index, spread) in spreads.iter().enumerate() {
            let (near, far) = (spread.near_num, spread.far_num);
            let fault = |kind, rule| {
                Fault::new(
                    kind,
                    format!("calendar_spreads[{index}]"),
                    format!("{near}/{far}"),
                    rule,
                )
            };
            if near == 0 || far <= near {
                faults.add(fault(
                    FaultKind::Invalid,
                    "must have a near Num from 1 and a far Num above it",
                ));
            } else if spreads[..index]
                .iter()
                .any(|other| (other.near_num, other.far_num) == (near, far))
            {
                faults.add(fault(FaultKind::Duplicate, "is given twice"));
            }
        }
        faults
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
pub struct ByNum<T>(pub(super) Vec<T>);

impl<T: Copy> ByNum<T> {
    /// Checks that the list has an entry to repeat.
    pub fn new(entries: Vec<T>) -> Result<Self, Fault> {
        Fault::check_limit("", entries.len(), MAX_CONTRACTS + 1)?;
        Self::of(entries).ok_or_else(|| Fault::missing(""))
    }

    /// A list of any length, unless it is empty.
    pub(crate) fn of(entries: Vec<T>) -> Option<Self> {
        (!entries.is_empty()).then_some(Self(entries))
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
