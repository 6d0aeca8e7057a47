//! The versions of the rules, and all that tells them apart.
//!
//! A record names the version that decided it, and an audit decides it again by that one. So a
//! change to what an existing command gives needs a switch here, or sound journals stop verifying.

use super::Fault;

/// One version of the rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rules {
    First = 1,
    Second = 2,
}

impl Rules {
    /// The version that decides new commands.
    pub(crate) const LATEST: Self = Self::Second;

    /// The version with this number. The first release's records name none, which reads as 0.
    pub(crate) fn numbered(number: u32) -> Result<Self, Fault> {
        match number {
            0 | 1 => Ok(Self::First),
            2 => Ok(Self::Second),
            _ => Err(Fault::invalid(
                "rules_version",
                number,
                format!(
                    "is newer than this program's, {}; run the newer release",
                    Self::LATEST.number()
                ),
            )),
        }
    }

    pub(crate) fn number(self) -> u32 {
        self as u32
    }

    /// Section 3: widths are rounded down to the step, not to the nearest.
    pub(crate) fn rounds_widths_down(self) -> bool {
        self >= Self::Second
    }

    /// Section 6.1: implied volatilities do not depend on the platform's `exp` and `ln`.
    pub(crate) fn settles_implied_volatilities(self) -> bool {
        self >= Self::Second
    }

    /// Section 6.6: a series with no quotes takes its start only within its bounds, and if it is monotone.
    pub(crate) fn checks_unquoted_start(self) -> bool {
        self >= Self::Second
    }

    /// Section 6.5: a series may follow one of another base asset.
    pub(crate) fn follows_other_assets(self) -> bool {
        self >= Self::Second
    }

    /// Section 6.7: the refined search also starts from wide bowls and sharp steps.
    pub(crate) fn widens_search(self) -> bool {
        self >= Self::Second
    }

    /// A refit ends early if it cannot gain enough to be published.
    pub(crate) fn ends_idle_searches(self) -> bool {
        self >= Self::Second
    }

    /// Sections 6.9 and 12.3: options settle at intrinsic value at their last session, before they
    /// leave, and where Black's formula does not hold.
    pub(crate) fn settles_at_intrinsic_value(self) -> bool {
        self >= Self::Second
    }

    /// A fit's report names the strikes at which monotonicity binds.
    pub(crate) fn names_binding_strikes(self) -> bool {
        self >= Self::Second
    }

    /// Section 4.4: an asset that is halted through its group stops its spreads too.
    pub(crate) fn halts_spreads_of_peers(self) -> bool {
        self >= Self::Second
    }

    /// Section 5: a proposal keeps the parameters that it saw, is checked again at its approval, and expires.
    pub(crate) fn pins_proposals(self) -> bool {
        self >= Self::Second
    }

    /// Changes that fall due together announce an asset's other proposals again once, not after each.
    pub(crate) fn announces_once(self) -> bool {
        self >= Self::Second
    }

    /// A record has concerns, and publishes those that stand. Before, it had only warnings.
    pub(crate) fn raises_concerns(self) -> bool {
        self >= Self::Second
    }

    /// Section 8: a fixing names its causes for review, of which too few snapshots is one.
    pub(crate) fn reviews_coverage(self) -> bool {
        self >= Self::Second
    }

    /// A scheduled session settles or misses each asset by itself, and leaves what it takes to replace it.
    pub(crate) fn keeps_sessions_by_asset(self) -> bool {
        self >= Self::Second
    }

    /// A final price holds until its contract leaves, and a contract's last settlement is kept.
    pub(crate) fn keeps_final_prices(self) -> bool {
        self >= Self::Second
    }

    /// Section 2.11: the new Spot is kept near the previous one.
    pub(crate) fn holds_spot(self) -> bool {
        self >= Self::Second
    }
}
