//! Each instrument's own margins, as the exchange publishes them: those of a portfolio of one contract.

use jiff::Timestamp;

use super::{AssetInputs, Calculator, Category, Market, Money, Offsets, Position, Terms};
use crate::market::{AssetDefinition, Code, Fault, Faults};
use crate::risk::{AssetBounds, ContractBounds};

/// The margins on one contract of a future.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FutureMargins {
    /// The future.
    pub contract: Code,
    /// A buyer's.
    pub buy: Money,
    /// A seller's.
    pub sell: Money,
}

/// The margins on one contract of an option.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct OptionMargins {
    /// The option, as `SERIES:C:STRIKE` or `SERIES:P:STRIKE`.
    pub option: String,
    /// A buyer's.
    pub long: Money,
    /// A seller's.
    pub short: Money,
    /// A seller's who covers a call with a long future, or a put with a short one.
    pub covered_short: Money,
}

/// The buy and sell margins of each of an asset's futures, in order of Num, for a high-risk client.
pub fn future_margins(
    asset: &AssetDefinition,
    bounds: &AssetBounds,
) -> Result<Vec<FutureMargins>, Faults> {
    let market = Market::new([AssetInputs::new(asset, bounds)])?;
    let mut calculator = Calculator::new(&market, Timestamp::UNIX_EPOCH);
    let margins =
        |entry: &ContractBounds| calculator.future_margins(&entry.contract, Category::HighRisk);
    bounds.contracts.iter().map(margins).collect()
}

impl Calculator<'_> {
    /// The margins on one contract of a future.
    pub fn future_margins(
        &mut self,
        contract: &Code,
        category: Category,
    ) -> Result<FutureMargins, Faults> {
        Ok(FutureMargins {
            contract: contract.clone(),
            buy: self.initial(&[(contract, 1)], category)?,
            sell: self.initial(&[(contract, -1)], category)?,
        })
    }

    /// The margins on one contract of each option of a series: by strike, the call and then the put.
    pub fn series_margins(
        &mut self,
        series: &Code,
        category: Category,
    ) -> Result<Vec<OptionMargins>, Faults> {
        let unknown = || Fault::not_found("series", series, "is not a listed series");
        let first = self.market.first_option(series).ok_or_else(unknown)?;
        let asset = &self.market.assets[first.asset()];
        let (future, inputs) = (
            &asset.inputs.futures[first.future()],
            asset.series_inputs(first),
        );
        asset
            .check_valued(inputs)
            .map_err(|rule| Fault::precondition("series", series, rule))?;
        let options = inputs
            .strikes
            .iter()
            .flat_map(|entry| [(entry.strike, 'C', 1), (entry.strike, 'P', -1)]);
        let margins = |(strike, side, cover)| {
            let option = format!("{series}:{side}:{strike}");
            Ok(OptionMargins {
                long: self.initial(&[(&option, 1)], category)?,
                short: self.initial(&[(&option, -1)], category)?,
                covered_short: self.initial(&[(&option, -1), (&future.code, cover)], category)?,
                option,
            })
        };
        options.map(margins).collect()
    }

    fn initial<const N: usize>(
        &mut self,
        positions: &[(&str, i64); N],
        category: Category,
    ) -> Result<Money, Faults> {
        let positions = positions.map(|(instrument, quantity)| Position::new(instrument, quantity));
        Ok(self
            .margin(&positions, Terms::new(category, Offsets::None))?
            .initial)
    }
}
