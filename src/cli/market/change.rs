//! An edit of reference data: what it would change, and applying it.

use jiff::civil::Date;
use serde_json::{Value as Json, json};

use crate::cli::client::{Client, sender};
use crate::cli::confirm::{Changes, outcome};
use crate::cli::view::{Documents, Writes, count, say, words};
use crate::cli::{Failure, json};
use crate::engine::decide::concerns::{of_definition, of_starting_prices};
use crate::files::market::facts::Facts;
use crate::files::market::text::date;
use crate::files::market::{Market, Places};
use crate::market::Calendar;
use crate::proto::v1;
use crate::proto::v1::reference_data_service_client::ReferenceDataServiceClient;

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
            let bounds = documents.bounds_of(&after.code);
            let mut concerns = of_definition(before, &after, bounds, today);
            concerns.extend(
                before
                    .iter()
                    .flat_map(|listed| of_starting_prices(listed, &given, bounds)),
            );
            for concern in &concerns {
                changes.add(&concern.clone().write(&given.code));
            }
            if before.is_none() {
                changes.follows(&given.code, "asset", "", describe_new(&given, &after));
                request.assets.push(given);
            } else if changes.compare(&old, &new) {
                is_pending = true;
                request.assets.push(given);
            } else if !concerns.is_empty() {
                request.assets.push(given);
            }
        }
        request.calendar = whole.calendar.filter(|after| {
            changes.compare(
                &Facts::of_market(standing.calendar.as_ref(), None),
                &Facts::of_market(Some(after), None),
            )
        });
        request.market_parameters = whole.parameters.filter(|after| {
            changes.compare(
                &Facts::of_market(None, standing.parameters.as_ref()),
                &Facts::of_market(None, Some(after)),
            )
        });
        if is_pending {
            changes.note("A change to an open asset waits for its next session, or for `clearing recalculate`.");
        }
        Ok(Self { request, changes })
    }

    /// Adds the option series that differ from the listed ones.
    pub fn add_series(
        &mut self,
        listed: &[v1::SeriesDefinition],
        wanted: Vec<v1::SeriesDefinition>,
        calendar: &Calendar,
        today: Date,
    ) {
        self.request.series =
            super::series::changed(&mut self.changes, listed, wanted, calendar, today);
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
            mut request,
            mut changes,
        } = self;
        request.reason = reason;
        let send = sender!(
            client,
            ReferenceDataServiceClient::apply_reference_data,
            request
        );
        let mut receipt = None;
        let closing = if changes.is_empty() {
            changes.write(&mut std::io::stderr())?;
            "Nothing to change.".to_owned()
        } else {
            let describe = |preview: &v1::ApplyReferenceDataResponse| {
                changes.warn_of(preview.receipt.as_ref());
                Ok(changes.clone())
            };
            let answer = writes.consent.carry_out(send, describe);
            receipt = answer
                .map_err(|failure| super::series::by_code(failure, &request.series))?
                .receipt;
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

/// The server passes over contracts that left at an earlier session, so an old file is no difference.
fn drop_expired(asset: &mut v1::AssetDefinition, documents: &Documents, changes: &mut Changes) {
    let bounds = documents.bounds_of(&asset.code);
    let first_day = date(bounds.and_then(|bounds| bounds.term_date.or(bounds.session_date)));
    let listed = bounds.map_or(&[][..], |bounds| &bounds.contracts);
    let is_gone = |contract: &mut v1::Contract| {
        !contract.perpetual
            && date(contract.last_trading_day) < first_day
            && listed.iter().all(|entry| entry.contract != contract.code)
    };
    let gone: Vec<_> = asset
        .contracts
        .extract_if(.., is_gone)
        .map(|contract| contract.code)
        .collect();
    if !gone.is_empty() {
        changes.note(format!(
            "Expired before {first_day}, and passed over: {}.",
            gone.join(" ")
        ));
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
