//! A day's risk parameters for publication: the market in force, with its prices and bounds.

use jiff::civil::{Date, Time};
use tonic::{Code, Response};

use super::Destination;
use crate::cli::Failure;
use crate::cli::bounds::{FUTURES_COLUMNS, SPREAD_COLUMNS, futures_row, spread_row};
use crate::cli::client::{Client, MAX_ANSWER_BYTES};
use crate::cli::progress::Progress;
use crate::cli::view::{Clock, Documents, Moment, count};
use crate::files::market::{Sheet, sheets};
use crate::proto::v1::get_state_as_of_request::Moment as AsOf;
use crate::proto::v1::history_service_client::HistoryServiceClient;
use crate::proto::v1::{EventKind, GetStateAsOfRequest};

pub(super) fn export(
    client: &Client,
    date: Option<Date>,
    destination: &Destination,
) -> Result<(), Failure> {
    let clock = Clock::read(client)?;
    let mut documents = Documents::with_bounds(client)?;
    let day = date.unwrap_or(clock.today());
    if day > clock.today() {
        return Err(Failure::Input(format!(
            "--date {day}: must not be after today, {}",
            clock.today()
        )));
    }
    if day < clock.today() {
        documents = as_of(
            client,
            &documents,
            clock.instant(Moment::Local(day.to_datetime(Time::MAX)))?,
        )?;
    }
    if documents.assets.is_empty() {
        return Err(Failure::Input(format!(
            "no asset was open on {day}, so there is nothing to publish"
        )));
    }

    let bounds = documents.bounds.iter();
    let futures = bounds.clone().flat_map(|asset| {
        asset
            .contracts
            .iter()
            .map(move |entry| futures_row(asset, entry))
    });
    let spreads = bounds.flat_map(|asset| {
        asset
            .spreads
            .iter()
            .map(move |entry| spread_row(asset, entry))
    });
    let mut sheets = sheets(&documents.current());
    sheets.extend([
        Sheet::new("futures_bounds", FUTURES_COLUMNS, futures),
        Sheet::new("spread_bounds", SPREAD_COLUMNS, spreads),
        Sheet::new(
            "publication",
            &["date", "sequence"],
            [vec![day.to_string(), documents.sequence.to_string()]],
        ),
    ]);
    let what = format!(
        "the risk parameters of {} for {day}",
        count(documents.assets.len(), "asset")
    );
    destination.write(&sheets, &what, documents.sequence)
}

/// What stood at `time`. No asset is ever removed, so today's list has them all.
fn as_of(
    client: &Client,
    today: &Documents,
    time: prost_types::Timestamp,
) -> Result<Documents, Failure> {
    let read = |asset: String, moment| {
        let kinds = [
            EventKind::Calendar,
            EventKind::Market,
            EventKind::Definition,
            EventKind::Bounds,
        ];
        let request = GetStateAsOfRequest {
            asset,
            moment: Some(moment),
            kinds: kinds.map(i32::from).into(),
        };
        client.call(async |link| {
            let mut history =
                HistoryServiceClient::new(link).max_decoding_message_size(MAX_ANSWER_BYTES);
            match history.get_state_as_of(request.clone()).await {
                // The asset opened later.
                Err(status) if status.code() == Code::NotFound => {
                    Ok(Response::new(Default::default()))
                }
                answer => answer,
            }
        })
    };
    let whole = read(String::new(), AsOf::Time(time))?;
    let mut documents = Documents {
        sequence: whole.sequence,
        ..Documents::default()
    };
    documents.extend(whole.documents);
    let progress = Progress::spinner("reading the past");
    for (index, asset) in today.bounds.iter().enumerate() {
        progress.say(format!(
            "reading asset {} of {}",
            index + 1,
            today.bounds.len()
        ));
        documents.extend(read(asset.asset.clone(), AsOf::Sequence(whole.sequence))?.documents);
    }
    Ok(documents)
}
