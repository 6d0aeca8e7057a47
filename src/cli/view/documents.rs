//! One consistent cut of the server's documents, now or in the past.

use crate::cli::Failure;
use crate::cli::client::{Client, call, failure_of};
use crate::cli::confirm::Changes;
use crate::files::market::Market;
use crate::files::market::facts::Facts;
use crate::market::Calendar;
use crate::proto::v1::event::Body;
use crate::proto::v1::event_service_client::EventServiceClient;
use crate::proto::v1::{self, EventKind};
use crate::wire::calendar::write_calendar;
use crate::wire::market::default_market_parameters;

/// The documents that were asked for, at one sequence number. Assets are in order of code.
#[derive(Debug)]
pub(in crate::cli) struct Documents {
    pub sequence: u64,
    /// When that record was decided.
    pub time: Option<prost_types::Timestamp>,
    /// All of them, as they came.
    pub events: Vec<v1::Event>,
    pub calendar: v1::Calendar,
    pub market: v1::Market,
    pub assets: Vec<v1::Asset>,
    pub bounds: Vec<v1::AssetBounds>,
    pub settlements: Vec<v1::Settlement>,
    pub series: Vec<v1::SeriesDefinition>,
    pub session: Option<v1::SessionReport>,
    pub final_settlements: Vec<v1::FinalSettlement>,
}

/// A server publishes no calendar and no parameters of the market until they are first set.
impl Default for Documents {
    fn default() -> Self {
        Self {
            sequence: 0,
            time: None,
            events: Vec::new(),
            calendar: write_calendar(&Calendar::default()),
            market: v1::Market {
                current: Some(default_market_parameters()),
                ..Default::default()
            },
            assets: Vec::new(),
            bounds: Vec::new(),
            settlements: Vec::new(),
            series: Vec::new(),
            session: None,
            final_settlements: Vec::new(),
        }
    }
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
            EventKind::FinalSettlement,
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
            (documents.sequence, documents.time) = (part.sequence, part.time);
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
        self.events.extend_from_slice(&events);
        for body in events.into_iter().filter_map(|event| event.body) {
            match body {
                Body::Calendar(calendar) => self.calendar = calendar,
                Body::Market(market) => self.market = market,
                Body::Definition(asset) => self.assets.push(asset),
                Body::Bounds(bounds) => self.bounds.push(bounds),
                Body::Settlement(settlement) => self.settlements.push(settlement),
                Body::FinalSettlement(last) => self.final_settlements.push(last),
                Body::Series(series) => self.series.extend(series.definition),
                Body::Session(report) => self.session = Some(report),
                _ => {}
            }
        }
        self.assets
            .sort_by(|one, other| code_of(one).cmp(code_of(other)));
        self.bounds
            .sort_by(|one, other| one.asset.cmp(&other.asset));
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

    /// Adds the parameters that are waiting for this asset's session or recalculation.
    pub fn add_pending(&self, changes: &mut Changes, code: &str) {
        if let Some(v1::Asset {
            current: Some(current),
            pending: Some(pending),
            ..
        }) = self.asset(code)
        {
            changes.compare(&Facts::of_asset(current), &Facts::of_asset(pending));
        }
    }

    /// The last settlement of a contract that has no session left, unless its code has been listed again.
    pub fn final_settlement(&self, code: &str) -> Option<&v1::Settlement> {
        let last = self
            .final_settlements
            .iter()
            .find(|last| last.contract == code)?;
        let mut listed = self
            .assets
            .iter()
            .filter_map(next_definition)
            .flat_map(|asset| &asset.contracts);
        let is_relisted = listed.any(|contract| {
            contract.code == code && contract.last_trading_day != last.last_trading_day
        });
        last.settlement
            .as_ref()
            .filter(|last| !is_relisted && !last.prices.is_empty())
    }

    pub fn bounds_of(&self, code: &str) -> Option<&v1::AssetBounds> {
        let position = self
            .bounds
            .binary_search_by(|bounds| bounds.asset.as_str().cmp(code));
        self.bounds.get(position.ok()?)
    }

    pub fn asset(&self, code: &str) -> Option<&v1::Asset> {
        let position = self
            .assets
            .binary_search_by(|asset| code_of(asset).cmp(code));
        self.assets.get(position.ok()?)
    }
}

fn code_of(asset: &v1::Asset) -> &str {
    asset.current.as_ref().map_or("", |current| &current.code)
}

pub(in crate::cli) fn next_definition(asset: &v1::Asset) -> Option<&v1::AssetDefinition> {
    asset.pending.as_ref().or(asset.current.as_ref())
}
