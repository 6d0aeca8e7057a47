//! The documents of one base asset.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::Document;
use crate::engine::options::AssetOptions;
use crate::market::{AssetDefinition, Code, Faults};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Event, ProposalState};
use crate::risk::AssetBounds;
use crate::wire::asset::read_definition;
use crate::wire::bounds::read_bounds;
use crate::wire::{read_time, required};

/// One base asset. A clone shares every document with its original.
#[derive(Debug, Clone)]
pub(crate) struct AssetState {
    definitions: Arc<Document<v1::Asset, Definitions>>,
    bounds: Arc<Document<v1::AssetBounds, AssetBounds>>,
    settlement: Option<Arc<v1::Settlement>>,
    /// The latest halt or resumption.
    notice: Option<Arc<Notice>>,
    proposals: BTreeMap<u64, Arc<v1::Proposal>>,
    options: AssetOptions,
}

#[derive(Debug)]
struct Definitions {
    current: AssetDefinition,
    pending: Option<AssetDefinition>,
}

#[derive(Debug)]
enum Notice {
    Halt(v1::Halt),
    Resumption(v1::Resumption),
}

impl AssetState {
    pub(super) fn open(definitions: &v1::Asset, bounds: &v1::AssetBounds) -> Result<Self, Faults> {
        Ok(Self {
            definitions: definitions_document(definitions)?,
            bounds: bounds_document(bounds)?,
            settlement: None,
            notice: None,
            proposals: BTreeMap::new(),
            options: AssetOptions::default(),
        })
    }

    /// The asset after one event.
    pub(super) fn after(&self, body: &Body) -> Result<Self, Faults> {
        let mut asset = self.clone();
        match body {
            Body::Definition(definitions) => asset.definitions = definitions_document(definitions)?,
            Body::Bounds(bounds) => asset.bounds = bounds_document(bounds)?,
            Body::Settlement(settlement) => asset.settlement = Some(Arc::new(settlement.clone())),
            Body::Halt(halt) => asset.notice = Some(Arc::new(Notice::Halt(halt.clone()))),
            Body::Resumption(resumption) => {
                asset.notice = Some(Arc::new(Notice::Resumption(resumption.clone())))
            }
            Body::Proposal(proposal) => match proposal.state() {
                ProposalState::Proposed | ProposalState::Announced => drop(
                    asset
                        .proposals
                        .insert(proposal.id, Arc::new(proposal.clone())),
                ),
                _ => drop(asset.proposals.remove(&proposal.id)),
            },
            other => asset.options.apply(other)?,
        }
        Ok(asset)
    }

    /// The asset's documents, as the events that would rebuild it.
    pub(crate) fn snapshot(&self) -> Vec<Event> {
        let notice = self.notice.as_deref().map(|notice| match notice {
            Notice::Halt(halt) => Body::Halt(halt.clone()),
            Notice::Resumption(resumption) => Body::Resumption(resumption.clone()),
        });
        [
            Body::Definition(self.published_definition().clone()),
            Body::Bounds(self.published_bounds().clone()),
        ]
        .into_iter()
        .chain(self.settlement().cloned().map(Body::Settlement))
        .chain(notice)
        .chain(self.proposals().cloned().map(Body::Proposal))
        .chain(self.options.snapshot())
        .map(|body| Event {
            asset: self.code().to_string(),
            body: Some(body),
        })
        .collect()
    }

    pub(crate) fn code(&self) -> &Code {
        self.definition().code()
    }

    /// The definition in force.
    pub(crate) fn definition(&self) -> &AssetDefinition {
        &self.definitions.value.current
    }

    pub(crate) fn pending_definition(&self) -> Option<&AssetDefinition> {
        self.definitions.value.pending.as_ref()
    }

    /// The definition that the next session will use.
    pub(crate) fn next_definition(&self) -> &AssetDefinition {
        self.pending_definition().unwrap_or(self.definition())
    }

    pub(crate) fn published_definition(&self) -> &v1::Asset {
        &self.definitions.message
    }

    /// The codes of its contracts, listed or pending.
    pub(super) fn contract_codes(&self) -> impl Iterator<Item = &Code> {
        self.next_definition()
            .contracts()
            .iter()
            .map(|contract| &contract.code)
    }

    pub(crate) fn bounds(&self) -> &AssetBounds {
        &self.bounds.value
    }

    pub(crate) fn published_bounds(&self) -> &v1::AssetBounds {
        &self.bounds.message
    }

    pub(crate) fn settlement(&self) -> Option<&v1::Settlement> {
        self.settlement.as_deref()
    }

    /// The halt that is running.
    pub(crate) fn halt(&self) -> Option<&v1::Halt> {
        match self.notice.as_deref()? {
            Notice::Halt(halt) => Some(halt),
            Notice::Resumption(_) => None,
        }
    }

    /// The open proposals, oldest first.
    pub(crate) fn proposals(&self) -> impl ExactSizeIterator<Item = &v1::Proposal> {
        self.proposals.values().map(Arc::as_ref)
    }

    pub(crate) fn options(&self) -> &AssetOptions {
        &self.options
    }

    /// When its latest session ran. A trade or a spot quote from before that belongs to a settled period.
    pub(crate) fn period_start(&self) -> Timestamp {
        time_or_never(self.settlement().and_then(|settlement| settlement.time))
    }

    /// Until when the orchestrator said that it is in clearing.
    pub(crate) fn trading_start(&self) -> Timestamp {
        time_or_never(
            self.settlement()
                .and_then(|settlement| settlement.trading_start_time),
        )
    }

    /// When its monitoring timers last had to start again.
    pub(crate) fn timers_start(&self) -> Timestamp {
        let resumed = match self.notice.as_deref() {
            Some(Notice::Resumption(resumption)) => resumption.time,
            _ => None,
        };
        time_or_never(resumed)
            .max(time_or_never(self.published_bounds().update_time))
            .max(self.trading_start())
    }
}

fn time_or_never(time: Option<prost_types::Timestamp>) -> Timestamp {
    required(time, read_time).unwrap_or(Timestamp::MIN)
}

fn definitions_document(
    message: &v1::Asset,
) -> Result<Arc<Document<v1::Asset, Definitions>>, Faults> {
    let read = |definition| read_definition(definition, &[]);
    let value = Definitions {
        current: required(message.current.as_ref(), read)?,
        pending: message.pending.as_ref().map(read).transpose()?,
    };
    Ok(Arc::new(Document {
        message: message.clone(),
        value,
    }))
}

fn bounds_document(
    message: &v1::AssetBounds,
) -> Result<Arc<Document<v1::AssetBounds, AssetBounds>>, Faults> {
    Ok(Arc::new(Document {
        value: read_bounds(message)?,
        message: message.clone(),
    }))
}
