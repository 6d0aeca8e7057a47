//! What the engine's operator may tune. No decision reads these: a command carries what it needs of them.

use jiff::SignedDuration;

use crate::market::{Fault, Faults, Period};
use crate::proto::journal::PublicationRule;

const MAX_THREADS: usize = 1_024;

/// What the engine's operator may tune.
#[derive(Debug, Clone)]
pub(crate) struct EngineSettings {
    /// How long a feed may say nothing before its data stops counting.
    pub(crate) max_feed_silence: SignedDuration,
    /// Orders that may rest on one feed.
    pub(crate) max_resting_orders: usize,
    /// How many records a subscriber may fall behind before it is dropped.
    pub(crate) max_subscriber_lag: u64,
    /// Whether every change of a number by decision takes a second operator.
    pub(crate) strict: bool,
    pub(crate) volatility: VolatilitySettings,
}

impl Default for EngineSettings {
    fn default() -> Self {
        Self {
            max_feed_silence: SignedDuration::from_secs(30),
            max_resting_orders: 10_000_000,
            max_subscriber_lag: 10_000,
            strict: false,
            volatility: VolatilitySettings::default(),
        }
    }
}

/// The server's `[volatility]` settings.
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct VolatilitySettings {
    /// Whether the engine refits from the book by itself during trading. Default true.
    pub(crate) continual_refits: bool,
    /// How often it looks for series whose inputs changed. Default 5 seconds.
    pub(crate) refit_interval: SignedDuration,
    /// The threads that fit. By default one fewer than the cores, and at least one.
    pub(crate) threads: Option<usize>,
    /// The least fall of the criterion that is published. Default 0.005.
    pub(crate) min_gain: f64,
    /// The same, as a share of the criterion; a gain must reach both. Default 0.1.
    pub(crate) min_gain_share: f64,
    /// The move of the future, as a share of its price, at which a curve's values are published again. Default 0.005.
    pub(crate) min_forward_move_share: f64,
}

impl Default for VolatilitySettings {
    fn default() -> Self {
        Self {
            continual_refits: true,
            refit_interval: SignedDuration::from_secs(5),
            threads: None,
            min_gain: 0.005,
            min_gain_share: 0.1,
            min_forward_move_share: 0.005,
        }
    }
}

impl VolatilitySettings {
    pub(crate) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        faults.keep_under("refit_interval", Period::new(self.refit_interval));
        if let Some(threads) = self
            .threads
            .filter(|threads| !(1..=MAX_THREADS).contains(threads))
        {
            faults.add(Fault::invalid(
                "threads",
                threads,
                format!("must be from 1 to {MAX_THREADS}"),
            ));
        }
        for (name, value) in [
            ("min_gain", self.min_gain),
            ("min_gain_share", self.min_gain_share),
            ("min_forward_move_share", self.min_forward_move_share),
        ] {
            if !(0.0..=1.0).contains(&value) {
                faults.add(Fault::invalid(name, value, "must be from 0 to 1"));
            }
        }
        faults.check()
    }

    pub(crate) fn rule(&self) -> PublicationRule {
        PublicationRule {
            min_gain: self.min_gain,
            min_gain_share: self.min_gain_share,
            min_forward_move_share: self.min_forward_move_share,
        }
    }
}
