//! The market-data stream: it reports how each book differs from the one before.

use std::collections::BTreeMap;

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use super::remote::{Remote, ask, expected};
use crate::cli::Failure;
use crate::cli::client::failure_of;
use crate::market::Price;
use crate::proto::v1::market_data_service_client::MarketDataServiceClient;
use crate::proto::v1::market_event::Kind;
use crate::proto::v1::{self, FeedRequest, FeedResponse, Side, feed_response};

/// Every resting order is of this size.
const ORDER_VOLUME: u64 = 100;

/// The market at one moment: one order on each side of each instrument, and what has just happened.
#[derive(Default)]
pub(super) struct Book {
    orders: BTreeMap<(String, Side), Price>,
    news: Vec<Kind>,
}

impl Book {
    pub(super) fn order(&mut self, instrument: &str, side: Side, price: Price) {
        self.orders.insert((instrument.to_owned(), side), price);
    }

    pub(super) fn trade(&mut self, instrument: &str, price: Price, volume: u64) {
        let trade = v1::Trade {
            instrument: instrument.to_owned(),
            price: price.to_string(),
            volume,
            negotiated: false,
        };
        self.news.push(Kind::Trade(trade));
    }

    pub(super) fn spot(&mut self, asset: &str, quotes: v1::Sample) {
        self.news.push(Kind::SpotQuote(v1::SpotQuote {
            asset: asset.to_owned(),
            quotes: Some(quotes),
        }));
    }
}

pub(super) struct Feed {
    batches: mpsc::Sender<FeedRequest>,
    answers: Streaming<FeedResponse>,
    batch_number: u64,
    last_order_id: u64,
    /// The number and the price of each order that the server knows; `None` while it wants the whole book.
    resting: Option<BTreeMap<(String, Side), (u64, Price)>>,
}

impl Feed {
    pub(super) async fn open(remote: &Remote) -> Result<Self, Failure> {
        let (batches, outgoing) = mpsc::channel(1);
        let answers = ask!(
            remote,
            MarketDataServiceClient::feed,
            ReceiverStream::new(outgoing)
        )?;
        let mut feed = Self {
            batches,
            answers,
            batch_number: 0,
            last_order_id: 0,
            resting: None,
        };
        feed.take_answer().await?;
        Ok(feed)
    }

    /// Returns once the server has applied the book.
    pub(super) async fn report(&mut self, book: &Book) -> Result<(), Failure> {
        loop {
            let is_whole = self.resting.is_none();
            let events = self
                .changes(book)
                .into_iter()
                .chain(book.news.iter().cloned());
            self.batch_number += 1;
            let batch = FeedRequest {
                batch_number: self.batch_number,
                book_start: is_whole.then(v1::BookStart::default),
                book_end: is_whole,
                events: events
                    .map(|kind| v1::MarketEvent {
                        time: None,
                        kind: Some(kind),
                    })
                    .collect(),
            };
            // If the stream has ended, its answer says why.
            let _ = self.batches.send(batch).await;
            self.take_answer().await?;
            if self.resting.is_some() {
                return Ok(());
            }
        }
    }

    async fn take_answer(&mut self) -> Result<(), Failure> {
        let answer = self.answers.message().await.map_err(failure_of)?;
        match expected(answer.and_then(|answer| answer.kind), "an acknowledgement")? {
            feed_response::Kind::BookWanted(_) => self.resting = None,
            feed_response::Kind::Acknowledgement(acknowledgement) => {
                if let Some(v1::Rejection {
                    field, value, rule, ..
                }) = acknowledgement.rejections.first()
                {
                    self.resting = None;
                    return Err(Failure::Input(format!(
                        "the feed's {field} {value} was refused: it {rule}"
                    )));
                }
            }
        }
        Ok(())
    }

    fn changes(&mut self, book: &Book) -> Vec<Kind> {
        let mut before = self.resting.take().unwrap_or_default();
        let (mut after, mut events) = (BTreeMap::new(), Vec::new());
        for (place, &price) in &book.orders {
            let order_id = match before.remove(place) {
                Some((order_id, old)) if old == price => order_id,
                Some((order_id, _)) => {
                    events.push(Kind::Change(v1::OrderChange {
                        order_id,
                        price: Some(price.to_string()),
                        volume: None,
                    }));
                    order_id
                }
                None => {
                    self.last_order_id += 1;
                    events.push(Kind::Add(v1::OrderAdd {
                        order_id: self.last_order_id,
                        instrument: place.0.clone(),
                        side: place.1.into(),
                        price: price.to_string(),
                        volume: ORDER_VOLUME,
                        negotiated: false,
                    }));
                    self.last_order_id
                }
            };
            after.insert(place.clone(), (order_id, price));
        }
        self.resting = Some(after);
        events.extend(
            before
                .into_values()
                .map(|(order_id, _)| Kind::Cancel(v1::OrderCancel { order_id })),
        );
        events
    }
}
