//! Copying a journal from one replica to another, for the records that etcd no longer holds.
//!
//! A caller shows a key that is kept beside the log in etcd. So whoever may read the log may read its
//! past, and replicas need no tokens or roles.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use parking_lot::Mutex;
use subtle::ConstantTimeEq;
use tonic::transport::Channel;
use tonic::{Request, Response, Status};

use super::credentials::{TlsFiles, endpoint};
use super::etcd::root_cause;
use super::trouble::Trouble;
use crate::market::Fault;
use crate::proto::cluster::peer_service_client::PeerServiceClient;
use crate::proto::cluster::read_journal_response::Content;
use crate::proto::cluster::{
    ReadClockRequest, ReadClockResponse, ReadJournalRequest, ReadJournalResponse,
    peer_service_server,
};
use crate::runtime::Runtime;
use crate::store::{Entry, Store, StoreError, frame};

/// The most records in one answer, and the size at which it is closed.
const PAGE_RECORDS: usize = 4_096;
const PAGE_BYTES: usize = 4 << 20;
/// The largest answer, which has room for the largest record.
const MAX_ANSWER_BYTES: usize = 1_100 << 20;
/// How long a peer may be silent, and how long it may take over one answer.
const MAX_SILENCE: Duration = Duration::from_secs(2);
const CALL_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a peer may take to tell the time.
const CLOCK_TIMEOUT: Duration = Duration::from_secs(1);

/// The cluster's key. It is set only once this journal has been found to be a copy of the log, so a
/// replica with other data hands none of it out.
#[derive(Clone, Default)]
pub(super) struct PeerKey(Arc<Mutex<Vec<u8>>>);

impl PeerKey {
    pub fn set(&self, key: Vec<u8>) {
        *self.0.lock() = key;
    }

    fn check(&self, shown: &[u8]) -> Result<(), Status> {
        let key = self.0.lock();
        if key.is_empty() {
            return Err(Status::unavailable("this replica has not caught up itself"));
        }
        match key.ct_eq(shown).into() {
            true => Ok(()),
            false => Err(Status::unauthenticated(
                "the peer key is not this cluster's",
            )),
        }
    }
}

/// Serves this replica's journal to the others.
#[derive(Clone)]
pub(crate) struct PeerService {
    pub(super) store: Arc<Store>,
    pub(super) runtime: Arc<Runtime>,
    pub(super) key: PeerKey,
}

#[tonic::async_trait]
impl peer_service_server::PeerService for PeerService {
    /// It asks for no key, since a replica that has none yet must have its say too.
    async fn read_clock(
        &self,
        _: Request<ReadClockRequest>,
    ) -> Result<Response<ReadClockResponse>, Status> {
        let clock = self.runtime.real_clock();
        let microseconds = clock.map(|clock| clock.now().as_microsecond());
        Ok(Response::new(ReadClockResponse { microseconds }))
    }

    async fn read_journal(
        &self,
        request: Request<ReadJournalRequest>,
    ) -> Result<Response<ReadJournalResponse>, Status> {
        let (request, store) = (request.into_inner(), Arc::clone(&self.store));
        self.key.check(&request.peer_key)?;
        let reading = tokio::task::spawn_blocking(move || read(&store, request.after_sequence));
        let content = reading
            .await
            .map_err(|error| Status::unavailable(error.to_string()))?;
        let content = content.map_err(|error| Status::unavailable(error.to_string()))?;
        Ok(Response::new(ReadJournalResponse { content }))
    }
}

fn read(store: &Store, after: u64) -> Result<Option<Content>, StoreError> {
    match store.read_entries(after, PAGE_RECORDS, PAGE_BYTES) {
        Err(StoreError::Archived { .. }) => {
            Ok(store.base()?.map(|base| Content::Base(base.into())))
        }
        entries => Ok(Some(Content::Frames(frame::encode(&entries?)))),
    }
}

/// What takes a journal further.
pub(super) enum Handed {
    Entries(Vec<Entry>),
    /// The state that stands in for records which the peer has archived.
    Base(Bytes),
}

/// The other replicas, as this one calls them.
pub(super) struct Peers {
    tls: Option<TlsFiles>,
    /// The connections whose last call was answered, by address.
    channels: RefCell<BTreeMap<String, Channel>>,
}

impl Peers {
    pub fn new(tls: Option<TlsFiles>) -> Self {
        Self {
            tls,
            channels: RefCell::default(),
        }
    }

    /// Asks each address in turn for what follows the record `after`. Records are preferred to a base.
    pub async fn fetch(
        &self,
        addresses: &[&String],
        peer_key: &[u8],
        after: u64,
    ) -> Result<Handed, Trouble> {
        let (mut failures, mut base) = (Vec::new(), None);
        for address in addresses {
            let request = ReadJournalRequest {
                peer_key: peer_key.to_vec(),
                after_sequence: after,
            };
            match self.ask(address, request).await {
                Ok(Handed::Base(bytes)) => base = base.or(Some(Handed::Base(bytes))),
                Ok(entries) => return Ok(entries),
                Err(failure) => failures.push(format!("{address}: {failure}")),
            }
        }
        let attempts = if failures.is_empty() {
            "none is known".to_owned()
        } else {
            failures.join("; ")
        };
        base.ok_or(Trouble::NoPeer {
            sequence: after + 1,
            attempts,
        })
    }

    /// A peer's time, which is absent if its clock is simulated; nothing if it does not answer.
    pub async fn read_clock(&self, address: &str) -> Option<Option<Timestamp>> {
        let channel = self.connect(address).ok()?;
        let mut client = PeerServiceClient::new(channel.clone());
        let answer = tokio::time::timeout(CLOCK_TIMEOUT, client.read_clock(ReadClockRequest {}));
        let microseconds = answer.await.ok()?.ok()?.into_inner().microseconds;
        self.channels
            .borrow_mut()
            .insert(address.to_owned(), channel);
        microseconds
            .map(Timestamp::from_microsecond)
            .transpose()
            .ok()
    }

    async fn ask(&self, address: &str, request: ReadJournalRequest) -> Result<Handed, String> {
        let channel = self.connect(address).map_err(|error| error.to_string())?;
        let mut client =
            PeerServiceClient::new(channel.clone()).max_decoding_message_size(MAX_ANSWER_BYTES);
        let answer = client
            .read_journal(request)
            .await
            .map_err(|status| root_cause(&status))?;
        self.channels
            .borrow_mut()
            .insert(address.to_owned(), channel);
        match answer.into_inner().content {
            Some(Content::Base(base)) => Ok(Handed::Base(base.into())),
            Some(Content::Frames(frames)) if !frames.is_empty() => frame::decode(frames.into())
                .map(Handed::Entries)
                .map_err(|error| error.to_string()),
            _ => Err("it lacks the record too".to_owned()),
        }
    }

    fn connect(&self, address: &str) -> Result<Channel, Fault> {
        if let Some(channel) = self.channels.borrow_mut().remove(address) {
            return Ok(channel);
        }
        let watchful = endpoint(address, self.tls.as_ref())?
            .http2_keep_alive_interval(MAX_SILENCE)
            .keep_alive_timeout(MAX_SILENCE);
        Ok(watchful.timeout(CALL_TIMEOUT).connect_lazy())
    }
}
