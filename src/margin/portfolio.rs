//! What a caller asks about: positions, and the terms on which they are margined.

use crate::market::Price;

/// A signed number of contracts of one instrument.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Position<'a> {
    /// A future's code, or an option as `SERIES:C:STRIKE` or `SERIES:P:STRIKE`.
    pub instrument: &'a str,
    /// Contracts; negative for a short position.
    pub quantity: i64,
    /// P0: the price at which it was opened or last marked. Only variation margin reads it.
    pub price: Option<Price>,
}

impl<'a> Position<'a> {
    /// A position with no price.
    pub fn new(instrument: &'a str, quantity: i64) -> Self {
        Self {
            instrument,
            quantity,
            price: None,
        }
    }

    /// The same position, opened or last marked at `price`.
    #[must_use]
    pub fn at(self, price: Price) -> Self {
        Self {
            price: Some(price),
            ..self
        }
    }
}

/// The client's risk category. A client who may bear less risk posts more margin.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Category {
    /// The margin rates as they stand.
    #[default]
    HighRisk,
    /// The rates compounded twice.
    MediumRisk,
    /// The rates compounded 2.8 times.
    LowRisk,
}

impl Category {
    pub(super) const ALL: [Self; 3] = [Self::HighRisk, Self::MediumRisk, Self::LowRisk];

    /// m: what a level's MRcurr comes to for this category.
    pub(super) fn rate(self, margin_rate: f64) -> f64 {
        let power = match self {
            Self::HighRisk => return margin_rate,
            Self::MediumRisk => 2.0,
            Self::LowRisk => 2.8,
        };
        margin_rate.max(1.0 - libm::pow((1.0 - margin_rate).max(0.0), power))
    }
}

/// How far one future's gain may offset another's loss.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Offsets {
    /// Every future, with its options, is margined alone.
    None,
    /// Losses in the same scenario add up, and gains count as zero.
    #[default]
    SemiNetting,
    /// Gains offset losses in the same scenario.
    Netting,
}

/// The terms on which a portfolio is margined.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// The client's category.
    pub category: Category,
    /// The offsets allowed.
    pub offsets: Offsets,
}

impl Terms {
    /// Gathers the two terms.
    pub fn new(category: Category, offsets: Offsets) -> Self {
        Self { category, offsets }
    }
}
