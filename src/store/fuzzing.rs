//! The store's readers, fed with arbitrary bytes. Their seeds come from the committed sample of the format.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use bytes::Bytes;
use prost::Message;

use super::backup::BackupReader;
use super::folder::{self, Folder};
use super::journal::{Ending, Head, Segment, Summary};
use super::saved::Saved;
use super::verify::Findings;
use super::{Entry, frame, json, saved};
use crate::engine::State;
use crate::proto::journal::{Record, Snapshot};

const SAMPLE: &str = "tests/data/format-1";

/// Each record of the sample, with the state before it.
static HISTORY: LazyLock<Vec<(State, Entry)>> = LazyLock::new(|| {
    let mut reader =
        BackupReader::open(&in_repository(SAMPLE).join("backup")).expect("the sample is sound");
    std::iter::from_fn(|| {
        Some((
            reader.state.clone(),
            reader.step(|_, _| ()).expect("the sample is sound")?,
        ))
    })
    .collect()
});

/// A segment, a backup, and frames as replicas exchange them.
pub(crate) fn framed_seeds() -> Vec<Vec<u8>> {
    let sample = in_repository(SAMPLE);
    let files = [
        folder::numbered(&sample.join("data/archive"), 1, folder::SEGMENT),
        sample.join("backup"),
    ];
    let mut entries: Vec<_> = HISTORY.iter().map(|(_, entry)| entry.clone()).collect();
    entries.retain(|entry| entry.payload().len() < 1_000);
    files
        .map(|path| fs::read(path).expect("the sample is whole"))
        .into_iter()
        .chain([frame::encode(&entries)])
        .collect()
}

pub(crate) fn read_framed(bytes: &[u8]) {
    let _ = frame::decode(Bytes::copy_from_slice(bytes));
    if let Ok(mut reader) = BackupReader::new(bytes, Path::new("backup")) {
        while let Ok(Some(_)) = reader.step(|_, _| ()) {}
    }
    with_scratch(|scratch| {
        let segment = Segment {
            first_sequence: 1,
            path: scratch.join("segment"),
        };
        fs::write(&segment.path, bytes).expect("the scratch folder takes a file");
        let open = || segment.open(&Folder::new(scratch));
        if let Ok(mut reader) = open() {
            while let Ok(Some(_)) = reader.next_entry(Ending::MaybeTorn) {}
        }
        let _ = open().and_then(|mut reader| reader.skip_through(2));
    });
}

/// Bare records and snapshots, since checksums keep changed ones from reaching the code behind them.
pub(crate) fn message_seeds() -> Vec<Vec<u8>> {
    let snapshot = HISTORY
        .last()
        .map(|(state, entry)| saved::capture(entry.previous(), state).encode_to_vec());
    HISTORY
        .iter()
        .map(|(_, entry)| entry.payload().to_vec())
        .chain(snapshot)
        .collect()
}

pub(crate) fn read_message(bytes: &[u8]) {
    if let Ok(snapshot) = Snapshot::decode(bytes) {
        let _ = Saved::new(Path::new("snapshot"), snapshot).and_then(|saved| saved.state());
    }
    let Ok(record) = Record::decode(bytes) else {
        return;
    };
    Summary::empty(Head::default()).add(Head::default(), &record);
    json::inputs(&record);
    let Some(position) = HISTORY
        .iter()
        .position(|(_, entry)| entry.sequence() == record.sequence)
    else {
        return;
    };
    let (mut state, mut findings) = (HISTORY[position].0.clone(), Findings::default());
    findings.check(&state, &record);
    // An audit goes on from what was recorded, so the next command meets whatever this record has left.
    if saved::apply(&mut state, &record).is_ok()
        && let Some(Ok(next)) = HISTORY.get(position + 1).map(|(_, entry)| entry.record())
    {
        findings.check(&state, &next);
    }
}

pub(crate) fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Lends this thread's temporary folder to a reader that takes a path.
pub(crate) fn with_scratch<T>(read: impl FnOnce(&Path) -> T) -> T {
    thread_local! {
        static SCRATCH: tempfile::TempDir = tempfile::tempdir().expect("a temporary folder can be made");
    }
    SCRATCH.with(|scratch| read(scratch.path()))
}
