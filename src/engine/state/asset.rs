//! What is read of one base asset's documents.

use jiff::Timestamp;

use super::documents::AssetDocuments;
use super::options::AssetOptions;
use super::shelf::Document;
use crate::market::{AssetDefinition, Code, Expiry, Faults};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Event};
use crate::risk::AssetBounds;

/// One base asset. A clone shares every document with its original.
#[derive(Debug, Clone)]
pub(crate) struct AssetState(AssetDocuments);

impl AssetState {
    pub(super) fn open(definitions: &Body, bounds: &Body) -> Result<Self, Faults> {
        let mut documents = AssetDocuments::default();
        documents.put(definitions)?;
        documents.put(bounds)?;
        Ok(Self(documents))
    }

    /// The asset after one event.
    pub(super) fn after(&self, body: &Body) -> Result<Self, Faults> {
        let mut documents = self.0.clone();
        match body {
            Body::Halt(_) => documents.resumption = None,
            Body::Resumption(_) => documents.halt = None,
            _ => {}
        }
        documents.put(body)?;
        Ok(Self(documents))
    }

    /// The asset's documents, as the events that would rebuild it.
    pub(crate) fn snapshot(&self) -> Vec<Event> {
        let event = |body| Event {
            asset: self.code().to_string(),
            body: Some(body),
        };
        self.0.bodies().map(event).collect()
    }

    fn definitions(&self) -> &Document<v1::Asset> {
        let definitions = self.0.definitions.as_ref();
        definitions.expect("an asset opens with its definition")
    }

    fn bounds_document(&self) -> &Document<v1::AssetBounds> {
        let bounds = self.0.bounds.as_ref();
        bounds.expect("an asset opens with its bounds")
    }

    pub(crate) fn code(&self) -> &Code {
        self.definition().code()
    }

    /// The definition in force.
    pub(crate) fn definition(&self) -> &AssetDefinition {
        &self.definitions().value.current
    }

    pub(crate) fn pending_definition(&self) -> Option<&AssetDefinition> {
        self.definitions().value.pending.as_ref()
    }

    /// The definition that the next session will use.
    pub(crate) fn next_definition(&self) -> &AssetDefinition {
        self.pending_definition().unwrap_or(self.definition())
    }

    pub(crate) fn published_definition(&self) -> &v1::Asset {
        &self.definitions().message
    }

    /// The codes of its contracts, listed or pending.
    pub(super) fn contract_codes(&self) -> impl Iterator<Item = &Code> {
        self.next_definition()
            .contracts()
            .iter()
            .map(|contract| &contract.code)
    }

    pub(crate) fn bounds(&self) -> &AssetBounds {
        &self.bounds_document().value.value
    }

    pub(crate) fn published_bounds(&self) -> &v1::AssetBounds {
        &self.bounds_document().message
    }

    pub(crate) fn settlement(&self) -> Option<&v1::Settlement> {
        Some(&self.0.settlement.as_ref()?.message)
    }

    /// What its latest session started from, unless that ran under the first rules.
    pub(crate) fn session_basis(&self) -> Option<&v1::SessionBasis> {
        Some(&self.0.basis.as_ref()?.message)
    }

    /// The last settlement of a contract that has no session left, unless its code has been listed again.
    pub(crate) fn final_settlement(&self, contract: &str) -> Option<&v1::FinalSettlement> {
        let last = self.0.final_settlements.get(contract)?;
        let listed = self.next_definition().contract(contract);
        let is_same = listed.is_none_or(|listed| listed.expiry == Expiry::After(last.value));
        is_same.then_some(&last.message)
    }

    /// The halt that is running.
    pub(crate) fn halt(&self) -> Option<&v1::Halt> {
        Some(&self.0.halt.as_ref()?.message)
    }

    /// When the running halt ends by itself.
    pub(crate) fn resume_time(&self) -> Option<Timestamp> {
        self.0.halt.as_ref()?.value
    }

    /// The open proposals, oldest first.
    pub(crate) fn proposals(&self) -> impl ExactSizeIterator<Item = &v1::Proposal> {
        self.0.proposals.values().map(|open| &open.message)
    }

    pub(super) fn proposal_documents(&self) -> impl Iterator<Item = &Document<v1::Proposal>> {
        self.0.proposals.values().map(|open| &**open)
    }

    /// The concerns of its latest session and since, if it has ever had one.
    pub(crate) fn concerns(&self) -> Option<&v1::StandingConcerns> {
        Some(&self.0.concerns.as_ref()?.message)
    }

    pub(crate) fn options(&self) -> &AssetOptions {
        &self.0.options
    }

    /// When its latest session ran. A trade or a spot quote from before that belongs to a settled period.
    pub(crate) fn period_start(&self) -> Option<Timestamp> {
        Some(self.0.settlement.as_ref()?.value.time)
    }

    /// Until when the orchestrator said that it is in clearing.
    pub(crate) fn trading_start(&self) -> Option<Timestamp> {
        self.0.settlement.as_ref()?.value.trading_start
    }

    /// When its monitoring timers last had to start again.
    pub(crate) fn timers_start(&self) -> Option<Timestamp> {
        let resumed = self.0.resumption.as_ref().map(|notice| notice.value);
        resumed
            .max(self.bounds_document().value.time)
            .max(self.trading_start())
    }
}
