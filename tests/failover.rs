//! Three replicas on three real etcd processes, through every fault that a cluster must survive.
//!
//! They need `etcd` and `etcdctl`: `cargo test --test failover -- --ignored --test-threads 1`.
//! `FAILOVERS` says how many leaders to kill in a row.

#![allow(clippy::unwrap_used)]

mod support;

#[path = "server/pki.rs"]
mod pki;
#[path = "failover/rig/mod.rs"]
mod rig;

#[path = "failover/faults.rs"]
mod faults;
#[path = "failover/founding.rs"]
mod founding;
#[path = "failover/joining.rs"]
mod joining;
#[path = "failover/machines.rs"]
mod machines;
#[path = "failover/room.rs"]
mod room;
#[path = "failover/security.rs"]
mod security;
#[path = "failover/serving.rs"]
mod serving;
#[path = "failover/windows.rs"]
mod windows;
