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
pub const MAX_SAMPLES: usize = 1_000;
/// Times that samples may be supplied ahead of one session.
pub const MAX_SUPPLIES: usize = 1_000;
/// The highest cap on shifts of one kind between sessions.
pub const MAX_SHIFTS: usize = 500;
/// Overrides of one asset between sessions.
pub const MAX_OVERRIDES: usize = 200;
/// Concerns that stand for one asset, or for the market.
pub(crate) const MAX_STANDING_CONCERNS: usize = 50;
/// Commands that wait for a second operator in strict mode.
pub(crate) const MAX_HELD_COMMANDS: usize = 64;
/// Bytes of one such command. Its proposal must reach a subscriber with gRPC's default limit.
pub(crate) const MAX_HELD_COMMAND_BYTES: usize = 3 << 20;
/// How long a proposal waits for its approval.
pub(crate) const MAX_UNAPPROVED: SignedDuration = SignedDuration::from_hours(24);
/// Inter-contract spread groups.
pub const MAX_GROUPS: usize = 1_000;
/// Assets in one inter-contract spread group.
pub const MAX_GROUP_ASSETS: usize = 200;
/// Days in each of the calendar's lists.
pub const MAX_CALENDAR_DAYS: usize = 10_000;
/// Clearing sessions in one day's schedule.
pub const MAX_DAILY_SESSIONS: usize = 24;
/// Prices after a day that a backtest's margin may have to cover.
pub const MAX_BACKTEST_DAYS: usize = 250;
/// Days from the first row of a replay to its last.
pub const MAX_REPLAY_DAYS: usize = 366;
/// Symbols in the logs of one replay.
pub const MAX_LOG_SYMBOLS: usize = 200_000;
/// Bytes of one such symbol.
pub const MAX_SYMBOL_BYTES: usize = 100;
/// Rows of the snapshot that a QScalp log may open with.
pub const MAX_SNAPSHOT_ROWS: usize = 1_000_000;
/// How many times larger than its file a gzipped log may be. Real ones are under ten times.
pub const MAX_UNPACKING_RATIO: usize = 100;
/// Charts in one picture.
pub const MAX_PLOTTED_CHARTS: usize = 1_000;
/// Option series of one asset.
pub const MAX_ASSET_SERIES: usize = 200;
/// Positions in one portfolio, and in one batch of them.
pub const MAX_POSITIONS: usize = 100_000;
/// Contracts in one position, long or short.
pub const MAX_QUANTITY: u64 = 1_000_000_000;
/// Faults that are named for one portfolio.
pub const MAX_PORTFOLIO_FAULTS: usize = 20;
/// The size of a margin, in roubles.
pub const MAX_MARGIN_ROUBLES: u64 = 1_000_000_000_000_000;
/// The highest VolatNum at which options are margined.
pub const MAX_VOLATILITY_CURVES: usize = 25;
/// Memory for margin's tables of scenario values.
pub const MAX_MARGIN_TABLE_BYTES: usize = 512 << 20;
/// Entries in a what-if's list of shifts.
pub const MAX_SUPPOSED_SHIFTS: usize = 100;
/// Causes that are given for a change of margin.
pub const MAX_MARGIN_CAUSES: usize = 10_000;
/// Streams of portfolios that are open at once.
pub const MAX_MARGIN_STREAMS: usize = 64;
/// Positions that are pasted into the console, in bytes.
pub const MAX_PASTED_BYTES: usize = 64 << 10;
/// Characters in a code.
pub const MAX_CODE_CHARS: usize = 32;
/// Digits of a price before its decimal point.
pub const MAX_PRICE_DIGITS: u32 = 12;
/// Digits of a price or an exact factor after its decimal point.
pub const MAX_DECIMALS: u32 = 9;
/// The longest halt (section 4.4).
pub const MAX_HALT: SignedDuration = SignedDuration::from_mins(15);
