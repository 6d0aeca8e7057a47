//! `MarginService`.

mod causes;

use std::sync::Arc;

use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use tokio::sync::Semaphore;
use tonic::{Request, Response, Status, Streaming};

use super::paging::{PageRequest, Pager};
use super::{MAX_MESSAGE_BYTES, Reply, computing};
use crate::engine::{MarginReader, State};
use crate::market::limits::MAX_MARGIN_STREAMS;
use crate::market::{Fault, Faults};
use crate::proto::v1::margin_service_server::{MarginService, MarginServiceServer};
use crate::proto::v1::market_moment::Moment;
use crate::proto::v1::what_if::Pending;
use crate::proto::v1::{self, CalculateMarginsRequest, CalculateMarginsResponse};
use crate::runtime::{Refusal, Runtime};
use crate::store::Store;
use crate::wire::margin::{Basis, read_category, write_asset_margins};
use crate::wire::{read_time, write_time};

/// A batch this small is answered in less time than handing it to another thread takes.
const MAX_INLINE_POSITIONS: usize = 32;
/// Batches of one stream that are margined at once.
const BATCHES_AT_ONCE: usize = 4;

#[derive(Clone)]
pub(crate) struct Margins {
    runtime: Arc<Runtime>,
    store: Arc<Store>,
    pager: Arc<Pager>,
    streams: Arc<Semaphore>,
}

