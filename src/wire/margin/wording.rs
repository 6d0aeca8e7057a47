//! A margin's working in words, for the command line, pictures and the console alike.

use crate::market::Fault;
use crate::proto::v1::margin_unit::Scope;
use crate::proto::v1::series_scenario::Outcome;
use crate::proto::v1::{self, Direction, MarginBinding};

/// Why a portfolio has no margin.
pub(crate) fn describe_fault(fault: &v1::Fault) -> String {
    Fault::invalid(&fault.field, &fault.value, &fault.rule).to_string()
}

/// `future OIL-1`, `asset OIL` or `group CURRENCY`.
pub(crate) fn describe_unit(unit: &v1::MarginUnit) -> String {
    match &unit.scope {
        Some(Scope::Future(code)) => format!("future {code}"),
        Some(Scope::Asset(code)) => format!("asset {code}"),
        Some(Scope::Group(code)) => format!("group {code}"),
        None => "unit".to_owned(),
    }
}

/// What sets a unit's margin, worded to follow "set by".
pub(crate) fn describe_binding(unit: &v1::MarginUnit) -> String {
    let window = match unit.scope {
        Some(Scope::Group(_)) => ", give or take each asset's window",
        _ => "",
    };
    let losses = || unit.futures.iter().map(|future| future.loss);
    let adds_up = |sum: f64| (sum - unit.margin).abs() < 0.01;
    let gains = match !adds_up(losses().sum()) && adds_up(losses().map(|loss| loss.max(0.0)).sum())
    {
        true => ", with gains counted as zero",
        false => "",
    };
    match unit.binding() {
        MarginBinding::PricePoint => match unit.price_move() {
            0.0 => format!("its loss with prices at the centre of their range{window}{gains}"),
            share => {
                let way = if share > 0.0 { "rise" } else { "fall" };
                format!(
                    "its loss if prices {way} by {:.0}% of the margin rate{window}{gains}",
                    100.0 * share.abs()
                )
            }
        },
        MarginBinding::LowerEdge => {
            "its loss at the lower edge, three falls of the margin rate away".to_owned()
        }
        MarginBinding::UpperEdge => {
            "its loss at the upper edge, three rises of the margin rate away".to_owned()
        }
        MarginBinding::Minimum => {
            let count: u64 = unit
                .futures
                .iter()
                .map(|future| future.uncovered_options)
                .sum();
            format!("the minimum on uncovered short options, of which it has {count}")
        }
        _ => "nothing: it loses in no scenario".to_owned(),
    }
}

/// What happens to a future and its options, besides the move of its price.
pub(crate) fn describe_scenario(future: &v1::FutureWorking) -> String {
    let first = match future.rate_move() {
        Direction::Up => "interest rate up".to_owned(),
        Direction::Down => "interest rate down".to_owned(),
        Direction::Unspecified => format!("{:.0}% of the loss counts", 100.0 * future.weight),
    };
    let series = future.series.iter().filter_map(|entry| {
        Some(match entry.outcome? {
            Outcome::VolatilityFactor(factor) => {
                format!("{} volatility × {factor:.2}", entry.series)
            }
            Outcome::ExpiryPrice(price) => {
                format!("{} expires at {}", entry.series, describe_price(price))
            }
        })
    });
    std::iter::once(first)
        .chain(series)
        .collect::<Vec<_>>()
        .join(", ")
}

/// The margin rate in use, or each concentration level's rate with its share of the exposure.
pub(crate) fn describe_levels(future: &v1::FutureWorking) -> String {
    let percent = |share: f64| format!("{}%", (1e4 * share).round() / 100.0);
    let levels = (1..).zip(future.level_shares.iter().zip(&future.level_rates));
    let used = levels
        .filter(|(_, (share, _))| **share > 0.0)
        .map(|(level, (&share, &rate))| match share {
            1.0 => format!("{} (level {level})", percent(rate)),
            _ => format!("{} (level {level}) on {}", percent(rate), percent(share)),
        });
    used.collect::<Vec<_>>().join(", ")
}

/// A scenario's price, to six digits or the nearest whole number.
pub(crate) fn describe_price(price: f64) -> String {
    let decimals = (5.0 - price.abs().log10().floor()).clamp(0.0, 9.0) as usize;
    let text = format!("{price:.decimals$}");
    (text.parse().unwrap_or(price) + 0.0).to_string()
}

/// An unrounded sum, to the kopeck.
pub(crate) fn describe_roubles(roubles: f64) -> String {
    format!("{:.2}", (100.0 * roubles).round() / 100.0 + 0.0)
}

/// A portfolio's warnings, each after its account.
pub(crate) fn describe_warnings(answer: &v1::PortfolioMargin) -> impl Iterator<Item = String> {
    let describe = |warning| format!("{}: {}", answer.account, describe_fault(warning));
    answer.warnings.iter().map(describe)
}
