//! One file of the journal: a header, then frames.
//!
//! | Bytes | Field |
//! |---|---|
//! | 16 | `clearing journal` |
//! | 4 | format version |
//! | 8 | sequence number of the last record before this segment |
//! | 32 | hash of the chain at that record |
//! | 4 | checksum of the fields above |
//!
//! Every later format keeps this header, so that an older release can say why it refuses the file.

use std::fs::{self, File};
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use bytes::{Buf, BufMut};

use super::entry::{Entry, Head};
use super::frame::{self, FrameError, Header};
use super::tail;
use crate::store::FORMAT_VERSION;
use crate::store::error::{Context, StoreError};
use crate::store::folder::{self, Folder};

pub(super) const HEADER_BYTES: usize = 64;
const MAGIC: &[u8; 16] = b"clearing journal";
const READ_BUFFER_BYTES: usize = 64 << 10;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::store) struct Segment {
    pub first_sequence: u64,
    pub path: PathBuf,
}

impl Segment {
    /// The segments in a folder, in order.
    pub fn list(folder: &Path) -> Result<Vec<Self>, StoreError> {
        let numbers = folder::list(folder, folder::SEGMENT)?.into_iter();
        let segment = |first_sequence| Self {
            first_sequence,
            path: folder::numbered(folder, first_sequence, folder::SEGMENT),
        };
        Ok(numbers.filter(|&number| number > 0).map(segment).collect())
    }

    /// Creates the empty segment that follows `head`.
    pub fn create(folder: &Folder, head: Head) -> Result<Self, StoreError> {
        let mut header = MAGIC.to_vec();
        header.put_u32_le(FORMAT_VERSION);
        header.put_u64_le(head.sequence);
        header.put_slice(&head.hash);
        header.put_u32_le(crc32fast::hash(&header));
        let first_sequence = head.sequence + 1;
        let path = folder::numbered(&folder.journal, first_sequence, folder::SEGMENT);
        folder::write_whole(&path, &header)?;
        Ok(Self {
            first_sequence,
            path,
        })
    }

    /// The file's length in bytes and its time of change in nanoseconds, which an edit alters.
    pub fn fingerprint(&self) -> Result<(u64, u64), StoreError> {
        let metadata = fs::metadata(&self.path).cannot("inspect", &self.path)?;
        let modified = metadata.modified().cannot("inspect", &self.path)?;
        let age = modified.duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok((metadata.len(), age.as_nanos() as u64))
    }

    pub fn open(&self, folder: &Folder) -> Result<SegmentReader, StoreError> {
        let path = &self.path;
        let file = folder.open_journal_file(path)?;
        let length = file.metadata().cannot("inspect", path)?.len();
        let mut file = BufReader::with_capacity(READ_BUFFER_BYTES, file);
        if length < HEADER_BYTES as u64 {
            return Err(StoreError::damaged(
                path,
                length,
                "the file ends inside its header",
            ));
        }
        let mut header = [0; HEADER_BYTES];
        file.read_exact(&mut header).cannot("read", path)?;
        let (fields, mut checksum) = header.split_at(HEADER_BYTES - 4);
        let intact = crc32fast::hash(fields) == checksum.get_u32_le();
        let Some(mut fields) = fields.strip_prefix(MAGIC).filter(|_| intact) else {
            return Err(StoreError::damaged(
                path,
                0,
                "the file's header fails its checksum",
            ));
        };
        let format_version = fields.get_u32_le();
        StoreError::check_version(path, format_version)?;
        let mut head = Head {
            sequence: fields.get_u64_le(),
            hash: [0; 32],
        };
        fields.copy_to_slice(&mut head.hash);
        if head.sequence != self.first_sequence - 1 {
            let problem = format!("it follows record {}, which its name denies", head.sequence);
            return Err(StoreError::damaged(path, 0, problem));
        }
        Ok(SegmentReader {
            path: path.clone(),
            file,
            length,
            offset: HEADER_BYTES as u64,
            head,
            is_outdated: format_version < FORMAT_VERSION,
        })
    }
}

/// Reads a segment as far as it went when it was opened, checking each checksum and each link.
#[derive(Debug)]
pub(in crate::store) struct SegmentReader {
    path: PathBuf,
    file: BufReader<File>,
    length: u64,
    offset: u64,
    head: Head,
    /// Whether its header names an earlier format.
    pub is_outdated: bool,
}

/// How a segment may end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::store) enum Ending {
    Whole,
    /// It is the last one, so a torn write counts as its end.
    MaybeTorn,
}

/// What a reader met next.
enum Step<T> {
    Found(T),
    End,
    Broken(FrameError),
}

impl SegmentReader {
    /// The last record that was read or passed over.
    pub fn head(&self) -> Head {
        self.head
    }

