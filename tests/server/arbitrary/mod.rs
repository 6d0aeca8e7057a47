//! Arbitrary field values for every method, against a loaded market.
//!
//! Purely random requests die at the first check. So each starts as one that the server has
//! accepted, and has a few fields changed; if it is accepted too, it joins the stock.
//! `SEEDS=100..200` runs other seeds than the usual ones.

pub mod examples;
pub mod mutation;

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;
use std::time::Duration;

use clearing_engine::proto::v1::{
    AdvanceClockRequest, FeedRequest, GetStatusRequest, SubscribeRequest,
};
use prost_reflect::{DynamicMessage, MethodDescriptor, ReflectMessage, Value};
use tokio::time::timeout;
use tonic::{Code, Request, Status};

use self::mutation::Mutator;
use crate::dynamic;
use crate::support::feed::Feed;
use crate::support::{CLEARING, Server, market};

const CALLS_PER_SEED: usize = 1_500;
/// A call that takes longer has hung.
const PATIENCE: Duration = Duration::from_secs(120);
const REFUSALS: [Code; 6] = [
    Code::InvalidArgument,
    Code::NotFound,
    Code::AlreadyExists,
    Code::FailedPrecondition,
    Code::Aborted,
    Code::OutOfRange,
];

struct Trial {
    server: Server,
    mutator: Mutator,
    /// The requests to start from, by method.
    stock: BTreeMap<String, Vec<DynamicMessage>>,
    sequence: u64,
    /// The latest feed that began a book. It stays open, so that timers, samples and refits work on that book.
    feed: Option<Feed>,
}

#[tokio::test(flavor = "multi_thread")]
async fn no_request_panics_the_server_or_leaves_a_nan() {
    let seeds = std::env::var("SEEDS").unwrap_or_else(|_| "0..2".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    let (methods, mut accepted) = (dynamic::methods(), BTreeSet::new());
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let (mut trial, mut accepted_count) = (Trial::load(seed).await, 0);
        for _ in 0..CALLS_PER_SEED {
            let method = trial.pick(&methods);
            if trial.try_variation(&method).await {
                accepted.insert(method.name().to_owned());
                accepted_count += 1;
            }
        }
        println!(
            "seed {seed}: {accepted_count} of {CALLS_PER_SEED} calls accepted, {} records",
            trial.sequence
        );
        trial.check_state().await;
    }
    // Otherwise the requests have drifted from the API, and reach nothing but its first checks.
    let unreached: Vec<_> = methods
        .iter()
        .map(MethodDescriptor::name)
        .filter(|name| !accepted.contains(*name))
        .collect();
    assert!(
        unreached.len() <= methods.len() / 10,
        "never accepted: {unreached:?}"
    );
}

impl Trial {
    async fn load(seed: u64) -> Self {
        let mut trial = Self {
            server: Server::start(),
            mutator: Mutator::new(seed),
            stock: BTreeMap::new(),
            sequence: 0,
            feed: None,
        };
        for (name, request) in examples::all() {
            let answers = trial
                .call(&dynamic::method(name), &request)
                .await
                .unwrap_or_else(|status| panic!("{name}: {status}"));
            trial.keep(name, request, &answers);
        }
        trial.sequence = trial.server.status().await.sequence;
        trial
    }

    /// Any method, but more often one whose request has much in it.
    fn pick(&mut self, methods: &[MethodDescriptor]) -> MethodDescriptor {
        let size = |method: &&MethodDescriptor| {
            self.stock
                .get(method.name())
                .map_or(0, |stock| prost::Message::encoded_len(&stock[0]))
        };
        let drawn = self.mutator.random.usize(1..4);
        (0..drawn)
            .map(|_| &methods[self.mutator.random.usize(..methods.len())])
            .max_by_key(size)
            .unwrap()
            .clone()
    }

    /// Whether the server accepted it.
    async fn try_variation(&mut self, method: &MethodDescriptor) -> bool {
        let start = self
            .stock
            .get(method.name())
            .and_then(|stock| self.mutator.random.choice(stock))
            .cloned();
        let request = self
            .mutator
            .vary(start.unwrap_or_else(|| DynamicMessage::new(method.input())));
        if self.is_long_advance(&request).await {
            self.close_feed().await;
        }
        let outcome = self.call(method, &request).await;
        let story = || {
            format!(
                "{}: {} {}",
                self.mutator,
                method.name(),
                serde_json::to_string(&request)
                    .unwrap_or_else(|_| hex::encode(prost::Message::encode_to_vec(&request)))
            )
        };
        let status = self
            .server
            .admin()
            .get_status(GetStatusRequest::default())
            .await;
        let status = status
            .unwrap_or_else(|_| panic!("the server died of {}", story()))
            .into_inner();
        assert_eq!(status.problem, None, "{}", story());
        let is_dry_run = request
            .get_field_by_name("dry_run")
            .is_some_and(|value| value.as_bool() == Some(true));
        assert!(
            status.sequence == self.sequence || (outcome.is_ok() && !is_dry_run),
            "the state was changed by {}",
            story()
        );
        self.sequence = status.sequence;
        match &outcome {
            Ok(answers) => {
                assert_eq!(
                    answers.iter().find_map(find_non_finite),
                    None,
                    "in the answer to {}",
                    story()
                );
                self.keep(method.name(), request, answers);
            }
            Err(refusal) => assert!(
                REFUSALS.contains(&refusal.code()) && !refusal.message().is_empty(),
                "{refusal} for {}",
                story()
            ),
        }
        outcome.is_ok()
    }

