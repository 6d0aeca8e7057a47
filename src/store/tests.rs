//! What cannot be staged from outside the process: every byte of a group, and failing system calls.

use std::fs::{self, File};
use std::path::PathBuf;

use tempfile::TempDir;

use super::*;
use crate::wire::write_time;

const SECTOR_BYTES: usize = 512;

/// A record with no events, and padding that has no zeros.
fn record(sequence: u64, padding_bytes: usize) -> Arc<Record> {
    Arc::new(Record {
        sequence,
        time: Some(write_time(jiff::Timestamp::UNIX_EPOCH)),
        caller: "x".repeat(padding_bytes),
        request_id: format!("request-{sequence}"),
        ..Default::default()
    })
}

fn open(folder: &TempDir) -> (Store, State) {
    let options = StoreOptions {
        segment_bytes: 4_096,
        remembered_requests: 1_000,
        ..Default::default()
    };
    Store::open(folder.path(), &options).unwrap()
}

/// A segment with one acknowledged record, and then a group of three.
struct Sample {
    folder: TempDir,
    path: PathBuf,
    bytes: Vec<u8>,
    /// Where each record ends.
    ends: Vec<usize>,
}

impl Sample {
    fn new(padding_bytes: usize) -> Self {
        let folder = TempDir::new().unwrap();
        let (store, _) = open(&folder);
        store.append(&[record(1, padding_bytes)]).unwrap();
        store
            .append(&[2, 3, 4].map(|sequence| record(sequence, padding_bytes)))
            .unwrap();
        let path = store.shared.chain().active.segment.path;
        let bytes = fs::read(&path).unwrap();
        let mut ends: Vec<_> = (0..bytes.len())
            .filter(|&start| {
                [b"GRP>", b"REC>"]
                    .iter()
                    .any(|mark| bytes[start..].starts_with(*mark))
            })
            .skip(1)
            .collect();
        ends.push(bytes.len());
        Self {
            folder,
            path,
            bytes,
            ends,
        }
    }

    /// The last record that recovery finds if the segment holds these bytes.
    fn recover(&self, bytes: &[u8]) -> Result<u64, StoreError> {
        fs::write(&self.path, bytes).unwrap();
        let recovered = recovery::recover(
            &Arc::new(Folder::new(self.folder.path())),
            &StoreOptions::default(),
            None,
        )?;
        let sequence = recovered.state.sequence();
        assert_eq!(
            fs::read(&self.path).unwrap(),
            self.bytes[..self.ends[sequence as usize - 1]]
        );
        Ok(sequence)
    }

    fn records_before(&self, offset: usize) -> u64 {
        self.ends.iter().filter(|&&end| end <= offset).count() as u64
    }
}

#[test]
fn a_group_cut_at_any_byte_keeps_its_whole_records() {
    let sample = Sample::new(5);
    for length in sample.ends[0]..=sample.bytes.len() {
        assert_eq!(
            sample.recover(&sample.bytes[..length]).unwrap(),
            sample.records_before(length),
            "cut at {length}"
        );
    }
}

#[test]
fn a_group_with_any_of_its_sectors_unwritten_is_cut_at_the_first() {
    for padding_bytes in [300, 363, 700] {
        let sample = Sample::new(padding_bytes);
        let start = sample.ends[0];
        let sectors: Vec<_> = (start / SECTOR_BYTES..sample.bytes.len().div_ceil(SECTOR_BYTES))
            .map(|sector| {
                (sector * SECTOR_BYTES).max(start)
                    ..((sector + 1) * SECTOR_BYTES).min(sample.bytes.len())
            })
            .collect();
        for unwritten in 1..1_usize << sectors.len() {
            let mut bytes = sample.bytes.clone();
            for (_, sector) in sectors
                .iter()
                .enumerate()
                .filter(|(position, _)| unwritten >> position & 1 == 1)
            {
                bytes[sector.clone()].fill(0);
            }
            let first_lost = sectors[unwritten.trailing_zeros() as usize].start;
            assert_eq!(
                sample.recover(&bytes).unwrap(),
                sample.records_before(first_lost),
                "{padding_bytes}: {unwritten:b}"
            );
        }
    }
}

#[test]
fn rubbish_after_the_last_record_is_cut_off_and_kept() {
    let (sample, mut random) = (Sample::new(5), fastrand::Rng::with_seed(1));
    for length in [1, 55, 56, 57, 5_000] {
        let mut rubbish = vec![0; length];
        random.fill(&mut rubbish);
        assert_eq!(
            sample
                .recover(&[&sample.bytes[..], &rubbish].concat())
                .unwrap(),
            4
        );
        assert_eq!(
            fs::read(sample.path.with_file_name("00000000000000000005.torn")).unwrap(),
            rubbish
        );
    }
}

