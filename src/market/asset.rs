//! A base asset with its contracts.

use jiff::civil::{Date, date};

use super::limits::MAX_CONTRACTS;
use super::{AssetParameters, Code, ExactFactor, Fault, FaultKind, Faults, Price, PriceStep};

/// How an asset's futures are quoted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AssetKind {
    /// As a price, which is positive unless the asset allows negative ones.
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
    /// The day of delivery, to which τ runs if there is one.
    pub delivery_day: Option<Date>,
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
            delivery_day: None,
        }
    }

    /// MinStep/MinStepPrice: the price units in one rouble.
    pub(crate) fn units_per_rouble(&self) -> f64 {
        self.min_step.to_f64() / self.step_price.to_f64()
    }

    /// Checks that `price` could be this contract's settlement price.
    pub(crate) fn check_price(&self, has_floor: bool, price: Price) -> Result<(), Fault> {
        if !self.min_step.holds(price) {
            let rule = format!(
                "must be a multiple of {}'s price step, {}",
                self.code, self.min_step
            );
            return Err(Fault::invalid("", price, rule));
        }
        if has_floor && !price.is_positive() {
            return Err(Fault::invalid(
                "",
                price,
                "must be positive for a price future, unless its asset has negative_prices",
            ));
        }
        self.min_step
            .nearest(price.to_f64())
            .map(drop)
            .map_err(|fault| Fault::invalid("", price, fault.rule))
    }

    fn check_delivery_day(&self) -> Result<(), Fault> {
        let Some(delivery) = self.delivery_day else {
            return Ok(());
        };
        let rule = match self.expiry {
            Expiry::After(last_day) if last_day <= delivery => return Ok(()),
            Expiry::After(last_day) => {
                format!("must not be before the last trading day, {last_day}")
            }
            Expiry::Perpetual => "must be absent for a perpetual".to_owned(),
        };
        Err(Fault::invalid("", delivery, rule))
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
        contracts: Vec<Contract>,
    ) -> Result<Self, Faults> {
        let mut faults = parameters.check(kind).under("parameters");
        let has_floor = parameters.has_floor(kind);
        faults.add(check_contracts(|_| has_floor, contracts.iter().enumerate()));
        faults.of_asset(&code).check()?;
        Ok(Self::assemble(code, kind, parameters, contracts))
    }

    /// An asset whose parts have been checked, today or when they were stored.
    pub(crate) fn assemble(
        code: Code,
        kind: AssetKind,
        parameters: AssetParameters,
        mut contracts: Vec<Contract>,
    ) -> Self {
        contracts.sort_by_key(|contract| contract.expiry);
        Self {
            code,
            kind,
            parameters,
            contracts,
        }
    }

    /// The asset's code.
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// How its futures are quoted.
    pub fn kind(&self) -> AssetKind {
        self.kind
    }

    /// Whether a quote of zero or less is a price, and not a stray.
    pub(crate) fn has_prices_of_any_sign(&self) -> bool {
        self.kind == AssetKind::RateDirect || self.parameters.negative_prices
    }

    /// Its risk parameters.
    pub fn parameters(&self) -> &AssetParameters {
        &self.parameters
    }

    /// Whether its prices stay at one step or above.
    pub fn has_floor(&self) -> bool {
        self.parameters.has_floor(self.kind)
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
        let faults = parameters.check(self.kind).under("parameters");
        faults.of_asset(&self.code).check()?;
        Ok(Self::assemble(
            self.code.clone(),
            self.kind,
            parameters,
            self.contracts.clone(),
        ))
    }
}

/// Checks contracts, each given with its position in the caller's list.
pub(crate) fn check_contracts<'a>(
    must_start_positive: impl Fn(&Contract) -> bool,
    contracts: impl Iterator<Item = (usize, &'a Contract)>,
) -> Faults {
    let contracts: Vec<_> = contracts.collect();
    if let Err(fault) = Fault::check_limit("contracts", contracts.len(), MAX_CONTRACTS) {
        return fault.into();
    }
    let mut faults = Faults::default();
    for (checked, &(index, contract)) in contracts.iter().enumerate() {
        let field = |name| format!("contracts[{index}].{name}");
        let price = contract.check_price(must_start_positive(contract), contract.starting_price);
        for (name, checked) in [
            ("starting_price", price),
            ("delivery_day", contract.check_delivery_day()),
        ] {
            faults.keep(checked.map_err(|fault| fault.under(&field(name))));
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
