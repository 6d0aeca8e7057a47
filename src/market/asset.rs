//! A base asset with its contracts, and the rules that tie its parameters together.

use jiff::civil::{Date, date};

use super::limits::{
    MAX_CALENDAR_SPREADS, MAX_CONTRACTS, MAX_DIVIDENDS, MAX_HALT, MAX_SAMPLES, MAX_SHIFTS,
};
use super::{
    AssetParameters, Code, ExactFactor, Fault, FaultKind, Faults, Price, PriceStep, RateMargin,
    Sampling,
};

/// How an asset's futures are quoted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AssetKind {
    /// As a positive price.
    Price,
    /// As 100 minus a rate in percent.
    RateInverse,
    /// As a rate in percent.
    RateDirect,
}

/// When a contract ends. A perpetual sorts last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expiry {
    /// After this last trading day.
    After(Date),
    /// Never.
    Perpetual,
}

impl Expiry {
    /// Reads a last trading day as the exchange writes it, where 2100-01-01 marks a perpetual.
    pub fn from_last_trading_day(day: Date) -> Self {
        if day == date(2100, 1, 1) {
            Self::Perpetual
        } else {
            Self::After(day)
        }
    }

    /// Whether the contract has left by a session dated `date`.
    pub fn is_before(self, date: Date) -> bool {
        self < Self::After(date)
    }
}

/// One futures contract.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contract {
    /// Its code.
    pub code: Code,
    /// When it ends.
    pub expiry: Expiry,
    /// MinStep.
    pub min_step: PriceStep,
    /// MinStepPrice, in roubles.
    pub step_price: ExactFactor,
    /// The price at which it is listed.
    pub starting_price: Price,
}

impl Contract {
    /// Gathers a contract's terms; the asset's definition checks them.
    pub fn new(
        code: Code,
        expiry: Expiry,
        min_step: PriceStep,
        step_price: ExactFactor,
        starting_price: Price,
    ) -> Self {
        Self {
            code,
            expiry,
            min_step,
            step_price,
            starting_price,
        }
    }

    /// MinStep/MinStepPrice: the price units in one rouble.
    pub(crate) fn units_per_rouble(&self) -> f64 {
        self.min_step.to_f64() / self.step_price.to_f64()
    }

    /// Checks that `price` could be this contract's settlement price.
    pub(crate) fn check_price(&self, kind: AssetKind, price: Price) -> Result<(), Fault> {
        if !self.min_step.holds(price) {
            let rule = format!(
                "must be a multiple of {}'s price step, {}",
                self.code, self.min_step
            );
            return Err(Fault::invalid("", price, rule));
        }
        if kind == AssetKind::Price && !price.is_positive() {
            return Err(Fault::invalid(
                "",
                price,
                "must be positive for a price future",
            ));
        }
        self.min_step
            .nearest(price.to_f64())
            .map(drop)
            .map_err(|fault| Fault::invalid("", price, fault.rule))
    }
}

/// A base asset whose parameters agree with one another, with its contracts in order of Num.
#[derive(Debug, Clone, PartialEq)]
pub struct AssetDefinition {
    code: Code,
    kind: AssetKind,
    parameters: AssetParameters,
    contracts: Vec<Contract>,
}

impl AssetDefinition {
    /// Checks an asset, and reports all its faults together.
    pub fn new(
        code: Code,
        kind: AssetKind,
        parameters: AssetParameters,
        mut contracts: Vec<Contract>,
    ) -> Result<Self, Faults> {
        let mut faults = check_parameters(kind, &parameters).under("parameters");
        faults.add(check_contracts(kind, contracts.iter().enumerate()));
        faults.of_asset(&code).check()?;
        contracts.sort_by_key(|contract| contract.expiry);
        Ok(Self {
            code,
            kind,
            parameters,
            contracts,
        })
    }

    /// The asset's code.
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// How its futures are quoted.
    pub fn kind(&self) -> AssetKind {
        self.kind
    }

    /// Its risk parameters.
    pub fn parameters(&self) -> &AssetParameters {
        &self.parameters
    }

    /// Its contracts; Num 1 comes first.
    pub fn contracts(&self) -> &[Contract] {
        &self.contracts
    }

    /// The contract with this code.
    pub fn contract(&self, code: &str) -> Option<&Contract> {
        self.contracts
            .iter()
            .find(|contract| *contract.code == *code)
    }

    /// The asset as a session dated `date` sees it: without the contracts that have expired.
    #[must_use]
    pub fn on(&self, date: Date) -> Self {
        let mut asset = self.clone();
        asset
            .contracts
            .retain(|contract| !contract.expiry.is_before(date));
        asset
    }

    /// The same contracts under other parameters.
    pub fn with_parameters(&self, parameters: AssetParameters) -> Result<Self, Faults> {
        Self::new(
            self.code.clone(),
            self.kind,
            parameters,
            self.contracts.clone(),
        )
    }
}