    /// Where the next frame starts.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Refuses a segment that does not carry on from `head`. Call it before reading.
    pub fn check_follows(&self, head: Head) -> Result<(), StoreError> {
        if self.head.sequence > head.sequence {
            let folder = self.path.parent().unwrap_or(&self.path).to_owned();
            let (first, last) = (head.sequence + 1, self.head.sequence);
            return Err(StoreError::Missing {
                folder,
                first,
                last,
            });
        }
        if self.head != head {
            let problem = format!(
                "it does not carry on the chain from record {}",
                head.sequence
            );
            return Err(StoreError::damaged(&self.path, 0, problem));
        }
        Ok(())
    }

    /// The next entry, if there is one.
    pub fn next_entry(&mut self, ending: Ending) -> Result<Option<Entry>, StoreError> {
        match self.step()? {
            Step::Found(entry) => Ok(Some(entry)),
            Step::Broken(error)
                if ending == Ending::Whole || !tail::is_torn(&self.rest()?, self.offset) =>
            {
                Err(self.damage(error))
            }
            Step::End | Step::Broken(_) => Ok(None),
        }
    }

    /// The bytes after the last entry that was read.
    pub fn rest(&mut self) -> Result<Vec<u8>, StoreError> {
        let mut rest = Vec::new();
        self.file
            .seek(SeekFrom::Start(self.offset))
            .cannot("read", &self.path)?;
        let mut file = self.file.by_ref().take(self.length - self.offset);
        file.read_to_end(&mut rest).cannot("read", &self.path)?;
        Ok(rest)
    }

    /// Moves on until record `sequence` is the last one behind, reading only headers where it can.
    pub fn skip_through(&mut self, sequence: u64) -> Result<(), StoreError> {
        while self.head.sequence < sequence {
            let header = match self.header()? {
                Step::Found(header) => header,
                Step::End => return Err(self.damage("the file ends before it")),
                Step::Broken(error) => return Err(self.damage(error)),
            };
            if header.previous.sequence + 1 == sequence {
                // The link to the next record needs this one's hash.
                self.head.hash = header.previous.hash;
                if let Step::Broken(error) = self.payload(header)? {
                    return Err(self.damage(error));
                }
            } else {
                self.file
                    .seek_relative(header.payload_bytes as i64)
                    .cannot("read", &self.path)?;
                self.offset += (frame::HEADER_BYTES + header.payload_bytes) as u64;
                self.head.sequence += 1;
            }
        }
        Ok(())
    }

    fn step(&mut self) -> Result<Step<Entry>, StoreError> {
        match self.header()? {
            Step::Found(header) => self.payload(header),
            Step::End => Ok(Step::End),
            Step::Broken(error) => Ok(Step::Broken(error)),
        }
    }

    fn header(&mut self) -> Result<Step<Header>, StoreError> {
        if self.offset == self.length {
            return Ok(Step::End);
        }
        let Some(room) = (self.length - self.offset).checked_sub(frame::HEADER_BYTES as u64) else {
            return Ok(Step::Broken(FrameError::Incomplete));
        };
        let mut bytes = [0; frame::HEADER_BYTES];
        self.file
            .read_exact(&mut bytes)
            .cannot("read", &self.path)?;
        match Header::parse(&bytes) {
            Ok(header) if header.previous.sequence != self.head.sequence => {
                Err(self.damage(format!(
                    "record {} stands in its place",
                    header.previous.sequence + 1
                )))
            }
            Ok(header) if header.payload_bytes as u64 > room => {
                Ok(Step::Broken(FrameError::Incomplete))
            }
            Ok(header) => Ok(Step::Found(header)),
            Err(error) => Ok(Step::Broken(error)),
        }
    }

    fn payload(&mut self, header: Header) -> Result<Step<Entry>, StoreError> {
        if header.previous != self.head {
            let problem = format!(
                "its link does not match the hash of record {}",
                self.head.sequence
            );
            return Err(self.damage(problem));
        }
        let mut payload = vec![0; header.payload_bytes];
        self.file
            .read_exact(&mut payload)
            .cannot("read", &self.path)?;
        Ok(match header.entry(payload.into()) {
            Ok(entry) => {
                self.offset += (frame::HEADER_BYTES + header.payload_bytes) as u64;
                self.head = entry.head();
                Step::Found(entry)
            }
            Err(error) => Step::Broken(error),
        })
    }

    /// Blames the record that should come next.
    pub(super) fn damage(&self, problem: impl std::fmt::Display) -> StoreError {
        let problem = format!("record {}: {problem}", self.head.sequence + 1);
        StoreError::damaged(&self.path, self.offset, problem)
    }
}
