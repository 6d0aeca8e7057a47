//! `clearing feed`: sends recorded orders to a server. It is the worked example of an adapter.
//!
//! An adapter keeps the book itself, since the server may ask for all of it at any time: on a new
//! stream, after a silence, and after a failover.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};

use super::logs::{self, Recording};
use crate::cli::Failure;
use crate::cli::client::{Client, Connection, call, failure_of, is_transient};
use crate::cli::output::{Format, TextTable};
use crate::cli::view::{Clock, remark, words};
use crate::market::{Fault, OrderEvent};
use crate::proto::v1::admin_service_client::AdminServiceClient;
use crate::proto::v1::market_data_service_client::MarketDataServiceClient;
use crate::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use crate::proto::v1::{self, FeedRequest, FeedResponse, MarketEvent, feed_response};
use crate::replay::{Refusals, Venue};
use crate::wire::calendar::read_stored_calendar;
use crate::wire::order::write_order_event;
use crate::wire::write_time;

/// The most that a server takes in one batch.
const BATCH_EVENTS: usize = 10_000;
/// The longest silence on each clock; a server allows 30 seconds by default.
const SIMULATED_HEARTBEAT: SignedDuration = SignedDuration::from_secs(10);
const REAL_HEARTBEAT: Duration = Duration::from_secs(1);

const EXAMPLES: &str = "\
A server on a simulated clock is moved to each row's time, and so lives through the logs' own day.
A server on the real clock gets the rows at their own pace, as if they happened now.

Examples:
  clearing feed examples/replay/orders.csv
  clearing feed Si.qsh RTS.qsh --speed 60 --server a:50051,b:50051,c:50051";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    recording: Recording,
    /// Seconds of the logs to a real second [default: 1, or no waiting on a simulated clock]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    speed: Option<u32>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    connection: Connection,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let mut tape = arguments.recording.open()?;
    let client = arguments.connection.client()?;
    let clock = Clock::read(&client)?;
    let status = call!(
        client,
        AdminServiceClient::get_status,
        v1::GetStatusRequest::default()
    )?;
    let market = call!(
        client,
        ReferenceDataServiceClient::get_market,
        v1::GetMarketRequest {}
    )?;
    let calendar = read_stored_calendar(&market.calendar.unwrap_or_default())?;
    let until = arguments.recording.until(&tape, &clock.zone)?;
    let (first, is_simulated) = (tape.span[0], status.simulated_clock);
    if is_simulated && clock.now > tape.opening(&calendar) {
        let [now, first] = [clock.now, first].map(|time| logs::show(&clock, time));
        let rule = format!(
            "is past the logs' first row, {first}: start it with an earlier --simulated-clock"
        );
        return Err(Fault::precondition("the server's clock", now, rule).into());
    }
    let speed = arguments.speed.or((!is_simulated).then_some(1));
    let mut adapter = Adapter {
        client,
        stream: None,
        book: Book::default(),
        unsent: Vec::new(),
        time: first,
        simulated_time: is_simulated.then_some(clock.now),
        pace: speed.map(|speed| (speed, Instant::now(), first)),
        refusals: Refusals::default(),
    };
    tape.play(&calendar, until, &mut adapter)?;
    if is_simulated {
        adapter.move_to(tape.closing(&calendar, until))?;
    }
    adapter.send()?;

    let mut table = TextTable::new(["file", "rows"]);
    tape.logs
        .files()
        .iter()
        .for_each(|log| table.row([&log.name, &log.rows.to_string()]));
    let account = logs::account(&tape, &adapter.refusals);
    let for_people =
        |out: &mut dyn std::io::Write| logs::write_account(out, &tape, &adapter.refusals, &clock);
    arguments.format.print_with(&account, &table, for_people)?;
    logs::verdict(&tape)
}

/// The resting orders, each as the event that would add it as it now is, and the last trades.
#[derive(Default)]
struct Book {
    orders: HashMap<u64, Entry>,
    trades: BTreeMap<String, Entry>,
    entries: u64,
}

