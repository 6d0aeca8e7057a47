//! An edit of reference data: what it would change, and applying it.

use jiff::civil::Date;
use serde_json::{Value as Json, json};

use crate::cli::client::{Client, call};
use crate::cli::confirm::{Changes, outcome};
use crate::cli::view::{Documents, Writes, count, say, words};
use crate::cli::{Failure, json};
use crate::files::market::facts::Facts;
use crate::files::market::text::{date, last_trading_day};
use crate::files::market::{Market, Places};
use crate::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use crate::proto::v1::{self, AssetKind};

/// The parts of a market that differ from the server's.
pub(super) struct Edit {
    request: v1::ApplyReferenceDataRequest,
    pub changes: Changes,
}

impl Edit {
    /// Compares here rather than by a dry run, so that a caller who may only read can see a difference.
    pub fn new(
        documents: &Documents,
        wanted: Market,
        places: &Places,
        today: Date,
    ) -> Result<Self, Failure> {
        let standing = documents.next();
        let whole = wanted.completed(&documents.current(), places)?;
        let mut request = v1::ApplyReferenceDataRequest {
            base_sequence: Some(documents.sequence),
            ..Default::default()
        };
        let mut changes = Changes::default();
        let mut is_pending = false;

        for (given, mut after) in wanted.assets.into_iter().zip(whole.assets) {
            let before = standing.asset(&given.code);
            let old = before.map(Facts::of_asset).unwrap_or_default();
            if before.is_some() {
                drop_expired(&mut after, documents, &mut changes);
            }
            let new = Facts::of_asset(&after);
            call_out_percentages(&mut changes, after.kind(), &old, &new);
            call_out_expiries(&mut changes, &old, &new);
            let worth = nearest_worth(&after, documents.bounds_of(&after.code));
            call_out_dividends(&mut changes, &old, &new, worth, today);
            if before.is_none() {
                changes.follows(&given.code, "asset", "", describe_new(&given, &after));
                request.assets.push(given);
            } else if compare(&mut changes, &old, &new) {
                is_pending = true;
                request.assets.push(given);
            }
        }
        request.calendar = whole.calendar.filter(|after| {
            compare(
                &mut changes,
                &Facts::of_market(standing.calendar.as_ref(), None),
                &Facts::of_market(Some(after), None),
            )
        });
        request.market_parameters = whole.parameters.filter(|after| {
            compare(
                &mut changes,
                &Facts::of_market(None, standing.parameters.as_ref()),
                &Facts::of_market(None, Some(after)),
            )
        });
        if is_pending {
            changes.note("A change to an open asset waits for its next session, or for `clearing recalculate`.");
        }
        Ok(Self { request, changes })
    }

    /// Asks, applies and prints. `extend` adds a command's own findings to the JSON answer.
    pub fn apply(
        self,
        client: &Client,
        writes: &Writes,
        reason: String,
        extend: impl FnOnce(&mut Json),
    ) -> Result<(), Failure> {
        let Self {
            request,
            mut changes,
        } = self;
        let send = |request_id, dry_run| {
            let request = v1::ApplyReferenceDataRequest {
                request_id,
                dry_run,
                reason: reason.clone(),
                ..request.clone()
            };
            call!(
                client,
                ReferenceDataServiceClient::apply_reference_data,
                request
            )
        };
        let mut receipt = None;
        let closing = if changes.is_empty() {
            "Nothing to change.".to_owned()
        } else {
            let describe = |preview: &v1::ApplyReferenceDataResponse| {
                changes.warn_of(preview.receipt.as_ref());
                Ok(changes.clone())
            };
            receipt = writes.consent.carry_out(send, describe)?.receipt;
            outcome(receipt.as_ref(), "Applied")
        };
        let mut value = json!(changes);
        value["receipt"] = json!(receipt.as_ref().map(json::of));
        extend(&mut value);
        Ok(writes
            .format
            .print_with(&value, &changes.table(), |out| say(out, closing))?)
    }
}

/// Adds the values that differ, and says whether any does.
fn compare(changes: &mut Changes, before: &Facts, after: &Facts) -> bool {
    let mut differs = false;
    for [subject, field, old, new] in before.beside(after) {
        differs |= old != new;
        changes.set(subject, field, old, new);
    }
    differs
}

