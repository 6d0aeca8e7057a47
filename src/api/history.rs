//! `HistoryService`.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::sync::Semaphore;
use tonic::{Request, Response};

use super::{MAX_MESSAGE_BYTES, Reply, blocking};
use crate::engine::decide::second_operator;
use crate::engine::{State, kind};
use crate::market::limits::MAX_ASSETS;
use crate::market::{Code, Fault, Faults};
use crate::proto::v1::get_state_as_of_request::Moment;
use crate::proto::v1::history_service_server::{HistoryService, HistoryServiceServer};
use crate::proto::v1::{
    self, EventKind, GetRecordRequest, GetRecordResponse, GetStateAsOfRequest,
    GetStateAsOfResponse, ListAuditEntriesRequest, ListAuditEntriesResponse,
};
use crate::runtime::{Refusal, Runtime};
use crate::store::{self, AuditPosition, AuditQuery, Store, StoreError};
use crate::wire::{parse, read_enum, read_list, read_time, write_time};

const DEFAULT_PAGE_SIZE: usize = 500;
const MAX_PAGE_SIZE: usize = 1_000;
/// Entries in a list of callers or kinds.
const MAX_FILTER_ENTRIES: usize = 1_000;
/// Queries that may be reading the journal at once.
const MAX_QUERIES: usize = 16;

pub(crate) struct History {
    runtime: Arc<Runtime>,
    store: Arc<Store>,
    queries: Arc<Semaphore>,
}

pub(crate) fn service(runtime: &Arc<Runtime>, store: &Arc<Store>) -> HistoryServiceServer<History> {
    HistoryServiceServer::new(History::new(runtime, store))
        .max_decoding_message_size(MAX_MESSAGE_BYTES)
}

impl History {
    pub(crate) fn new(runtime: &Arc<Runtime>, store: &Arc<Store>) -> Self {
        Self {
            runtime: Arc::clone(runtime),
            store: Arc::clone(store),
            queries: Arc::new(Semaphore::new(MAX_QUERIES)),
        }
    }

    /// Runs a query on the store and the present state.
    async fn answer<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Store, Arc<State>) -> Result<T, tonic::Status> + Send + 'static,
    ) -> Reply<T> {
        let (store, state) = (Arc::clone(&self.store), self.runtime.current()?);
        let overloaded = |_| Refusal::Overloaded {
            what: "history queries",
            limit: MAX_QUERIES,
        };
        let permit = Arc::clone(&self.queries)
            .try_acquire_owned()
            .map_err(overloaded)?;
        let answer = blocking(move || {
            let _permit = permit;
            query(&store, state)
        });
        answer.await?.map(Response::new)
    }
}

#[tonic::async_trait]
impl HistoryService for History {
    async fn get_state_as_of(
        &self,
        request: Request<GetStateAsOfRequest>,
    ) -> Reply<GetStateAsOfResponse> {
        let request = request.into_inner();
        let kinds: BTreeSet<EventKind> =
            read_kinds(&request.kinds).map_err(|faults| faults.under("kinds"))?;
        self.answer(move |store, current| {
            let asset = request.asset.as_str();
            // One that has been delisted still has a past.
            let unknown = current.asset("asset", asset).err();
            let sequence = match request.moment {
                None => current.sequence(),
                Some(Moment::Sequence(sequence)) => check_reached(sequence, &current)?,
                Some(Moment::Time(time)) => {
                    let time = read_time(time).map_err(|fault| fault.under("time"))?;
                    store.sequence_at(time)?.min(current.sequence())
                }
            };
            let state = match sequence == current.sequence() {
                true => current,
                false => Arc::new(store.state_as_of(asset, sequence)?),
            };
            if !asset.is_empty() && state.find_asset(asset).is_none() {
                let rule = format!("was not open yet at record {sequence}");
                return Err(unknown
                    .unwrap_or_else(|| Fault::not_found("asset", asset, rule))
                    .into());
            }
            let mut documents = store::documents(&state, asset);
            documents.retain(|event| kinds.is_empty() || kinds.contains(&kind(event)));
            Ok(GetStateAsOfResponse {
                sequence,
                time: (sequence > 0).then(|| write_time(state.time())),
                documents,
            })
        })
        .await
    }

