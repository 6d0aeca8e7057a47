//! A list of strikes on the command line.

use std::str::FromStr;

use crate::market::{Fault, Price};
use crate::vol::MAX_STRIKES;
use crate::wire::volatility::read_level;

/// Prices and FROM:TO:STEP ranges, separated by commas.
#[derive(Debug, Clone)]
pub(super) struct Strikes(pub(super) Vec<Price>);

impl FromStr for Strikes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut strikes = Vec::new();
        for part in text.split(',') {
            let prices: Result<Vec<_>, Fault> = part
                .split(':')
                .map(|price| read_level(price.trim()))
                .collect();
            match prices
                .map_err(|fault| format!("{} {}", fault.value.escape_debug(), fault.rule))?[..]
            {
                [strike] => strikes.push(strike),
                [from, to, step] if from <= to => {
                    let range = std::iter::successors(Some(from), |&strike| Some(strike + step));
                    strikes.extend(
                        range
                            .take_while(|&strike| strike <= to)
                            .take(MAX_STRIKES + 1),
                    );
                }
                _ => {
                    return Err(format!(
                        "{part} must be a price, or FROM:TO:STEP with FROM not above TO"
                    ));
                }
            }
            if strikes.len() > MAX_STRIKES {
                return Err(format!("is past the limit of {MAX_STRIKES} strikes"));
            }
        }
        Ok(Self(strikes))
    }
}
