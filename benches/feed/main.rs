//! The trading day's hot paths, loaded from this process over loopback: the feed, reads, and timers.

#![allow(clippy::unwrap_used)]

#[path = "../measure/mod.rs"]
mod measure;
mod orders;
mod reads;
#[path = "../../tests/support/mod.rs"]
mod support;
mod timers;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let is_quick = measure::is_quick();
    orders::run(if is_quick { 2_000 } else { 100_000 }).await;
    reads::run(if is_quick { 100 } else { 8_000 }).await;
    timers::run(if is_quick { 1 } else { 50 }).await;
}
