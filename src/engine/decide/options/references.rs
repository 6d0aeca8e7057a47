//! The order among series that follow one another (section 6.5).

use std::collections::HashMap;

use super::Series;
use crate::engine::State;
use crate::market::{Code, Rules};

/// How many references stand above each series. Each link is walked once, however long its chain.
pub(super) struct Depths<'a> {
    state: &'a State,
    rules: Rules,
    known: HashMap<&'a Code, Option<usize>>,
}

impl<'a> Depths<'a> {
    pub(super) fn new(state: &'a State, rules: Rules) -> Self {
        Self {
            state,
            rules,
            known: HashMap::new(),
        }
    }

    /// Nothing, if the series' references run into a cycle.
    pub(super) fn of(&mut self, series: &'a Series) -> Option<usize> {
        let (mut path, mut next) = (Vec::new(), Some(series));
        // A series on the path has no depth yet, which is the answer if the walk meets it again.
        while let Some(link) = next.filter(|link| !self.known.contains_key(link.code())) {
            self.known.insert(link.code(), None);
            path.push(link.code());
            next = self.state.named_reference(link, self.rules);
        }
        let top = next.map_or(Some(0), |above| Some(self.known[above.code()]? + 1))?;
        self.known
            .extend(path.into_iter().rev().zip((top..).map(Some)));
        self.known[series.code()]
    }
}
