//! The duty that makes a shift when a pressing order's timer runs out (section 4.1).

use jiff::Timestamp;

use super::{Duty, Host, Moment};
use crate::engine::book::read_book;
use crate::engine::book::timers::{DueShift, next_look};
use crate::engine::{Decider, Draft, Refusal};
use crate::market::Phase;
use crate::proto::journal::{Shift, command};
use crate::proto::v1::Segment;

/// It fires timers in a silent market. In a busy one each batch does so first.
pub(super) struct Monitoring;

impl Duty for Monitoring {
    fn name(&self) -> &'static str {
        "monitoring"
    }

    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        shift_due(host, now)
    }
}

/// Makes the shifts whose timers have run out, and says when to look again.
pub(crate) fn shift_due(host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
    loop {
        let look = read_book(host, Segment::Derivatives, now.time, |book| {
            DueShift::first(book, now.time, |due| now.is_past(due))
                .ok_or_else(|| next_look(book, now.time))
        });
        match look {
            None => return Ok(None),
            Some(Err(next)) => return Ok(next),
            Some(Ok(shift)) => {
                if !make(host, shift)? {
                    // The state moved on meanwhile, and that commit wakes the duty again.
                    return Ok(None);
                }
            }
        }
    }
}

/// Commits the shift unless the asset has moved on, and says whether the timer is dealt with.
fn make(
    host: &dyn Host,
    DueShift {
        seen,
        request,
        trigger,
    }: DueShift,
) -> Result<bool, Refusal> {
    let instrument = trigger.instrument.clone();
    let command = command::Kind::Shift(Shift {
        request: Some(request),
        trigger: Some(trigger),
    });
    let is_as_seen = move |draft: &Draft| {
        draft.state().find_asset(seen.code()).is_some_and(|asset| {
            let trades =
                asset.halt().is_none() && draft.state().phase(asset, draft.now()) == Phase::Trading;
            trades && asset.timers_start() == seen.timers_start() && asset.bounds() == seen.bounds()
        })
    };
    match host.act(Decider::provided(command, &host.state(), is_as_seen)) {
        Err(Refusal::Faults(faults)) => {
            // Left as it is, this timer would stand in front of every other asset's.
            tracing::error!(
                instrument,
                faults = faults.to_string(),
                "a triggered shift was refused"
            );
            host.lend(Segment::Derivatives, &mut |book| book.unwatch(&instrument));
            Ok(true)
        }
        outcome => outcome.map(|record| record.is_some()),
    }
}
