//! The day, hour by hour.

use std::io::{self, Write};
use std::time::Duration;

use jiff::civil::time;
use jiff::{SignedDuration, Timestamp};
use tonic::Streaming;

use super::account::{self, chapter, clock, detail, entry, range};
use super::exchange::{Exchange, Mood};
use super::market::{self, ASSETS, Asset, GAS, OIL, SHARE, UNQUOTED, USD, at};
use super::remote::{Remote, ask, expected, new_request_id};
use super::{margin, options, rates};
use crate::cli::Failure;
use crate::cli::client::failure_of;
use crate::cli::output::TextTable;
use crate::market::Price;
use crate::proto::v1::event::Body;
use crate::proto::v1::event_service_client::EventServiceClient;
use crate::proto::v1::market_data_service_client::MarketDataServiceClient;
use crate::proto::v1::override_service_client::OverrideServiceClient;
use crate::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use crate::proto::v1::session_service_client::SessionServiceClient;
use crate::proto::v1::{self, EventKind, StepKind, get_settlement_request::Subject};
use crate::risk::Direction;
use crate::wire::{read_time, required};

/// Refits every few seconds of the day would take minutes to play, so the demo asks for its own.
pub(super) const TUNING: (&str, &str) = ("volatility.continual_refits", "false");
/// How long to wait for an event that the server should already have published.
const PATIENCE: Duration = Duration::from_secs(30);

/// The server's state when the day ended.
pub(super) struct Ending {
    pub(super) time: Timestamp,
    state_hash: String,
}

pub(super) async fn play(remote: Remote) -> Result<(Mood, Ending), Failure> {
    open_market(&remote).await?;
    let exchange = &mut Exchange::open(remote.clone(), Mood::default()).await?;

    exchange.trade_until(at(time(10, 30, 0, 0))).await?;
    options::refit(&remote).await?;

    exchange.trade_until(at(time(12, 31, 0, 0))).await?;
    rates::tell(&remote).await?;

    exchange.trade_until(at(market::DAY_SESSION[1])).await?;
    tell_session(&remote, &ASSETS).await?;
    explain_unquoted(&remote).await?;

    exchange.trade_until(at(time(15, 10, 0, 0))).await?;
    shift_oil(exchange).await?;

    exchange.trade_until(at(time(16, 30, 0, 0))).await?;
    override_currency(exchange).await?;

    exchange.trade_until(at(market::EVENING_SESSION[1])).await?;
    tell_session(&remote, &[OIL, USD]).await?;

    let status = remote.status(true).await?;
    let ending = Ending {
        time: required(status.time, read_time)?,
        state_hash: status.state_hash().to_owned(),
    };
    Ok((std::mem::take(&mut exchange.mood), ending))
}

async fn open_market(remote: &Remote) -> Result<(), Failure> {
    let opened = ask!(
        remote,
        ReferenceDataServiceClient::apply_reference_data,
        market::reference_data()
    )?;
    let series_count = options::list(remote).await?;
    rates::set_up(remote).await?;
    let futures_count: usize = opened
        .assets
        .iter()
        .flat_map(|asset| &asset.current)
        .map(|asset| asset.contracts.len())
        .sum();
    writeln!(
        io::stdout(),
        "One day of a made-up market, {}, on a real server with a simulated clock.\nThe demo plays the traders and the operator; every figure is the server's answer over gRPC.",
        market::TODAY
    )?;
    let text = format!(
        "The market opens with {} assets, {futures_count} futures and {series_count} option series.",
        opened.assets.len()
    );
    chapter(expected(opened.receipt, "a receipt")?.time, text)
}

async fn settlement(remote: &Remote, asset: &Asset) -> Result<v1::Settlement, Failure> {
    let request = v1::GetSettlementRequest {
        subject: Some(Subject::Asset(asset.code.to_owned())),
    };
    expected(
        ask!(remote, SessionServiceClient::get_settlement, request)?.settlement,
        "a settlement",
    )
}