#[test]
fn any_changed_byte_is_damage_even_in_the_last_record() {
    let sample = Sample::new(100);
    for offset in 0..sample.bytes.len() {
        for changed in [sample.bytes[offset] ^ 1, !sample.bytes[offset]] {
            let mut bytes = sample.bytes.clone();
            bytes[offset] = changed;
            let outcome = sample.recover(&bytes);
            assert!(
                matches!(outcome, Err(StoreError::Damaged { .. })),
                "byte {offset}: {outcome:?}"
            );
        }
    }
}

#[test]
fn a_blank_sector_before_a_later_group_is_damage() {
    let sample = Sample::new(1_200);
    let mut bytes = sample.bytes.clone();
    bytes[SECTOR_BYTES..2 * SECTOR_BYTES].fill(0);
    assert!(matches!(
        sample.recover(&bytes),
        Err(StoreError::Damaged { offset: 64, .. })
    ));
}

/// The first device refuses to write, as a full disk does; the second writes, and refuses to sync.
#[cfg(target_os = "linux")]
#[test]
fn after_a_failed_write_or_sync_nothing_more_is_acknowledged() {
    for (device, complaint) in [("/dev/full", "No space left"), ("/dev/null", "cannot sync")] {
        let folder = TempDir::new().unwrap();
        let (store, _) = open(&folder);
        store.append(&[record(1, 0)]).unwrap();
        let sound = store
            .writer()
            .unwrap()
            .swap_file(File::options().write(true).open(device).unwrap());
        assert!(
            store
                .append(&[record(2, 0)])
                .unwrap_err()
                .to_string()
                .contains(complaint)
        );
        store.writer().unwrap().swap_file(sound);
        assert!(
            store
                .append(&[record(2, 0)])
                .unwrap_err()
                .to_string()
                .contains(complaint)
        );
        assert_eq!(
            (
                store.head().sequence,
                store.find_request("request-2").unwrap()
            ),
            (1, None)
        );
        store.close();
        assert_eq!(open(&folder).1.sequence(), 1);
    }
}

#[test]
fn the_latest_request_ids_are_remembered_through_a_snapshot() {
    let folder = TempDir::new().unwrap();
    let (store, mut state) = open(&folder);
    for first in [1, 1_101] {
        let records: Vec<_> = (first..first + 1_100)
            .map(|sequence| record(sequence, 0))
            .collect();
        store.append(&records).unwrap();
        records
            .iter()
            .for_each(|record| state.apply(record).unwrap());
        store.applied(&Arc::new(state.clone()));
    }
    store.close();
    let (store, _) = open(&folder);
    assert_eq!(store.extent().snapshot_sequence, 2_200);
    let found = [1_200, 1_201, 2_200]
        .map(|sequence| store.find_request(&format!("request-{sequence}")).unwrap());
    assert_eq!(found, [None, Some(1_201), Some(2_200)]);
}

#[test]
fn a_replica_that_adopts_a_base_and_copies_entries_has_the_same_chain() {
    let [first, second] = [(); 2].map(|()| TempDir::new().unwrap());
    let ((source, _), (replica, _)) = (open(&first), open(&second));
    (1..=6).for_each(|sequence| source.append(&[record(sequence, 3_000)]).unwrap());
    let copy = |after, count| {
        let entries =
            frame::decode(frame::encode(&source.read_entries(after, count, usize::MAX)?).into())
                .unwrap();
        let records: Vec<_> = entries
            .iter()
            .map(|entry| Arc::new(entry.record().unwrap()))
            .collect();
        replica.append_entries(&entries, &records)
    };
    copy(0, 1).unwrap();
    assert!(matches!(
        copy(2, 1),
        Err(StoreError::Record { sequence: 3, .. })
    ));
    source.archive(Keep::FromSequence(5), false).unwrap();
    assert!(matches!(
        copy(1, 9),
        Err(StoreError::Archived { first_sequence: 5 })
    ));

    let base = source.base().unwrap().unwrap();
    assert_eq!(replica.adopt_base(base.clone()).unwrap().sequence(), 4);
    copy(4, 9).unwrap();
    assert!(replica.adopt_base(base).is_err());
    replica.close();
    let (replica, _) = open(&second);
    assert_eq!(
        (replica.head(), replica.find_request("request-2").unwrap()),
        (source.head(), Some(2))
    );
}
