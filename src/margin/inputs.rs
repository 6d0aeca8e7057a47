//! All that margin reads of an asset. The daily publication holds just these values, unrounded.

use jiff::Timestamp;
use jiff::civil::Date;

use crate::market::limits::{MAX_ASSET_SERIES, MAX_CONTRACTS, MAX_SHIFTS};
use crate::market::{
    AssetDefinition, AssetKind, Calendar, Code, ExactFactor, Expiry, Fault, Faults,
    MarginParameters, Price, PriceStep, RiskCurve,
};
use crate::risk::{AssetBounds, ContractBounds, InterestRisk};
use crate::vol::{Curve, MAX_STRIKES};

/// No model input is larger, so no scenario overflows.
const MAX_SIZE: f64 = 1e30;

/// One base asset, as margin sees it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AssetInputs {
    /// The asset's code.
    pub code: Code,
    /// How its futures are quoted.
    pub kind: AssetKind,
    /// The inter-contract group in which it counts: the first by code of those that it is in.
    pub group: Option<Code>,
    /// MRcurr(1..3).
    pub margin_rates: [f64; 3],
    /// δ: what one more futures shift would add to each of those.
    pub shift_rise: f64,
    /// The futures shifts that its cap still allows.
    pub shifts_left: u32,
    /// Units of the underlying in a contract.
    pub lot: f64,
    /// LK1 and LK2, in units of the underlying.
    pub concentration_limits: [Option<u64>; 2],
    /// R.
    pub currency_add_on: f64,
    /// SOMC.
    pub short_option_minimum: f64,
    /// How far it may part from the others in its group, as a share of its margin rate.
    pub window: f64,
    /// VolatNum.
    pub volatility_curve_count: u32,
    /// Its futures, in order of Num.
    pub futures: Vec<FutureInputs>,
}

/// One future with its option series.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FutureInputs {
    /// The contract's code.
    pub code: Code,
    /// When its last trading day ends. Without it, it is never refused as expired.
    pub expiry_time: Option<Timestamp>,
    /// MinStep.
    pub min_step: PriceStep,
    /// MinStepPrice, in roubles.
    pub step_price: ExactFactor,
    /// P.
    pub settlement_price: Price,
    /// RC.
    pub risk_centre: f64,
    /// What a margin rate is multiplied by.
    pub scale: f64,
    /// τ, in days.
    pub term_days: u32,
    /// IRup and IRdown.
    pub interest_risk: InterestRisk,
    /// MRaddon, a share of the scale.
    pub add_on: f64,
    /// Whether it is in its asset's inter-month spread.
    pub inter_month_spread: bool,
    /// Its option series.
    pub series: Vec<SeriesInputs>,
}

/// One option series, as it was last valued.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SeriesInputs {
    /// The series' code.
    pub code: Code,
    /// When it expires.
    pub expiry_time: Timestamp,
    /// T.
    pub years: f64,
    /// S, if the series is on Bachelier's model.
    pub price_scale: Option<f64>,
    /// VR at its term.
    pub volatility_risk_rate: Option<f64>,
    /// VVR at its term.
    pub volatility_divergence_rate: Option<f64>,
    /// Whether its expiry scenarios count; see [`is_expiring`].
    pub expiring: bool,
    /// Its strikes, in rising order; none if it has no curve.
    pub strikes: Vec<StrikeInputs>,
}

/// The call and the put of one strike.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct StrikeInputs {
    /// K.
    pub strike: Price,
    /// σ, in percent.
    pub volatility: f64,
    /// The call's settlement price.
    pub call_price: Price,
    /// The put's settlement price.
    pub put_price: Price,
}

impl AssetInputs {
    /// An asset's futures at these bounds, in no group and with no options yet.
    pub fn new(asset: &AssetDefinition, bounds: &AssetBounds) -> Self {
        let parameters = asset.parameters();
        let (margin, shifts) = (&parameters.margin, parameters.futures_shifts);
        let future = |(num, entry): (u32, &ContractBounds)| {
            Some(FutureInputs {
                code: entry.contract.clone(),
                expiry_time: None,
                min_step: entry.min_step,
                step_price: asset.contract(&entry.contract)?.step_price,
                settlement_price: entry.settlement_price,
                risk_centre: entry.risk_centre,
                scale: entry.scale,
                term_days: entry.term_days,
                interest_risk: entry.interest_risk,
                add_on: margin.add_on(num),
                inter_month_spread: margin.inter_month_spread.contains(&entry.contract),
                series: Vec::new(),
            })
        };
        Self {
            code: asset.code().clone(),
            kind: asset.kind(),
            group: None,
            margin_rates: bounds.margin_rates,
            shift_rise: 0.5
                * shifts.shift_share.get()
                * parameters.margin_rates.levels()[0].to_f64(),
            shifts_left: shifts
                .max_shifts
                .saturating_sub(bounds.futures_shift_count()),
            lot: margin.lot(),
            concentration_limits: [margin.concentration_limit1, margin.concentration_limit2],
            currency_add_on: margin.currency_add_on(),
            short_option_minimum: margin.short_option_minimum(),
            window: margin.window(),
            volatility_curve_count: 3,
            futures: (1..).zip(&bounds.contracts).filter_map(future).collect(),
        }
    }

