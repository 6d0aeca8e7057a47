//! The latest snapshot in sled: each asset's documents, the segments' summaries and the request ids.
//!
//! sled can lose writes without saying so, and can refuse to open after a crash. So one key holds a
//! digest of all the others, and a database that fails in any way is dropped and built again.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::Duration;
use std::{fs, io, thread};

use prost::Message;
use sha2::{Digest, Sha256};

use super::FORMAT_VERSION;
use super::error::StoreError;
use crate::proto::journal::Snapshot;

const VERSION_KEY: &str = "format version";
const DIGEST_KEY: &str = "digest";
/// Starts the key of every part. Parts merge, in the order of their keys, into the whole snapshot.
const PART_PREFIX: &str = "snapshot/";
/// Request ids are stored by runs of this many records, so that old runs are not written again.
const REQUEST_RUN_RECORDS: u64 = 1_024;
const CACHE_BYTES: u64 = 4 << 20;
/// Exists while the database is being read. If it is found, reading it has brought a process down.
const READING_MARKER: &str = "reading";
/// sled's own lock can outlive the handle that took it.
const LOCK_ATTEMPTS: u32 = 100;
const LOCK_PAUSE: Duration = Duration::from_millis(20);

type Digests = BTreeMap<Vec<u8>, [u8; 32]>;

#[derive(Debug)]
pub(super) struct Index {
    database: sled::Db,
    /// The SHA-256 of every part that is stored, by key.
    digests: Digests,
}