    async fn list_audit_entries(
        &self,
        request: Request<ListAuditEntriesRequest>,
    ) -> Reply<ListAuditEntriesResponse> {
        self.answer(move |store, current| {
            let request = request.get_ref();
            let delisted = delisted_among(&request.assets, store, &current)?;
            let page = store.audit(&read_query(request, &current, &delisted)?)?;
            Ok(ListAuditEntriesResponse {
                sequence: page.sequence,
                entries: page.entries,
                next_page_token: page
                    .next
                    .map(|next| format!("{}:{}", next.sequence, next.event))
                    .unwrap_or_default(),
                first_available_sequence: page.first_available_sequence,
            })
        })
        .await
    }

    async fn explain_bounds(
        &self,
        request: Request<v1::ExplainBoundsRequest>,
    ) -> Reply<v1::ExplainBoundsResponse> {
        let request = request.into_inner();
        self.answer(move |store, mut state| {
            if let Some(sequence) = request.sequence.filter(|&it| it != state.sequence()) {
                state =
                    Arc::new(store.state_as_of(&request.asset, check_reached(sequence, &state)?)?);
            }
            let asset = state.asset("asset", &request.asset)?;
            let working = asset.bounds().working(asset.definition()).into_iter();
            let steps = working.flat_map(|(instrument, lines)| {
                lines
                    .into_iter()
                    .map(move |(section, step, value)| v1::BoundsStep {
                        instrument: instrument.clone(),
                        section: section.to_owned(),
                        step,
                        value,
                    })
            });
            Ok(v1::ExplainBoundsResponse {
                sequence: state.sequence(),
                steps: steps.collect(),
            })
        })
        .await
    }

    async fn preview_proposal(
        &self,
        request: Request<v1::PreviewProposalRequest>,
    ) -> Reply<v1::PreviewProposalResponse> {
        let (id, now) = (request.get_ref().proposal_id, self.runtime.now());
        self.answer(move |_, state| {
            let record = second_operator::rehearse(&state, id, now)?;
            let entries =
                (0..record.events.len()).map(|index| store::audit_entry(&state, &record, index));
            Ok(v1::PreviewProposalResponse {
                entries: entries.collect(),
            })
        })
        .await
    }

    async fn get_record(&self, request: Request<GetRecordRequest>) -> Reply<GetRecordResponse> {
        self.answer(move |store, current| {
            let sequence = check_reached(request.get_ref().sequence, &current)?;
            let missing = || Fault::invalid("sequence", sequence, "must be at least 1");
            let entry = store
                .read_entries(sequence.checked_sub(1).ok_or_else(missing)?, 1, 1)?
                .pop()
                .ok_or_else(missing)?;
            let record = entry.record()?;
            Ok(GetRecordResponse {
                command: store::command_kind(&record).into(),
                inputs_json: store::json::inputs(&record),
                chain_hash: hex::encode(entry.head().hash),
                receipt: Some(record.receipt()),
                caller: record.caller,
                authenticated: record.authenticated,
                request_id: record.request_id,
            })
        })
        .await
    }
}

fn check_reached(sequence: u64, current: &State) -> Result<u64, Fault> {
    if sequence > current.sequence() {
        return Err(Fault::not_found(
            "sequence",
            sequence,
            format!("is beyond the latest record, {}", current.sequence()),
        ));
    }
    Ok(sequence)
}

