//! Kills at random moments, under concurrent commands, snapshots and archiving, and during recovery.

use std::collections::{BTreeMap, BTreeSet};
use std::process::{Command, Stdio};
use std::time::Duration;

use clearing_engine::proto::v1::*;
use fastrand::Rng;
use jiff::SignedDuration;
use prost::Message;
use tokio::sync::mpsc;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::support::{CLEARING, Options, Server, market, new_id};
use crate::{disk, setting};

const ASSETS: [&str; 3] = ["GAS", "GOLD", "OIL"];
const WRITERS: usize = 6;

#[derive(Debug, Clone)]
#[allow(clippy::large_enum_variant)]
enum Request {
    Session(RunSessionRequest),
    Shift(ShiftRequest),
    Parameters(ApplyReferenceDataRequest),
}

/// The sequence number, and the whole answer as it was encoded.
type Answer = (u64, Vec<u8>);
type Attempt = (Request, Result<Answer, Status>);

impl Request {
    /// A session gives every asset the same quotes, so that half of one would show.
    fn random(random: &mut Rng) -> Self {
        let asset = random.choice(ASSETS).unwrap();
        match random.u8(..3) {
            0 => {
                let price = f64::from(random.u32(9_900..10_100)) / 100.0;
                Self::Session(market::session(&ASSETS.map(|asset| (asset, price))))
            }
            1 => Self::Shift(market::shift(
                asset,
                random.choice([Direction::Up, Direction::Down]).unwrap(),
            )),
            _ => {
                let mut asset = market::asset(asset);
                market::parameters_of(&mut asset).interest_risk_rates[0].rate =
                    0.01 + random.f64() / 100.0;
                Self::Parameters(ApplyReferenceDataRequest {
                    request_id: new_id(),
                    assets: vec![asset],
                    ..Default::default()
                })
            }
        }
    }

    fn id(&self) -> &str {
        match self {
            Self::Session(request) => &request.request_id,
            Self::Shift(request) => &request.request_id,
            Self::Parameters(request) => &request.request_id,
        }
    }

    async fn send(self, channel: Channel) -> Result<Answer, Status> {
        macro_rules! answer {
            ($call:expr) => {{
                let answer = $call.await?.into_inner();
                Ok((
                    answer.receipt.as_ref().unwrap().sequence,
                    answer.encode_to_vec(),
                ))
            }};
        }
        match self {
            Self::Session(request) => answer!(
                session_service_client::SessionServiceClient::new(channel).run_session(request)
            ),
            Self::Shift(request) => {
                answer!(bounds_service_client::BoundsServiceClient::new(channel).shift(request))
            }
            Self::Parameters(request) => {
                answer!(
                    reference_data_service_client::ReferenceDataServiceClient::new(channel)
                        .apply_reference_data(request)
                )
            }
        }
    }
}

/// What the callers know.
#[derive(Default)]
struct Ledger {
    acknowledged: BTreeMap<String, u64>,
    /// Commands that a kill left unanswered, and those of them that had been committed.
    in_doubt: usize,
    committed_in_doubt: usize,
}

#[tokio::test(flavor = "multi_thread")]
async fn every_acknowledged_command_outlives_a_kill_exactly_once() {
    let (kills, mut random) = (
        setting("CRASH_KILLS", 12),
        Rng::with_seed(setting("CRASH_SEED", 1)),
    );
    let options = Options::default()
        .set("storage.segment_bytes", 32_768)
        .set("storage.snapshot_records", 5);
    let mut server = Server::start_with(options);
    server.apply(market::assets()).await;
    let opening = Request::Session(market::session(&ASSETS.map(|asset| (asset, 100.0))));
    let mut ledger = Ledger::default();
    ledger.acknowledged.insert(
        opening.id().to_owned(),
        opening.send(server.channel()).await.unwrap().0,
    );

    for kill in 1..=kills {
        let attempts = load_and_kill(&mut server, &mut random).await;
        if kill % 4 == 0 {
            kill_during_recovery(&server, &mut random).await;
        }
        // Halts end meanwhile, so the engine has records of its own to write as it starts.
        server.options.clock = server
            .options
            .clock
            .map(|time| time + SignedDuration::from_secs(40));
        server.restart();
        check_no_session_is_partial(&server).await;
        ledger.settle(&server, attempts).await;
    }

    let (sequence, state_hash) = server.position().await;
    server.kill();
    let records = disk::records(&server.data_dir());
    assert!(
        records
            .iter()
            .map(|record| record.sequence)
            .eq(1..=sequence)
    );
    let commands: Vec<_> = records
        .into_iter()
        .skip(1)
        .filter(|record| !record.request_id.is_empty())
        .collect();
    assert_eq!(commands.len(), ledger.acknowledged.len());
    assert!(
        commands
            .iter()
            .all(|record| ledger.acknowledged.get(&record.request_id) == Some(&record.sequence))
    );
    let audit = disk::verify(&server.data_dir());
    assert_eq!(
        (&audit["checked_records"], &audit["state_hash"]),
        (&sequence.into(), &state_hash.into())
    );
    println!(
        "{kills} kills under load and {} during start-up: {} commands acknowledged, each in the journal once; \
         {} left unanswered, of which {} had been committed; {} torn writes; {} rebuilds of the index",
        kills / 4,
        commands.len(),
        ledger.in_doubt,
        ledger.committed_in_doubt,
        server.log().matches("cutting off a torn write").count(),
        server.log().matches("rebuilding the index").count(),
    );
}

