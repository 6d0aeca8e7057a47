//! Bytes to text. Unicode is recognised; anything else is windows-1251 if it reads as Russian.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1251};

use crate::market::Fault;

/// How much of a file shows whether it is UTF-16.
const SAMPLE_BYTES: usize = 512;

pub(super) fn decode(
    name: &str,
    bytes: Vec<u8>,
    hint: Option<&'static Encoding>,
) -> Result<String, Fault> {
    if let Some((encoding, mark_bytes)) = Encoding::for_bom(&bytes) {
        return decode_as(name, &bytes[mark_bytes..], encoding);
    }
    if let Some(encoding) = unmarked_utf16(&bytes) {
        return decode_as(name, &bytes, encoding);
    }
    let bytes = match String::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(error) => error.into_bytes(),
    };
    match hint {
        Some(encoding) => decode_as(name, &bytes, encoding),
        None if is_mostly_utf8(&bytes) => decode_as(name, &bytes, UTF_8),
        None => check_russian(name, decode_as(name, &bytes, WINDOWS_1251)?),
    }
}

fn decode_as(name: &str, bytes: &[u8], encoding: &'static Encoding) -> Result<String, Fault> {
    let (text, damaged) = encoding.decode_without_bom_handling(bytes);
    if !damaged {
        return Ok(text.into_owned());
    }
    let line = line_of(&text, text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0));
    let rule = format!(
        "has bytes that are not {}: save the file again as UTF-8, or give --encoding",
        encoding.name()
    );
    Err(Fault::invalid(format!("{name}, line {line}"), "", rule))
}

/// Separators, digits and Latin letters leave every other byte of UTF-16 zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let zeros = |start| {
        sample
            .iter()
            .skip(start)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    match (zeros(0), zeros(1)) {
        (0, odd) if odd * 8 > sample.len() => Some(UTF_16LE),
        (even, 0) if even * 8 > sample.len() => Some(UTF_16BE),
        _ => None,
    }
}

/// Single-byte text forms a UTF-8 sequence only by rare chance.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut sound, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk
            .valid()
            .bytes()
            .filter(|byte| !byte.is_ascii())
            .count();
        stray += chunk.invalid().len();
    }
    sound > stray
}

/// Any bytes decode as windows-1251. Those of another code page give words that mix alphabets or
/// have letters that Russian lacks; a few such words are normal in the names of securities.
fn check_russian(name: &str, text: String) -> Result<String, Fault> {
    let is_russian = |letter| matches!(letter, 'А'..='я' | 'Ё' | 'ё');
    let is_separator = |c: char| {
        c.is_whitespace() || "«»№–—“”„‘’…".contains(c) || (c.is_ascii() && !c.is_alphabetic())
    };
    let words = || text.split(is_separator).filter(|word| !word.is_ascii());
    let odd_words = || words().filter(|word| !word.chars().all(is_russian));
    match odd_words().next() {
        Some(word) if 2 * odd_words().count() >= words().count() => {
            let line = line_of(&text, text.find(word).unwrap_or(0));
            let rule = "is neither UTF-8 nor Russian in windows-1251: \
                        save the file as UTF-8, or give --encoding";
            Err(Fault::invalid(format!("{name}, line {line}"), word, rule))
        }
        _ => Ok(text),
    }
}

fn line_of(text: &str, offset: usize) -> usize {
    1 + text[..offset].matches('\n').count()
}
