//! Stated limits on the market, all well above real use. The manual lists them.

use jiff::SignedDuration;

/// Base assets in the market.
pub const MAX_ASSETS: usize = 10_000;
/// Futures of one asset.
pub const MAX_CONTRACTS: usize = 200;
/// Calendar spreads of one asset.
pub const MAX_CALENDAR_SPREADS: usize = 400;
/// Key terms of one curve.
pub const MAX_KEY_TERMS: usize = 100;
/// Expected dividends of one asset.
pub const MAX_DIVIDENDS: usize = 200;
/// Samples of one instrument in one session.
pub const MAX_SAMPLES: usize = 600;
/// The highest cap on shifts of one kind between sessions.
pub const MAX_SHIFTS: usize = 500;
/// Overrides of one asset between sessions.
pub const MAX_OVERRIDES: usize = 200;
/// Inter-contract spread groups.
pub const MAX_GROUPS: usize = 1_000;
/// Assets in one inter-contract spread group.
pub const MAX_GROUP_ASSETS: usize = 200;
/// Days in each of the calendar's lists.
pub const MAX_CALENDAR_DAYS: usize = 10_000;
/// Clearing sessions in one day's schedule.
pub const MAX_DAILY_SESSIONS: usize = 24;
/// Characters in a code.
pub const MAX_CODE_CHARS: usize = 32;
/// Digits of a price before its decimal point.
pub const MAX_PRICE_DIGITS: u32 = 12;
/// Digits of a price or an exact factor after its decimal point.
pub const MAX_DECIMALS: u32 = 9;
/// The longest halt (section 4.4).
pub const MAX_HALT: SignedDuration = SignedDuration::from_mins(15);