struct Entry {
    /// Of two timers that run out together the earlier order's counts, so a book is sent in the order of these.
    number: u64,
    time: Option<Timestamp>,
    instrument: String,
    event: OrderEvent,
}

impl Entry {
    fn message(&self) -> MarketEvent {
        write_order_event(self.time, &self.instrument, self.event)
    }
}

impl Book {
    /// What the server would refuse changes nothing here either.
    fn apply(&mut self, time: Option<Timestamp>, instrument: &str, event: OrderEvent) {
        self.entries += 1;
        let number = self.entries;
        let entry = || Entry {
            number,
            time,
            instrument: instrument.to_owned(),
            event,
        };
        match event {
            OrderEvent::Add {
                id, volume: 1.., ..
            } => drop(self.orders.entry(id).or_insert_with(entry)),
            OrderEvent::Fill { id, volume } => self.resize(id, |left| left.checked_sub(volume)),
            OrderEvent::Change { id, volume, .. } => self.resize(id, |_| volume),
            OrderEvent::Cancel { id } => drop(self.orders.remove(&id)),
            OrderEvent::Trade {
                negotiated: false, ..
            } => drop(self.trades.insert(instrument.to_owned(), entry())),
            OrderEvent::Add { .. } | OrderEvent::Trade { .. } => {}
        }
    }

    fn resize(&mut self, id: u64, new: impl FnOnce(u64) -> Option<u64>) {
        if let Some(OrderEvent::Add { volume, .. }) =
            self.orders.get_mut(&id).map(|entry| &mut entry.event)
        {
            *volume = new(*volume).unwrap_or(*volume);
            if *volume == 0 {
                self.orders.remove(&id);
            }
        }
    }

    fn whole(&self) -> Vec<MarketEvent> {
        let mut entries: Vec<_> = self.orders.values().chain(self.trades.values()).collect();
        entries.sort_unstable_by_key(|entry| entry.number);
        entries.into_iter().map(Entry::message).collect()
    }
}

struct Stream {
    batches: UnboundedSender<FeedRequest>,
    answers: Streaming<FeedResponse>,
    batch_number: u64,
    wants_book: bool,
}

struct Adapter {
    client: Client,
    stream: Option<Stream>,
    /// With the unsent events applied.
    book: Book,
    unsent: Vec<MarketEvent>,
    /// The logs' time.
    time: Timestamp,
    /// The server's, if it is ours to move.
    simulated_time: Option<Timestamp>,
    /// The speed, and the start by the real clock and by the logs'.
    pace: Option<(u32, Instant, Timestamp)>,
    refusals: Refusals,
}

impl Adapter {
    /// Returns once a server has all that the book has.
    fn send(&mut self) -> Result<(), Failure> {
        let mut events = std::mem::take(&mut self.unsent);
        loop {
            let mut stream = self.stream.take().map_or_else(|| self.connect(), Ok)?;
            if stream.wants_book {
                events = self.book.whole();
            }
            match self.exchange(&mut stream, &events) {
                Ok(()) if self.stream.insert(stream).wants_book => {}
                Ok(()) => return Ok(()),
                Err(status) if is_transient(&status) => {
                    remark(format!(
                        "Connecting again, to send the whole book: {}",
                        failure_of(status)
                    ));
                    self.client.pause();
                }
                Err(status) => return Err(failure_of(status)),
            }
        }
    }

    /// The client finds the leader, whose first word is always a call for the book.
    fn connect(&self) -> Result<Stream, Failure> {
        self.client.call(async |link| {
            let (batches, outgoing) = unbounded_channel();
            let outgoing = UnboundedReceiverStream::new(outgoing);
            let mut answers = MarketDataServiceClient::new(link).feed(outgoing).await?;
            answers.get_mut().message().await?;
            Ok(answers.map(|answers| Stream {
                batches,
                answers,
                batch_number: 0,
                wants_book: true,
            }))
        })
    }

