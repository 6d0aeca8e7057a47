//! The whole state at one sequence number. It changes only by applying events, in recovery as in life.

mod asset;
mod documents;
mod options;
mod rates;
mod sessions;
mod shelf;

use std::ops::Bound;
use std::sync::Arc;

use jiff::Timestamp;
use prost::Message;
use rpds::RedBlackTreeMapSync;
use sha2::{Digest, Sha256};

pub(crate) use self::asset::AssetState;
use self::documents::MarketDocuments;
pub(crate) use self::documents::{is_working, kind, slot};
pub(crate) use self::options::{AssetOptions, Series};
pub(crate) use self::rates::FixingKey;
pub(super) use self::rates::{fixing_key, set_typical_volumes};
use self::shelf::{Declared, Document};
use crate::market::limits::MAX_CODE_CHARS;
use crate::market::{Calendar, Code, Fault, Faults, Phase, Rules};
use crate::proto::journal::Record;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Event};
use crate::wire::{read_time, required};

/// Codes on either side of a mistyped one that are searched for a suggestion, so that its cost does not grow with the market.
const HINT_REACH: usize = 64;

/// A map whose clones share all but what differs, so that changing one asset does not copy the market.
type Shared<V> = RedBlackTreeMapSync<Code, V>;

/// One consistent cut of the market. A clone shares everything with its original.
#[derive(Debug, Clone, Default)]
pub(crate) struct State {
    sequence: u64,
    time: Timestamp,
    /// Rises whenever an instrument may have been listed or removed.
    listing_version: u64,
    market: MarketDocuments,
    assets: Shared<Arc<AssetState>>,
    /// The asset of every contract, listed or pending.
    contracts: Shared<Code>,
    /// The asset of every option series.
    series: Shared<Code>,
}

impl State {
    /// The state that a [`snapshot`](Self::snapshot) describes.
    pub(crate) fn restore(
        sequence: u64,
        time: Timestamp,
        events: &[Event],
    ) -> Result<Self, Faults> {
        let mut state = Self {
            sequence,
            time,
            ..Self::default()
        };
        state.apply_events(events)?;
        Ok(state)
    }

    /// Applies the next record's results. After an error the state must be dropped.
    pub(crate) fn apply(&mut self, record: &Record) -> Result<(), Faults> {
        if record.sequence != self.sequence + 1 {
            return Err(Fault::invalid(
                "sequence",
                record.sequence,
                format!("must follow {}", self.sequence),
            )
            .into());
        }
        Rules::numbered(record.rules_version)?;
        self.advance(required(record.time, read_time).map_err(|fault| fault.under("time"))?);
        self.apply_events(&record.events)
    }

    pub(super) fn advance(&mut self, time: Timestamp) {
        (self.sequence, self.time) = (self.sequence + 1, time);
    }

    /// An asset is born of two events together: its definition, then its bounds.
    pub(super) fn apply_events(&mut self, events: &[Event]) -> Result<(), Faults> {
        for (index, event) in events.iter().enumerate() {
            let body = event.body.as_ref().ok_or_else(|| {
                Fault::invalid(
                    "event",
                    index,
                    "is of a kind that this version does not know",
                )
            })?;
            if event.asset.is_empty() {
                self.apply_to_market(body)?;
            } else {
                let next = events.get(index + 1).and_then(|next| next.body.as_ref());
                self.apply_to_asset(&event.asset, body, next)
                    .map_err(|faults| faults.of_asset(&event.asset))?;
            }
        }
        Ok(())
    }

    fn apply_to_market(&mut self, body: &Body) -> Result<(), Faults> {
        match body {
            Body::Session(report) => {
                let standing = report.standing_miss.as_ref();
                self.market.missed_session = standing.map(Document::read).transpose()?;
            }
            Body::SessionSamples(samples) if samples.discarded => {
                let (session, _) = samples.key()?;
                Arc::make_mut(&mut self.market.samples).retain(|(other, _), _| *other != session);
            }
            _ => {}
        }
        self.market.put(body)
    }

