//! The standing concerns, in the order in which a person should read them.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::views::json_of;
use crate::proto::v1::{Severity, StandingConcerns};

/// The most that one view lists.
const MAX_SHOWN_CONCERNS: usize = 300;

/// Serious ones first. Among them a kind that few assets have comes first, so that a fault which every
/// asset shares cannot bury the one asset that crashed.
pub(super) fn ranked<'a>(standing: impl Iterator<Item = &'a StandingConcerns>) -> Value {
    let (mut concerns, mut count) = (Vec::new(), 0);
    for each in standing {
        concerns.extend(&each.concerns);
        count += each.concerns.len() + each.omitted_count as usize;
    }
    let mut kinds = HashMap::<_, HashSet<_>>::new();
    for concern in &concerns {
        kinds
            .entry(concern.code)
            .or_default()
            .insert(&concern.asset);
    }
    concerns.sort_by_key(|it| {
        (
            Reverse(it.severity),
            kinds[&it.code].len(),
            Reverse(it.sequence),
        )
    });
    concerns.truncate(MAX_SHOWN_CONCERNS);
    json!({
        "shown": concerns.iter().copied().map(json_of).collect::<Value>(),
        "omittedCount": count - concerns.len(),
    })
}

pub(super) fn counted(standing: Option<&StandingConcerns>) -> Value {
    let concerns = || standing.iter().flat_map(|standing| &standing.concerns);
    let count = |severity| concerns().filter(|it| it.severity() == severity).count();
    json!({"serious": count(Severity::Serious), "notices": count(Severity::Notice)})
}
