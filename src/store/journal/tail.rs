//! Tells a write that a crash cut short from damage to records that were acknowledged.
//!
//! Only the last group can be unsynced. A crash can leave it short, with sectors that were never
//! written and read as zeros, or followed by rubbish. It does not change single bytes of a record
//! that is otherwise whole, so that counts as damage even in the last record.

use super::frame::{HEADER_BYTES, Header};

const SECTOR_BYTES: usize = 512;
/// Zeros at the end of a sector that show it to be unwritten; a record may end in fewer by itself.
const BLANK_BYTES: usize = 16;

/// Whether a crash explains `tail`, the rest of the last segment from its first unreadable frame,
/// which starts `offset` bytes into the file.
pub(super) fn is_torn(tail: &[u8], offset: u64) -> bool {
    let Some((header_bytes, rest)) = tail.split_first_chunk::<HEADER_BYTES>() else {
        return true;
    };
    let header = Header::parse(header_bytes);
    if header.is_ok_and(|header| header.payload_bytes > rest.len()) {
        return true;
    }
    let later = || (1..tail.len()).filter_map(|start| Header::parse(&tail[start..]).ok());
    if later().any(|header| header.opens_group) {
        return false;
    }
    let frame_bytes = HEADER_BYTES + header.map_or(0, |header| header.payload_bytes);
    if has_blank_sector(tail, offset, frame_bytes) {
        return true;
    }
    let stated = Header::unchecked(header_bytes);
    let whole_record =
        stated.payload_bytes == rest.len() || stated.payload_checksum == crc32fast::hash(rest);
    header.is_err() && !whole_record && later().next().is_none()
}

/// Whether any sector that the first `frame_bytes` of the tail lie in was left unwritten.
fn has_blank_sector(tail: &[u8], offset: u64, frame_bytes: usize) -> bool {
    let blank = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
    let first_bytes = SECTOR_BYTES - (offset % SECTOR_BYTES as u64) as usize;
    // A frame never starts with a zero, so the first sector's share is telling however short it is.
    let first_is_blank = blank(&tail[..first_bytes.min(tail.len())]);
    first_is_blank
        || (first_bytes..frame_bytes + SECTOR_BYTES)
            .step_by(SECTOR_BYTES)
            .filter_map(|end| tail[..end.min(tail.len())].last_chunk::<BLANK_BYTES>())
            .any(|end| blank(end))
}
