//! Files of curve parameters: the exchange's coefficients, and what `clearing fit --csv` prints.

use std::collections::HashMap;
use std::path::Path;

use jiff::civil::DateTime;

use crate::files::table::{Hints, Names, Table};
use crate::market::{Fault, Faults};
use crate::vol::{Clip, Curve, Parameters};

const PARAMETERS: [Names; 6] = [&["s"], &["a"], &["b"], &["c"], &["d"], &["e"]];
/// The column that marks a file as the exchange's, with its own meaning of s.
const EXCHANGE_NAME: Names = &["small_name"];

/// One row of the exchange's file.
#[derive(Debug)]
pub(crate) struct PublishedCurve {
    pub(crate) series: String,
    pub(crate) time: DateTime,
    /// With s converted from the file's y = x − s.
    pub(crate) curve: Curve,
}

/// Reads the exchange's coefficient file, in its own order.
pub(crate) fn read_published_curves(
    path: &Path,
    hints: &Hints,
) -> Result<Vec<PublishedCurve>, Faults> {
    published_curves(Table::open(
        path,
        hints,
        &[&PARAMETERS[..], &[EXCHANGE_NAME]].concat(),
    )?)
}

/// Reads the parameters that each series starts from: in the exchange's file, its latest before expiry.
pub(crate) fn read_starts(
    path: &Path,
    hints: &Hints,
) -> Result<HashMap<String, Parameters>, Faults> {
    let mut table = Table::open(path, hints, &PARAMETERS)?;
    if table.column::<&str>(EXCHANGE_NAME).is_present() {
        let mut rows = published_curves(table)?;
        rows.retain(|row| row.curve.years() > 0.0);
        rows.sort_by_key(|row| row.time);
        return Ok(rows
            .into_iter()
            .map(|row| (row.series, row.curve.parameters()))
            .collect());
    }

    let series = table.column::<&str>(&["series"]);
    let columns = PARAMETERS.map(|names| table.column::<f64>(names));
    let mut starts = HashMap::new();
    table.rows(|row| {
        let name = row.required(series);
        // A series with no curve is printed with no parameters.
        columns
            .into_iter()
            .find_map(|column| row.optional(column))?;
        let parameters = all_six(columns.map(|column| row.required(column)))?;
        row.check_row(parameters.check())?;
        if starts.insert(name?.to_owned(), parameters).is_some() {
            row.check_row(Err::<(), _>(Fault::invalid(
                "series",
                name?,
                "is given twice",
            )));
        }
        Some(())
    })?;
    Ok(starts)
}

fn published_curves(mut table: Table) -> Result<Vec<PublishedCurve>, Faults> {
    let series = table.column::<&str>(EXCHANGE_NAME);
    let time = table.column::<DateTime>(&["tms"]);
    let (forward, years) = (
        table.column::<f64>(&["fut_price"]),
        table.column::<f64>(&["t"]),
    );
    let columns = PARAMETERS.map(|names| table.column::<f64>(names));
    table.rows(|row| {
        let (series, time, forward, years) = (
            row.required(series),
            row.required(time),
            row.required(forward),
            row.required(years),
        );
        let parameters =
            all_six(columns.map(|column| row.required(column)))?.with_shift_scaled(years?);
        let curve = row.check_row(Curve::new(parameters, Clip::default(), forward?, years?))?;
        Some(PublishedCurve {
            series: series?.to_owned(),
            time: time?,
            curve,
        })
    })
}

fn all_six([s, a, b, c, d, e]: [Option<f64>; 6]) -> Option<Parameters> {
    Some(Parameters {
        s: s?,
        a: a?,
        b: b?,
        c: c?,
        d: d?,
        e: e?,
    })
}
