//! Opening assets, and changing their definitions, the market's parameters and the calendar.

use std::collections::BTreeSet;

use jiff::civil::Date;

use super::{Draft, concerns, timed_change, update};
use crate::engine::AssetState;
use crate::market::limits::MAX_ASSETS;
use crate::market::{AssetDefinition, Fault, FaultKind, Faults};
use crate::proto::journal::{VolatilityCommand, volatility_command};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ApplyReferenceDataRequest};
use crate::risk::AssetBounds;
use crate::wire::asset::{read_definition, write_kind};
use crate::wire::calendar::{read_calendar, write_calendar};
use crate::wire::market::read_market_parameters;
use crate::wire::{Concern, check_reason, parse, read_date, read_list, write_time};

pub(super) fn apply(draft: &mut Draft, request: &ApplyReferenceDataRequest) -> Result<(), Faults> {
    let new_assets = request
        .assets
        .iter()
        .filter(|asset| draft.state().find_asset(&asset.code).is_none());
    Fault::check_limit(
        "assets",
        (draft.state().assets().len() + new_assets.count()).max(request.assets.len()),
        MAX_ASSETS,
    )?;

    let mut faults = Faults::default();
    faults.keep(check_reason(&request.reason));
    let base = Base(request.base_sequence);
    if let Some(calendar) = &request.calendar {
        faults.keep(base.check(
            "the calendar",
            draft.state().published_calendar().change_sequence,
        ));
        faults.keep_under("calendar", set_calendar(draft, calendar));
    }
    let of_update = |it: &v1::AssetUpdate| {
        update::definition(draft.state(), it).map_err(|found| found.of_asset(&it.asset))
    };
    let updated = faults
        .keep_under(
            "updates",
            read_list(&request.updates, MAX_ASSETS, of_update),
        )
        .unwrap_or_default();
    let mut codes = BTreeSet::new();
    for message in request.assets.iter().chain(&updated) {
        let applied = if !codes.insert(message.code.as_str()) {
            Err(Fault::new(
                FaultKind::Duplicate,
                "code",
                &message.code,
                "is given twice",
            )
            .into())
        } else if let Some(asset) = draft.state().find_asset(&message.code).cloned() {
            faults.keep(base.check(&message.code, asset.published_definition().change_sequence));
            change_asset(draft, &asset, message)
        } else {
            open_asset(draft, message)
        };
        faults.keep(applied.map_err(|found| found.of_asset(&message.code)));
    }
    if let Some(parameters) = &request.market_parameters {
        faults.keep(base.check(
            "the market's parameters",
            draft.state().market().change_sequence,
        ));
        let read = read_market_parameters(parameters, |code| {
            codes.contains(code) || draft.state().find_asset(code).is_some()
        });
        if let Some(parameters) = faults.keep_under("market_parameters", read) {
            set_market_parameters(draft, parameters)?;
        }
    }
    for given in &request.series {
        if let Ok((_, listed)) = draft.state().series("", &given.code) {
            faults.keep(base.check(&given.code, listed.published().change_sequence));
        }
    }
    faults.check()?;
    if request.series.is_empty() {
        return Ok(());
    }
    let series = request.series.clone();
    let kind = Some(volatility_command::Kind::ApplySeries(
        v1::ApplySeriesRequest {
            series,
            ..Default::default()
        },
    ));
    super::options::decide(draft, &VolatilityCommand { kind })
}

/// The sequence number at which the caller read what it edited.
struct Base(Option<u64>);

impl Base {
    fn check(&self, what: &str, change_sequence: u64) -> Result<(), Fault> {
        let Some(base) = self.0.filter(|&base| base < change_sequence) else {
            return Ok(());
        };
        let rule = format!(
            "is out of date: {what} changed at sequence number {change_sequence}; read it again"
        );
        Err(Fault::new(FaultKind::Conflict, "base_sequence", base, rule))
    }
}

fn set_calendar(draft: &mut Draft, message: &v1::Calendar) -> Result<(), Faults> {
    let calendar = write_calendar(&read_calendar(message)?);
    if calendar == write_calendar(draft.state().calendar()) {
        return Ok(());
    }
    let (change_sequence, change_time) = (draft.state().sequence(), Some(write_time(draft.now())));
    draft.emit(
        "",
        [Body::Calendar(v1::Calendar {
            change_sequence,
            change_time,
            ..calendar
        })],
    )
}

