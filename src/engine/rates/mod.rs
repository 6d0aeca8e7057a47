//! The rouble rates that the engine keeps and computes by itself.
//!
//! Two duties watch the feed and put what they saw into a command; the results are decided from
//! that command and the state alone, so an audit can compute them again.

mod fixing;
mod probabilities;
mod reference;
mod window;

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::sync::Arc;

use jiff::civil::Date;

use self::reference::Reference;
use super::Duty;
use super::decide::Draft;
use crate::market::{Fault, Faults};
use crate::proto::journal::rates_command::Kind;
use crate::proto::journal::{RatesCommand, Record, command};
use crate::proto::v1::{self, event::Body};
use crate::rates::RepoTenor;
use crate::wire::rates::rusfar::read_tenor;
use crate::wire::{read_date, required};

/// Names one fixing, and orders them: by day, then shortest tenor first.
pub(crate) type FixingKey = (Date, RepoTenor);

/// Fixings, probabilities and what they rest on. A clone shares them all.
#[derive(Debug, Clone, Default)]
pub(crate) struct RatesState {
    reference: Arc<Reference>,
    fixings: Arc<BTreeMap<FixingKey, Arc<v1::RusfarFixing>>>,
    probabilities: Option<Arc<v1::KeyRateProbabilities>>,
}

impl RatesState {
    pub(crate) fn reference_data(&self) -> &v1::RateReferenceData {
        &self.reference.message
    }

    /// Every fixing, oldest first.
    pub(crate) fn fixings(&self) -> impl DoubleEndedIterator<Item = &v1::RusfarFixing> {
        self.fixings_in(..).map(|(_, fixing)| fixing)
    }

    pub(crate) fn fixings_in(
        &self,
        keys: impl RangeBounds<FixingKey>,
    ) -> impl DoubleEndedIterator<Item = (FixingKey, &v1::RusfarFixing)> {
        self.fixings
            .range(keys)
            .map(|(&key, fixing)| (key, &**fixing))
    }

    /// The probabilities that were published last.
    pub(crate) fn probabilities(&self) -> Option<&v1::KeyRateProbabilities> {
        self.probabilities.as_deref()
    }

    fn last_fixing_day(&self) -> Option<Date> {
        self.fixings.last_key_value().map(|(&(date, _), _)| date)
    }

    pub(super) fn apply(&mut self, body: &Body) -> Result<(), Faults> {
        match body {
            Body::RateReferenceData(message) => {
                self.reference = Arc::new(Reference::read(message)?)
            }
            Body::RusfarFixing(fixing) => {
                let key = fixing_key(fixing.date, fixing.tenor)?;
                Arc::make_mut(&mut self.fixings).insert(key, Arc::new(fixing.clone()));
            }
            Body::KeyRateProbabilities(probabilities) => {
                self.probabilities = Some(Arc::new(probabilities.clone()))
            }
            _ => {
                return Err(
                    Fault::invalid("event", "", "does not belong to the whole market").into(),
                );
            }
        }
        Ok(())
    }

    pub(super) fn snapshot(&self) -> Vec<Body> {
        let reference = Some(self.reference_data()).filter(|data| data.change_sequence > 0);
        let reference = reference.cloned().map(Body::RateReferenceData);
        let fixings = self.fixings().cloned().map(Body::RusfarFixing);
        let probabilities = self
            .probabilities()
            .cloned()
            .map(Body::KeyRateProbabilities);
        reference
            .into_iter()
            .chain(fixings)
            .chain(probabilities)
            .collect()
    }
}

/// Reads the fields `date` and `tenor`.
fn fixing_key(date: Option<crate::proto::Date>, tenor: i32) -> Result<FixingKey, Faults> {
    let mut faults = Faults::default();
    let date = faults.keep_under("date", required(date, read_date));
    let tenor = faults.keep_under("tenor", read_tenor(tenor));
    faults.finish(date.zip(tenor))
}

pub(super) fn document_key(body: &Body) -> Option<String> {
    let Body::RusfarFixing(fixing) = body else {
        return None;
    };
    let (date, tenor) = fixing_key(fixing.date, fixing.tenor).ok()?;
    Some(format!("{date} {tenor}"))
}

/// A rates command as the journal holds it.
pub(crate) fn command(kind: Kind) -> command::Kind {
    command::Kind::Rates(RatesCommand { kind: Some(kind) })
}

pub(super) fn decide(draft: &mut Draft, command: &RatesCommand) -> Result<(), Faults> {
    match &command.kind {
        Some(Kind::UpdateReferenceData(request)) => reference::update(draft, request),
        Some(Kind::FixRusfar(window)) => {
            let fixings = fixing::calculate(draft.state(), window)?;
            fixing::publish(draft, fixings)
        }
        Some(Kind::VoidRusfar(request)) => fixing::void(draft, request),
        Some(Kind::PublishProbabilities(quotes)) => probabilities::publish(draft, quotes),
        None => Err(Fault::invalid(
            "command",
            "",
            "is of a kind that this version does not know",
        )
        .into()),
    }
}

pub(super) fn duties() -> Vec<Box<dyn Duty>> {
    vec![
        Box::new(probabilities::DailyProbabilities),
        Box::new(window::DailyFixings::default()),
    ]
}

/// No caller reads the receipt of what a duty did, so its warnings go to the log.
fn log_warnings(record: Option<&Record>) {
    for warning in record.iter().flat_map(|record| &record.warnings) {
        tracing::warn!(
            warning = warning.message,
            "a published rate deserves a look"
        );
    }
}
