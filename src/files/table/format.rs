//! Names the formats that are not read, so that a user is not told that a PDF lacks a header.

use crate::market::Fault;

/// How much of a file shows its format.
const SAMPLE_BYTES: usize = 1024;
const UNPACK: &str = "unpack it first";
const SAVE: &str = "save the table as CSV or .xlsx";

/// How a file begins, what it is then, and what to do with it.
const SIGNATURES: &[(&[u8], &str, &str)] = &[
    (
        b"\xd0\xcf\x11\xe0",
        "an .xls or a password-protected workbook",
        "save it as a plain .xlsx or CSV",
    ),
    (b"%PDF-", "a PDF document", SAVE),
    (b"{\\rtf", "an RTF document", SAVE),
    (b"\x89PNG", "a PNG picture", SAVE),
    (b"\xff\xd8\xff", "a JPEG picture", SAVE),
    (b"PAR1\x15", "a Parquet file", SAVE),
    (b"ARROW1\0", "an Arrow file", SAVE),
    (b"SQLite format 3", "an SQLite database", SAVE),
    (b"QScalp History", "a QSH order log", "see clearing replay"),
    (b"\x1f\x8b", "a gzip archive", UNPACK),
    (b"BZh91AY", "a bzip2 archive", UNPACK),
    (b"\xfd7zXZ", "an xz archive", UNPACK),
    (b"\x28\xb5\x2f\xfd", "a Zstandard archive", UNPACK),
    (b"7z\xbc\xaf", "a 7z archive", UNPACK),
    (b"Rar!\x1a", "a RAR archive", UNPACK),
];

/// Refuses what is neither a zip archive nor a table in text.
pub(super) fn check_bytes(name: &str, bytes: &[u8]) -> Result<(), Fault> {
    if let Some((_, format, advice)) = SIGNATURES.iter().find(|(mark, ..)| bytes.starts_with(mark))
    {
        return Err(not_read(name, format, advice));
    }
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    // Its visible ASCII is the same in every encoding.
    let letters = sample.iter().filter(|byte| byte.is_ascii_graphic());
    let letters: String = letters.map(|byte| char::from(*byte)).collect();
    let letters = letters.to_ascii_lowercase();
    let has =
        |marks: &[&str]| letters.starts_with('<') && marks.iter().any(|m| letters.contains(m));
    if has(&["<!doctypehtml", "<html", "<tr>", "<td"]) {
        let advice = "download the table as CSV or .xlsx, or paste it into a spreadsheet";
        Err(not_read(name, "a web page (HTML)", advice))
    } else if has(&["<?xml", "xmlns", "</", "/>"]) {
        let advice = "download the table as CSV, JSON or .xlsx";
        Err(not_read(name, "XML", advice))
    } else if is_binary(sample) {
        Err(not_read(name, "a binary file of an unknown kind", SAVE))
    } else {
        Ok(())
    }
}

/// Text may be padded with zeros at its end, and UTF-16 has them singly.
fn is_binary(sample: &[u8]) -> bool {
    let end = sample.iter().rposition(|&byte| byte != 0).unwrap_or(0);
    sample[..end].windows(4).any(|bytes| bytes == [0; 4])
}

/// Refuses a zip archive that is not an .xlsx workbook, by the names of its parts.
pub(super) fn check_parts(name: &str, parts: &[String]) -> Result<(), Fault> {
    let has = |wanted| parts.iter().any(|part| part.eq_ignore_ascii_case(wanted));
    let (format, advice) = if has("xl/workbook.bin") {
        ("an .xlsb workbook", SAVE)
    } else if has("word/document.xml") {
        ("a Word document", SAVE)
    } else if has("content.xml") {
        ("an OpenDocument file (.ods)", SAVE)
    } else if has("xl/workbook.xml") || has("[Content_Types].xml") {
        return Ok(());
    } else {
        ("a zip archive", UNPACK)
    };
    Err(not_read(name, format, advice))
}

fn not_read(name: &str, format: &str, advice: &str) -> Fault {
    Fault::invalid(
        name,
        "",
        format!("is {format}, which is not read: {advice}"),
    )
}
