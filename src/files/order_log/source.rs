//! A log's bytes, unpacked as they are read.

use std::io::{self, BufReader, Cursor, Read};

use flate2::read::MultiGzDecoder;

use crate::market::Fault;
use crate::market::limits::MAX_UNPACKING_RATIO;

pub(super) type Bytes = BufReader<Box<dyn Read>>;

const BUFFER_BYTES: usize = 64 << 10;
const GZIP: &[u8] = b"\x1f\x8b";
/// How the formats that a log is often delivered in begin.
const OTHER_PACKINGS: [&[u8]; 6] = [
    b"PK\x03\x04",
    b"7z\xbc\xaf",
    b"Rar!",
    b"BZh",
    b"\xfd7zXZ",
    b"\x28\xb5\x2f\xfd",
];

/// The first bytes of the content, and all of it.
pub(super) fn unpacked(bytes: Box<dyn Read>) -> Result<(Vec<u8>, Bytes), Fault> {
    let (mut start, mut bytes) = peek(bytes)?;
    if start.starts_with(GZIP) {
        // What `Take` has left tells how much was read.
        let decoder = MultiGzDecoder::new(bytes.take(u64::MAX));
        (start, bytes) = peek(Box::new(Unpacking { decoder, size: 0 }))?;
    }
    if OTHER_PACKINGS.iter().any(|mark| start.starts_with(mark)) {
        let rule = "is an archive or a workbook: unpack it, or pack the log with gzip";
        return Err(Fault::invalid("", "", rule));
    }
    if start.starts_with(b"\xff\xfe") || start.starts_with(b"\xfe\xff") {
        return Err(Fault::invalid("", "", "is in UTF-16: save it as UTF-8"));
    }
    Ok((start, BufReader::with_capacity(BUFFER_BYTES, bytes)))
}

fn peek(mut bytes: Box<dyn Read>) -> Result<(Vec<u8>, Box<dyn Read>), Fault> {
    let mut start = Vec::new();
    let read = bytes.by_ref().take(32).read_to_end(&mut start);
    read.map_err(|error| fault(&error))?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

#[cold]
pub(super) fn fault(error: &io::Error) -> Fault {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => cut_short(),
        _ => Fault::invalid("", "", format!("cannot be read: {error}")),
    }
}

pub(super) fn cut_short() -> Fault {
    Fault::invalid("", "", "is cut short")
}

struct Unpacking {
    decoder: MultiGzDecoder<io::Take<Box<dyn Read>>>,
    size: u64,
}

impl Read for Unpacking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.size += count as u64;
        let packed = u64::MAX - self.decoder.get_ref().limit();
        if self.size / MAX_UNPACKING_RATIO as u64 > packed {
            return Err(io::Error::other(format!(
                "it unpacks past the limit of {MAX_UNPACKING_RATIO} times its size; if it is sound, unpack it first"
            )));
        }
        Ok(count)
    }
}
