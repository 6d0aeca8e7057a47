//! The made-up traders. Their quotes are a smooth function of time, so every run prints the same day.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use super::feed::{Book, Feed};
use super::market::{ASSETS, Asset, UNQUOTED};
use super::remote::{Remote, ask, expected};
use super::{options, rates};
use crate::cli::Failure;
use crate::market::{Price, PriceStep};
use crate::proto::v1::admin_service_client::AdminServiceClient;
use crate::proto::v1::{self, AdvanceClockRequest, Side};
use crate::risk::Corridor;
use crate::risk::Direction;
use crate::wire::bounds::read_bounds;
use crate::wire::write_time;

/// The longest that the traders leave their quotes alone.
const MAX_STEP: SignedDuration = SignedDuration::from_mins(5);
/// Ordinary quotes keep this share of a corridor's width away from its bounds, where they do not press.
const CAUTION: f64 = 0.1;

/// Where the traders have taken prices; it outlives a server.
#[derive(Default)]
pub(super) struct Mood {
    /// Prices as a multiple of the starting ones, for the assets that a rush has moved.
    levels: BTreeMap<&'static str, f64>,
    /// The contract whose quotes stand still next to a bound, and their middle.
    rush: Option<(String, f64)>,
}

impl Mood {
    pub(super) fn level(&self, asset: &Asset) -> f64 {
        self.levels.get(asset.code).copied().unwrap_or(asset.level)
    }
}

pub(super) struct Exchange {
    pub(super) remote: Remote,
    pub(super) mood: Mood,
    feed: Feed,
}

impl Exchange {
    pub(super) async fn open(remote: Remote, mood: Mood) -> Result<Self, Failure> {
        let mut exchange = Self {
            feed: Feed::open(&remote).await?,
            remote,
            mood,
        };
        exchange.quote(SignedDuration::ZERO).await?;
        Ok(exchange)
    }

    /// Trades until the server's clock shows `end`.
    pub(super) async fn trade_until(&mut self, end: Timestamp) -> Result<(), Failure> {
        let mut now = self.remote.now().await?;
        while now < end {
            let step = end.duration_since(now).min(MAX_STEP);
            now += step;
            ask!(
                self.remote,
                AdminServiceClient::advance_clock,
                AdvanceClockRequest {
                    time: Some(write_time(now))
                }
            )?;
            self.quote(step).await?;
        }
        Ok(())
    }

    /// Drives an asset's nearest future to a bound, and holds it there until [`calm`](Self::calm).
    pub(super) async fn rush(
        &mut self,
        asset: &Asset,
        direction: Direction,
    ) -> Result<(), Failure> {
        let bounds = read_bounds(&expected(
            self.remote.bounds(&[asset.code]).await?.pop(),
            "the bounds",
        )?)?;
        let Some((front, start)) = bounds
            .contracts
            .iter()
            .find_map(|entry| Some((entry, starting_price(asset, &entry.contract)?)))
        else {
            return Ok(());
        };
        let middle = match direction {
            Direction::Up => front.corridor.upper.to_f64() - 2.0 * asset.half_spread,
            Direction::Down => front.corridor.lower.to_f64() + 2.0 * asset.half_spread,
        };
        self.mood.levels.insert(asset.code, middle / start);
        self.mood.rush = Some((front.contract.to_string(), middle));
        self.quote(SignedDuration::ZERO).await
    }

    pub(super) fn calm(&mut self) {
        self.mood.rush = None;
    }

    /// Reports the present book, with the trades of the time that has `elapsed`.
    async fn quote(&mut self, elapsed: SignedDuration) -> Result<(), Failure> {
        let now = self.remote.now().await?;
        let mut book = Book::default();
        for (asset, bounds) in ASSETS
            .iter()
            .zip(self.remote.bounds(&ASSETS.map(|asset| asset.code)).await?)
        {
            self.quote_asset(&mut book, asset, &bounds, now)?;
        }
        rates::quote_repo(&mut book, now, elapsed)?;
        self.feed.report(&book).await
    }

    fn quote_asset(
        &self,
        book: &mut Book,
        asset: &Asset,
        bounds: &v1::AssetBounds,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let (bounds, step) = (read_bounds(bounds)?, asset.min_step.parse::<PriceStep>()?);
        let level = self.mood.level(asset) * (1.0 + asset.swing * wave(asset.code, now));
        let around = |book: &mut Book, instrument: &str, middle: f64| -> Result<Price, Failure> {
            book.order(
                instrument,
                Side::Buy,
                step.nearest(middle - asset.half_spread)?,
            );
            book.order(
                instrument,
                Side::Sell,
                step.nearest(middle + asset.half_spread)?,
            );
            Ok(step.nearest(middle)?)
        };
        let mut middles = BTreeMap::new();
        for (num, entry) in (1..).zip(&bounds.contracts) {
            let code: &str = &entry.contract;
            let Some(start) = starting_price(asset, code) else {
                continue;
            };
            let middle = match &self.mood.rush {
                Some((contract, middle)) if contract == code => *middle,
                _ => well_inside(entry.corridor, start * level),
            };
            let last = around(book, code, middle)?;
            book.trade(code, last, 1);
            options::quote(book, code, middle, now)?;
            middles.insert(num, middle);
        }
        for entry in &bounds.spreads {
            if let Some((near, far)) = middles
                .get(&entry.near_num)
                .zip(middles.get(&entry.far_num))
            {
                around(
                    book,
                    &entry.spread.to_string(),
                    well_inside(entry.corridor, far - near),
                )?;
            }
        }
        if let Some((price, _)) = asset.spot {
            let quote = |offset: f64| Some(format!("{:.2}", price * level + offset));
            book.spot(
                asset.code,
                v1::Sample {
                    bid: quote(-0.01),
                    ask: quote(0.01),
                    last: quote(0.0),
                },
            );
        }
        Ok(())
    }
}

/// Nothing, for a contract that the traders do not quote.
fn starting_price(asset: &Asset, contract: &str) -> Option<f64> {
    let (.., price) = asset
        .contracts
        .iter()
        .find(|(code, ..)| *code == contract && contract != UNQUOTED)?;
    price.parse().ok()
}

fn well_inside(corridor: Corridor, price: f64) -> f64 {
    let (lower, upper) = (corridor.lower.to_f64(), corridor.upper.to_f64());
    let margin = CAUTION * (upper - lower);
    price.clamp(lower + margin, upper - margin)
}

/// A value from −1 to 1 that wanders with time, in a way of its own for each name.
pub(super) fn wave(name: &str, time: Timestamp) -> f64 {
    let phase = name
        .bytes()
        .fold(0.0, |phase, byte| 1.3 * phase + f64::from(byte));
    let minutes = time.as_second() as f64 / 60.0;
    0.7 * libm::sin(phase + minutes / 23.0) + 0.3 * libm::sin(2.0 * phase + minutes / 1.7)
}
