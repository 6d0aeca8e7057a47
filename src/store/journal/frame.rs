//! The bytes around one record. Numbers are little-endian, and checksums are CRC-32.
//!
//! | Bytes | Field |
//! |---|---|
//! | 4 | `GRP>` if the record opens a group that was synced together, else `REC>` |
//! | 4 | length of the record |
//! | 4 | checksum of the record |
//! | 8 | sequence number |
//! | 32 | hash of the chain before the record |
//! | 4 | checksum of the fields above, so that a damaged length is never believed |

use std::io::{self, Read};

use bytes::{Buf, BufMut, Bytes};

use super::entry::{Entry, Head, MAX_RECORD_BYTES, MAX_SEQUENCE};

pub(super) const HEADER_BYTES: usize = 56;
const OPENS_GROUP: &[u8; 4] = b"GRP>";
const CONTINUES_GROUP: &[u8; 4] = b"REC>";

/// What is wrong with a record's frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FrameError {
    #[error("it is cut short")]
    Incomplete,
    #[error("its header fails its checksum")]
    Header,
    #[error("it fails its checksum")]
    Payload,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Header {
    pub opens_group: bool,
    pub payload_bytes: usize,
    pub payload_checksum: u32,
    pub previous: Head,
}

impl Header {
    /// Reads the header that `bytes` start with.
    pub fn parse(bytes: &[u8]) -> Result<Self, FrameError> {
        let bytes = bytes
            .first_chunk::<HEADER_BYTES>()
            .ok_or(FrameError::Incomplete)?;
        let (fields, mut checksum) = bytes.split_at(HEADER_BYTES - 4);
        let marked = bytes.starts_with(OPENS_GROUP) || bytes.starts_with(CONTINUES_GROUP);
        if !marked || crc32fast::hash(fields) != checksum.get_u32_le() {
            return Err(FrameError::Header);
        }
        let header = Self::unchecked(bytes);
        let possible =
            header.payload_bytes <= MAX_RECORD_BYTES && header.previous.sequence < MAX_SEQUENCE;
        possible.then_some(header).ok_or(FrameError::Header)
    }

    /// What the fields say, whether or not they can be trusted.
    pub fn unchecked(bytes: &[u8; HEADER_BYTES]) -> Self {
        let mut fields = &bytes[OPENS_GROUP.len()..];
        let payload_bytes = fields.get_u32_le() as usize;
        let payload_checksum = fields.get_u32_le();
        let mut previous = Head {
            sequence: fields.get_u64_le().wrapping_sub(1),
            hash: [0; 32],
        };
        fields.copy_to_slice(&mut previous.hash);
        Self {
            opens_group: bytes.starts_with(OPENS_GROUP),
            payload_bytes,
            payload_checksum,
            previous,
        }
    }

    /// Joins the header with the record that followed it.
    pub fn entry(&self, payload: Bytes) -> Result<Entry, FrameError> {
        if crc32fast::hash(&payload) != self.payload_checksum {
            return Err(FrameError::Payload);
        }
        Ok(Entry::new(self.previous, payload))
    }
}

/// Frames entries as one group.
pub(crate) fn encode(entries: &[Entry]) -> Vec<u8> {
    let size = entries
        .iter()
        .map(|entry| HEADER_BYTES + entry.payload().len())
        .sum();
    let mut bytes = Vec::with_capacity(size);
    for entry in entries {
        let start = bytes.len();
        bytes.put_slice(if start == 0 {
            OPENS_GROUP
        } else {
            CONTINUES_GROUP
        });
        bytes.put_u32_le(entry.payload().len() as u32);
        bytes.put_u32_le(crc32fast::hash(entry.payload()));
        bytes.put_u64_le(entry.sequence());
        bytes.put_slice(&entry.previous().hash);
        bytes.put_u32_le(crc32fast::hash(&bytes[start..]));
        bytes.put_slice(entry.payload());
    }
    bytes
}

/// Reads back what [`encode`] made, of one group or of several. Appending checks the links.
pub(crate) fn decode(mut bytes: Bytes) -> Result<Vec<Entry>, FrameError> {
    let mut entries = Vec::new();
    while !bytes.is_empty() {
        let header = Header::parse(&bytes)?;
        bytes.advance(HEADER_BYTES);
        if bytes.len() < header.payload_bytes {
            return Err(FrameError::Incomplete);
        }
        entries.push(header.entry(bytes.split_to(header.payload_bytes))?);
    }
    Ok(entries)
}

/// Reads the next frame of a stream, and says how many bytes it took.
pub(in crate::store) fn read(
    source: &mut impl Read,
) -> io::Result<Result<(Entry, usize), FrameError>> {
    let header = match Header::parse(&read_up_to(source, HEADER_BYTES as u64)?) {
        Ok(header) => header,
        Err(error) => return Ok(Err(error)),
    };
    let payload = read_up_to(source, header.payload_bytes as u64)?;
    if payload.len() < header.payload_bytes {
        return Ok(Err(FrameError::Incomplete));
    }
    Ok(header
        .entry(payload.into())
        .map(|entry| (entry, HEADER_BYTES + header.payload_bytes)))
}

/// Allocates only as bytes arrive, so that a false length costs nothing.
pub(in crate::store) fn read_up_to(source: &mut impl Read, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(count).read_to_end(&mut bytes)?;
    Ok(bytes)
}