fn read_kinds<Kind: TryFrom<i32> + Ord>(numbers: &[i32]) -> Result<BTreeSet<Kind>, Faults> {
    let read = |&number: &i32| read_enum(number, |kind| (number != 0).then_some(kind));
    read_list(numbers, MAX_FILTER_ENTRIES, read).map(BTreeSet::from_iter)
}

/// Those of the codes that the market no longer has, but once had.
fn delisted_among(
    codes: &[String],
    store: &Store,
    current: &State,
) -> Result<BTreeSet<String>, StoreError> {
    let is_absent = |code: &&String| !code.is_empty() && current.find_asset(code).is_none();
    let mut query = AuditQuery {
        assets: codes.iter().filter(is_absent).cloned().collect(),
        kinds: [EventKind::Delisting].into(),
        limit: MAX_PAGE_SIZE,
        ..Default::default()
    };
    let mut delisted = BTreeSet::new();
    while delisted.len() < query.assets.len() {
        let page = store.audit(&query)?;
        delisted.extend(page.entries.into_iter().map(|entry| entry.asset));
        let Some(next) = page.next else { break };
        query.from = Some(next);
    }
    Ok(delisted)
}

fn read_query(
    request: &ListAuditEntriesRequest,
    current: &State,
    delisted: &BTreeSet<String>,
) -> Result<AuditQuery, Faults> {
    let mut faults = Faults::default();
    // A mistyped code must not pass for an asset that nobody has touched.
    let assets = read_list(&request.assets, MAX_ASSETS, |code| match code.as_str() {
        code if code.is_empty() || delisted.contains(code) => Ok(code.to_owned()),
        code => parse::<Code>(code)
            .and_then(|_| current.asset("", code))
            .map(|_| code.to_owned()),
    });
    faults.keep(Fault::check_limit(
        "callers",
        request.callers.len(),
        MAX_FILTER_ENTRIES,
    ));
    faults.keep(Fault::check_limit(
        "page_size",
        request.page_size as usize,
        MAX_PAGE_SIZE,
    ));
    let query = AuditQuery {
        assets: faults
            .keep_under("assets", assets)
            .into_iter()
            .flatten()
            .collect(),
        callers: request
            .callers
            .iter()
            .take(MAX_FILTER_ENTRIES)
            .cloned()
            .collect(),
        kinds: faults
            .keep_under("kinds", read_kinds(&request.kinds))
            .unwrap_or_default(),
        commands: faults
            .keep_under("commands", read_kinds(&request.commands))
            .unwrap_or_default(),
        start_time: faults.optional("start_time", request.start_time.map(read_time)),
        end_time: faults.optional("end_time", request.end_time.map(read_time)),
        first_sequence: request.first_sequence,
        last_sequence: request.last_sequence,
        newest_first: request.newest_first,
        limit: if request.page_size == 0 {
            DEFAULT_PAGE_SIZE
        } else {
            request.page_size as usize
        },
        from: faults.keep(read_token(&request.page_token)).flatten(),
    };
    if let (Some(start), Some(end)) = (query.start_time, query.end_time)
        && end < start
    {
        faults.add(Fault::invalid(
            "end_time",
            end,
            format!("must not be before start_time, {start}"),
        ));
    }
    if let (Some(first), Some(last)) = (query.first_sequence, query.last_sequence)
        && last < first
    {
        faults.add(Fault::invalid(
            "last_sequence",
            last,
            format!("must not be below first_sequence, {first}"),
        ));
    }
    faults.finish(Some(query))
}

fn read_token(token: &str) -> Result<Option<AuditPosition>, Fault> {
    if token.is_empty() {
        return Ok(None);
    }
    let position = |(sequence, event): (&str, &str)| {
        Some(AuditPosition {
            sequence: sequence.parse().ok()?,
            event: event.parse().ok()?,
        })
    };
    let invalid = || Fault::invalid("page_token", token, "must be a page's next_page_token");
    token
        .split_once(':')
        .and_then(position)
        .map(Some)
        .ok_or_else(invalid)
}
