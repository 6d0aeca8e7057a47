//! A series' inputs as the book has them: its best orders (section 6.1) and its future's current quote.

use jiff::Timestamp;

use super::{Book, Books, Order, read_book};
use crate::engine::AssetState;
use crate::engine::state::Series;
use crate::market::Price;
use crate::proto::v1::{Segment, SeriesQuotes, StrikeQuotes};
use crate::risk::Sample;

/// A series' inputs from the book, if the feed is trusted. The feed waits for one series at most.
pub(in crate::engine) fn book_quotes(
    books: &dyn Books,
    asset: &AssetState,
    series: &Series,
    now: Timestamp,
) -> Option<SeriesQuotes> {
    let future = &series.terms().future;
    let read = |book: &Book| {
        let given = book
            .instrument(future)
            .and_then(|future| future.current_quote(asset.period_start()));
        (
            given,
            book.sample(asset, future),
            best_orders(book, series, now),
        )
    };
    let (given, sample, best) = read_book(books, Segment::Derivatives, now, read)?;
    let quoted = series
        .terms()
        .strikes
        .iter()
        .zip(best)
        .filter(|(_, prices)| prices.iter().any(Option::is_some));
    let strikes = quoted.map(|(strike, prices)| {
        let [call_bid, call_ask, put_bid, put_ask] =
            prices.map(|price| price.map(|price| price.to_string()));
        StrikeQuotes {
            strike: strike.to_string(),
            call_bid,
            call_ask,
            put_bid,
            put_ask,
        }
    });
    Some(SeriesQuotes {
        strikes: strikes.collect(),
        ..at_current_quote(asset, series, given, sample)
    })
}

/// Like [`book_quotes`], falling back on no orders and the settlement price.
pub(in crate::engine) fn present_quotes(
    books: &dyn Books,
    asset: &AssetState,
    series: &Series,
    now: Timestamp,
) -> SeriesQuotes {
    book_quotes(books, asset, series, now).unwrap_or_else(|| without_book(asset, series))
}

/// No orders, at the future's settlement price.
pub(in crate::engine) fn without_book(asset: &AssetState, series: &Series) -> SeriesQuotes {
    at_current_quote(asset, series, None, Sample::default())
}

/// F is the `given` one, or else the last trade (failing that, P) held within the best bid and ask.
/// If the asset cannot have such a price, F stays as it was.
fn at_current_quote(
    asset: &AssetState,
    series: &Series,
    given: Option<Price>,
    sample: Sample,
) -> SeriesQuotes {
    let settled = asset
        .bounds()
        .contract(&series.terms().future)
        .map(|future| future.settlement_price);
    let hold = |price: Price| match (sample.bid, sample.ask) {
        (Some(bid), Some(ask)) => price.clamp(bid.min(ask), bid.max(ask)),
        (Some(bid), None) => price.max(bid),
        (None, Some(ask)) => price.min(ask),
        (None, None) => price,
    };
    let forward = given
        .or(sample.last.or(settled).map(hold))
        .filter(|price| price.is_positive() || asset.definition().has_prices_of_any_sign());
    let forward = forward.map_or_else(|| series.curve().forward.clone(), |price| price.to_string());
    SeriesQuotes {
        series: series.code().to_string(),
        forward: Some(forward),
        strikes: Vec::new(),
    }
}

/// For each listed strike, the call's bid and ask and then the put's.
fn best_orders(book: &Book, series: &Series, now: Timestamp) -> Vec<[Option<Price>; 4]> {
    let terms = series.terms();
    let is_old_enough = |order: &Order| {
        terms
            .min_order_age
            .is_none_or(|age| now.duration_since(order.placed.get()) > age.get())
    };
    let counted = |order: &Order| {
        (order.volume > terms.min_order_volume && order.price.is_positive() && is_old_enough(order))
            .then_some(order.price)
    };
    let mut best = vec![[None; 4]; terms.strikes.len()];
    for option in book.options(series.code()) {
        let Some((is_call, strike)) = option.option() else {
            continue;
        };
        let Ok(position) = terms.strikes.binary_search(&strike) else {
            continue;
        };
        let bid = if is_call { 0 } else { 2 };
        best[position][bid] = option.bids().filter_map(counted).max();
        best[position][bid + 1] = option.asks().filter_map(counted).min();
    }
    best
}
