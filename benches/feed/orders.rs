//! Order events a second, and the memory that a resting order takes.

use std::time::Instant;

use clearing_engine::proto::v1::{FeedRequest, MarketEvent};
use fastrand::Rng;

use crate::measure::{processor_time, resident_bytes};
use crate::support::feed::{self, Feed};
use crate::support::{Options, Server, market};

const ASSETS: usize = 500;
const BATCH_EVENTS: usize = 1_000;

/// Measures with `resting` orders in the book, and with ten times as many.
pub async fn run(resting: usize) {
    println!("resting orders  events a second  server's ns an event  bytes an order");
    let small = measure(resting, 50 * resting).await;
    let large = measure(10 * resting, 50 * resting).await;
    println!(
        "with ten times the orders, an event costs the server {:.2} times as much\n",
        large / small
    );
}

async fn measure(resting: usize, event_count: usize) -> f64 {
    let server = Server::start_with(Options::default());
    let assets: Vec<_> = (0..ASSETS)
        .map(|number| market::asset(&format!("A{number}-")))
        .collect();
    let mut flow = Flow::new(
        assets
            .iter()
            .flat_map(|asset| &asset.contracts)
            .map(|contract| contract.code.clone())
            .collect(),
    );
    server.apply(assets).await;
    let mut feed = Feed::connect(&server).await;

    let empty_bytes = resident_bytes(server.process_id());
    pump(&mut feed, resting, || flow.add()).await;
    let (started, used) = (Instant::now(), processor_time(server.process_id()));
    pump(&mut feed, event_count, || flow.churn()).await;
    let rate = event_count as f64 / started.elapsed().as_secs_f64();
    let cost = (processor_time(server.process_id()) - used).as_nanos() as f64 / event_count as f64;
    let order_bytes = (resident_bytes(server.process_id()) - empty_bytes) / resting as f64;
    println!("{resting:14}  {rate:15.0}  {cost:20.0}  {order_bytes:14.0}");
    cost
}

/// Sends batches as fast as the stream takes them, until all are acknowledged with nothing refused.
async fn pump(feed: &mut Feed, event_count: usize, mut next: impl FnMut() -> MarketEvent) {
    let Feed {
        batch_number,
        batches,
        answers,
    } = feed;
    let send = async {
        for _ in 0..event_count / BATCH_EVENTS {
            *batch_number += 1;
            let events = (0..BATCH_EVENTS).map(|_| next()).collect();
            batches
                .send(FeedRequest {
                    batch_number: *batch_number,
                    events,
                    ..Default::default()
                })
                .await
                .unwrap();
        }
    };
    let hear = async {
        for _ in 0..event_count / BATCH_EVENTS {
            assert_eq!(
                feed::rejections(answers.message().await.unwrap().unwrap().kind.unwrap()),
                []
            );
        }
    };
    tokio::join!(send, hear);
}

/// Random orders, spread evenly over the futures.
struct Flow {
    random: Rng,
    futures: Vec<String>,
    prices: Vec<String>,
    resting: Vec<u64>,
    last_order_id: u64,
    step: u64,
}

impl Flow {
    fn new(futures: Vec<String>) -> Self {
        let prices = (9_700..10_300)
            .map(|cents| format!("{:.2}", f64::from(cents) / 100.0))
            .collect();
        Self {
            random: Rng::with_seed(1),
            futures,
            prices,
            resting: Vec::new(),
            last_order_id: 0,
            step: 0,
        }
    }

    fn add(&mut self) -> MarketEvent {
        self.last_order_id += 1;
        self.resting.push(self.last_order_id);
        let (future, price) = (
            self.random.choice(&self.futures).unwrap(),
            self.random.choice(&self.prices).unwrap(),
        );
        if self.random.bool() {
            feed::buy(self.last_order_id, future, price)
        } else {
            feed::sell(self.last_order_id, future, price)
        }
    }

    /// Of five events, two add orders; one fills, one cancels and one reprices an order picked from the whole book.
    fn churn(&mut self) -> MarketEvent {
        self.step += 1;
        let picked = self.random.usize(..self.resting.len());
        match self.step % 5 {
            0 | 2 => self.add(),
            1 => feed::cancel(self.resting.swap_remove(picked)),
            3 => feed::fill(self.resting.swap_remove(picked), 10),
            _ => feed::reprice(
                self.resting[picked],
                self.random.choice(&self.prices).unwrap(),
            ),
        }
    }
}
