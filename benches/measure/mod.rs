//! What the benchmarks measure with: quantiles, a process's memory and processor time, and the bare disk.

#![allow(dead_code, reason = "each benchmark uses its own part")]
#![allow(clippy::unwrap_used)]

use std::fs::{self, File};
use std::io::Write;
use std::time::{Duration, Instant};

/// The client's share of a call is in the time, so it allocates as the binary does.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Whether `--quick` asks only for proof that the benchmark runs.
pub fn is_quick() -> bool {
    std::env::args().any(|argument| argument == "--quick")
}

/// The value below which `share` of the times lie, in milliseconds.
pub fn quantile_ms(times: &[Duration], share: f64) -> f64 {
    let mut times = times.to_vec();
    times.sort();
    times[((times.len() - 1) as f64 * share).round() as usize].as_secs_f64() * 1e3
}

/// A process's resident memory now, in bytes.
pub fn resident_bytes(process_id: u32) -> f64 {
    status_bytes(process_id, "VmRSS:")
}

/// The most that a process's resident memory has been, in bytes.
pub fn peak_resident_bytes(process_id: u32) -> f64 {
    status_bytes(process_id, "VmHWM:")
}

fn status_bytes(process_id: u32, key: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process_id}/status")).unwrap();
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix(key)?.split_whitespace().next())
        .unwrap();
    kibibytes.parse::<f64>().unwrap() * 1024.0
}

/// The processor time that all of a process's threads have used, to a hundredth of a second.
pub fn processor_time(process_id: u32) -> Duration {
    let stat = fs::read_to_string(format!("/proc/{process_id}/stat")).unwrap();
    // User and system time are the 12th and 13th fields after the program's name.
    let ticks = stat
        .rsplit(") ")
        .next()
        .unwrap()
        .split(' ')
        .skip(11)
        .take(2);
    Duration::from_millis(
        10 * ticks
            .map(|ticks| ticks.parse::<u64>().unwrap())
            .sum::<u64>(),
    )
}

/// A plain file on the disk that the servers use.
pub struct BareDisk(File);

impl BareDisk {
    pub fn open() -> Self {
        Self(tempfile::tempfile_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    /// Appends this many bytes, syncs them, and says how long that took.
    pub fn append(&mut self, bytes: usize) -> Duration {
        let (payload, started) = (vec![0x5a; bytes], Instant::now());
        self.0.write_all(&payload).unwrap();
        self.0.sync_data().unwrap();
        started.elapsed()
    }
}
