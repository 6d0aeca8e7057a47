//! The samples that the engine takes before each scheduled session (section 2.1).
//!
//! Each look at the market is a record, so a restart or a failover loses only the looks that it overlaps.

use jiff::Timestamp;

use super::Host;
use crate::engine::book::read_book;
use crate::engine::{AssetState, Decider, Refusal, State};
use crate::market::{Calendar, SessionSlot};
use crate::proto::journal::command::Kind;
use crate::proto::v1::{AssetSamples, ContractSamples, Segment, SessionSamples};
use crate::wire::settlement::write_sample;
use crate::wire::{write_date, write_time};

/// Sessions that may be sampled for at once: one that is under way, and the next.
const SESSIONS_AHEAD: usize = 2;

/// Takes the samples that are due, and says when the next one is. One whose time was missed is never made up.
pub(super) fn take_due(host: &dyn Host, now: Timestamp) -> Result<Option<Timestamp>, Refusal> {
    let (state, mut next) = (host.state(), None);
    for slot in state.calendar().sessions_after(now).take(SESSIONS_AHEAD) {
        let last_look = last_look(&state, &slot);
        let mut taken = Vec::new();
        for asset in state.assets() {
            let (present, following) = Rounds::of(state.calendar(), asset, &slot).around(now);
            next = next.into_iter().chain(following).min();
            if present > last_look && !state.has_settled(&slot, asset) {
                taken.extend(look(host, asset, now));
            }
        }
        if !taken.is_empty() {
            let samples = SessionSamples {
                date: Some(write_date(slot.date)),
                session: slot.name.to_string(),
                time: Some(write_time(now)),
                taken,
                ..Default::default()
            };
            host.act(Decider::of(Kind::TakeSamples(samples), &state))?;
        }
    }
    Ok(next)
}

fn last_look(state: &State, slot: &SessionSlot) -> Option<Timestamp> {
    let mut kept = state.samples(slot);
    kept.rfind(|(_, samples)| !samples.taken.is_empty())
        .map(|(time, _)| time)
}

/// One sample of each instrument whose feed is trusted, if any is.
fn look(host: &dyn Host, asset: &AssetState, now: Timestamp) -> Option<AssetSamples> {
    let definition = asset.next_definition();
    let contracts = read_book(host, Segment::Derivatives, now, |book| {
        let sample = |code: &str| ContractSamples {
            contract: code.to_owned(),
            samples: vec![write_sample(book.sample(asset, code))],
        };
        definition
            .contracts()
            .iter()
            .map(|contract| sample(&contract.code))
            .collect()
    });
    let spot = definition
        .parameters()
        .spot_feed
        .then(|| read_book(host, Segment::Spot, now, |book| book.spot_sample(asset)));
    let samples = AssetSamples {
        asset: asset.code().to_string(),
        spot: spot.flatten().map(write_sample).into_iter().collect(),
        contracts: contracts.unwrap_or_default(),
    };
    (!samples.spot.is_empty() || !samples.contracts.is_empty()).then_some(samples)
}

/// When one asset is sampled for one session: a round starts at each of these times, and lasts until the next would.
pub(super) struct Rounds {
    pub(super) first: Timestamp,
    pub(super) end: Timestamp,
    interval: jiff::SignedDuration,
}

impl Rounds {
    pub(super) fn of(calendar: &Calendar, asset: &AssetState, slot: &SessionSlot) -> Self {
        let sampling = &asset.next_definition().parameters().sampling;
        let (first, interval) = (
            calendar.first_sample_time(slot, sampling),
            sampling.interval.get(),
        );
        Self {
            first,
            end: first + interval * sampling.count as i32,
            interval,
        }
    }

    /// The start of the round that holds `now`, and of the one after it.
    fn around(&self, now: Timestamp) -> (Option<Timestamp>, Option<Timestamp>) {
        if now < self.first {
            return (None, Some(self.first));
        }
        if now >= self.end {
            return (None, None);
        }
        let round = now.duration_since(self.first).as_nanos() / self.interval.as_nanos();
        let start = self.first + self.interval * round as i32;
        (
            Some(start),
            Some(start + self.interval).filter(|&next| next < self.end),
        )
    }
}
