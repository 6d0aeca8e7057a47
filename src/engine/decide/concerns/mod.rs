//! What deserves a look in a decision.
//!
//! A decision raises what only it can see, with [`Draft::raise`]. Likely slips are found here, from the
//! documents that it changed, so a new route to an old document is checked like the others.

mod change;
mod definition;
mod prose;
mod rates;
mod settlement;
mod size;
mod standing;

use rayon::prelude::*;

pub(super) use self::change::of_change;
pub(crate) use self::definition::{of_definition, of_starting_prices};
pub(crate) use self::prose::forget_prose;
pub(super) use self::settlement::{of_option_settlement, of_settlement};
pub(super) use self::standing::publish;
use super::Draft;
use crate::engine::State;
use crate::market::{Fault, Faults};
use crate::proto::v1::Event;
use crate::proto::v1::event::Body;
use crate::wire::{Concern, write_time};

impl Draft {
    /// Raises a concern of one asset, or of the market if `asset` is empty.
    pub(crate) fn raise(&mut self, asset: &str, concern: Concern) {
        let mut concern = concern.write(asset);
        concern.sequence = self.state.sequence();
        concern.time = Some(write_time(self.now()));
        self.concerns.push(concern);
    }

    pub(crate) fn raise_all(&mut self, asset: &str, concerns: impl IntoIterator<Item = Concern>) {
        for concern in concerns {
            self.raise(asset, concern);
        }
    }

    /// Looks over the events for likely slips. `before` is the state that the draft began on.
    pub(super) fn review(&mut self, before: &State) {
        let today = self.state.calendar().date_at(self.now());
        let of_event = |event: &Event| {
            let concerns = of_event(before, event, today)?;
            (!concerns.is_empty()).then(|| (event.asset.clone(), concerns))
        };
        let found: Vec<_> = self
            .events
            .par_iter()
            .with_min_len(EVENTS_A_TASK)
            .filter_map(of_event)
            .collect();
        for (asset, concerns) in found {
            self.raise_all(&asset, concerns);
        }
        standing::keep_last_of_each(&mut self.concerns);
    }

    /// Refuses the command if it has raised a serious concern. Each fault's field is the concern's code.
    pub(super) fn refuse_serious_concerns(&self) -> Result<(), Faults> {
        let serious = self.concerns.iter().filter(|concern| concern.is_serious());
        let faults = serious.map(|concern| {
            let rule = format!(
                "is serious, and refused as was asked: {}",
                concern.sentence()
            );
            Fault::precondition(concern.code().as_str_name(), "", rule)
        });
        faults.collect::<Faults>().check()
    }
}

/// A small command, such as a shift, is looked over without waiting for another thread.
const EVENTS_A_TASK: usize = 256;

fn of_event(before: &State, event: &Event, today: jiff::civil::Date) -> Option<Vec<Concern>> {
    let asset = before.find_asset(&event.asset);
    match event.body.as_ref()? {
        Body::Definition(new) => {
            let old = asset.map(|asset| asset.published_definition());
            let [old_next, next] = [old, Some(new)]
                .map(|side| side.and_then(|side| side.pending.as_ref().or(side.current.as_ref())));
            let bounds = asset.map(|asset| asset.published_bounds());
            let mut concerns = of_definition(old_next, next?, bounds, today);
            // What was pending is called out again as it comes into force.
            if let Some((old, new)) =
                old.and_then(|old| old.current.as_ref().zip(new.current.as_ref()))
            {
                concerns.extend(definition::moves(old, new));
            }
            Some(concerns)
        }
        Body::Market(new) => {
            let [old, new] =
                [before.market(), new].map(|side| side.pending.as_ref().or(side.current.as_ref()));
            Some(size::of_fields("market", old?, new?))
        }
        Body::Series(new) => {
            let new = new.definition.as_ref()?;
            let old = asset?.options().find(&new.code)?.published();
            Some(size::of_fields(&new.code, old.definition.as_ref()?, new))
        }
        Body::Curve(new) => {
            let uncovered = settlement::of_forward(&new.forward, new.price_scale.as_deref())
                .filter(|_| new.years > 0.0)
                .map(|concern| concern.about(&new.series));
            Some(Vec::from_iter(uncovered.or(change::of_curve(asset?, new))))
        }
        Body::RateReferenceData(new) => Some(rates::of_reference_data(
            before.rates().reference_data(),
            new,
            today,
        )),
        _ => None,
    }
}
