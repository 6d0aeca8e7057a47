//! A record in its encoded form, linked to the one before it.

use bytes::Bytes;
use prost::Message;
use sha2::{Digest, Sha256};

use crate::proto::journal::{Link, Record};
use crate::store::StoreError;

/// Largest encoded record.
pub(crate) const MAX_RECORD_BYTES: usize = 1 << 30;

/// No journal comes near this number, and stopping there keeps sums from overflowing.
pub(super) const MAX_SEQUENCE: u64 = i64::MAX as u64;

/// A SHA-256 digest.
pub(crate) type Hash = [u8; 32];

/// A place in the chain: a record's number, and the hash of everything up to and including it.
/// The default is the place before the first record.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Head {
    pub sequence: u64,
    pub hash: Hash,
}

impl Head {
    pub(in crate::store) fn from_link(link: Option<&Link>) -> Option<Self> {
        let link = link.filter(|link| link.sequence <= MAX_SEQUENCE)?;
        Some(Self {
            sequence: link.sequence,
            hash: link.hash.as_slice().try_into().ok()?,
        })
    }

    pub(in crate::store) fn link(self) -> Link {
        Link {
            sequence: self.sequence,
            hash: self.hash.to_vec(),
        }
    }

    /// Refuses an entry that is not the next link.
    pub(in crate::store) fn check_next(self, entry: &Entry) -> Result<(), StoreError> {
        if entry.previous == self {
            return Ok(());
        }
        let problem = format!(
            "it does not carry on the chain from record {}",
            self.sequence
        );
        Err(StoreError::record(entry.sequence(), problem))
    }
}

/// One link of the chain. Copies of a journal pass these on as they are, because encoding a record
/// again would drop any field that the copier does not know, and so change every later hash.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Entry {
    previous: Head,
    hash: Hash,
    payload: Bytes,
}

impl Entry {
    pub fn new(previous: Head, payload: Bytes) -> Self {
        let hash = Sha256::new()
            .chain_update(previous.hash)
            .chain_update(&payload)
            .finalize();
        Self {
            previous,
            hash: hash.into(),
            payload,
        }
    }

    /// Encodes records as the links that follow `head`, and writes nothing.
    pub fn chain<'a>(
        mut head: Head,
        records: impl IntoIterator<Item = &'a Record>,
    ) -> Result<Vec<Self>, StoreError> {
        let link = |record: &Record| {
            if record.sequence != head.sequence + 1 {
                let problem = format!("it does not follow record {}", head.sequence);
                return Err(StoreError::record(record.sequence, problem));
            }
            let payload = record.encode_to_vec();
            if payload.len() > MAX_RECORD_BYTES {
                let problem = format!("it is past the limit of {MAX_RECORD_BYTES} bytes");
                return Err(StoreError::record(record.sequence, problem));
            }
            let entry = Self::new(head, payload.into());
            head = entry.head();
            Ok(entry)
        };
        records.into_iter().map(link).collect()
    }

    pub fn sequence(&self) -> u64 {
        self.previous.sequence + 1
    }

    /// Where the chain stood before this record.
    pub fn previous(&self) -> Head {
        self.previous
    }

    /// Where the chain stands with this record.
    pub fn head(&self) -> Head {
        Head {
            sequence: self.sequence(),
            hash: self.hash,
        }
    }

    /// The encoded record.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    /// Decodes the record.
    pub fn record(&self) -> Result<Record, StoreError> {
        let refuse = |problem| StoreError::record(self.sequence(), problem);
        let record = Record::decode(&*self.payload).map_err(|error| refuse(error.to_string()))?;
        if record.sequence != self.sequence() {
            return Err(refuse(format!(
                "it calls itself record {}",
                record.sequence
            )));
        }
        Ok(record)
    }
}
