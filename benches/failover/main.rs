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

use self::rig::cluster::{Cluster, LEASE, signal};
use self::rig::load::Load;
use self::rig::takeover::Takeovers;
use self::support::{Options, Server};

const SECOND: Duration = Duration::from_secs(1);
/// The default of `storage.commit_deadline`.
const COMMIT_DEADLINE: Duration = Duration::from_secs(5);

#[tokio::main]
async fn main() {
    let is_quick = measure::is_quick();
    let mut cluster = Cluster::start(Options::default().with_http().with_faults()).await;

    println!(
        "From the fault to the next acknowledged write, under load, with a lease of {LEASE:?} and a commit deadline of {COMMIT_DEADLINE:?}:"
    );
    let load = Load::start(&cluster);
    let kill: fn(&Server) = |leader| signal(leader, Signal::KILL);
    for (name, harm, rounds, target) in [
        ("SIGKILL", kill, 10, LEASE + SECOND),
        ("SIGTERM", |leader| signal(leader, Signal::TERM), 10, SECOND),
        (
            "a hung disk",
            |leader| leader.hang_disk(true),
            3,
            COMMIT_DEADLINE + LEASE + SECOND,
        ),
    ] {
        let rounds = if is_quick { 1 } else { rounds };
        let takeovers = Takeovers::measure(&mut cluster, &load, harm, rounds).await;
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
