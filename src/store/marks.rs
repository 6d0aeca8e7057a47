//! Small files that say how a data folder came by its records. Each holds a sequence number.

use std::{fs, io};

use super::Store;
use super::error::{Context, StoreError};
use super::folder::{self, Folder};

/// Where the journal ended when the real clock took it over.
const REAL_CLOCK: &str = "real-clock";
/// Where `restore --through` stopped.
pub(super) const CUT_BACK: &str = "cut-back";

impl Folder {
    fn read_mark(&self, name: &str) -> Result<Option<u64>, StoreError> {
        let path = self.root.join(name);
        match fs::read_to_string(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            text => text
                .cannot("read", &path)?
                .trim()
                .parse()
                .map(Some)
                .map_err(|_| StoreError::unsuitable(&path, "must hold a sequence number")),
        }
    }

    pub(super) fn write_mark(&self, name: &str, sequence: u64) -> Result<(), StoreError> {
        folder::write_whole(&self.root.join(name), format!("{sequence}\n").as_bytes())
    }

    fn remove_mark(&self, name: &str) -> Result<(), StoreError> {
        let path = self.root.join(name);
        if self.read_mark(name)?.is_some() {
            fs::remove_file(&path).cannot("remove", &path)?;
            folder::sync_folder(&self.root)?;
        }
        Ok(())
    }
}

impl Store {
    pub fn take_real_clock(&self) -> Result<(), StoreError> {
        match self.folder.read_mark(REAL_CLOCK)? {
            Some(_) => Ok(()),
            None => self.folder.write_mark(REAL_CLOCK, self.head().sequence),
        }
    }

    /// Refuses a folder that the real clock has written to, unless `is_forced`.
    pub fn take_simulated_clock(&self, is_forced: bool) -> Result<(), StoreError> {
        match self.folder.read_mark(REAL_CLOCK)? {
            Some(mark) if mark >= self.head().sequence => self.folder.remove_mark(REAL_CLOCK),
            Some(_) if !is_forced => Err(StoreError::unsuitable(
                &self.folder.root,
                "was written on the real clock, and a simulated one could date its records ahead: \
                 simulate on a restored backup, or set clock.simulate_on_real_data",
            )),
            _ => Ok(()),
        }
    }

    /// Whether the journal ends where an operator chose to end it.
    pub fn is_cut_back(&self) -> Result<bool, StoreError> {
        Ok(self.folder.read_mark(CUT_BACK)? == Some(self.head().sequence))
    }

    pub fn forget_cut_back(&self) -> Result<(), StoreError> {
        self.folder.remove_mark(CUT_BACK)
    }
}
