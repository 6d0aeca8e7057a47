//! CSV that is safe to open in a spreadsheet: no text can become a formula, and numbers stay numbers.

use std::borrow::Cow;
use std::io::{self, Write};

/// A spreadsheet takes a cell that begins with this for text.
const GUARD: char = '\'';

/// Writes comma-separated UTF-8. The first of `rows` is the header.
pub(crate) fn write_csv<R>(out: impl Write, rows: impl IntoIterator<Item = R>) -> io::Result<()>
where
    R: IntoIterator<Item: AsRef<str>>,
{
    // The crate's own conversion hides the kind of the error, and with it a closed pipe.
    let unwrapped = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    };
    let mut writer = csv::Writer::from_writer(out);
    for row in rows {
        for cell in row {
            writer
                .write_field(guarded(cell.as_ref()).as_bytes())
                .map_err(unwrapped)?;
        }
        writer.write_record(None::<&[u8]>).map_err(unwrapped)?;
    }
    writer.flush()
}

/// Whether `text` is a number and nothing else.
pub(crate) fn is_number(text: &str) -> bool {
    text.parse::<f64>().is_ok_and(f64::is_finite)
}

/// Undoes the guard at the start of a cell, so that an export reads back as it was.
pub(super) fn without_guard(text: &str) -> &str {
    text.strip_prefix(GUARD)
        .filter(|rest| opens_formula(rest))
        .unwrap_or(text)
}

/// A spreadsheet set to semicolons or tabs starts new cells inside ours, so those are guarded too.
fn guarded(text: &str) -> Cow<'_, str> {
    let parts = || text.split_inclusive([';', '\t', '\n', '\r']);
    if is_number(text) || !parts().any(opens_formula) {
        return text.into();
    }
    let guard = |part| {
        if opens_formula(part) {
            format!("{GUARD}{part}")
        } else {
            part.to_owned()
        }
    };
    parts().map(guard).collect::<String>().into()
}

fn opens_formula(text: &str) -> bool {
    let is_skipped = |c: char| c.is_whitespace() || c.is_control() || c == '"' || c == GUARD;
    text.trim_start_matches(is_skipped)
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
