//! What in a history may be the file's doing and not the market's. A flaw is named, and never mended.

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::share_of;

/// The most calendar days between two prices that holidays usually explain.
const MAX_BREAK_DAYS: i32 = 7;
/// A price that is multiplied or divided by this much in a day looks split.
const SPLIT_RATIO: f64 = 1.8;
/// A roll is one step among calm days: this many times any of the moves around it, and not tiny.
const ROLL_RATIO: f64 = 2.5;
const ROLL_NEIGHBOURS: usize = 10;
const MIN_ROLL: f64 = 0.01;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Flaw {
    pub(crate) date: Date,
    pub(crate) kind: FlawKind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum FlawKind {
    NoPrice,
    ZeroPrice,
    Repeated {
        differs: bool,
    },
    /// The price before is this many calendar days older.
    Gap {
        days: i32,
    },
    /// The price moved by this share of the one before.
    Roll {
        share: f64,
    },
    Split {
        share: f64,
    },
}

impl FlawKind {
    pub(super) fn on(self, date: Date) -> Flaw {
        Flaw { date, kind: self }
    }
}

/// The zeros, gaps and jumps of prices that are in order of date.
pub(super) fn find(prices: &[(Date, Decimal)]) -> Vec<Flaw> {
    let zeros = prices.iter().filter(|(_, price)| price.is_zero());
    let mut flaws: Vec<_> = zeros.map(|row| FlawKind::ZeroPrice.on(row.0)).collect();
    let moves: Vec<_> = prices
        .windows(2)
        .map(|pair| share_of(pair[1].1 - pair[0].1, pair[0].1))
        .collect();
    for (index, pair) in prices.windows(2).enumerate() {
        let ((earlier, old), (date, new)) = (pair[0], pair[1]);
        let days = (date - earlier).get_days();
        if days > MAX_BREAK_DAYS {
            flaws.push(FlawKind::Gap { days }.on(date));
        }
        if old > Decimal::ZERO && new > Decimal::ZERO {
            flaws.extend(jump(&moves, index).map(|kind| kind.on(date)));
        }
    }
    flaws
}

fn jump(moves: &[f64], index: usize) -> Option<FlawKind> {
    let share = moves[index];
    if !(1.0 / SPLIT_RATIO..SPLIT_RATIO).contains(&(1.0 + share)) {
        return Some(FlawKind::Split { share });
    }
    let before = moves[..index].iter().rev().take(ROLL_NEIGHBOURS);
    let mut around = before.chain(moves[index + 1..].iter().take(ROLL_NEIGHBOURS));
    let stands_alone = moves.len() > ROLL_NEIGHBOURS
        && share.abs() >= MIN_ROLL
        && around.all(|other| ROLL_RATIO * other.abs() <= share.abs());
    stands_alone.then_some(FlawKind::Roll { share })
}