/// The kill comes a random time after a random number of answers, so a slow machine tests as much as a quick one.
async fn load_and_kill(server: &mut Server, random: &mut Rng) -> Vec<Attempt> {
    let keep = Some(archive_request::Keep::BeforeSequence(
        server.status().await.sequence.saturating_sub(50),
    ));
    let (sender, mut receiver) = mpsc::unbounded_channel();
    for _ in 0..WRITERS {
        tokio::spawn(write(server.channel(), random.fork(), sender.clone()));
    }
    drop(sender);
    let mut attempts = Vec::new();
    for _ in 0..random.usize(1..40) {
        attempts.push(receiver.recv().await.unwrap());
    }
    assert!(
        !attempts.iter().any(|(_, outcome)| is_in_doubt(outcome)),
        "{attempts:?}"
    );
    if random.u8(..4) == 0 {
        let mut storage = server.storage();
        tokio::spawn(async move {
            storage
                .archive(ArchiveRequest {
                    dry_run: false,
                    keep,
                })
                .await
        });
    }
    tokio::time::sleep(Duration::from_micros(random.u64(..30_000))).await;
    server.kill();
    while let Some(attempt) = receiver.recv().await {
        attempts.push(attempt);
    }
    attempts
}

async fn write(channel: Channel, mut random: Rng, attempts: mpsc::UnboundedSender<Attempt>) {
    loop {
        let request = Request::random(&mut random);
        let outcome = request.clone().send(channel.clone()).await;
        let is_over = is_in_doubt(&outcome);
        if attempts.send((request, outcome)).is_err() || is_over {
            return;
        }
    }
}

/// The one refusal that these commands can earn is the cap on shifts.
fn is_in_doubt(outcome: &Result<Answer, Status>) -> bool {
    outcome
        .as_ref()
        .is_err_and(|status| status.code() != Code::FailedPrecondition)
}

async fn kill_during_recovery(server: &Server, random: &mut Rng) {
    let mut command = Command::new(CLEARING);
    command
        .args(["serve", "--listen", "127.0.0.1:0", "--data-dir"])
        .arg(server.data_dir());
    command.args(&server.options.arguments).args(
        server
            .options
            .clock
            .map(|time| format!("--simulated-clock={time}")),
    );
    let mut process = command
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    tokio::time::sleep(Duration::from_micros(random.u64(..100_000))).await;
    process.kill().unwrap();
    assert_eq!(
        process.wait().unwrap().code(),
        None,
        "the server ended by itself"
    );
}

async fn check_no_session_is_partial(server: &Server) {
    let mut quotes = BTreeSet::new();
    for asset in ASSETS {
        let request = GetSettlementRequest {
            subject: Some(get_settlement_request::Subject::Asset(asset.to_owned())),
        };
        let settlement = server
            .sessions()
            .get_settlement(request)
            .await
            .unwrap()
            .into_inner()
            .settlement
            .unwrap();
        quotes.insert(
            settlement.prices[0]
                .explanation
                .clone()
                .unwrap()
                .medians
                .unwrap()
                .last,
        );
    }
    assert_eq!(
        quotes.len(),
        1,
        "the assets were settled by different sessions: {quotes:?}"
    );
}

impl Ledger {
    /// Retries every command that was not refused: an answered one must get the same answer.
    async fn settle(&mut self, server: &Server, attempts: Vec<Attempt>) {
        let recovered = server.status().await.sequence;
        for (request, first) in attempts {
            if first.is_err() && !is_in_doubt(&first) {
                continue;
            }
            let retried = request.clone().send(server.channel()).await;
            assert!(!is_in_doubt(&retried), "{retried:?}");
            if let Ok(answer) = &first {
                assert!(answer.0 <= recovered, "record {} was lost", answer.0);
                assert_eq!(retried.as_ref().ok(), Some(answer), "{request:?}");
            } else {
                self.in_doubt += 1;
                self.committed_in_doubt +=
                    usize::from(retried.as_ref().is_ok_and(|answer| answer.0 <= recovered));
            }
            self.acknowledged
                .extend(retried.map(|(sequence, _)| (request.id().to_owned(), sequence)));
        }
    }
}
