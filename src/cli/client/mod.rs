//! Calls to a server. A [`Client`] finds the leader among several addresses, repeats a call whose
//! outcome is unknown, and turns a refusal into a [`Failure`].
//!
//! A repeated command is the same message, so it carries the same `request_id` and counts once.

mod connection;
mod status;

use std::cell::{Cell, RefCell};
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio::time::{Instant, sleep, timeout_at};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
use tonic::{Response, Status, Streaming};

pub(super) use connection::Connection;
use connection::{Address, Dialer, Headers};
pub(super) use status::{failure_of, is_transient};

use super::Failure;
use super::progress::Progress;

/// The largest answer that is read; a session's holds every price's explanation.
pub(super) const MAX_ANSWER_BYTES: usize = 1 << 30;
/// The wait between attempts.
const PAUSE: Duration = Duration::from_millis(100);

/// What a generated client is built on.
pub(super) type Link = InterceptedService<Channel, Headers>;

/// Calls one method: `call!(client, BoundsServiceClient::get_bounds, request)`.
macro_rules! call {
    ($client:expr, $service:ident::$method:ident, $request:expr) => {{
        let request = $request;
        $client.call(async |link| {
            let mut service = $service::new(link)
                .max_decoding_message_size($crate::cli::client::MAX_ANSWER_BYTES);
            service.$method(request.clone()).await
        })
    }};
}
pub(super) use call;

/// What `Consent::carry_out` sends a command with: `sender!(client, BoundsServiceClient::shift, request)`.
macro_rules! sender {
    ($client:expr, $service:ident::$method:ident, $request:expr) => {
        |request_id, dry_run| {
            let mut request = $request.clone();
            (request.request_id, request.dry_run) = (request_id, dry_run);
            $crate::cli::client::call!($client, $service::$method, request)
        }
    };
}
pub(super) use sender;

/// Calls a paged method until its last page, and gives all the pages.
macro_rules! pages {
    ($client:expr, $service:ident::$method:ident, $request:expr) => {{
        let (mut request, mut pages) = ($request, Vec::new());
        loop {
            match $crate::cli::client::call!($client, $service::$method, request.clone()) {
                Ok(mut page) => {
                    request.page_token = std::mem::take(&mut page.next_page_token);
                    pages.push(page);
                    if request.page_token.is_empty() {
                        break Ok(pages);
                    }
                }
                Err(failure) => break Err(failure),
            }
        }
    }};
}
pub(super) use pages;

/// A blocking client of one server or one cluster.
pub(super) struct Client {
    dialer: Dialer,
    addresses: Vec<Address>,
    timeout: Duration,
    /// The position in `addresses` of the next one to try.
    turn: Cell<usize>,
    /// The server that answered last, which the next call tries first.
    current: RefCell<Option<(Address, Link)>>,
    /// Whether to keep trying when no address takes a connection.
    is_patient: Cell<bool>,
    runtime: Runtime,
}

impl Client {
    /// Makes calls wait for a server that is not listening yet, instead of failing at once.
    pub fn wait_for_server(&self) {
        self.is_patient.set(true);
    }

    /// The address that answered last.
    pub fn address(&self) -> String {
        let current = self.current.borrow();
        let address = current.as_ref().map(|(address, _)| address.to_string());
        address.unwrap_or_default()
    }

    /// Runs `attempt` until a server answers or refuses it, or the time is up. See [`call!`].
    pub fn call<T>(
        &self,
        attempt: impl AsyncFn(Link) -> Result<Response<T>, Status>,
    ) -> Result<T, Failure> {
        let progress = Progress::spinner("waiting for the server");
        self.runtime.block_on(async {
            let mut problems = Vec::new();
            let attempts = self.keep_trying(attempt, &mut problems, &progress);
            let outcome = timeout_at(Instant::now() + self.timeout, attempts).await;
            outcome.unwrap_or_else(|_| {
                let seconds = self.timeout.as_secs();
                let summary = format!("no answer within {seconds} s (see --timeout-seconds)");
                Err(unavailable(summary, &problems))
            })
        })
    }

    /// The next message of a stream that a call opened. [`failure_of`] words an error.
    pub fn next<T>(&self, stream: &mut Streaming<T>) -> Result<Option<T>, Status> {
        self.runtime.block_on(stream.message())
    }

    /// Waits before a broken stream is opened again.
    pub fn pause(&self) {
        std::thread::sleep(PAUSE);
    }

    /// Tries the servers in turn, and keeps each one's latest problem in `problems`.
    async fn keep_trying<T>(
        &self,
        attempt: impl AsyncFn(Link) -> Result<Response<T>, Status>,
        problems: &mut Vec<(Address, String)>,
        progress: &Progress,
    ) -> Result<T, Failure> {
        let mut leader = None;
        let mut attempts = 0;
        loop {
            let is_redirected = leader.is_some();
            let (address, link) = self.choose(leader.take()).await;
            let problem = match link {
                Err(problem) => problem,
                Ok(link) => match attempt(link.clone()).await {
                    Err(status) if is_transient(&status) => {
                        if status::is_from_server(&status) {
                            self.is_patient.set(true);
                        }
                        // One redirection at a time, so that two standbys cannot hold the client between them.
                        leader = status::leader(&status)
                            .filter(|_| !is_redirected)
                            .and_then(|leader| Address::of_leader(&leader));
                        status::cause(&status)
                    }
                    outcome => {
                        self.is_patient.set(true);
                        self.current.replace(Some((address, link)));
                        return outcome.map(Response::into_inner).map_err(failure_of);
                    }
                },
            };
            progress.say(format!("{address}: {problem}; trying again"));
            problems.retain(|(other, _)| *other != address);
            problems.push((address, problem));
            attempts += 1;
            if attempts >= self.addresses.len() && leader.is_none() {
                if !self.is_patient.get() {
                    let summary = "cannot reach a server; start one with `clearing serve`, or check --server and the TLS options";
                    return Err(unavailable(summary.to_owned(), problems));
                }
                sleep(PAUSE).await;
            }
        }
    }

    /// The server to try next: the named leader, the last that answered, or the next in the list.
    async fn choose(&self, leader: Option<Address>) -> (Address, Result<Link, String>) {
        if let Some((address, link)) = self.current.take() {
            return (address, Ok(link));
        }
        let address = leader.unwrap_or_else(|| {
            let turn = self.turn.get();
            self.turn.set((turn + 1) % self.addresses.len());
            self.addresses[turn].clone()
        });
        let link = self.dialer.dial(&address).await;
        (address, link)
    }
}

fn unavailable(summary: String, problems: &[(Address, String)]) -> Failure {
    let lines = problems
        .iter()
        .map(|(address, problem)| format!("\n  {address}: {problem}"));
    Failure::Unavailable(summary + &lines.collect::<String>())
}
