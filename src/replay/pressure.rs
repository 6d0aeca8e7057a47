//! How near each instrument came to a shift.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use crate::engine::book::timers::Spell;
use crate::risk::Direction;

/// The spells of pressure on one bound of one instrument.
#[derive(Debug, Clone)]
pub(crate) struct Pressure {
    pub(crate) instrument: String,
    pub(crate) direction: Direction,
    pub(crate) spells: usize,
    pub(crate) longest_start: Timestamp,
    pub(crate) longest: SignedDuration,
    /// How long a spell must last to shift the bounds.
    pub(crate) needed: SignedDuration,
}

#[derive(Default)]
pub(super) struct Tally {
    running: Vec<Spell>,
    ended: BTreeMap<(String, bool), Pressure>,
}

impl Tally {
    /// Takes the spells that run at `now`. Any other has just ended.
    pub(super) fn see(&mut self, running: Vec<Spell>, now: Timestamp) {
        for spell in std::mem::replace(&mut self.running, running) {
            if self.running.contains(&spell) {
                continue;
            }
            let length =
                SignedDuration::from_millis(now.as_millisecond() - spell.start.as_millisecond());
            let key = (spell.instrument.clone(), spell.direction == Direction::Up);
            let pressure = self.ended.entry(key).or_insert(Pressure {
                instrument: spell.instrument,
                direction: spell.direction,
                spells: 0,
                longest_start: spell.start,
                longest: length,
                needed: spell.needed,
            });
            pressure.spells += 1;
            if length > pressure.longest {
                (pressure.longest_start, pressure.longest) = (spell.start, length);
            }
        }
    }

    pub(super) fn finish(mut self, now: Timestamp) -> Vec<Pressure> {
        self.see(Vec::new(), now);
        self.ended.into_values().collect()
    }
}
