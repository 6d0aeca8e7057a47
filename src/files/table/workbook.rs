//! The sheets of an .xlsx workbook as grids. Numbers keep their value, and dates become ISO text.

use std::borrow::Cow;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use zip::read::ZipReadOptions;
use zip::result::ZipResult;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::grid::{Grid, Stored};
use super::header::{Block, NearMiss, find_header};
use super::names::same_name;
use super::{Hints, MAX_FILE_BYTES, Names, format, too_large};
use crate::market::{Fault, Faults};

/// How a zip archive, which a workbook is, begins.
pub(super) const SIGNATURE: &[u8] = b"PK\x03\x04";
/// The formats `0%` and `0.00%`, which a workbook need not spell out.
const PERCENTAGE_FORMAT_IDS: [u32; 2] = [9, 10];

type Workbook<'b> = Xlsx<Cursor<&'b [u8]>>;

/// The table on the one visible sheet that has the required columns, or on the chosen sheet.
pub(super) fn find_table(
    name: &str,
    bytes: &[u8],
    hints: &Hints,
    required: &[Names],
) -> Result<Block, Faults> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(name, error))?;
    let parts = archive.file_names_raw().map(String::from_utf8_lossy);
    let parts: Vec<_> = parts.map(Cow::into_owned).collect();
    format::check_parts(name, &parts)?;
    let unpacked = unpack(&mut archive, &parts).map_err(|error| damaged(name, error))?;
    let bytes = unpacked.ok_or_else(|| too_large(name))?;
    let mut workbook = Workbook::new(Cursor::new(&bytes)).map_err(|error| damaged(name, error))?;
    let (mut found, mut miss) = (None::<(String, Block)>, NearMiss::default());
    for sheet in candidate_sheets(name, &workbook, hints)? {
        let place = format!("{name}, sheet {}", sheet.escape_debug());
        let grid = read_sheet(&mut workbook, &sheet).map_err(|error| damaged(name, error))?;
        if grid.text_bytes() > MAX_FILE_BYTES {
            return Err(too_large(&place).into());
        }
        let Some(start) = find_header(&grid, required, hints) else {
            miss.consider(&place, &grid, required);
            continue;
        };
        if let Some((first, _)) = found {
            let rule = format!(
                "has these columns on two sheets, {first:?} and {sheet:?}: choose one with --sheet"
            );
            return Err(Fault::invalid(name, "", rule).into());
        }
        found = Some((sheet, Block::cut(place, grid, start, required, hints)?));
    }
    found
        .map(|(_, block)| block)
        .ok_or_else(|| miss.into_faults(name, required))
}

fn damaged(name: &str, error: impl ToString) -> Fault {
    let cause = error.to_string();
    Fault::invalid(
        name,
        "",
        format!(
            "cannot be read as an .xlsx workbook: {}",
            cause.replace(char::is_control, " ")
        ),
    )
}

/// The same parts in a plain archive, unless they are past the limit; the sizes that an archive
/// states may lie. Some programs, the Bank of Russia's among them, describe a part differently in its
/// two headers, which the workbook reader refuses. The checksums still guard the contents.
fn unpack(archive: &mut ZipArchive<Cursor<&[u8]>>, parts: &[String]) -> ZipResult<Option<Vec<u8>>> {
    let mut plain = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let mut room = MAX_FILE_BYTES as u64 + 1;
    for (index, name) in parts.iter().enumerate() {
        let lenient = ZipReadOptions::new().enforce_header_consistency(false);
        let part = archive.by_index_with_options(index, lenient)?;
        plain.start_file(name, stored)?;
        room -= io::copy(&mut part.take(room), &mut plain)?;
        if room == 0 {
            return Ok(None);
        }
    }
    Ok(Some(plain.finish()?.into_inner()))
}

fn candidate_sheets(name: &str, workbook: &Workbook, hints: &Hints) -> Result<Vec<String>, Fault> {
    let sheets = workbook
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let candidates: Vec<_> = sheets
        .filter(|sheet| match &hints.sheet {
            Some(chosen) => same_name(&sheet.name, chosen),
            None => sheet.visible == SheetVisible::Visible,
        })
        .map(|sheet| sheet.name.clone())
        .collect();
    match &hints.sheet {
        Some(chosen) if candidates.is_empty() => {
            let rule = format!(
                "is not a sheet of {name}, which has {:?}",
                workbook.sheet_names()
            );
            Err(Fault::not_found("--sheet", chosen, rule))
        }
        _ => Ok(candidates),
    }
}

/// Streams the cells, so that a stray cell in a far corner costs nothing.
fn read_sheet(workbook: &mut Workbook, sheet: &str) -> Result<Grid, XlsxError> {
    let mut cells = workbook.worksheet_cells_reader(sheet)?;
    let percentages: Vec<bool> = cells.styles().iter().map(shows_percentage).collect();
    let (mut grid, mut line) = (Grid::sheet(), 1);
    while grid.broken.is_none() && grid.text_bytes() <= MAX_FILE_BYTES {
        let Some((cell, style)) = cells.next_cell_with_style_id()? else {
            grid.broken = grid.end_record(line).err();
            break;
        };
        let (row, column) = cell.get_position();
        let (text, stored) = spell(cell.get_value(), percentages.get(style) == Some(&true));
        if !text.is_empty() {
            let previous = std::mem::replace(&mut line, row.saturating_add(1));
            grid.broken = end_rows(&mut grid, previous, line)
                .and_then(|()| grid.push_cell(line, column as usize, &text, stored))
                .err();
        }
    }
    Ok(grid)
}

/// Closes row `previous`, and one empty row for any that lie between it and row `next`.
fn end_rows(grid: &mut Grid, previous: u32, next: u32) -> Result<(), Fault> {
    (0..previous.abs_diff(next).min(2)).try_for_each(|_| grid.end_record(previous))
}

fn shows_percentage(style: &calamine::Style) -> bool {
    style.number_format.as_ref().is_some_and(|format| {
        // A quoted or escaped sign is only decoration, and does not scale the number.
        let mut unquoted = format.format_code.split('"').step_by(2);
        unquoted.any(|code| code.replace("\\%", "").contains('%'))
            || format
                .format_id
                .is_some_and(|id| PERCENTAGE_FORMAT_IDS.contains(&id))
    })
}

fn spell<'v>(value: &'v DataRef, is_percentage: bool) -> (Cow<'v, str>, Stored) {
    let number = if is_percentage {
        Stored::Percentage
    } else {
        Stored::Number
    };
    let text = match value {
        DataRef::Int(value) => return (value.to_string().into(), number),
        DataRef::Float(value) => return (value.to_string().into(), number),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.into()
        }
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Bool(value) => value.to_string().into(),
        DataRef::DateTime(value) => spell_moment(value).into(),
        DataRef::Error(error) => error.to_string().into(),
        DataRef::Empty => "".into(),
    };
    (text, Stored::Text)
}

fn spell_moment(moment: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, millisecond) = moment.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let mut time = format!("{hour:02}:{minute:02}:{second:02}");
    if millisecond != 0 {
        time += &format!(".{millisecond:03}");
    }
    match moment.as_f64() {
        days if days < 1.0 => time,
        _ if time == "00:00:00" => date,
        _ => format!("{date} {time}"),
    }
}
