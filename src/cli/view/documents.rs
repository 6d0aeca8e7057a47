//! One consistent cut of the server's documents, now or in the past.

use crate::cli::Failure;
use crate::cli::client::{Client, call, failure_of};
use crate::files::market::Market;
use crate::proto::v1::event::Body;
use crate::proto::v1::event_service_client::EventServiceClient;
use crate::proto::v1::{self, EventKind};

/// The documents that were asked for, at one sequence number. Assets are in order of code.
#[derive(Debug, Default)]
pub(in crate::cli) struct Documents {
    pub sequence: u64,
    pub calendar: v1::Calendar,
    pub market: v1::Market,
    pub assets: Vec<v1::Asset>,
    pub bounds: Vec<v1::AssetBounds>,
    pub settlements: Vec<v1::Settlement>,
    pub session: Option<v1::SessionReport>,
}

impl Documents {
    /// The calendar, the market's parameters and the assets' definitions.
    pub fn reference_data(client: &Client) -> Result<Self, Failure> {
        Self::read(client, &[])
    }

    pub fn with_bounds(client: &Client) -> Result<Self, Failure> {
        Self::read(client, &[EventKind::Bounds])
    }

    /// The reference data and the documents of `more_kinds`, from the snapshot that opens a subscription.
    pub fn read(client: &Client, more_kinds: &[EventKind]) -> Result<Self, Failure> {
        let kinds = [
            EventKind::Calendar,
            EventKind::Market,
            EventKind::Definition,
        ]
        .iter()
        .chain(more_kinds);
        let request = v1::SubscribeRequest {
            kinds: kinds.map(|&kind| kind.into()).collect(),
            ..Default::default()
        };
        let mut stream = call!(client, EventServiceClient::subscribe, request)?;
        let mut documents = Self::default();
        while let Some(part) = client.next(&mut stream).map_err(failure_of)? {
            documents.sequence = part.sequence;
            documents.extend(part.events);
            if part.complete {
                return Ok(documents);
            }
        }
        Err(Failure::Unavailable(
            "the server stopped before it had answered".to_owned(),
        ))
    }

    pub fn extend(&mut self, events: Vec<v1::Event>) {
        for body in events.into_iter().filter_map(|event| event.body) {
            match body {
                Body::Calendar(calendar) => self.calendar = calendar,
                Body::Market(market) => self.market = market,
                Body::Definition(asset) => self.assets.push(asset),
                Body::Bounds(bounds) => self.bounds.push(bounds),
                Body::Settlement(settlement) => self.settlements.push(settlement),
                Body::Session(report) => self.session = Some(report),
                _ => {}
            }
        }
    }

    /// The market in force.
    pub fn current(&self) -> Market {
        Market {
            assets: self
                .assets
                .iter()
                .filter_map(|asset| asset.current.clone())
                .collect(),
            calendar: Some(self.calendar.clone()),
            parameters: self.market.current.clone(),
        }
    }

    /// The market as the next session will have it, which is what an edit starts from.
    pub fn next(&self) -> Market {
        Market {
            assets: self
                .assets
                .iter()
                .filter_map(next_definition)
                .cloned()
                .collect(),
            calendar: Some(self.calendar.clone()),
            parameters: self.market.pending.clone().or(self.market.current.clone()),
        }
    }

    pub fn asset(&self, code: &str) -> Option<&v1::Asset> {
        self.assets.iter().find(|asset| {
            asset
                .current
                .as_ref()
                .is_some_and(|current| current.code == code)
        })
    }
}

pub(in crate::cli) fn next_definition(asset: &v1::Asset) -> Option<&v1::AssetDefinition> {
    asset.pending.as_ref().or(asset.current.as_ref())
}
