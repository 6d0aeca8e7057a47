//! The margin page's view: pasted positions, margined on the present state and then forgotten.

use serde::Deserialize;
use serde_json::{Value, json};

use super::views::{Scene, json_of};
use crate::files::margin::Accounts;
use crate::files::market::text::read_word;
use crate::market::limits::MAX_PASTED_BYTES;
use crate::market::{Fault, FaultKind, Faults};
use crate::proto::v1::{self, Direction};
use crate::wire::margin::{Basis, wording};

/// Accounts whose working is sent; the rest get their margins alone.
const EXPLAINED_ACCOUNTS: usize = 10;

/// What the page's form chooses.
#[derive(Deserialize)]
pub(super) struct Choices {
    category: String,
    offsets: String,
    /// Shifts to suppose of every asset: up if positive, down if negative.
    shifts: i32,
}

impl Scene {
    /// Whatever keeps all the positions from being read is the view's `problems`.
    pub(super) fn margin(&self, choices: &Choices, pasted: &[u8]) -> Value {
        let (accounts, problems) = match self.accounts(choices, pasted) {
            Ok(read) => read,
            Err(faults) => (Vec::new(), faults.iter().map(Fault::to_string).collect()),
        };
        json!({"accounts": accounts, "problems": problems})
    }

    fn accounts(
        &self,
        choices: &Choices,
        pasted: &[u8],
    ) -> Result<(Vec<Value>, Vec<String>), Faults> {
        if pasted.trim_ascii().is_empty() {
            return Ok(Default::default());
        }
        if pasted.len() > MAX_PASTED_BYTES {
            let rule = format!(
                "are past the limit of {} KiB; `clearing margin` takes a file",
                MAX_PASTED_BYTES >> 10
            );
            return Err(Fault::new(FaultKind::Limit, "the positions", "", rule).into());
        }
        let mut accounts = Accounts::from_bytes("the positions", pasted.to_vec())?;
        accounts.default_to(
            read_word(&choices.category)
                .map_err(|rule| Fault::invalid("category", &choices.category, rule))?,
            read_word(&choices.offsets)
                .map_err(|rule| Fault::invalid("offsets", &choices.offsets, rule))?,
        );
        let mut basis = Basis::new(
            self.runtime.margin.at_least(&self.state)?.market.clone(),
            self.now,
        );
        if choices.shifts != 0 {
            let direction = if choices.shifts > 0 {
                Direction::Up
            } else {
                Direction::Down
            };
            basis.suppose_shifts(&[v1::SupposedShifts {
                asset: String::new(),
                direction: direction.into(),
                count: choices.shifts.unsigned_abs(),
            }])?;
        }
        let (first, rest) = accounts
            .portfolios
            .split_at(accounts.portfolios.len().min(EXPLAINED_ACCOUNTS));
        let mut answers = [basis.answer(first, true), basis.answer(rest, false)].concat();
        accounts.origins.locate(&mut answers);
        let doubts = answers.iter().flat_map(wording::describe_warnings);
        accounts.warnings.extend(doubts);
        Ok((
            answers.into_iter().map(account).collect(),
            accounts.warnings,
        ))
    }
}

/// The working that is shown is the what-if's, if there is one.
fn account(mut answer: v1::PortfolioMargin) -> Value {
    let working = answer.what_if_working.take().or(answer.working.take());
    let unit = |unit: &v1::MarginUnit| {
        let future = |future: &v1::FutureWorking| {
            json!({
                "working": json_of(future),
                "levels": wording::describe_levels(future),
                "scenario": wording::describe_scenario(future),
            })
        };
        json!({
            "name": wording::describe_unit(unit),
            "setBy": wording::describe_binding(unit),
            "working": json_of(&v1::MarginUnit { futures: Vec::new(), ..unit.clone() }),
            "futures": unit.futures.iter().map(future).collect::<Value>(),
        })
    };
    json!({
        "answer": json_of(&answer),
        "faults": answer.faults.iter().map(wording::describe_fault).collect::<Value>(),
        "offsetsSaved": working.as_ref().map(|working| &working.offsets_saved),
        "units": working.iter().flat_map(|working| &working.units).map(unit).collect::<Value>(),
    })
}
