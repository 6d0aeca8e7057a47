//! From samples to medians and priority (section 2.1), in exact decimals.

use rust_decimal::Decimal;

use crate::market::{AssetDefinition, Price};

/// One look at an instrument's market.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Sample {
    /// The best bid.
    pub bid: Option<Price>,
    /// The best ask.
    pub ask: Option<Price>,
    /// The last trade.
    pub last: Option<Price>,
}

/// The outcome of the liquidity test.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Liquidity {
    /// Bid, ask and last exist, and the quotes are close enough.
    Tight,
    /// The median bid is above the median ask, which passes the test.
    Crossed,
    /// The quotes are too far apart.
    Wide,
    /// The bid, the ask or the last trade is missing.
    Incomplete,
    /// It would fail the test, but it has a bid and an ask, and AllFirstPriority asks no more (section 12.4).
    TwoSided,
}

impl Liquidity {
    /// Whether the Num has priority 1, and so is priced by its own quotes.
    pub fn is_liquid(self) -> bool {
        matches!(self, Self::Tight | Self::Crossed | Self::TwoSided)
    }
}

/// The medians of one Num's samples, and the liquidity test on them.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Medians {
    /// The number of samples, empty ones included.
    pub sample_count: usize,
    /// The median bid.
    pub bid: Option<Decimal>,
    /// The median ask.
    pub ask: Option<Decimal>,
    /// The median last trade.
    pub last: Option<Decimal>,
    /// The two sides of the test: 2·(Ask − Bid), and Spread·MR(1)·(|Ask| + |Bid|).
    pub widths: Option<(Decimal, Decimal)>,
    /// Its outcome.
    pub liquidity: Liquidity,
    /// The bids, asks and last trades that were left out as zero or less.
    pub dropped_count: usize,
}

impl Medians {
    pub(super) fn of_spot(asset: &AssetDefinition, samples: &[Sample]) -> Self {
        Self::new(asset, samples, asset.parameters().spot_scale.get(), false)
    }

    pub(super) fn of_future(asset: &AssetDefinition, samples: &[Sample]) -> Self {
        Self::new(
            asset,
            samples,
            Decimal::ONE,
            asset.parameters().all_first_priority,
        )
    }

    fn new(
        asset: &AssetDefinition,
        samples: &[Sample],
        scale: Decimal,
        two_sides_suffice: bool,
    ) -> Self {
        let has_any_sign = asset.has_prices_of_any_sign();
        let counts = |price: &Price| has_any_sign || price.is_positive();
        let median_of = |pick: fn(&Sample) -> Option<Price>| {
            median(
                samples
                    .iter()
                    .filter_map(pick)
                    .filter(counts)
                    .map(|price| price.get() * scale)
                    .collect(),
            )
        };
        let (bid, ask, last) = (
            median_of(|sample| sample.bid),
            median_of(|sample| sample.ask),
            median_of(|sample| sample.last),
        );

        let parameters = asset.parameters();
        let threshold =
            parameters.liquidity_spread.get() * parameters.margin_rates.levels()[0].get();
        let widths = bid.zip(ask).map(|(bid, ask)| {
            (
                Decimal::TWO * (ask - bid),
                threshold * (ask.abs() + bid.abs()),
            )
        });
        let liquidity = match widths.filter(|_| last.is_some() || two_sides_suffice) {
            None => Liquidity::Incomplete,
            Some((quoted, _)) if quoted < Decimal::ZERO => Liquidity::Crossed,
            Some((quoted, allowed)) if quoted <= allowed && last.is_some() => Liquidity::Tight,
            Some(_) if two_sides_suffice => Liquidity::TwoSided,
            Some(_) => Liquidity::Wide,
        };
        let prices = samples
            .iter()
            .flat_map(|sample| [sample.bid, sample.ask, sample.last]);
        Self {
            dropped_count: prices.flatten().filter(|price| !counts(price)).count(),
            sample_count: samples.len(),
            bid,
            ask,
            last,
            widths,
            liquidity,
        }
    }

    /// median(Bid, Ask, Last), if the Num is liquid. Without a Last, that is the mean of the other two.
    pub(super) fn market_price(&self) -> Option<Decimal> {
        let prices = [self.bid, self.ask, self.last].into_iter().flatten();
        median(prices.collect()).filter(|_| self.liquidity.is_liquid())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bid.or(self.ask).or(self.last).is_none()
    }
}

fn median(mut values: Vec<Decimal>) -> Option<Decimal> {
    values.sort_unstable();
    let upper = *values.get(values.len() / 2)?;
    let lower = values[(values.len() - 1) / 2];
    Some(if lower == upper {
        upper
    } else {
        (lower + upper) / Decimal::TWO
    })
}