/// Checks contracts, each given with its position in the caller's list.
pub(crate) fn check_contracts<'a>(
    kind: AssetKind,
    contracts: impl Iterator<Item = (usize, &'a Contract)>,
) -> Faults {
    let contracts: Vec<_> = contracts.collect();
    if let Err(fault) = Fault::check_limit("contracts", contracts.len(), MAX_CONTRACTS) {
        return fault.into();
    }
    let mut faults = Faults::default();
    for (checked, &(index, contract)) in contracts.iter().enumerate() {
        let field = |name| format!("contracts[{index}].{name}");
        if let Err(fault) = contract.check_price(kind, contract.starting_price) {
            faults.add(fault.under(&field("starting_price")));
        }
        let mut earlier = contracts[..checked].iter().map(|(_, other)| other);
        if earlier.clone().any(|other| other.code == contract.code) {
            faults.add(Fault::new(
                FaultKind::Duplicate,
                field("code"),
                &contract.code,
                "is given twice",
            ));
        } else if let Some(twin) = earlier.find(|other| other.expiry == contract.expiry) {
            let day = match contract.expiry {
                Expiry::After(day) => day.to_string(),
                Expiry::Perpetual => "perpetual".to_owned(),
            };
            let rule = format!("is {}'s too, so the two could not be numbered", twin.code);
            faults.add(Fault::new(
                FaultKind::Duplicate,
                field("last_trading_day"),
                day,
                rule,
            ));
        }
    }
    faults
}

/// Checks the rules that no single parameter's type can.
pub(crate) fn check_parameters(kind: AssetKind, parameters: &AssetParameters) -> Faults {
    let mut faults = check_sampling(&parameters.sampling).under("sampling");
    faults.add(check_spreads(parameters));
    faults.keep_under(
        "rate_margin",
        check_rate_margin(kind, parameters.rate_margin),
    );
    faults.keep_under("liquidity_spread", parameters.liquidity_spread.at_most(100));
    faults.keep_under("spot_scale", parameters.spot_scale.at_most(1_000_000_000));
    faults.keep(Fault::check_limit(
        "dividends",
        parameters.dividends.len(),
        MAX_DIVIDENDS,
    ));
    faults.keep(Fault::check_limit(
        "futures_shifts.max_shifts",
        parameters.futures_shifts.max_shifts as usize,
        MAX_SHIFTS,
    ));
    faults.keep(Fault::check_limit(
        "spread_shifts.max_shifts",
        parameters.spread_shifts.max_shifts as usize,
        MAX_SHIFTS,
    ));
    if let Some(dividend) = parameters
        .dividends
        .first()
        .filter(|_| kind != AssetKind::Price)
    {
        faults.add(Fault::invalid(
            "dividends[0].amount",
            dividend.amount,
            "is for price futures only",
        ));
    }
    if parameters.halt_duration.get() > MAX_HALT {
        let value = format!("{:#}", parameters.halt_duration.get());
        faults.add(Fault::invalid(
            "halt_duration",
            value,
            "must be at most 15 minutes",
        ));
    }
    if let (Some(first), Some(second)) = (
        parameters.margin.concentration_limit1,
        parameters.margin.concentration_limit2,
    ) && second < first
    {
        faults.add(Fault::invalid(
            "margin.concentration_limit2",
            second,
            format!("must not be below the first limit, {first}"),
        ));
    }
    faults
}

fn check_sampling(sampling: &Sampling) -> Faults {
    if let Err(fault) = Fault::check_limit("count", sampling.count as usize, MAX_SAMPLES) {
        return fault.into();
    }
    let Some(gaps) = sampling.count.checked_sub(1) else {
        return Fault::invalid("count", 0, "must be positive").into();
    };
    let span = sampling.interval.get() * gaps as i32;
    let named = sampling
        .session_leads
        .iter()
        .map(|(session, lead)| (format!("session_leads[{session}]"), *lead));
    named
        .chain([("lead".to_owned(), sampling.lead)])
        .filter(|(_, lead)| lead.get() < span)
        .map(|(field, lead)| {
            let rule = format!(
                "must be at least {span:#}, so that the last sample is taken by the session's start"
            );
            Fault::invalid(field, format!("{:#}", lead.get()), rule)
        })
        .collect()
}

fn check_spreads(parameters: &AssetParameters) -> Faults {
    let spreads = &parameters.calendar_spreads;
    if let Err(fault) = Fault::check_limit("calendar_spreads", spreads.len(), MAX_CALENDAR_SPREADS)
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

fn check_rate_margin(kind: AssetKind, margin: Option<RateMargin>) -> Result<(), Faults> {
    let margin = match (kind, margin) {
        (AssetKind::Price, None) => return Ok(()),
        (AssetKind::Price, Some(_)) => {
            return Err(Fault::invalid("", "", "is for rate futures only").into());
        }
        (_, None) => return Err(Fault::invalid("", "", "is required for rate futures").into()),
        (_, Some(margin)) => margin,
    };
    let mut faults = Faults::default();
    if !(margin.notional > 0.0 && margin.notional <= 1e12) {
        faults.add(Fault::invalid(
            "notional",
            margin.notional,
            "must be a number above 0, up to 1e12",
        ));
    }
    if margin.max_days <= margin.min_days {
        faults.add(Fault::invalid(
            "max_days",
            margin.max_days,
            format!("must be above min_days, {}", margin.min_days),
        ));
    }
    faults.check()
}
