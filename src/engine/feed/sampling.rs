//! The samples that the engine takes before each scheduled session (section 2.1).

use std::collections::BTreeMap;

use dashmap::DashMap;
use jiff::Timestamp;
use jiff::civil::Date;

use super::Feed;
use crate::engine::{AssetState, Engine};
use crate::market::{Code, SessionSlot};
use crate::proto::journal::TakenSamples;
use crate::proto::v1::{AssetSamples, ContractSamples, Segment};
use crate::risk::Sample;
use crate::wire::settlement::write_sample;

/// Sessions that may be sampled for at once: one that is under way, and the next.
const SESSIONS_AHEAD: usize = 2;

/// Each asset's samples, by the session's date and name.
pub(super) type Samples = DashMap<(Date, String), BTreeMap<Code, Taken>>;

#[derive(Default)]
pub(super) struct Taken {
    /// How many sampling times have been dealt with.
    rounds: u32,
    futures_count: u32,
    spot: Vec<Sample>,
    contracts: BTreeMap<Code, Vec<Sample>>,
}

impl Engine {
    /// Takes the samples that are due, and says when the next one is. One whose time was missed is never made up.
    pub(in crate::engine) fn take_samples(&self, now: Timestamp) -> Option<Timestamp> {
        let state = self.state();
        let today = state.calendar().date_at(now);
        self.feed
            .samples
            .retain(|(date, _), _| date.tomorrow().is_ok_and(|next_day| next_day >= today));
        let mut next = None;
        for slot in state.calendar().sessions_after(now).take(SESSIONS_AHEAD) {
            let mut session = self
                .feed
                .samples
                .entry((slot.date, slot.name.to_string()))
                .or_default();
            for asset in state.assets() {
                let (round, next_time) = round_at(asset, &slot, now);
                next = next.into_iter().chain(next_time).min();
                if let Some(round) = round {
                    self.sample_once(
                        asset,
                        session.entry(asset.code().clone()).or_default(),
                        round,
                        now,
                    );
                }
            }
        }
        next
    }

    fn sample_once(&self, asset: &AssetState, taken: &mut Taken, round: u32, now: Timestamp) {
        if round < taken.rounds {
            return;
        }
        taken.rounds = round + 1;
        let definition = asset.next_definition();
        self.read_book(Segment::Derivatives, now, |book| {
            taken.futures_count += 1;
            for contract in definition.contracts() {
                taken
                    .contracts
                    .entry(contract.code.clone())
                    .or_default()
                    .push(book.sample(asset, &contract.code));
            }
        });
        if definition.parameters().spot_feed {
            taken
                .spot
                .extend(self.read_book(Segment::Spot, now, |book| book.spot_sample(asset)));
        }
    }
}

/// The sampling round, from 0, whose interval holds `now`, and when the following round starts.
fn round_at(
    asset: &AssetState,
    slot: &SessionSlot,
    now: Timestamp,
) -> (Option<u32>, Option<Timestamp>) {
    let sampling = &asset.next_definition().parameters().sampling;
    let (first, interval) = (
        slot.start - sampling.lead_for(&slot.name).get(),
        sampling.interval.get(),
    );
    if now < first {
        return (None, Some(first));
    }
    let round = u32::try_from(now.duration_since(first).as_nanos() / interval.as_nanos())
        .ok()
        .filter(|&round| round < sampling.count);
    let following = round
        .map(|round| round + 1)
        .filter(|&following| following < sampling.count);
    (
        round,
        following.map(|following| first + interval * following as i32),
    )
}

impl Feed {
    /// What was sampled for a session, of the named assets or else of all.
    pub(in crate::engine) fn samples_for(
        &self,
        date: Date,
        session: &str,
        assets: &[String],
    ) -> Vec<TakenSamples> {
        let Some(session) = self.samples.get(&(date, session.to_owned())) else {
            return Vec::new();
        };
        let named: std::collections::BTreeSet<_> = assets.iter().map(String::as_str).collect();
        let wanted = session
            .iter()
            .filter(|(code, _)| named.is_empty() || named.contains(&***code));
        wanted
            .map(|(code, taken)| write_taken(code, taken))
            .collect()
    }
}

fn write_taken(asset: &Code, taken: &Taken) -> TakenSamples {
    let write = |samples: &[Sample]| samples.iter().copied().map(write_sample).collect();
    let contracts = taken
        .contracts
        .iter()
        .map(|(code, samples)| ContractSamples {
            contract: code.to_string(),
            samples: write(samples),
        });
    TakenSamples {
        samples: Some(AssetSamples {
            asset: asset.to_string(),
            spot: write(&taken.spot),
            contracts: contracts.collect(),
        }),
        futures_sample_count: taken.futures_count,
        spot_sample_count: taken.spot.len() as u32,
    }
}