    async fn call(
        &mut self,
        method: &MethodDescriptor,
        request: &DynamicMessage,
    ) -> Result<Vec<DynamicMessage>, Status> {
        let exchange = async {
            if method.name() == "Feed" && request.has_field_by_name("book_start") {
                return self
                    .replace_feed(request.transcode_to().unwrap())
                    .await
                    .map(|()| Vec::new());
            }
            let mut stream = dynamic::call(
                self.server.channel(),
                method,
                Request::new(tokio_stream::once(request.clone())),
            )
            .await?;
            let mut answers = Vec::new();
            // An event stream has no end; the whole of it is read when the state is checked.
            while method.name() != "Subscribe"
                && let Some(answer) = stream.message().await?
            {
                answers.push(answer);
            }
            Ok(answers)
        };
        timeout(PATIENCE, exchange)
            .await
            .unwrap_or_else(|_| Err(Status::deadline_exceeded("no answer")))
    }

    /// This feed never falls silent, so each day of a move would take 3,600 looks at the repo book.
    async fn is_long_advance(&self, request: &DynamicMessage) -> bool {
        let target = request
            .transcode_to::<AdvanceClockRequest>()
            .ok()
            .and_then(|request| request.time);
        match target.filter(|_| request.descriptor().name() == "AdvanceClockRequest") {
            Some(target) => target.seconds > self.server.now().await.as_second() + 7 * 24 * 3_600,
            None => false,
        }
    }

    async fn close_feed(&mut self) {
        if let Some(Feed {
            batches,
            mut answers,
            ..
        }) = self.feed.take()
        {
            drop(batches);
            while let Ok(Some(_)) = answers.message().await {}
        }
    }

    async fn replace_feed(&mut self, batch: FeedRequest) -> Result<(), Status> {
        self.close_feed().await;
        let feed = self.feed.insert(Feed::open(self.server.channel()).await);
        feed.batches.send(batch).await.unwrap();
        feed.answer().await.map(drop)
    }

    fn keep(&mut self, method: &str, request: DynamicMessage, answers: &[DynamicMessage]) {
        answers
            .iter()
            .chain([&request])
            .for_each(|message| self.mutator.learn(message));
        self.stock
            .entry(method.to_owned())
            .or_default()
            .push(request);
    }

    /// Every state that there has been is finite, recovery gives the last, and the audit agrees with each.
    async fn check_state(mut self) {
        let request = examples::dynamic(
            "Subscribe",
            &SubscribeRequest {
                after_sequence: Some(0),
                ..Default::default()
            },
        )
        .1;
        let closing = self
            .server
            .apply(vec![market::asset("LAST")])
            .await
            .receipt
            .unwrap()
            .sequence;
        let mut events = dynamic::call(
            self.server.channel(),
            &dynamic::method("Subscribe"),
            Request::new(tokio_stream::once(request)),
        )
        .await
        .unwrap();
        while let Some(part) =
            events.message().await.unwrap().filter(|part| {
                part.get_field_by_name("sequence").unwrap().as_u64() != Some(closing)
            })
        {
            assert_eq!(find_non_finite(&part), None, "{}", self.mutator);
        }

        let (before, now) = (
            self.server.status().await.state_hash,
            self.server.now().await,
        );
        assert!(!self.server.log().contains("panicked"), "{}", self.mutator);
        self.server.options.clock = Some(now);
        self.server.restart();
        assert_eq!(
            self.server.status().await.state_hash,
            before,
            "{}",
            self.mutator
        );
        self.server.kill();
        let audit = Command::new(CLEARING)
            .args(["verify", "--data-dir"])
            .arg(self.server.data_dir())
            .output()
            .unwrap();
        assert!(audit.status.success(), "{}: {audit:?}", self.mutator);
    }
}

/// The name of a field that holds a NaN or an infinity.
fn find_non_finite(message: &DynamicMessage) -> Option<String> {
    message.fields().find_map(|(field, value)| {
        value
            .as_list()
            .unwrap_or(std::slice::from_ref(value))
            .iter()
            .find_map(|value| match value {
                Value::F64(number) if !number.is_finite() => Some(format!(
                    "{}.{} = {number}",
                    message.descriptor().name(),
                    field.name()
                )),
                Value::Message(inner) => find_non_finite(inner),
                _ => None,
            })
    })
}