    /// Sends events, or a heartbeat if there is none, and stops if the server calls for the book.
    fn exchange(&mut self, stream: &mut Stream, events: &[MarketEvent]) -> Result<(), Status> {
        let is_book = std::mem::take(&mut stream.wants_book);
        let (mut chunks, count) = (
            events.chunks(BATCH_EVENTS),
            events.len().div_ceil(BATCH_EVENTS).max(1),
        );
        for part in 1..=count {
            stream.batch_number += 1;
            let segments = vec![v1::Segment::Derivatives.into()];
            // If the stream has ended, its answer says why.
            let _ = stream.batches.send(FeedRequest {
                batch_number: stream.batch_number,
                book_start: (is_book && part == 1).then_some(v1::BookStart { segments }),
                book_end: is_book && part == count,
                events: chunks.next().unwrap_or_default().to_vec(),
            });
            match self
                .client
                .next(&mut stream.answers)?
                .and_then(|answer| answer.kind)
            {
                Some(feed_response::Kind::Acknowledgement(answer)) => {
                    for v1::Rejection {
                        field, value, rule, ..
                    } in answer.rejections
                    {
                        self.refusals
                            .add(self.time, Fault::invalid(field, value, rule));
                    }
                }
                Some(feed_response::Kind::BookWanted(call)) => {
                    remark(format!(
                        "Sending the whole book again, after a {}.",
                        words(call.reason())
                    ));
                    stream.wants_book = true;
                    break;
                }
                None => return Err(Status::unavailable("the server closed the stream")),
            }
        }
        Ok(())
    }

    /// Waits until the pace allows `time`. Events that are late go on gathering into one batch.
    fn wait_for(&mut self, time: Timestamp) -> Result<(), Failure> {
        let Some((speed, started, first)) = self.pace else {
            return Ok(());
        };
        let due = started + time.duration_since(first).unsigned_abs() / speed;
        while Instant::now() < due || self.unsent.len() >= BATCH_EVENTS / 10 {
            self.send()?;
            std::thread::sleep(
                due.saturating_duration_since(Instant::now())
                    .min(REAL_HEARTBEAT),
            );
        }
        Ok(())
    }
}

impl Venue for Adapter {
    type Error = Failure;

    fn lists(&mut self, instrument: &str) -> Result<bool, Failure> {
        self.client.call(async |link| {
            let request = v1::GetInstrumentStatusRequest {
                instrument: instrument.to_owned(),
            };
            match MarketDataServiceClient::new(link)
                .get_instrument_status(request)
                .await
            {
                Err(status) if matches!(status.code(), Code::NotFound | Code::InvalidArgument) => {
                    Ok(false.into())
                }
                // It joins at the next session, which needs its samples.
                Err(status) if status.code() == Code::FailedPrecondition => Ok(true.into()),
                answer => Ok(answer?.map(|_| true)),
            }
        })
    }

    /// A batch ends only here, so that the server never sees an order that has crossed the book and is yet to trade.
    fn move_to(&mut self, time: Timestamp) -> Result<(), Failure> {
        while let Some(now) = self.simulated_time.filter(|&now| now < time) {
            let mut next = time;
            // Until the first row there is no book to keep trusted.
            if now >= self.time {
                self.send()?;
                next = next.min(now + SIMULATED_HEARTBEAT);
            }
            self.wait_for(next)?;
            let request = v1::AdvanceClockRequest {
                time: Some(write_time(next)),
            };
            call!(self.client, AdminServiceClient::advance_clock, request)?;
            self.simulated_time = Some(next);
        }
        self.wait_for(time)?;
        if self.stream.is_none() {
            self.send()?;
        }
        self.time = time;
        Ok(())
    }

    fn take(&mut self, instrument: &str, event: OrderEvent) {
        let time = self.simulated_time.map(|_| self.time);
        self.book.apply(time, instrument, event);
        self.unsent.push(write_order_event(time, instrument, event));
    }

    /// By cancels, which unlike a new book leave other instruments' timers running.
    fn empty(&mut self, instruments: &[&str]) {
        let is_emptied = |entry: &Entry| instruments.binary_search(&&*entry.instrument).is_ok();
        let emptied = self.book.orders.extract_if(|_, entry| is_emptied(entry));
        let cancel = |(id, _)| write_order_event(None, "", OrderEvent::Cancel { id });
        self.unsent.extend(emptied.map(cancel));
    }
}