/// Tells of the latest session, with the nearest future of each of `assets`.
async fn tell_session(remote: &Remote, assets: &[Asset]) -> Result<(), Failure> {
    let latest = ask!(
        remote,
        SessionServiceClient::get_latest_session,
        v1::GetLatestSessionRequest {}
    )?;
    let report = expected(
        latest
            .report
            .filter(|report| report.faults.is_empty() && latest.missed.is_none()),
        "a faultless session",
    )?;
    let (name, count) = (report.session(), report.settled_asset_count);
    chapter(
        report.time,
        format_args!(
            "The {name} session settles {count} assets from samples of the feed, and resets their bounds."
        ),
    )?;
    let mut table = TextTable::new([
        "future",
        "previous",
        "settled",
        "corridor from",
        "to",
        "margin rate",
    ]);
    for asset in assets {
        let price = expected(
            settlement(remote, asset).await?.prices.into_iter().next(),
            "a price",
        )?;
        let (corridor, margin_rate) = front_bounds(remote, asset).await?;
        let step: Price = asset.min_step.parse()?;
        let mut row = vec![price.contract];
        for text in [
            price.previous_price,
            price.price,
            corridor.lower,
            corridor.upper,
        ] {
            row.push(format!(
                "{:.*}",
                step.get().scale() as usize,
                text.parse::<Price>()?.get()
            ));
        }
        table.row(row.into_iter().chain([margin_rate]));
    }
    account::table(&table)
}

/// The corridor of an asset's nearest future, and its level-1 margin rate in percent.
async fn front_bounds(
    remote: &Remote,
    asset: &Asset,
) -> Result<(v1::PriceBounds, String), Failure> {
    let bounds = expected(remote.bounds(&[asset.code]).await?.pop(), "the bounds")?;
    let corridor = expected(
        bounds
            .contracts
            .first()
            .and_then(|front| front.corridor.clone()),
        "a corridor",
    )?;
    Ok((corridor, margin_rate(&bounds)?))
}

fn margin_rate(bounds: &v1::AssetBounds) -> Result<String, Failure> {
    Ok(format!(
        "{:.1}%",
        100.0 * expected(bounds.current_margin_rates.first(), "a margin rate")?
    ))
}

async fn explain_unquoted(remote: &Remote) -> Result<(), Failure> {
    let settlement = settlement(remote, &SHARE).await?;
    let price = expected(
        settlement
            .prices
            .iter()
            .find(|price| price.contract == UNQUOTED),
        UNQUOTED,
    )?;
    let step = |kind: StepKind| {
        let mut steps = price
            .explanation
            .iter()
            .flat_map(|explanation| &explanation.steps);
        expected(
            steps
                .find(|step| step.kind() == kind)
                .map(|step| step.value),
            kind.as_str_name(),
        )
    };
    let (smoothed, carry) = (step(StepKind::Smoothed)?, step(StepKind::Carry)?);
    detail(format_args!(
        "Every price comes with its reasons. Nobody quoted {UNQUOTED}, so it settles at {}:",
        price.price
    ))?;
    detail(format_args!(
        "Spot {:.2} is worth {smoothed:.2} at its term, less {carry:.2} for a dividend.",
        settlement.spot
    ))
}

/// A buyer presses on a bound; the rest is the engine's doing, and is read from its event stream.
async fn shift_oil(exchange: &mut Exchange) -> Result<(), Failure> {
    let remote = exchange.remote.clone();
    let subscription = v1::SubscribeRequest {
        after_sequence: Some(remote.status(false).await?.sequence),
        assets: vec![OIL.code.to_owned(), GAS.code.to_owned()],
        kinds: [EventKind::Halt, EventKind::Bounds, EventKind::Resumption]
            .map(i32::from)
            .into(),
        ..Default::default()
    };
    let mut events = ask!(remote, EventServiceClient::subscribe, subscription)?;
    let (corridor, _) = front_bounds(&remote, &OIL).await?;
    let needs = margin::read(&remote).await?;
    exchange.rush(&OIL, Direction::Up).await?;

    let request = v1::GetInstrumentStatusRequest {
        instrument: OIL.contracts[0].0.to_owned(),
    };
    let status = ask!(
        remote,
        MarketDataServiceClient::get_instrument_status,
        request
    )?
    .status;
    let timer = expected(
        status.and_then(|mut status| status.instruments.pop()?.timers.pop()),
        "a running timer",
    )?;
    let order = expected(timer.trigger, "the pressing order")?;
    let text = format!(
        "Oil jumps. A bid of {} for {} presses on its upper bound, {}.",
        order.price, order.instrument, corridor.upper
    );
    chapter(order.start_time, text)?;

    // The order must still be there when its time is over.
    exchange
        .trade_until(required(timer.due_time, read_time)? + SignedDuration::from_secs(1))
        .await?;
    exchange.calm();
    let resume_time = tell_shift(&next_record(&mut events).await?)?;
    margin::tell(&needs, &margin::read(&remote).await?)?;
    exchange.trade_until(resume_time).await?;
    let record = next_record(&mut events).await?;
    let resumed = record
        .events
        .iter()
        .filter(|event| matches!(event.body, Some(Body::Resumption(_))));
    let assets: Vec<_> = resumed.map(|event| event.asset.as_str()).collect();
    entry(
        record.time,
        format_args!("Trading resumes in {}.", assets.join(" and ")),
    )
}

