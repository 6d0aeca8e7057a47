//! How long the lists of a request may be. The server counts them before it decodes anything.
//!
//! Most lists have a lower limit of their own, which their reader checks.

use crate::market::limits::MAX_POSITIONS;
use crate::rates::MAX_TRADES;
use crate::wire::rates::key_rate::MAX_HISTORY_DAYS;

/// Entries in any list that [`LONG_LISTS`] does not name.
pub(super) const MAX_LIST_ENTRIES: usize = 10_000;

/// The message that is also counted across all the lists of a request.
pub(super) const POSITION: &str = "clearing.v1.Position";

/// The lists that may be longer, by their full names.
#[rustfmt::skip]
pub(super) const LONG_LISTS: &[(&str, usize)] = &[
    ("clearing.v1.CalculateKeyRateProbabilitiesRequest.key_rates", MAX_HISTORY_DAYS),
    ("clearing.v1.CalculateKeyRateProbabilitiesRequest.ruonia", MAX_HISTORY_DAYS),
    ("clearing.v1.CalculateRusfarRequest.trades", MAX_TRADES),
    ("clearing.v1.Portfolio.positions", MAX_POSITIONS),
    ("clearing.v1.RateHistoryUpdate.remove", MAX_HISTORY_DAYS),
    ("clearing.v1.RateHistoryUpdate.set", MAX_HISTORY_DAYS),
];
