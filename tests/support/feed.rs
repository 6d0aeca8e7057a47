//! A trading system's end of the market-data stream, and builders for its events.

use clearing_engine::proto::v1::market_data_service_client::MarketDataServiceClient;
use clearing_engine::proto::v1::market_event::Kind;
use clearing_engine::proto::v1::*;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;
use tonic::{Status, Streaming};

pub struct Feed {
    pub batch_number: u64,
    pub batches: mpsc::Sender<FeedRequest>,
    pub answers: Streaming<FeedResponse>,
}

impl Feed {
    /// Opens a stream and hears the engine ask for the book.
    pub async fn open(channel: Channel) -> Self {
        let (batches, outbox) = mpsc::channel(4);
        let answers = MarketDataServiceClient::new(channel)
            .feed(ReceiverStream::new(outbox))
            .await
            .unwrap()
            .into_inner();
        let mut feed = Self {
            batch_number: 0,
            batches,
            answers,
        };
        assert_eq!(
            feed.answer().await.unwrap(),
            book_wanted(BookWantedReason::NewStream)
        );
        feed
    }

    /// Opens a stream whose book is whole and empty.
    pub async fn connect(server: &super::Server) -> Self {
        let mut feed = Self::open(server.channel()).await;
        feed.send_book(Vec::new()).await;
        feed
    }

    /// Sends the whole book of every segment as one batch.
    pub async fn send_book(&mut self, events: Vec<MarketEvent>) {
        let batch = FeedRequest {
            book_start: Some(BookStart::default()),
            book_end: true,
            events,
            ..Default::default()
        };
        assert_eq!(rejections(self.exchange(batch).await.unwrap()), []);
    }

    /// Sends events that must all be taken.
    pub async fn send(&mut self, events: Vec<MarketEvent>) {
        assert_eq!(self.try_send(events).await, []);
    }

    pub async fn try_send(&mut self, events: Vec<MarketEvent>) -> Vec<Rejection> {
        rejections(
            self.exchange(FeedRequest {
                events,
                ..Default::default()
            })
            .await
            .unwrap(),
        )
    }

    /// Numbers a batch, sends it, and waits for the engine's next word.
    pub async fn exchange(&mut self, batch: FeedRequest) -> Result<feed_response::Kind, Status> {
        self.batch_number += 1;
        // If the engine has ended the stream, the answer says why.
        let _ = self
            .batches
            .send(FeedRequest {
                batch_number: self.batch_number,
                ..batch
            })
            .await;
        self.answer().await
    }

    pub async fn answer(&mut self) -> Result<feed_response::Kind, Status> {
        Ok(self
            .answers
            .message()
            .await?
            .and_then(|answer| answer.kind)
            .unwrap())
    }

    /// Closes the stream, and returns once the engine has.
    pub async fn close(mut self) {
        drop(self.batches);
        assert_eq!(self.answers.message().await.unwrap(), None);
    }
}

pub fn rejections(answer: feed_response::Kind) -> Vec<Rejection> {
    match answer {
        feed_response::Kind::Acknowledgement(acknowledgement) => acknowledgement.rejections,
        other => panic!("the batch was not acknowledged: {other:?}"),
    }
}

pub fn book_wanted(reason: BookWantedReason) -> feed_response::Kind {
    feed_response::Kind::BookWanted(BookWanted {
        reason: reason.into(),
    })
}

pub fn event(kind: Kind) -> MarketEvent {
    MarketEvent {
        time: None,
        kind: Some(kind),
    }
}

pub fn order(
    order_id: u64,
    instrument: &str,
    side: Side,
    price: impl ToString,
    volume: u64,
) -> OrderAdd {
    OrderAdd {
        order_id,
        instrument: instrument.to_owned(),
        side: side.into(),
        price: price.to_string(),
        volume,
        negotiated: false,
    }
}

/// A bid for 10.
pub fn buy(order_id: u64, instrument: &str, price: impl ToString) -> MarketEvent {
    event(Kind::Add(order(order_id, instrument, Side::Buy, price, 10)))
}

/// An ask for 10.
pub fn sell(order_id: u64, instrument: &str, price: impl ToString) -> MarketEvent {
    event(Kind::Add(order(
        order_id,
        instrument,
        Side::Sell,
        price,
        10,
    )))
}

pub fn fill(order_id: u64, volume: u64) -> MarketEvent {
    event(Kind::Fill(OrderFill { order_id, volume }))
}

pub fn reprice(order_id: u64, price: impl ToString) -> MarketEvent {
    event(Kind::Change(OrderChange {
        order_id,
        price: Some(price.to_string()),
        volume: None,
    }))
}

pub fn cancel(order_id: u64) -> MarketEvent {
    event(Kind::Cancel(OrderCancel { order_id }))
}

pub fn trade(instrument: &str, price: impl ToString, volume: u64) -> MarketEvent {
    event(Kind::Trade(Trade {
        instrument: instrument.to_owned(),
        price: price.to_string(),
        volume,
        negotiated: false,
    }))
}

pub fn spot_quote(asset: &str, quotes: Sample) -> MarketEvent {
    event(Kind::SpotQuote(SpotQuote {
        asset: asset.to_owned(),
        quotes: Some(quotes),
    }))
}
