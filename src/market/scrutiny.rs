//! How closely a message is checked, which depends on where it comes from.

use super::Faults;

/// Whose message is being read.
///
/// What the engine stored passed the checks of its own day, so it is spared today's limits on lists and rules across
/// fields: tightening one cannot lock an old data folder. Each value must still fit its type, whose range may only grow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scrutiny {
    Request,
    Stored,
}

impl Scrutiny {
    /// The most entries that a list may have.
    pub(crate) fn limit(self, of_requests: usize) -> usize {
        match self {
            Self::Request => of_requests,
            Self::Stored => usize::MAX,
        }
    }

    /// What `rules` find in a request.
    pub(crate) fn check(self, rules: impl FnOnce() -> Faults) -> Faults {
        match self {
            Self::Request => rules(),
            Self::Stored => Faults::default(),
        }
    }
}
