//! Nothing that the real server has acknowledged is lost: not to a kill, a power loss or a failing disk.
//!
//! `CRASH_KILLS` sets the number of kills, and `CRASH_SEED` their seed. `CRASH_CUT_STEP=1` cuts a
//! write at every byte, as the store's own tests always do.

#![allow(clippy::unwrap_used)]

#[path = "crash/damage.rs"]
mod damage;
#[path = "storage/disk.rs"]
mod disk;
#[path = "crash/kills.rs"]
mod kills;
mod support;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}