#[derive(Debug, thiserror::Error)]
enum Unusable {
    #[error("it has format version {0}")]
    Newer(u32),
    #[error("{0}")]
    Spoiled(&'static str),
    #[error(transparent)]
    Database(#[from] sled::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Part(#[from] prost::DecodeError),
}

impl Index {
    /// Opens the database and reads its snapshot. A server can do without either.
    pub fn open(path: &Path) -> Result<(Option<Self>, Option<Snapshot>), StoreError> {
        match Self::load_guarded(path) {
            Ok((index, snapshot)) => return Ok((Some(index), snapshot)),
            Err(Unusable::Newer(version)) => {
                return Err(StoreError::NewerFormat {
                    path: path.to_owned(),
                    version,
                });
            }
            Err(cause) => {
                tracing::warn!(folder = %path.display(), %cause, "rebuilding the index from the journal")
            }
        }
        let index = Self::replace(path)
            .inspect_err(|cause| tracing::warn!(cause, "starting without an index"));
        Ok((index.ok(), None))
    }

    /// Puts an empty database in the place of whatever is there.
    pub fn replace(path: &Path) -> Result<Self, String> {
        let _ = fs::remove_dir_all(path).or_else(|_| fs::remove_file(path));
        Self::load_guarded(path)
            .map(|(index, _)| index)
            .map_err(|cause| cause.to_string())
    }

    /// The snapshot, read from a copy, since sled writes to what it opens and a server may have it open.
    pub fn peek(path: &Path) -> Option<Snapshot> {
        let copy = tempfile::tempdir().ok()?;
        copy_folder(path, copy.path()).ok()?;
        Self::load_guarded(copy.path()).ok()?.1
    }

    fn load_guarded(path: &Path) -> Result<(Self, Option<Snapshot>), Unusable> {
        let marker = path.join(READING_MARKER);
        if marker.exists() {
            return Err(Unusable::Spoiled(
                "the last attempt to read it did not finish",
            ));
        }
        fs::create_dir_all(path)?;
        for entry in fs::read_dir(path)? {
            let file = entry?.path();
            // A crash leaves sled's half-written page table behind, and sled then refuses to open.
            if file
                .extension()
                .is_some_and(|extension| extension == "generating")
            {
                fs::remove_file(file)?;
            }
        }
        fs::write(&marker, [])?;
        let loaded =
            catch_unwind(|| Self::load(path)).unwrap_or(Err(Unusable::Spoiled("sled panicked")));
        fs::remove_file(marker)?;
        loaded
    }

    fn load(path: &Path) -> Result<(Self, Option<Snapshot>), Unusable> {
        let mut index = Self {
            database: open_database(path)?,
            digests: Digests::new(),
        };
        if index.database.first()?.is_none() {
            return Ok((index, None));
        }
        let version = index
            .database
            .get(VERSION_KEY)?
            .and_then(|bytes| bytes.as_ref().try_into().ok());
        match version.map(u32::from_le_bytes) {
            None => return Err(Unusable::Spoiled("it has no format version")),
            Some(version) if version > FORMAT_VERSION => return Err(Unusable::Newer(version)),
            Some(_) => {}
        }
        let mut snapshot = Snapshot::default();
        for part in index.database.scan_prefix(PART_PREFIX) {
            let (key, value) = part?;
            snapshot.merge(&*value)?;
            index
                .digests
                .insert(key.to_vec(), Sha256::digest(&value).into());
        }
        if index
            .database
            .get(DIGEST_KEY)?
            .is_none_or(|stored| stored != digest_of(&index.digests))
        {
            return Err(Unusable::Spoiled("its contents do not match their digest"));
        }
        Ok((index, Some(snapshot)))
    }

    /// Replaces the snapshot, and hands the database back unless it has failed.
    pub fn save(mut self, snapshot: Snapshot) -> Result<Self, String> {
        let written =
            catch_unwind(AssertUnwindSafe(|| self.write(snapshot))).map_err(|_| "sled panicked")?;
        written.map(|()| self).map_err(|error| error.to_string())
    }

    /// One batch, which holds only the parts that have changed.
    fn write(&mut self, snapshot: Snapshot) -> sled::Result<()> {
        let (mut batch, mut digests) = (sled::Batch::default(), Digests::new());
        for (name, part) in split(snapshot) {
            let (key, value) = (
                format!("{PART_PREFIX}{name}").into_bytes(),
                part.encode_to_vec(),
            );
            let digest = Sha256::digest(&value).into();
            if self.digests.get(&key) != Some(&digest) {
                batch.insert(&*key, value);
            }
            digests.insert(key, digest);
        }
        for key in self
            .digests
            .keys()
            .filter(|key| !digests.contains_key(*key))
        {
            batch.remove(&**key);
        }
        batch.insert(VERSION_KEY, &FORMAT_VERSION.to_le_bytes());
        batch.insert(DIGEST_KEY, &digest_of(&digests));
        self.database.apply_batch(batch)?;
        self.digests = digests;
        self.database.flush().map(drop)
    }
}

fn open_database(path: &Path) -> sled::Result<sled::Db> {
    let open = || {
        sled::Config::new()
            .path(path)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(None)
            .open()
    };
    for _ in 1..LOCK_ATTEMPTS {
        match open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                thread::sleep(LOCK_PAUSE)
            }
            opened => return opened,
        }
    }
    open()
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let copy = to.join(entry.file_name());
        match entry.file_type()?.is_dir() {
            true => copy_folder(&entry.path(), &copy)?,
            false => drop(fs::copy(entry.path(), copy)?),
        }
    }
    Ok(())
}

fn digest_of(digests: &Digests) -> [u8; 32] {
    let add = |hash: Sha256, (key, digest): (&Vec<u8>, &[u8; 32])| {
        hash.chain_update(key).chain_update(digest)
    };
    digests.iter().fold(Sha256::new(), add).finalize().into()
}

fn split(snapshot: Snapshot) -> BTreeMap<String, Snapshot> {
    let Snapshot {
        link,
        time,
        events,
        requests,
        segments,
    } = snapshot;
    let mut parts = BTreeMap::from([(
        "link".to_owned(),
        Snapshot {
            link,
            time,
            ..Default::default()
        },
    )]);
    for event in events {
        parts
            .entry(format!("documents/{}", event.asset))
            .or_default()
            .events
            .push(event);
    }
    let mut requests = requests.into_iter().peekable();
    while let Some(run) = requests
        .peek()
        .map(|request| request.sequence / REQUEST_RUN_RECORDS)
    {
        let of_run = std::iter::from_fn(|| {
            requests.next_if(|request| request.sequence / REQUEST_RUN_RECORDS == run)
        });
        parts
            .entry(format!("requests/{run:020}"))
            .or_default()
            .requests
            .extend(of_run);
    }
    for segment in segments {
        parts
            .entry(format!("segments/{:020}", segment.first_sequence))
            .or_default()
            .segments
            .push(segment);
    }
    parts
}
