//! Portfolios and their margins. A server, the command line and the console all answer through [`Basis`].

mod own;
pub(crate) mod wording;
mod working;

use jiff::Timestamp;

pub(crate) use self::own::{write_asset_margins, write_future_margins};
use self::working::write_working;
use super::bounds::read_shift;
use super::{parse, read_enum, write_fault};
use crate::margin::{Calculator, Category, Margin, Market, Offsets, Position, Terms, attribute};
use crate::market::limits::{MAX_PORTFOLIO_FAULTS, MAX_SUPPOSED_SHIFTS};
use crate::market::{Fault, Faults};
use crate::proto::v1;

/// What portfolios are margined on.
pub(crate) struct Basis {
    pub(crate) market: Market,
    /// The market under a what-if.
    pub(crate) supposed: Option<Market>,
    pub(crate) time: Timestamp,
}

impl Basis {
    pub(crate) fn new(market: Market, time: Timestamp) -> Self {
        Self {
            market,
            supposed: None,
            time,
        }
    }

    /// Adds shifts to what is supposed.
    pub(crate) fn suppose_shifts(&mut self, shifts: &[v1::SupposedShifts]) -> Result<(), Faults> {
        Fault::check_limit("shifts", shifts.len(), MAX_SUPPOSED_SHIFTS)?;
        for (index, entry) in shifts.iter().enumerate() {
            let market = self.supposed.as_ref().unwrap_or(&self.market);
            let asset = Some(entry.asset.as_str()).filter(|code| !code.is_empty());
            let shifted = read_shift(entry.direction, None)
                .and_then(|shift| market.shifted(asset, shift.direction, entry.count));
            self.supposed =
                Some(shifted.map_err(|faults| faults.under(&format!("shifts[{index}]")))?);
        }
        Ok(())
    }

    /// An answer for each portfolio.
    pub(crate) fn answer(
        &self,
        portfolios: &[v1::Portfolio],
        explain: bool,
    ) -> Vec<v1::PortfolioMargin> {
        let mut present = Calculator::new(&self.market, self.time);
        let mut supposed =
            Calculator::new(self.supposed.as_ref().unwrap_or(&self.market), self.time);
        let calculate = |calculator: &mut Calculator,
                         positions: &[Position],
                         terms|
         -> Result<(Margin, _), Faults> {
            if !explain {
                return Ok((calculator.margin(positions, terms)?, None));
            }
            let (margin, working) = calculator.explain(positions, terms)?;
            Ok((margin, Some(write_working(&working))))
        };
        let mut answer = |portfolio: &v1::Portfolio| {
            let (mut positions, terms) = read_portfolio(portfolio)?;
            let (margin, working) = calculate(&mut present, &positions, terms)?;
            let mut answer = v1::PortfolioMargin {
                initial_margin: Some(margin.initial.to_string()),
                variation_margin: margin.variation.map(|gain| gain.to_string()),
                working,
                ..Default::default()
            };
            if margin.variation.is_some() {
                answer.warnings = write_faults(&present.doubts(&positions));
            }
            if self.supposed.is_some() || !portfolio.trades.is_empty() {
                let trades = read_positions("trades", &portfolio.trades)?;
                supposed.check("trades", &trades)?;
                positions.extend(trades);
                let (margin, working) = calculate(&mut supposed, &positions, terms)?;
                (answer.what_if_margin, answer.what_if_working) =
                    (Some(margin.initial.to_string()), working);
            }
            Ok(answer)
        };
        let named = |portfolio: &v1::Portfolio| v1::PortfolioMargin {
            account: portfolio.account.clone(),
            ..answer(portfolio).unwrap_or_else(|faults: Faults| v1::PortfolioMargin {
                faults: write_faults(&faults),
                ..Default::default()
            })
        };
        portfolios.iter().map(named).collect()
    }

    /// How each portfolio's margin has changed since an `earlier` basis.
    pub(crate) fn changes_since(
        &self,
        earlier: &Self,
        portfolios: &[v1::Portfolio],
    ) -> Vec<v1::PortfolioMarginChange> {
        let read = |portfolio| {
            let read = read_portfolio(portfolio)?;
            match portfolio.trades.len() {
                0 => Ok(read),
                count => Err(Faults::from(Fault::invalid(
                    "trades",
                    count,
                    "have no place in a change that is past",
                ))),
            }
        };
        let read: Vec<_> = portfolios.iter().map(read).collect();
        let sound: Vec<_> = read.iter().flatten().cloned().collect();
        let mut changes = attribute(
            (&earlier.market, earlier.time),
            (&self.market, self.time),
            &sound,
        )
        .into_iter();
        let write =
            |(portfolio, read): (&v1::Portfolio, Result<_, Faults>)| {
                let mut answer = v1::PortfolioMarginChange {
                    account: portfolio.account.clone(),
                    ..Default::default()
                };
                match read.and_then(|_| changes.next().expect("each sound portfolio has a change"))
                {
                    Err(faults) => answer.faults = write_faults(&faults),
                    Ok(change) => {
                        answer.earlier_margin = Some(change.earlier.to_string());
                        answer.initial_margin = Some(change.later.to_string());
                        answer
                            .assets
                            .extend(change.parts.iter().map(|(asset, part)| {
                                v1::AssetMarginChange {
                                    asset: asset.to_string(),
                                    change: part.to_string(),
                                }
                            }));
                    }
                }
                answer
            };
        portfolios.iter().zip(read).map(write).collect()
    }
}

pub(crate) fn read_category(number: i32) -> Result<Category, Fault> {
    read_enum(number, |category| {
        Some(match category {
            v1::RiskCategory::Unspecified | v1::RiskCategory::HighRisk => Category::HighRisk,
            v1::RiskCategory::MediumRisk => Category::MediumRisk,
            v1::RiskCategory::LowRisk => Category::LowRisk,
        })
    })
    .map_err(|fault| fault.under("category"))
}

fn read_portfolio(message: &v1::Portfolio) -> Result<(Vec<Position<'_>>, Terms), Faults> {
    let offsets = read_enum(message.offsets, |offsets| {
        Some(match offsets {
            v1::MarginOffsets::None => Offsets::None,
            v1::MarginOffsets::Unspecified | v1::MarginOffsets::SemiNetting => Offsets::SemiNetting,
            v1::MarginOffsets::Netting => Offsets::Netting,
        })
    });
    let terms = Terms::new(
        read_category(message.category)?,
        offsets.map_err(|fault| fault.under("offsets"))?,
    );
    Ok((read_positions("positions", &message.positions)?, terms))
}

fn read_positions<'a>(
    field: &str,
    messages: &'a [v1::Position],
) -> Result<Vec<Position<'a>>, Faults> {
    let (mut positions, mut faults) = (Vec::with_capacity(messages.len()), Faults::default());
    for (index, message) in messages.iter().enumerate() {
        let mut position = Position::new(&message.instrument, message.quantity);
        match message.price.as_ref().map(parse).transpose() {
            Ok(price) => position.price = price,
            Err(fault) if faults.len() < MAX_PORTFOLIO_FAULTS => {
                faults.add(fault.under(&format!("{field}[{index}].price")))
            }
            Err(_) => break,
        }
        positions.push(position);
    }
    faults.finish(Some(positions))
}

fn write_faults(faults: &Faults) -> Vec<v1::Fault> {
    faults.iter().map(write_fault).collect()
}
