//! The concerns that stand: those of an asset's latest session, and those raised since.

use std::collections::{BTreeMap, HashSet};

use crate::engine::Draft;
use crate::market::Faults;
use crate::market::limits::MAX_STANDING_CONCERNS;
use crate::proto::v1::event::Body;
use crate::proto::v1::{Concern, StandingConcerns};

/// Adds the draft's concerns to those that stand, which a session first clears.
pub(in crate::engine::decide) fn publish(draft: &mut Draft) -> Result<(), Faults> {
    let mut changed = BTreeMap::new();
    for event in &draft.events {
        if matches!(event.body, Some(Body::Settlement(_) | Body::Session(_))) {
            changed.insert(event.asset.clone(), StandingConcerns::default());
        }
    }
    for concern in &draft.concerns {
        // What is said of an asset that has left stands with the market.
        let owner = draft
            .state
            .find_asset(&concern.asset)
            .map_or("", |asset| asset.code());
        changed
            .entry(owner.to_owned())
            .or_insert_with(|| draft.state.concerns(owner).cloned().unwrap_or_default())
            .concerns
            .push(concern.clone());
    }
    for (owner, mut standing) in changed {
        let stood = draft.state.concerns(&owner);
        if !standing.concerns.is_empty() || stood.is_some_and(|old| !old.concerns.is_empty()) {
            trim(&mut standing);
            draft.emit_before_report(&owner, [Body::Concerns(standing)])?;
        }
    }

    Ok(())
}

fn trim(standing: &mut StandingConcerns) {
    let concerns = &mut standing.concerns;
    keep_last_of_each(concerns);
    let mut excess = concerns.len().saturating_sub(MAX_STANDING_CONCERNS);
    standing.omitted_count = standing.omitted_count.saturating_add(excess as u32);
    concerns.retain(|concern| {
        let gives_way = excess > 0 && !concern.is_serious();
        excess -= usize::from(gives_way);
        !gives_way
    });
    concerns.drain(..excess);
}

pub(super) fn keep_last_of_each(concerns: &mut Vec<Concern>) {
    let mut seen = HashSet::new();
    let mut is_last: Vec<_> = concerns
        .iter()
        .rev()
        .map(|one| seen.insert((one.code, &one.asset, &one.subject, &one.values)))
        .collect();
    concerns.retain(|_| is_last.pop() == Some(true));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::proto::v1::Severity;

    #[test]
    fn a_repeat_stands_once_and_old_notices_give_way_first() {
        let concern = |index: usize| Concern {
            subject: index.to_string(),
            severity: if index == 0 {
                Severity::Serious
            } else {
                Severity::Notice
            }
            .into(),
            ..Default::default()
        };
        let mut standing = StandingConcerns {
            concerns: (0..MAX_STANDING_CONCERNS + 2)
                .chain([1])
                .map(concern)
                .collect(),
            omitted_count: 0,
        };
        trim(&mut standing);
        let kept = [0]
            .into_iter()
            .chain(4..MAX_STANDING_CONCERNS + 2)
            .chain([1]);
        assert_eq!(standing.concerns, kept.map(concern).collect::<Vec<_>>());
        assert_eq!(standing.omitted_count, 2);
    }
}
