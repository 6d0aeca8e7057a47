//! The whole state at one sequence number. It changes only by applying events, in recovery as in life.

mod asset;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use jiff::Timestamp;
use prost::Message;
use sha2::{Digest, Sha256};

pub(crate) use self::asset::AssetState;
use super::rates::RatesState;
use crate::market::{Calendar, Code, Fault, Faults, Phase};
use crate::proto::journal::Record;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Event};
use crate::wire::calendar::{read_calendar, write_calendar};
use crate::wire::market::default_market_parameters;
use crate::wire::{read_time, required};

/// A document as it was published, beside the checked value that calculations use.
#[derive(Debug)]
pub(crate) struct Document<Message, Value> {
    pub(crate) message: Message,
    pub(crate) value: Value,
}

/// One consistent cut of the market. A clone shares everything with its original.
#[derive(Debug, Clone)]
pub(crate) struct State {
    sequence: u64,
    time: Timestamp,
    /// Rises whenever an instrument may have been listed or removed.
    listing_version: u64,
    calendar: Arc<Document<v1::Calendar, Calendar>>,
    market: Arc<v1::Market>,
    latest_session: Option<Arc<v1::SessionReport>>,
    missed_session: Option<Arc<v1::MissedSession>>,
    assets: Arc<BTreeMap<Code, Arc<AssetState>>>,
    /// The asset of every contract, listed or pending.
    contracts: Arc<BTreeMap<Code, Code>>,
    /// The asset of every option series.
    series: Arc<BTreeMap<Code, Code>>,
    rates: RatesState,
}

impl Default for State {
    fn default() -> Self {
        let calendar = Calendar::default();
        Self {
            sequence: 0,
            time: Timestamp::UNIX_EPOCH,
            listing_version: 0,
            calendar: Arc::new(Document {
                message: write_calendar(&calendar),
                value: calendar,
            }),
            market: Arc::new(v1::Market {
                current: Some(default_market_parameters()),
                ..Default::default()
            }),
            latest_session: None,
            missed_session: None,
            assets: Arc::default(),
            contracts: Arc::default(),
            series: Arc::default(),
            rates: RatesState::default(),
        }
    }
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
            Body::Calendar(message) => {
                self.calendar = Arc::new(Document {
                    value: read_calendar(message)?,
                    message: message.clone(),
                })
            }
            Body::Market(market) => self.market = Arc::new(market.clone()),
            Body::Session(report) => {
                (self.latest_session, self.missed_session) = (Some(Arc::new(report.clone())), None)
            }
            Body::MissedSession(missed) => self.missed_session = Some(Arc::new(missed.clone())),
            other => self.rates.apply(other)?,
        }
        Ok(())
    }

    fn apply_to_asset(
        &mut self,
        code: &str,
        body: &Body,
        next: Option<&Body>,
    ) -> Result<(), Faults> {
        let before = self.assets.get(code).cloned();
        let after = match (&before, body, next) {
            (Some(asset), _, _) => asset.after(body)?,
            (None, Body::Definition(definition), Some(Body::Bounds(bounds))) => {
                AssetState::open(definition, bounds)?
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
        Arc::make_mut(&mut self.assets).insert(after.code().clone(), Arc::new(after));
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
        let bodies = [
            (self.calendar.message.change_sequence > 0)
                .then(|| Body::Calendar(self.calendar.message.clone())),
            (self.market.change_sequence > 0)
                .then(|| Body::Market(v1::Market::clone(&self.market))),
            self.latest_session().cloned().map(Body::Session),
            self.missed_session().cloned().map(Body::MissedSession),
        ];
        bodies
            .into_iter()
            .flatten()
            .chain(self.rates.snapshot())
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
        &self.calendar.value
    }

    pub(crate) fn published_calendar(&self) -> &v1::Calendar {
        &self.calendar.message
    }

    pub(crate) fn market(&self) -> &v1::Market {
        &self.market
    }

    pub(crate) fn latest_session(&self) -> Option<&v1::SessionReport> {
        self.latest_session.as_deref()
    }

    pub(crate) fn missed_session(&self) -> Option<&v1::MissedSession> {
        self.missed_session.as_deref()
    }

    pub(crate) fn rates(&self) -> &RatesState {
        &self.rates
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
            .ok_or_else(|| unknown(field, code, "base asset", self.assets.keys()))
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
            .ok_or_else(|| unknown(field, code, "contract", self.contracts.keys()))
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
            .ok_or_else(|| unknown(field, code, "option series", self.series.keys()))
    }

    /// What the schedule, or the orchestrator, says that an asset is doing. A halt comes on top of this.
    pub(crate) fn phase(&self, asset: &AssetState, now: Timestamp) -> Phase {
        if now < asset.trading_start() {
            Phase::Clearing
        } else {
            self.calendar().phase_at(now).phase
        }
    }
}

fn reindex<'a>(
    index: &mut Arc<BTreeMap<Code, Code>>,
    asset: &Code,
    old: impl Iterator<Item = &'a Code>,
    new: impl Iterator<Item = &'a Code>,
) {
    let index = Arc::make_mut(index);
    for code in old {
        index.remove(code);
    }
    index.extend(new.map(|code| (code.clone(), asset.clone())));
}

/// A fault for a code that nothing has.
fn unknown<'a>(
    field: &str,
    code: &str,
    what: &str,
    known: impl Iterator<Item = &'a Code>,
) -> Fault {
    if code.is_empty() {
        return Fault::missing(field);
    }
    let hint = Code::closest(code, known).map(|closest| format!("; did you mean {closest}?"));
    Fault::not_found(
        field,
        code,
        format!("is not a known {what}{}", hint.unwrap_or_default()),
    )
}
