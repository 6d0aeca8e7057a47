//! Times failovers and commits on three replicas and three etcd members, all on this machine.
//!
//! It needs `etcd` and `etcdctl`. `--quick` only shows that it works.

#![allow(clippy::unwrap_used)]

#[path = "../measure/mod.rs"]
mod measure;
#[path = "../../tests/failover/rig/mod.rs"]
#[allow(dead_code, reason = "the faults are for the tests")]
mod rig;
#[path = "../../tests/support/mod.rs"]
mod support;

mod commit;

use std::time::Duration;

use rustix::process::Signal;

use self::rig::cluster::{Cluster, LEASE};
use self::rig::load::Load;
use self::rig::takeover::Takeovers;
use self::support::Options;

const SECOND: Duration = Duration::from_secs(1);

#[tokio::main]
async fn main() {
    let is_quick = measure::is_quick();
    let mut cluster = Cluster::start(Options::default().with_http()).await;

    println!(
        "From the signal to the next acknowledged write, under load, with a lease of {LEASE:?}:"
    );
    let load = Load::start(&cluster);
    for (name, ending, target) in [
        ("SIGKILL", Signal::KILL, LEASE + SECOND),
        ("SIGTERM", Signal::TERM, SECOND),
    ] {
        let takeovers =
            Takeovers::measure(&mut cluster, &load, ending, if is_quick { 1 } else { 10 }).await;
        println!(
            "  {name}, {takeovers}; target {target:?}: {}",
            verdict(takeovers.longest() <= target)
        );
    }
    println!(
        "  {} commands, none lost and none applied twice\n",
        load.check(&cluster).await
    );

    commit::compare(&cluster, if is_quick { 1 } else { 10 }).await;
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}