async fn next_record(
    events: &mut Streaming<v1::SubscribeResponse>,
) -> Result<v1::SubscribeResponse, Failure> {
    let arrived = tokio::time::timeout(PATIENCE, events.message())
        .await
        .unwrap_or(Ok(None));
    expected(arrived.map_err(failure_of)?, "the next event")
}

/// Tells of a shift's record, and gives the time at which its halt ends.
fn tell_shift(record: &v1::SubscribeResponse) -> Result<Timestamp, Failure> {
    let (mut halts, mut bounds) = (Vec::new(), None);
    for event in &record.events {
        match &event.body {
            Some(Body::Halt(halt)) => halts.push(halt),
            Some(Body::Bounds(shifted)) => bounds = Some(shifted),
            _ => {}
        }
    }
    let (resume_time, bounds) = (
        expected(halts.first(), "a halt")?.resume_time,
        expected(bounds, "the shifted bounds")?,
    );
    let halted: Vec<_> = halts.iter().map(|halt| halt.asset.as_str()).collect();
    entry(
        record.time,
        format_args!(
            "It is still there, so the engine halts {}, which share a group, until {},",
            halted.join(" and "),
            clock(resume_time)?
        ),
    )?;
    let corridor = range(
        bounds
            .contracts
            .first()
            .and_then(|front| front.corridor.as_ref()),
    );
    detail(format_args!(
        "and shifts the bounds: the corridor is now {corridor}, and the margin rate {}.",
        margin_rate(bounds)?
    ))?;
    Ok(required(resume_time, read_time)?)
}

/// Proposes new margin rates for an asset, and approves them.
pub(super) async fn announce_override(
    remote: &Remote,
    asset: &Asset,
    rates: [&str; 3],
    reason: &str,
) -> Result<v1::Proposal, Failure> {
    let values = v1::Override {
        margin_rates: Some(market::margin_rates(rates)),
        ..Default::default()
    };
    let request = v1::ProposeRequest {
        request_id: new_request_id(),
        asset: asset.code.to_owned(),
        change: Some(v1::Change {
            kind: Some(v1::change::Kind::RiskOverride(values)),
        }),
        reason: reason.to_owned(),
        ..Default::default()
    };
    let proposal_id = expected(
        ask!(remote, OverrideServiceClient::propose, request)?.proposal,
        "the proposal",
    )?
    .id;
    let request = v1::ApproveRequest {
        request_id: new_request_id(),
        dry_run: false,
        proposal_id,
    };
    expected(
        ask!(remote, OverrideServiceClient::approve, request)?.proposal,
        "the approved proposal",
    )
}

async fn override_currency(exchange: &mut Exchange) -> Result<(), Failure> {
    let remote = exchange.remote.clone();
    let (before, old_rate) = front_bounds(&remote, &USD).await?;
    let proposal = announce_override(
        &remote,
        &USD,
        ["0.13", "0.16", "0.2"],
        "Oil's jump may move the rouble",
    )
    .await?;
    let new_rate = margin_rate(expected(proposal.bounds.as_ref(), "the announced bounds")?)?;
    chapter(
        proposal.propose_time,
        format_args!(
            "An override of {}'s margin rate, from {old_rate} to {new_rate}, is approved and announced.",
            proposal.asset
        ),
    )?;
    exchange
        .trade_until(required(proposal.effective_time, read_time)?)
        .await?;
    let (after, _) = front_bounds(&remote, &USD).await?;
    expected((after != before).then_some(()), "the override's effect")?;
    entry(
        proposal.effective_time,
        format_args!(
            "It applies: {}'s corridor of {} becomes {}.",
            USD.contracts[0].0,
            range(Some(&before)),
            range(Some(&after))
        ),
    )
}

pub(super) async fn compare_after_restart(remote: &Remote, ending: &Ending) -> Result<(), Failure> {
    let status = remote.status(true).await?;
    let (before, after) = (&ending.state_hash, status.state_hash());
    if before != after {
        return Err(Failure::Other(format!(
            "the state's hash was {before}, but after a restart it is {after}"
        )));
    }
    chapter(
        status.time,
        format_args!(
            "The server restarts. All {} records are there, and the state's hash is the same.",
            status.sequence
        ),
    )
}
