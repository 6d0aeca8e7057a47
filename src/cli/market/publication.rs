//! A day's risk parameters for publication: the market in force, with its prices, bounds, curves and margins.

use jiff::civil::{Date, Time};

use super::Destination;
use crate::cli::Failure;
use crate::cli::bounds::{FUTURES_COLUMNS, SPREAD_COLUMNS, futures_row, spread_row};
use crate::cli::client::Client;
use crate::cli::margin::own::{OwnMargins, Under};
use crate::cli::past::{When, documents_as_of};
use crate::cli::view::{Clock, Documents, Moment, count, remark};
use crate::engine::{MarginReader, State};
use crate::files::margin::margin_sheets;
use crate::files::market::{Sheet, sheets};
use crate::margin::Market;
use crate::market::Fault;
use crate::proto::v1::get_state_as_of_request::Moment as AsOf;
use crate::proto::v1::{CurveParameters, EventKind};
use crate::wire::margin::wording::describe_fault;
use crate::wire::read_time;

const KINDS: [EventKind; 4] = [
    EventKind::Bounds,
    EventKind::Series,
    EventKind::Curve,
    EventKind::OptionSettlement,
];

pub(super) fn export(
    client: &Client,
    date: Option<Date>,
    when: &When,
    destination: &Destination,
) -> Result<(), Failure> {
    let clock = Clock::read(client)?;
    let today = clock.today();
    let moment = match date {
        Some(day) if day > today => {
            return Err(Failure::Input(format!(
                "--date {day}: must not be after today, {today}"
            )));
        }
        Some(day) if day < today => Some(AsOf::Time(
            clock.instant(Moment::Local(day.to_datetime(Time::MAX)))?,
        )),
        _ => when.moment(client, &clock, None)?,
    };
    let documents = match moment {
        None => Documents::read(client, &KINDS)?,
        Some(moment) => {
            // No asset is ever removed, so today's list has them all.
            let present = Documents::with_bounds(client)?;
            let assets: Vec<_> = present.bounds.iter().map(|each| &*each.asset).collect();
            documents_as_of(client, moment, &assets, &KINDS)?
        }
    };
    let time = documents
        .time
        .map(read_time)
        .transpose()?
        .unwrap_or(clock.now);
    let day = match moment {
        None => today,
        Some(AsOf::Sequence(_)) => clock.zone.to_datetime(time).date(),
        Some(AsOf::Time(asked)) if read_time(asked)? > clock.now => {
            return Err(Fault::invalid("--at", clock.show(Some(asked)), "has not come yet").into());
        }
        Some(AsOf::Time(asked)) => clock.zone.to_datetime(read_time(asked)?).date(),
    };
    if documents.assets.is_empty() {
        return Err(Failure::Input(format!(
            "no asset was open on {day}, so there is nothing to publish"
        )));
    }

    let margins = &OwnMargins::at(&documents, Under::Current, &documents.bounds);
    let bounds = documents.bounds.iter();
    let futures = bounds.clone().flat_map(|asset| {
        asset
            .contracts
            .iter()
            .map(move |entry| futures_row(asset, entry, margins))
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
            &["date", "sequence", "time"],
            [vec![
                day.to_string(),
                documents.sequence.to_string(),
                time.to_string(),
            ]],
        ),
    ]);
    sheets.extend(for_margin(&State::restore(
        documents.sequence,
        time,
        &documents.events,
    )?)?);
    let what = format!(
        "the risk parameters of {} for {day}",
        count(documents.assets.len(), "asset")
    );
    destination.write(&sheets, &what, documents.sequence)
}

/// Margin's inputs, read just as a server reads them, and the curves behind the options' volatilities.
fn for_margin(state: &State) -> Result<Vec<Sheet>, Failure> {
    let reader = MarginReader::new(state);
    let market = Market::new(state.assets().map(|asset| reader.inputs(asset)))?;
    let (mut sheets, faults) = margin_sheets(&market);
    for fault in &faults {
        remark(format!("warning: {}", describe_fault(fault)));
    }
    let curves = state.all_series().flat_map(|(_, series)| {
        let (latest, settled) = (series.curve(), series.settlement());
        let settled = settled.map(|at| {
            (
                "session",
                &at.forward,
                at.years,
                &at.price_scale,
                at.parameters,
            )
        });
        let latest = (
            "latest",
            &latest.forward,
            latest.years,
            &latest.price_scale,
            latest.parameters,
        );
        settled.into_iter().chain([latest]).filter_map(
            |(source, forward, years, scale, parameters)| {
                let CurveParameters { s, a, b, c, d, e } = parameters?;
                let clip = series.terms().settings.clip;
                let names = [
                    series.code().to_string(),
                    source.to_owned(),
                    forward.clone(),
                    scale.clone().unwrap_or_default(),
                ];
                let numbers =
                    [years, s, a, b, c, d, e, clip.floor, clip.cap].map(|value| value.to_string());
                Some(names.into_iter().chain(numbers).collect())
            },
        )
    });
    #[rustfmt::skip]
    let columns = ["series", "source", "forward", "price_scale", "years", "s", "a", "b", "c", "d", "e", "floor", "cap"];
    sheets.push(Sheet::new("option_curves", &columns, curves));
    Ok(sheets)
}