pub(crate) fn service(runtime: &Arc<Runtime>, store: &Arc<Store>) -> MarginServiceServer<Margins> {
    let margins = Margins {
        runtime: Arc::clone(runtime),
        store: Arc::clone(store),
        pager: Arc::default(),
        streams: Arc::new(Semaphore::new(MAX_MARGIN_STREAMS)),
    };
    MarginServiceServer::new(margins).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

/// One state of the market, at one moment.
struct Cut {
    state: Arc<State>,
    basis: Basis,
}

impl Cut {
    fn answer(&self, batch: &CalculateMarginsRequest) -> CalculateMarginsResponse {
        CalculateMarginsResponse {
            sequence: self.state.sequence(),
            time: Some(write_time(self.basis.time)),
            portfolios: self.basis.answer(&batch.portfolios, batch.explain),
        }
    }
}

impl Margins {
    /// The market at the moment in a request's `field`, or now. This blocks.
    fn cut_at(&self, field: &str, moment: Option<v1::MarketMoment>) -> Result<Cut, Status> {
        let (current, tables) = (self.runtime.current()?, &self.runtime.margin);
        let at = |sequence| -> Result<_, Status> {
            Ok(match sequence == current.sequence() {
                true => tables.exactly(&current)?,
                false => tables.exactly(&Arc::new(self.store.whole_state_as_of(sequence)?))?,
            })
        };
        let (latest, now) = (tables.at_least(&current)?, self.runtime.now());
        let (ready, time) = match moment.map(|moment| moment.moment) {
            None => (latest, now),
            Some(None) => {
                return Err(Fault::invalid(field, "", "needs a sequence number or a time").into());
            }
            Some(Some(Moment::Sequence(sequence))) if sequence > current.sequence() => {
                let rule = format!("is past the latest record, {}", current.sequence());
                return Err(Fault::invalid("sequence", sequence, rule)
                    .under(field)
                    .into());
            }
            Some(Some(Moment::Sequence(sequence))) => {
                let ready = at(sequence)?;
                let time = ready.state.time();
                (ready, time)
            }
            Some(Some(Moment::Time(time))) => {
                let time = read_time(time).map_err(|fault| fault.under("time").under(field))?;
                if time > now {
                    return Err(Fault::invalid(
                        "time",
                        time,
                        format!("must not be after now, {now}"),
                    )
                    .under(field)
                    .into());
                }
                (
                    at(self.store.sequence_at(time)?.min(current.sequence()))?,
                    time,
                )
            }
        };
        Ok(Cut {
            state: Arc::clone(&ready.state),
            basis: Basis::new(ready.market.clone(), time),
        })
    }

    /// What a batch asks to be margined on. This blocks.
    fn cut_for(&self, batch: &CalculateMarginsRequest) -> Result<Cut, Status> {
        let mut cut = self.cut_at("as_of", batch.as_of)?;
        if let Some(what_if) = &batch.what_if {
            self.suppose(&mut cut, what_if)
                .map_err(|faults| faults.under("what_if"))?;
        }
        Ok(cut)
    }

    fn suppose(&self, Cut { state, basis }: &mut Cut, what_if: &v1::WhatIf) -> Result<(), Faults> {
        let changed = match what_if.pending {
            Some(Pending::ProposalId(id)) => MarginReader::new(state).with_proposal(id)?,
            Some(Pending::PendingParameters(true)) => MarginReader::with_pending_parameters(state)?,
            Some(Pending::PendingParameters(false)) | None => Vec::new(),
        };
        basis.supposed = Some(self.runtime.margin.replacing(&basis.market, changed)?);
        basis.suppose_shifts(&what_if.shifts)
    }
}

#[tonic::async_trait]
impl MarginService for Margins {
    type StreamMarginsStream = BoxStream<'static, Result<v1::StreamMarginsResponse, Status>>;

    async fn calculate_margins(
        &self,
        request: Request<CalculateMarginsRequest>,
    ) -> Reply<CalculateMarginsResponse> {
        let batch = request.into_inner();
        let rows = |it: &v1::Portfolio| (it.positions.len() + it.trades.len()).max(1);
        let size: usize = batch.portfolios.iter().map(rows).sum();
        let is_slight = size <= MAX_INLINE_POSITIONS
            && !batch.explain
            && batch.as_of.is_none()
            && batch.what_if.is_none();
        if is_slight && let Some(ready) = self.runtime.margin.ready(&*self.runtime.current()?) {
            let cut = Cut {
                state: Arc::clone(&ready.state),
                basis: Basis::new(ready.market.clone(), self.runtime.now()),
            };
            return Ok(Response::new(cut.answer(&batch)));
        }
        let margins = self.clone();
        computing(move || Ok(Response::new(margins.cut_for(&batch)?.answer(&batch)))).await?
    }

    async fn stream_margins(
        &self,
        request: Request<Streaming<v1::StreamMarginsRequest>>,
    ) -> Reply<Self::StreamMarginsStream> {
        let permit =
            Arc::clone(&self.streams)
                .try_acquire_owned()
                .map_err(|_| Refusal::Overloaded {
                    what: "margin streams",
                    limit: MAX_MARGIN_STREAMS,
                })?;
        let (margins, mut batches) = (
            self.clone(),
            request
                .into_inner()
                .map_ok(|message| message.batch.unwrap_or_default()),
        );
        let answers = stream::once(async move {
            let Some(first) = batches.try_next().await? else {
                return Ok::<_, Status>(stream::empty().boxed());
            };
            let (cut, first) = computing(move || (margins.cut_for(&first), first)).await?;
            let (cut, as_of, what_if) =
                (Arc::new((cut?, permit)), first.as_of, first.what_if.clone());
            let answer = move |batch: CalculateMarginsRequest| {
                let differs = (batch.as_of.is_some() && batch.as_of != as_of)
                    || (batch.what_if.is_some() && batch.what_if != what_if);
                let cut = Arc::clone(&cut);
                async move {
                    if differs {
                        return Err(Fault::invalid(
                            "batch",
                            "",
                            "must keep the as_of and the what_if of the stream's first",
                        )
                        .into());
                    }
                    let batch = Some(computing(move || cut.0.answer(&batch)).await?);
                    Ok(v1::StreamMarginsResponse { batch })
                }
            };
            Ok(stream::iter([Ok(first)])
                .chain(batches)
                .map_ok(answer)
                .try_buffered(BATCHES_AT_ONCE)
                .boxed())
        });
        Ok(Response::new(answers.try_flatten().boxed()))
    }

    async fn explain_margin_change(
        &self,
        request: Request<v1::ExplainMarginChangeRequest>,
    ) -> Reply<v1::ExplainMarginChangeResponse> {
        let (margins, request) = (self.clone(), request.into_inner());
        request.since.ok_or_else(|| Fault::missing("since"))?;
        computing(move || {
            let (earlier, later) = (
                margins.cut_at("since", request.since)?,
                margins.cut_at("until", request.until)?,
            );
            let (since_sequence, sequence) = (earlier.state.sequence(), later.state.sequence());
            if (since_sequence, earlier.basis.time) > (sequence, later.basis.time) {
                return Err(Fault::invalid(
                    "since",
                    earlier.basis.time,
                    "must not be after the later moment",
                )
                .into());
            }
            let portfolios = later
                .basis
                .changes_since(&earlier.basis, &request.portfolios);
            let assets = portfolios.iter().flat_map(|portfolio| &portfolio.assets);
            let assets = assets.map(|part| part.asset.clone()).collect();
            let (causes, more_causes) =
                causes::between(&margins.store, assets, since_sequence, sequence)?;
            Ok(Response::new(v1::ExplainMarginChangeResponse {
                since_sequence,
                sequence,
                portfolios,
                causes,
                more_causes,
            }))
        })
        .await?
    }

    async fn list_instrument_margins(
        &self,
        request: Request<v1::ListInstrumentMarginsRequest>,
    ) -> Reply<v1::ListInstrumentMarginsResponse> {
        let (Self { runtime, pager, .. }, request) = (self.clone(), request.into_inner());
        let category = read_category(request.category)?;
        computing(move || {
            let latest = runtime.margin.at_least(&runtime.current()?)?;
            let (state, _) = pager.resume(Arc::clone(&latest.state), &request.page_token)?;
            let market = &runtime.margin.exactly(&state)?.market;
            let wanted = PageRequest {
                assets: &request.assets,
                size: request.page_size,
                token: &request.page_token,
            };
            let page = pager.page(state, &wanted, |_, asset| {
                let mut inputs = market.assets().iter().map(|asset| asset.inputs());
                let inputs = inputs.find(|inputs| inputs.code == *asset.code());
                inputs.map(|inputs| {
                    write_asset_margins(market, inputs, category, request.with_options)
                })
            })?;
            Ok(Response::new(v1::ListInstrumentMarginsResponse {
                sequence: page.state.sequence(),
                assets: page.items,
                next_page_token: page.next_token,
            }))
        })
        .await?
    }
}