    fn apply_to_asset(
        &mut self,
        code: &str,
        body: &Body,
        next: Option<&Body>,
    ) -> Result<(), Faults> {
        let before = self.assets.get(code).cloned();
        if let (Some(asset), Body::Delisting(_)) = (&before, body) {
            reindex(
                &mut self.contracts,
                asset.code(),
                asset.contract_codes(),
                std::iter::empty(),
            );
            self.listing_version += 1;
            self.assets.remove_mut(code);
            return Ok(());
        }
        let after = match (&before, body, next) {
            (Some(asset), _, _) => asset.after(body)?,
            (None, Body::Definition(_), Some(bounds @ Body::Bounds(_))) => {
                AssetState::open(body, bounds)?
            }
            (None, _, _) => {
                return Err(
                    Fault::invalid("event", code, "concerns an asset that is not open").into(),
                );
            }
        };
        let before = before.as_deref();
        match body {
            Body::Definition(_)
                if before.is_none_or(|asset| asset.contract_codes().ne(after.contract_codes())) =>
            {
                reindex(
                    &mut self.contracts,
                    after.code(),
                    before.into_iter().flat_map(AssetState::contract_codes),
                    after.contract_codes(),
                );
                self.listing_version += 1;
            }
            Body::Series(_) => {
                let old = before
                    .into_iter()
                    .flat_map(|asset| asset.options().series_codes());
                reindex(
                    &mut self.series,
                    after.code(),
                    old,
                    after.options().series_codes(),
                );
                self.listing_version += 1;
            }
            _ => {}
        }
        self.assets
            .insert_mut(after.code().clone(), Arc::new(after));
        Ok(())
    }

    /// Every document, as the events that would rebuild the state.
    pub(crate) fn snapshot(&self) -> Vec<Event> {
        self.market_snapshot()
            .into_iter()
            .chain(self.assets().flat_map(|asset| asset.snapshot()))
            .collect()
    }

    /// The documents of the whole market. Defaults that were never set are not among them.
    pub(crate) fn market_snapshot(&self) -> Vec<Event> {
        self.market
            .bodies()
            .map(|body| Event {
                asset: String::new(),
                body: Some(body),
            })
            .collect()
    }

    /// SHA-256 of the sequence number and the snapshot, in hexadecimal: one hash for replicas, backups and audits.
    pub(crate) fn hash(&self) -> String {
        let mut hash = Sha256::new().chain_update(self.sequence.to_be_bytes());
        for event in self.snapshot() {
            hash.update(event.encode_length_delimited_to_vec());
        }
        hex::encode(hash.finalize())
    }

    pub(crate) fn sequence(&self) -> u64 {
        self.sequence
    }

    /// The time of the latest record.
    pub(crate) fn time(&self) -> Timestamp {
        self.time
    }

    pub(crate) fn listing_version(&self) -> u64 {
        self.listing_version
    }

    pub(crate) fn calendar(&self) -> &Calendar {
        &self.market.calendar.value.value
    }

    /// When the calendar was last set.
    pub(crate) fn calendar_change_time(&self) -> Option<Timestamp> {
        self.market.calendar.value.time
    }

    pub(crate) fn published_calendar(&self) -> &v1::Calendar {
        &self.market.calendar.message
    }

    pub(crate) fn market(&self) -> &v1::Market {
        &self.market.parameters.message
    }

    pub(crate) fn latest_session(&self) -> Option<&v1::SessionReport> {
        Some(&self.market.latest_session.as_ref()?.message)
    }

    pub(crate) fn missed_session(&self) -> Option<&v1::MissedSession> {
        Some(&self.market.missed_session.as_ref()?.message)
    }

    /// The open proposals of an asset, or if `asset` is empty the commands that strict mode holds.
    pub(crate) fn proposals_of(&self, asset: &str) -> impl Iterator<Item = &v1::Proposal> {
        let held = asset
            .is_empty()
            .then(|| self.market.held_commands.values().map(|open| &open.message));
        let own = self.find_asset(asset).map(|asset| asset.proposals());
        held.into_iter().flatten().chain(own.into_iter().flatten())
    }

