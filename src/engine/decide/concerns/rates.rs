//! Likely slips in what the rouble rates rest on.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::size::of_move;
use crate::proto::v1::{ConcernCode, DatedRate, RateReferenceData};
use crate::wire::rates::rusfar::read_tenor;
use crate::wire::{Concern, read_date};

pub(super) fn of_reference_data(
    before: &RateReferenceData,
    after: &RateReferenceData,
    today: Date,
) -> Vec<Concern> {
    let mut concerns = of_history("key rate", &before.key_rates, &after.key_rates, today);
    concerns.extend(of_history("RUONIA", &before.ruonia, &after.ruonia, today));
    concerns.extend(of_move("", "step", &before.step, &after.step));
    concerns.extend(after.typical_volumes.iter().filter_map(|new| {
        let old = before
            .typical_volumes
            .iter()
            .find(|old| old.tenor == new.tenor)?;
        let field = format!("typical volume of {}", read_tenor(new.tenor).ok()?);
        of_move("", &field, old.volume.as_ref()?, new.volume.as_ref()?)
    }));
    concerns
}

fn of_history(name: &str, before: &[DatedRate], after: &[DatedRate], today: Date) -> Vec<Concern> {
    let [old, new] = [before, after].map(|days| {
        let dated = days
            .iter()
            .filter_map(|day| Some((read_date(day.date?).ok()?, &day.rate)));
        dated.collect::<BTreeMap<_, _>>()
    });
    let changed = || {
        new.iter()
            .filter(|&(date, rate)| old.get(date) != Some(rate))
    };
    let corrections = changed()
        .filter_map(|(date, rate)| of_move("", &format!("{name} of {date}"), old.get(date)?, rate));
    let mut concerns: Vec<_> = corrections.collect();
    let Some((&date, rate)) = changed().next_back() else {
        return concerns;
    };
    if date > today {
        let concern = Concern::new(ConcernCode::RateDatedAhead).with("field", name);
        concerns.push(concern.with("date", date).with("today", today));
    }
    // A slip such as 0.145 for 14.5 shows against the day before.
    let jump = new
        .range(..date)
        .next_back()
        .and_then(|(_, previous)| of_move("", name, previous, rate));
    concerns.extend(jump.map(|concern| concern.with("date", date)));
    concerns
}
