//! Appends groups to the last segment, and starts the next segment when that one is full.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};

use super::entry::{Entry, Head};
use super::frame;
use super::segment::{self, Segment, SegmentReader};
use crate::store::error::{Context, StoreError};
use crate::store::folder::{self, Folder};

#[derive(Debug)]
pub(in crate::store) struct Writer {
    segment: Segment,
    file: File,
    length: u64,
    head: Head,
    segment_bytes: u64,
    /// An earlier release would open such a segment, so it takes no record of this one.
    is_outdated: bool,
    failure: Option<String>,
}

impl Writer {
    /// Carries on where `reader` stopped in the last segment, cutting off what a crash left after it.
    pub fn resume(
        folder: &Folder,
        segment: Segment,
        mut reader: SegmentReader,
        segment_bytes: u64,
    ) -> Result<Self, StoreError> {
        let (path, length, head) = (&segment.path, reader.offset(), reader.head());
        let file = File::options()
            .append(true)
            .open(path)
            .cannot("open", path)?;
        let torn = reader.rest()?;
        if !torn.is_empty() {
            tracing::warn!(file = %path.display(), offset = length, bytes = torn.len(), "cutting off a torn write");
            let kept = folder::numbered(&folder.journal, head.sequence + 1, folder::TORN);
            if let Err(error) = folder::write_whole(&kept, &torn) {
                tracing::warn!(%error, "the torn bytes are not kept");
            }
            file.set_len(length).cannot("cut", path)?;
        }
        // A killed server may have written records that it never synced. They are about to be served.
        file.sync_all().cannot("sync", path)?;
        folder::sync_folder(&folder.journal)?;
        Ok(Self {
            segment,
            file,
            length,
            head,
            segment_bytes,
            is_outdated: reader.is_outdated,
            failure: None,
        })
    }

    pub fn head(&self) -> Head {
        self.head
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn segment(&self) -> &Segment {
        &self.segment
    }

    /// Writes and syncs one group. After a failure it refuses all others: the system may have dropped
    /// the pages that it could not write, and a later sync would report success without them.
    pub fn append(&mut self, folder: &Folder, entries: &[Entry]) -> Result<(), StoreError> {
        if let Some(failure) = &self.failure {
            return Err(StoreError::Stopped(failure.clone()));
        }
        let mut head = self.head;
        for entry in entries {
            head.check_next(entry)?;
            head = entry.head();
        }
        if let Err(error) = self.write(folder, &frame::encode(entries)) {
            // The group was refused, so it should not appear after a restart, if the disk allows.
            let _ = self
                .file
                .set_len(self.length)
                .and_then(|()| self.file.sync_all());
            self.failure = Some(error.to_string());
            return Err(error);
        }
        self.head = head;
        Ok(())
    }

    fn write(&mut self, folder: &Folder, group: &[u8]) -> Result<(), StoreError> {
        let is_full =
            self.length >= self.segment_bytes && self.head.sequence >= self.segment.first_sequence;
        if is_full || self.is_outdated {
            self.start_segment(folder, self.head)?;
        }
        self.file
            .write_all(group)
            .cannot("write", &self.segment.path)?;
        self.file.sync_data().cannot("sync", &self.segment.path)?;
        self.check_in_place()?;
        self.length += group.len() as u64;
        Ok(())
    }

    /// A file that has been deleted or replaced still takes writes, and loses them when it is closed.
    pub fn check_in_place(&self) -> Result<(), StoreError> {
        let path = &self.segment.path;
        let gone = || StoreError::unsuitable(path, "has been deleted, moved or replaced");
        let named = match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(gone()),
            named => named.cannot("find", path)?,
        };
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            let open = self.file.metadata().cannot("find", path)?;
            if (named.dev(), named.ino()) != (open.dev(), open.ino()) {
                return Err(gone());
            }
        }
        Ok(())
    }

    /// Goes on in a new segment, which follows `head`.
    pub fn start_segment(&mut self, folder: &Folder, head: Head) -> Result<(), StoreError> {
        let segment = Segment::create(folder, head)?;
        let path = &segment.path;
        self.file = File::options()
            .append(true)
            .open(path)
            .cannot("open", path)?;
        (self.segment, self.length, self.head) = (segment, segment::HEADER_BYTES as u64, head);
        self.is_outdated = false;
        Ok(())
    }

    /// Puts a device that fails in place of the file.
    #[cfg(test)]
    pub fn swap_file(&mut self, file: File) -> File {
        std::mem::replace(&mut self.file, file)
    }
}
