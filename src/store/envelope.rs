//! The wrapping of a file that holds one message. Numbers are little-endian, and checksums are CRC-32.
//!
//! | Bytes | Field |
//! |---|---|
//! | 16 | what the file is, in ASCII |
//! | 4 | format version |
//! | 8 | length of the message |
//! | 4 | checksum of the message |
//! | 4 | checksum of the fields above |

use std::io::Read;
use std::path::Path;

use bytes::{Buf, BufMut};
use prost::Message;

use super::FORMAT_VERSION;
use super::error::{Context, StoreError};
use super::journal::frame::read_up_to;
use crate::proto::journal::{BackupHeader, Snapshot};

const HEADER_BYTES: usize = 36;

/// A message that is kept in a file of its own.
pub(super) trait Enveloped: Message + Default {
    const MAGIC: &[u8; 16];
    const NAME: &str;

    fn seal(&self) -> Vec<u8> {
        let message = self.encode_to_vec();
        let mut bytes = Self::MAGIC.to_vec();
        bytes.put_u32_le(FORMAT_VERSION);
        bytes.put_u64_le(message.len() as u64);
        bytes.put_u32_le(crc32fast::hash(&message));
        bytes.put_u32_le(crc32fast::hash(&bytes));
        bytes.extend(message);
        bytes
    }

    /// Reads the message that `source` starts with, and says how many bytes it took.
    fn unseal(source: &mut impl Read, path: &Path) -> Result<(Self, usize), StoreError> {
        let header = read_up_to(source, HEADER_BYTES as u64).cannot("read", path)?;
        let Some(mut fields) = header.strip_prefix(Self::MAGIC) else {
            return Err(StoreError::unsuitable(
                path,
                format!("is not a {}", Self::NAME),
            ));
        };
        if header
            .split_at_checked(HEADER_BYTES - 4)
            .is_none_or(|(fields, checksum)| crc32fast::hash(fields).to_le_bytes() != checksum)
        {
            return Err(StoreError::damaged(
                path,
                0,
                "the file's header fails its checksum",
            ));
        }
        StoreError::check_version(path, fields.get_u32_le())?;
        let message = read_up_to(source, fields.get_u64_le()).cannot("read", path)?;
        let damaged = |problem| StoreError::damaged(path, HEADER_BYTES as u64, problem);
        if crc32fast::hash(&message) != fields.get_u32_le() {
            return Err(damaged(
                "what follows its header is cut short or fails its checksum".to_owned(),
            ));
        }
        let decoded = Self::decode(&*message).map_err(|error| damaged(error.to_string()))?;
        Ok((decoded, HEADER_BYTES + message.len()))
    }
}

impl Enveloped for Snapshot {
    const MAGIC: &[u8; 16] = b"clearing state\0\0";
    const NAME: &str = "saved state";
}

impl Enveloped for BackupHeader {
    const MAGIC: &[u8; 16] = b"clearing backup\0";
    const NAME: &str = "backup";
}