fn set_market_parameters(
    draft: &mut Draft,
    parameters: v1::MarketParameters,
) -> Result<(), Faults> {
    let before = draft.state().market();
    let current = if draft.state().latest_session().is_some() {
        before.current.clone()
    } else {
        Some(parameters.clone())
    };
    let pending = Some(parameters).filter(|parameters| Some(parameters) != current.as_ref());
    if (&current, &pending) == (&before.current, &before.pending) {
        return Ok(());
    }
    draft.emit(
        "",
        [Body::Market(v1::Market {
            current,
            pending,
            change_sequence: draft.state().sequence(),
        })],
    )
}

fn open_asset(draft: &mut Draft, message: &v1::AssetDefinition) -> Result<(), Faults> {
    let mut faults = check_contracts_are_free(draft, message);
    let definition = faults.keep(read_definition(message, &[]));
    let date = faults.optional("opening_date", message.opening_date.map(read_date));
    let spot = faults.optional("opening_spot", message.opening_spot.as_ref().map(parse));
    let date = date.unwrap_or_else(|| draft.state().calendar().date_at(draft.now()));
    faults.keep_under(
        "opening_date",
        super::session::check_not_far_ahead(draft, date),
    );
    let definition = faults.finish(definition)?;

    let bounds = AssetBounds::open(&definition, draft.state().calendar(), date, spot)?;
    let listed = without_expired(draft, &definition, &bounds);
    let events = draft
        .definition_event(None, &listed, &listed)
        .into_iter()
        .chain([draft.bounds_event(&listed, &bounds, &[], None)?]);
    draft.emit(&message.code, events)
}

fn change_asset(
    draft: &mut Draft,
    asset: &AssetState,
    message: &v1::AssetDefinition,
) -> Result<(), Faults> {
    let mut faults = check_contracts_are_free(draft, message);
    let current = asset.definition();
    let next = faults.keep(read_definition(message, current.contracts()));
    if next
        .as_ref()
        .is_some_and(|next| next.kind() != current.kind())
    {
        let rule = format!(
            "cannot change once the asset is open; it is {}",
            write_kind(current.kind()).as_str_name()
        );
        faults.add(Fault::precondition(
            "kind",
            message.kind().as_str_name(),
            rule,
        ));
    }
    if let Some(next) = &next {
        faults.keep(asset.bounds().check_signs(next));
    }
    let next = without_expired(draft, &faults.finish(next)?, asset.bounds());
    if let Some(lost) = current
        .contracts()
        .iter()
        .find(|listed| next.contract(&listed.code).is_none())
    {
        let rule = format!(
            "would expire before the asset's last session, {}, although it is listed",
            asset.bounds().date
        );
        return Err(Fault::precondition("contracts.code", &lost.code, rule).into());
    }

    if let Some(listed) = &asset.published_definition().current {
        let ignored = concerns::of_starting_prices(listed, message, Some(asset.published_bounds()));
        draft.raise_all(asset.code(), ignored);
    }
    let Some(event) = draft.definition_event(Some(asset), current, &next) else {
        return Ok(());
    };
    draft.raise_all(
        asset.code(),
        super::session::dropped_dividends(asset, &next, Date::MAX),
    );
    draft.emit(asset.code(), [event])?;
    timed_change::announce_again(draft, asset.code())
}

/// Leaves out what expired before the bounds' date, so that an old file can be applied again.
fn without_expired(
    draft: &mut Draft,
    definition: &AssetDefinition,
    bounds: &AssetBounds,
) -> AssetDefinition {
    for contract in definition
        .contracts()
        .iter()
        .filter(|contract| contract.expiry.is_before(bounds.listed_from()))
    {
        let concern = Concern::new(v1::ConcernCode::ExpiredContractLeftOut).about(&contract.code);
        draft.raise(
            definition.code(),
            concern.with("date", bounds.listed_from()),
        );
    }
    definition.on(bounds.listed_from())
}

fn check_contracts_are_free(draft: &Draft, message: &v1::AssetDefinition) -> Faults {
    let taken = message
        .contracts
        .iter()
        .enumerate()
        .filter_map(|(index, contract)| {
            let owner = draft
                .state()
                .find_contract(&contract.code)
                .filter(|owner| **owner.code() != message.code)?;
            Some(Fault::new(
                FaultKind::Duplicate,
                format!("contracts[{index}].code"),
                &contract.code,
                format!("belongs to {}", owner.code()),
            ))
        });
    taken.collect()
}