    /// Each open proposal that has a time: at which it applies if it is announced, or else lapses.
    pub(crate) fn proposal_deadlines(&self) -> impl Iterator<Item = (Timestamp, &v1::Proposal)> {
        let held = self.market.held_commands.values().map(|open| &**open);
        let all = held.chain(self.assets().flat_map(|asset| asset.proposal_documents()));
        all.filter_map(|open| Some((open.value?, &open.message)))
    }

    /// The standing concerns of an asset, or of the market if `asset` is empty.
    pub(crate) fn concerns(&self, asset: &str) -> Option<&v1::StandingConcerns> {
        match asset {
            "" => Some(&self.market.concerns.as_ref()?.message),
            code => self.find_asset(code)?.concerns(),
        }
    }

    /// The assets in order of code. One that has not changed between two states is the same `Arc` in both.
    pub(crate) fn assets(&self) -> impl ExactSizeIterator<Item = &Arc<AssetState>> {
        self.assets.values()
    }

    /// The assets whose codes follow `code`.
    pub(crate) fn assets_after(&self, code: &str) -> impl Iterator<Item = &Arc<AssetState>> {
        self.assets
            .range::<str, _>((Bound::Excluded(code), Bound::Unbounded))
            .map(|(_, asset)| asset)
    }

    pub(crate) fn find_asset(&self, code: &str) -> Option<&Arc<AssetState>> {
        self.assets.get(code)
    }

    /// The asset that a request's `field` names.
    pub(crate) fn asset(&self, field: &str, code: &str) -> Result<&Arc<AssetState>, Fault> {
        self.find_asset(code)
            .ok_or_else(|| unknown(field, code, "base asset", &self.assets))
    }

    pub(crate) fn find_contract(&self, code: &str) -> Option<&Arc<AssetState>> {
        self.find_asset(self.contracts.get(code)?)
    }

    /// The asset of the contract, listed or pending, that a request's `field` names.
    pub(crate) fn asset_of_contract(
        &self,
        field: &str,
        code: &str,
    ) -> Result<&Arc<AssetState>, Fault> {
        self.find_contract(code)
            .ok_or_else(|| unknown(field, code, "contract", &self.contracts))
    }

    pub(crate) fn find_series(&self, code: &str) -> Option<&Arc<AssetState>> {
        self.find_asset(self.series.get(code)?)
    }

    /// The asset of the option series that a request's `field` names.
    pub(crate) fn asset_of_series(
        &self,
        field: &str,
        code: &str,
    ) -> Result<&Arc<AssetState>, Fault> {
        self.find_series(code)
            .ok_or_else(|| unknown(field, code, "option series", &self.series))
    }

    /// What the schedule, or the orchestrator, says that an asset is doing. A halt comes on top of this.
    pub(crate) fn phase(&self, asset: &AssetState, now: Timestamp) -> Phase {
        if Some(now) < asset.trading_start() {
            Phase::Clearing
        } else {
            self.calendar().phase_at(now).phase
        }
    }
}

fn reindex<'a>(
    index: &mut Shared<Code>,
    asset: &Code,
    old: impl Iterator<Item = &'a Code>,
    new: impl Iterator<Item = &'a Code>,
) {
    for code in old {
        index.remove_mut(code);
    }
    for code in new {
        index.insert_mut(code.clone(), asset.clone());
    }
}

/// A fault for a code that nothing has.
fn unknown<V>(field: &str, code: &str, what: &str, known: &Shared<V>) -> Fault {
    if code.is_empty() {
        return Fault::missing(field);
    }
    let upper = code
        .get(..MAX_CODE_CHARS)
        .unwrap_or(code)
        .to_ascii_uppercase();
    let before = known
        .range::<str, _>((Bound::Unbounded, Bound::Excluded(&*upper)))
        .rev();
    let after = known.range::<str, _>((Bound::Included(&*upper), Bound::Unbounded));
    let near = before.take(HINT_REACH).chain(after.take(HINT_REACH));
    let hint = Code::closest(code, near.map(|(code, _)| code))
        .map(|closest| format!("; did you mean {closest}?"));
    Fault::not_found(
        field,
        code,
        format!("is not a known {what}{}", hint.unwrap_or_default()),
    )
}
