//! From the futures' quotes at 11:30 to the day's key-rate probabilities.

use jiff::civil::Date;

use crate::engine::{Draft, State};
use crate::market::Faults;
use crate::proto::journal::PublishProbabilities;
use crate::proto::v1::{
    ConcernCode, KeyRateCalculation, KeyRateProbabilities, MonthQuote, event::Body,
};
use crate::rates::KeyRateInputs;
use crate::wire::rates::key_rate::{calculation, read_futures};
use crate::wire::{Concern, read_date, required, write_time};

/// A day on which they cannot be had is published too, with the cause, so that no one takes yesterday's for today's.
pub(super) fn publish(draft: &mut Draft, seen: &PublishProbabilities) -> Result<(), Faults> {
    let date = required(seen.date, read_date)?;
    let outcome = match &seen.problem {
        Some(problem) => Err(problem.clone()),
        None => calculate(draft.state(), date, &seen.futures).map_err(|faults| faults.to_string()),
    };
    let concerns = match &outcome {
        Ok(_) => draft.state().rates().reference().concerns(date),
        Err(problem) => vec![
            Concern::new(ConcernCode::NoProbabilities)
                .with("date", date)
                .because(problem),
        ],
    };
    draft.raise_all("", concerns);
    let probabilities = KeyRateProbabilities {
        date: seen.date,
        publish_time: Some(write_time(draft.now())),
        futures: seen.futures.clone(),
        problem: outcome.as_ref().err().cloned(),
        calculation: outcome.ok(),
    };
    draft.emit("", [Body::KeyRateProbabilities(probabilities)])
}

fn calculate(
    state: &State,
    date: Date,
    quotes: &[MonthQuote],
) -> Result<KeyRateCalculation, Faults> {
    let values = state.rates().reference();
    calculation(&KeyRateInputs {
        step: values.step,
        meetings: values.meetings.clone(),
        futures: read_futures(quotes).map_err(|faults| faults.under("futures"))?,
        ..KeyRateInputs::with_history(date, None, values.history.clone())?
    })
}