/// The server passes over contracts that left at an earlier session, so an old file is no difference.
fn drop_expired(asset: &mut v1::AssetDefinition, documents: &Documents, changes: &mut Changes) {
    let bounds = documents.bounds_of(&asset.code);
    let session_date = date(bounds.and_then(|bounds| bounds.session_date));
    let listed = bounds.map_or(&[][..], |bounds| &bounds.contracts);
    let is_gone = |contract: &mut v1::Contract| {
        !contract.perpetual
            && date(contract.last_trading_day) < session_date
            && listed.iter().all(|entry| entry.contract != contract.code)
    };
    let gone: Vec<_> = asset
        .contracts
        .extract_if(.., is_gone)
        .map(|contract| contract.code)
        .collect();
    if !gone.is_empty() {
        changes.note(format!(
            "Expired before {session_date}, and passed over: {}.",
            gone.join(" ")
        ));
    }
}

/// A rate of 100% or more is far more often a percentage typed for a fraction, also where there is no old value to go by.
fn call_out_percentages(changes: &mut Changes, kind: AssetKind, before: &Facts, after: &Facts) {
    for [subject, field, old, new] in before.beside(after) {
        let is_fraction = field.starts_with("margin_rate")
            || field.starts_with("interest_rate.")
            || (field.starts_with("interest_risk_rate.") && kind == AssetKind::Price);
        if is_fraction && old.is_empty() {
            changes.check_fraction(subject, field, new);
        }
    }
}

/// The exchange seldom moves a last trading day, while files with `today+30` move it every day.
fn call_out_expiries(changes: &mut Changes, before: &Facts, after: &Facts) {
    for [contract, field, old, new] in before.beside(after) {
        if field == "last_trading_day" && old != new && !old.is_empty() && !new.is_empty() {
            changes.call_out(format!(
                "{contract} is listed already, and its last trading day goes from {old} to {new}"
            ));
        }
    }
}

/// What one of the nearest contracts is worth, in roubles.
fn nearest_worth(asset: &v1::AssetDefinition, bounds: Option<&v1::AssetBounds>) -> Option<f64> {
    let nearest = asset
        .contracts
        .iter()
        .min_by_key(|contract| last_trading_day(contract))?;
    let mut listed = bounds.iter().flat_map(|bounds| &bounds.contracts);
    let price = match listed.find(|entry| entry.contract == nearest.code) {
        Some(entry) => &entry.settlement_price,
        None => nearest.starting_price.as_ref()?,
    };
    let [price, min_step, step_price] =
        [price, &nearest.min_step, &nearest.step_price].map(|text| text.parse::<f64>().ok());
    Some(price?.abs() / min_step? * step_price?)
}

/// A new dividend has no old value to go by, so it is held against the date and a contract's worth.
fn call_out_dividends(
    changes: &mut Changes,
    before: &Facts,
    after: &Facts,
    worth: Option<f64>,
    today: Date,
) {
    for [asset, field, old, new] in before.beside(after).filter(|[.., old, new]| old != new) {
        let Some(Ok(ex_date)) = field.strip_prefix("dividend.").map(str::parse::<Date>) else {
            continue;
        };
        if old.is_empty() && ex_date < today {
            changes.call_out(format!("{asset} {field} goes ex before today, {today}"));
        }
        let amount: f64 = new.split(' ').flat_map(str::parse::<f64>).sum();
        if let Some(worth) = worth.filter(|worth| amount > worth / 2.0) {
            changes.call_out(format!(
                "{asset} {field} is {new} roubles a contract, over half the nearest contract's worth of {worth:.0}"
            ));
        }
    }
}

fn describe_new(given: &v1::AssetDefinition, asset: &v1::AssetDefinition) -> String {
    let rates = asset
        .parameters
        .as_ref()
        .and_then(|all| all.margin_rates.clone())
        .unwrap_or_default();
    let opening = given
        .opening_date
        .map(|day| format!(", from {}", date(Some(day))));
    let (kind, contracts) = (
        words(asset.kind()),
        count(asset.contracts.len(), "contract"),
    );
    format!(
        "new: {kind}, {contracts}, margin rates {} {} {}{}",
        rates.level1,
        rates.level2,
        rates.level3,
        opening.unwrap_or_default()
    )
}
