//! A data folder from outside: its files, read and forged as the manual describes them, and the commands on it.

#![allow(dead_code, reason = "each test binary uses its own part")]

use std::ffi::OsStr;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use clearing_engine::proto::v1::*;
use prost::Message;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::support::{CLEARING, Options, Server};

pub const SEGMENT_HEADER_BYTES: usize = 64;
pub const FRAME_HEADER_BYTES: usize = 56;

/// The fields of a record that the tests read.
#[derive(Clone, PartialEq, Message)]
pub struct Record {
    #[prost(uint64, tag = "1")]
    pub sequence: u64,
    #[prost(string, tag = "5")]
    pub request_id: String,
    #[prost(uint32, tag = "10")]
    pub rules_version: u32,
}

/// Segments of the least size, so that a few commands fill several.
pub fn small_segments() -> Options {
    Options::default().set("storage.segment_bytes", 4_096)
}

pub fn scratch() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// Every file under a folder, in order.
pub fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = entries
        .flat_map(|path| {
            if path.is_dir() {
                files(&path)
            } else {
                vec![path]
            }
        })
        .collect();
    files.sort();
    files
}

/// The segments of a data folder, archived ones first.
pub fn segments(data_dir: &Path) -> Vec<PathBuf> {
    files(data_dir)
        .into_iter()
        .filter(|path| path.extension() == Some(OsStr::new("journal")))
        .collect()
}

pub fn name_of(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

/// Makes `to` a copy of `from`.
pub fn copy_folder(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    for file in files(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
}

pub fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// Where each frame of a segment starts and ends.
pub fn frames(segment: &[u8]) -> Vec<std::ops::Range<usize>> {
    let (mut frames, mut start) = (Vec::new(), SEGMENT_HEADER_BYTES);
    while start < segment.len() {
        let length = u32::from_le_bytes(segment[start + 4..start + 8].try_into().unwrap());
        frames.push(start..start + FRAME_HEADER_BYTES + length as usize);
        start += FRAME_HEADER_BYTES + length as usize;
    }
    frames
}

pub fn records(data_dir: &Path) -> Vec<Record> {
    let of_segment = |path: PathBuf| {
        let bytes = fs::read(path).unwrap();
        frames(&bytes)
            .into_iter()
            .map(move |frame| Record::decode(&bytes[frame][FRAME_HEADER_BYTES..]).unwrap())
    };
    segments(data_dir)
        .into_iter()
        .flat_map(of_segment)
        .collect()
}

/// Sets the checksum that a header ends with.
pub fn seal(header: &mut [u8]) {
    let (fields, checksum) = header.split_at_mut(header.len() - 4);
    checksum.copy_from_slice(&crc32fast::hash(fields).to_le_bytes());
}

/// Replaces the last `old` in one record with `new`, and mends the checksums; with `relink`, every later hash too.
pub fn forge(data_dir: &Path, sequence: u64, old: &str, new: &str, relink: bool) {
    let mut hash = [0; 32];
    for path in segments(data_dir) {
        edit(&path, |segment| {
            if relink {
                segment[28..60].copy_from_slice(&hash);
                seal(&mut segment[..SEGMENT_HEADER_BYTES]);
            }
            for frame in frames(segment) {
                let (header, payload) = segment[frame].split_at_mut(FRAME_HEADER_BYTES);
                if header[12..20] == sequence.to_le_bytes() {
                    let start = payload
                        .windows(old.len())
                        .rposition(|window| window == old.as_bytes())
                        .unwrap();
                    payload[start..start + old.len()].copy_from_slice(new.as_bytes());
                }
                header[8..12].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
                if relink {
                    header[20..52].copy_from_slice(&hash);
                }
                seal(header);
                hash = Sha256::new()
                    .chain_update(hash)
                    .chain_update(payload)
                    .finalize()
                    .into();
            }
        });
    }
}

/// Runs `clearing` with these words and then a path.
pub fn clearing(words: &[&str], path: &Path) -> Output {
    Command::new(CLEARING)
        .args(words)
        .arg(path)
        .output()
        .unwrap()
}

#[track_caller]
pub fn json_of(output: Output) -> serde_json::Value {
    assert!(output.status.success(), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

/// The message of a command that refused its input.
#[track_caller]
pub fn complaint_of(output: Output) -> String {
    assert_eq!(output.status.code(), Some(3), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
pub fn verify(data_dir: &Path) -> serde_json::Value {
    json_of(clearing(&["verify", "--json", "--data-dir"], data_dir))
}

/// What a server says as it refuses to start on this folder.
#[track_caller]
pub fn refusal_to_start(data_dir: &Path) -> String {
    let mut command = Command::new(CLEARING);
    command
        .args(["serve", "--listen", "127.0.0.1:0", "--data-dir"])
        .arg(data_dir);
    let mut process = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut line = String::new();
    BufReader::new(process.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    if !line.is_empty() {
        process.kill().unwrap();
    }
    let output = process.wait_with_output().unwrap();
    assert!(
        output
            .status
            .code()
            .is_some_and(|code| code != 0 && code != 101),
        "{line} {output:?}"
    );
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
pub fn assert_says(message: &str, part: &str) {
    assert!(message.contains(part), "{message:?} does not say {part:?}");
}

impl Server {
    /// A server on a copy of a data folder.
    pub fn on_copy_of(data_dir: &Path) -> Self {
        let mut server = Self::start();
        server.kill();
        copy_folder(data_dir, &server.data_dir());
        server.restart();
        server
    }

    /// Its sequence number and state hash.
    pub async fn position(&self) -> (u64, String) {
        let status = self.status().await;
        (status.sequence, status.state_hash.unwrap())
    }

    pub async fn extent(&self) -> GetStorageResponse {
        self.storage()
            .get_storage(GetStorageRequest {})
            .await
            .unwrap()
            .into_inner()
    }

    /// Every page of the audit trail.
    pub async fn trail(&self, mut request: ListAuditEntriesRequest) -> Vec<AuditEntry> {
        let mut entries = Vec::new();
        loop {
            let page = self
                .history()
                .list_audit_entries(request.clone())
                .await
                .unwrap()
                .into_inner();
            entries.extend(page.entries);
            if page.next_page_token.is_empty() {
                return entries;
            }
            request.page_token = page.next_page_token;
        }
    }

    /// Runs sessions a minute apart, in which `OIL1` trades at 100.01, 100.02 and so on.
    pub async fn run_sessions(&self, count: u32) -> Vec<(RunSessionRequest, RunSessionResponse)> {
        let mut sessions = Vec::new();
        for number in 1..=count {
            self.advance(60).await;
            let request =
                crate::support::market::session(&[("OIL", 100.0 + f64::from(number) / 100.0)]);
            sessions.push((
                request.clone(),
                self.sessions()
                    .run_session(request)
                    .await
                    .unwrap()
                    .into_inner(),
            ));
        }
        sessions
    }

    /// A server with the small market and this many sessions, over several segments.
    pub async fn with_sessions(count: u32) -> (Self, Vec<(RunSessionRequest, RunSessionResponse)>) {
        let server = Self::start_with(small_segments());
        server.apply(crate::support::market::assets()).await;
        let sessions = server.run_sessions(count).await;
        (server, sessions)
    }
}
