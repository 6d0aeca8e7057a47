//! How a folder's option series differ from the server's.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;

use crate::cli::Failure;
use crate::cli::confirm::Changes;
use crate::cli::view::count;
use crate::files::market::series::facts;
use crate::files::market::text::date;
use crate::market::Calendar;
use crate::proto::v1::SeriesDefinition;

/// Adds the differences, and gives the series that have any. One that the files lack is left alone.
pub(super) fn changed(
    changes: &mut Changes,
    listed: &[SeriesDefinition],
    mut wanted: Vec<SeriesDefinition>,
    calendar: &Calendar,
    today: Date,
) -> Vec<SeriesDefinition> {
    let mut listed: BTreeMap<_, _> = listed.iter().map(|series| (&series.code, series)).collect();
    let mut expired = Vec::new();
    wanted.retain(|after| {
        let last_day = date(after.last_trading_day);
        let Some(before) = listed.remove(&after.code) else {
            let is_expired = last_day < today.to_string();
            if is_expired {
                expired.push(after.code.clone());
            } else {
                let strikes = count(after.strikes.len(), "strike");
                changes.follows(
                    &after.code,
                    "series",
                    "",
                    format!("new: on {}, until {last_day}, {strikes}", after.future),
                );
            }
            return !is_expired;
        };
        let [old, new] = [before, after].map(|series| facts(series, calendar));
        let mut differs = false;
        for [code, field, old, new] in old.beside(&new).filter(|[.., old, new]| old != new) {
            differs = true;
            if field == "strikes" {
                changes.follows(
                    code,
                    "strikes removed, added",
                    only_in(old, new),
                    only_in(new, old),
                );
            } else {
                changes.follows(code, field, old, new);
            }
        }
        differs
    });
    if !expired.is_empty() {
        changes.note(format!(
            "Expired before {today}, and passed over: {}.",
            expired.join(" ")
        ));
    }
    if !listed.is_empty() {
        let codes: Vec<_> = listed.into_keys().map(String::as_str).collect();
        changes.note(format!(
            "Series not in the files, and left alone: {}.",
            codes.join(" ")
        ));
    }
    wanted
}

fn only_in(one: &str, other: &str) -> String {
    let other: BTreeSet<_> = other.split(' ').collect();
    let own = one.split(' ').filter(|strike| !other.contains(strike));
    own.collect::<Vec<_>>().join(" ")
}

/// The server names a series by its position among those that were sent, which no file shows.
pub(super) fn by_code(failure: Failure, sent: &[SeriesDefinition]) -> Failure {
    let Failure::Input(text) = failure else {
        return failure;
    };
    let name = |text: String, (position, series): (usize, &SeriesDefinition)| {
        text.replace(
            &format!("series[{position}]."),
            &format!("series {}, ", series.code),
        )
    };
    Failure::Input(sent.iter().enumerate().fold(text, name))
}
