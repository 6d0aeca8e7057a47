//! Asking a server about any number of portfolios, all on one state.

use std::collections::BTreeMap;

use super::BATCH_PORTFOLIOS;
use crate::cli::Failure;
use crate::cli::client::{Client, MAX_ANSWER_BYTES, call, failure_of};
use crate::cli::past::When;
use crate::cli::view::Clock;
use crate::market::limits::MAX_POSITIONS;
use crate::proto::v1::margin_service_client::MarginServiceClient;
use crate::proto::v1::market_moment::Moment;
use crate::proto::v1::{self, get_state_as_of_request::Moment as AsOf};

pub(super) fn as_of(client: &Client, when: &When) -> Result<Option<v1::MarketMoment>, Failure> {
    let moment = when
        .moment(client, &Clock::read(client)?, None)?
        .map(|moment| match moment {
            AsOf::Sequence(sequence) => Moment::Sequence(sequence),
            AsOf::Time(time) => Moment::Time(time),
        });
    Ok(moment.is_some().then_some(v1::MarketMoment { moment }))
}

/// The portfolios in batches that are within the server's limits.
fn batches(portfolios: Vec<v1::Portfolio>) -> Vec<Vec<v1::Portfolio>> {
    let (mut batches, mut positions) = (Vec::<Vec<_>>::new(), 0);
    for portfolio in portfolios {
        let size = portfolio.positions.len() + portfolio.trades.len();
        positions += size;
        match batches.last_mut() {
            Some(batch) if batch.len() < BATCH_PORTFOLIOS && positions <= MAX_POSITIONS => {
                batch.push(portfolio)
            }
            _ => {
                positions = size;
                batches.push(vec![portfolio]);
            }
        }
    }
    batches
}

/// `terms` is a request with everything but its portfolios.
pub(super) fn margins(
    client: &Client,
    terms: &v1::CalculateMarginsRequest,
    portfolios: Vec<v1::Portfolio>,
) -> Result<v1::CalculateMarginsResponse, Failure> {
    let count = portfolios.len();
    let request = |portfolios| v1::StreamMarginsRequest {
        batch: Some(v1::CalculateMarginsRequest {
            portfolios,
            ..terms.clone()
        }),
    };
    let requests: Vec<_> = batches(portfolios).into_iter().map(request).collect();
    let mut stream = client.call(async |link| {
        let mut service =
            MarginServiceClient::new(link).max_decoding_message_size(MAX_ANSWER_BYTES);
        service
            .stream_margins(tokio_stream::iter(requests.clone()))
            .await
    })?;
    let mut all = v1::CalculateMarginsResponse::default();
    while all.portfolios.len() < count {
        let stopped =
            || Failure::Unavailable("the server stopped before it had answered".to_owned());
        let answer = client.next(&mut stream).map_err(failure_of)?;
        let batch = answer.and_then(|answer| answer.batch).ok_or_else(stopped)?;
        (all.sequence, all.time) = (batch.sequence, batch.time);
        all.portfolios.extend(batch.portfolios);
    }
    Ok(all)
}

pub(super) fn changes(
    client: &Client,
    since: v1::MarketMoment,
    mut until: Option<v1::MarketMoment>,
    portfolios: Vec<v1::Portfolio>,
) -> Result<v1::ExplainMarginChangeResponse, Failure> {
    let (mut all, mut causes) = (v1::ExplainMarginChangeResponse::default(), BTreeMap::new());
    for portfolios in batches(portfolios) {
        let request = v1::ExplainMarginChangeRequest {
            portfolios,
            since: Some(since),
            until,
        };
        let answer = call!(client, MarginServiceClient::explain_margin_change, request)?;
        until = until.or(Some(v1::MarketMoment {
            moment: Some(Moment::Sequence(answer.sequence)),
        }));
        (all.since_sequence, all.sequence) = (answer.since_sequence, answer.sequence);
        all.more_causes |= answer.more_causes;
        all.portfolios.extend(answer.portfolios);
        causes.extend(
            answer
                .causes
                .into_iter()
                .map(|cause| ((cause.sequence, cause.asset.clone()), cause)),
        );
    }
    all.causes = causes.into_values().collect();
    Ok(all)
}
