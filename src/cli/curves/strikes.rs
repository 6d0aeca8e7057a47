//! A list of strikes on the command line.

use std::str::FromStr;

use crate::files::market::series::read_strikes;
use crate::market::Price;

/// Prices and FROM:TO:STEP ranges, separated by commas.
#[derive(Debug, Clone)]
pub(super) struct Strikes(pub(super) Vec<Price>);

impl FromStr for Strikes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        read_strikes(text.split(',')).map(Self)
    }
}