    /// Refuses values that no engine publishes, such as those of a damaged file.
    pub(super) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        for rate in self.margin_rates {
            faults.keep(check_size("margin_rate", rate, 1e-12));
        }
        for (field, value) in [
            ("shift_rise", self.shift_rise),
            ("lot", self.lot),
            ("currency_add_on", self.currency_add_on),
            ("short_option_minimum", self.short_option_minimum),
            ("window", self.window),
        ] {
            faults.keep(check_size(field, value, 0.0));
        }
        if let [Some(first), Some(second)] = self.concentration_limits
            && second < first
        {
            let rule = format!("must not be below the first limit, {first}");
            faults.add(Fault::invalid("concentration_limit2", second, rule));
        }
        faults.keep(Fault::check_limit(
            "shifts_left",
            self.shifts_left as usize,
            MAX_SHIFTS,
        ));
        if self.volatility_curve_count == 0 {
            faults.add(Fault::invalid(
                "volatility_curve_count",
                0,
                "must be positive",
            ));
        }
        faults.keep(Fault::check_limit(
            "futures",
            self.futures.len(),
            MAX_CONTRACTS,
        ));
        for future in &self.futures {
            faults.keep_under(&future.code, future.check(self.kind));
            for series in &future.series {
                faults.keep_under(&series.code, series.check());
            }
        }
        faults.of_asset(&self.code).check()
    }
}

impl FutureInputs {
    fn check(&self, kind: AssetKind) -> Result<(), Faults> {
        let InterestRisk { up, down } = self.interest_risk;
        let mut faults = Faults::default();
        for (field, value, least) in [
            ("risk_centre", self.risk_centre, -MAX_SIZE),
            ("scale", self.scale, 0.0),
            ("interest_risk_up", up, 0.0),
            ("interest_risk_down", down, 0.0),
            ("add_on", self.add_on, 0.0),
        ] {
            faults.keep(check_size(field, value, least));
        }
        if kind == AssetKind::Price && up * f64::from(self.term_days) / 365.0 > libm::log(MAX_SIZE)
        {
            faults.add(Fault::invalid(
                "interest_risk_up",
                up,
                "is too large for its term",
            ));
        }
        faults.keep(Fault::check_limit(
            "series",
            self.series.len(),
            MAX_ASSET_SERIES,
        ));
        faults.check()
    }
}

impl SeriesInputs {
    /// A series on Black's formula, `years` from expiry, with no strikes yet. It takes VR and VVR at that term.
    pub fn new(code: Code, expiry_time: Timestamp, years: f64, margin: &MarginParameters) -> Self {
        let at_term = |curve: &Option<RiskCurve>| Some(curve.as_ref()?.at_term(365.0 * years));
        Self {
            code,
            expiry_time,
            years,
            price_scale: None,
            volatility_risk_rate: at_term(&margin.volatility_risk_rates),
            volatility_divergence_rate: at_term(&margin.volatility_divergence_rates),
            expiring: false,
            strikes: Vec::new(),
        }
    }

    fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        for (field, value, least) in [
            ("years", Some(self.years), -MAX_SIZE),
            ("price_scale", self.price_scale, f64::MIN_POSITIVE),
            ("volatility_risk_rate", self.volatility_risk_rate, 0.0),
            (
                "volatility_divergence_rate",
                self.volatility_divergence_rate,
                0.0,
            ),
        ] {
            faults.keep(value.map_or(Ok(()), |value| check_size(field, value, least)));
        }
        faults.keep(Fault::check_limit(
            "strikes",
            self.strikes.len(),
            MAX_STRIKES,
        ));
        for entry in &self.strikes {
            faults.keep(check_size("volatility", entry.volatility, 0.0));
        }
        for pair in self.strikes.windows(2) {
            if pair[1].strike <= pair[0].strike {
                let rule = format!("must be above the strike before it, {}", pair[0].strike);
                faults.add(Fault::invalid("strike", pair[1].strike, rule));
            }
        }
        faults.check()
    }
}

impl StrikeInputs {
    /// A strike with a given volatility, in percent, and given settlement prices.
    pub fn new(strike: Price, volatility: f64, call_price: Price, put_price: Price) -> Self {
        Self {
            strike,
            volatility,
            call_price,
            put_price,
        }
    }

    /// A strike as a session values it: on `curve`, with its prices rounded to `step`.
    pub fn on_curve(curve: &Curve, strike: Price, step: PriceStep) -> Result<Self, Fault> {
        let value = curve.value(strike.to_f64());
        let (call, put) = (
            step.nearest(value.call_price)?,
            step.nearest(value.put_price)?,
        );
        Ok(Self::new(strike, value.volatility, call, put))
    }
}

/// Whether a series has expiry scenarios: it ends before its future, and fewer than `periods`
/// (ExpClearingSA) trading days follow `term_start`, the day that τ counts from, up to its last.
pub fn is_expiring(
    calendar: &Calendar,
    term_start: Date,
    last_trading_day: Date,
    future: Expiry,
    periods: u32,
) -> bool {
    let days = term_start.series(jiff::ToSpan::day(1)).skip(1);
    let left = days
        .take_while(|&day| day <= last_trading_day)
        .filter(|&day| calendar.is_trading_day(day));
    future > Expiry::After(last_trading_day)
        && left.take(periods as usize).count() < periods as usize
}

fn check_size(field: &str, value: f64, least: f64) -> Result<(), Fault> {
    if (least..=MAX_SIZE).contains(&value) {
        return Ok(());
    }
    let rule = format!("must be a number from {least:e} to {MAX_SIZE:e}");
    Err(Fault::invalid(field, value, rule))
}
