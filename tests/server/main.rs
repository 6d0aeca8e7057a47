//! The server around the engine: settings, TLS, access control, limits, telemetry, and arbitrary input.

#![allow(clippy::unwrap_used)]

mod access;
mod arbitrary;
mod collector;
mod dynamic;
mod http;
mod limits;
#[cfg(target_os = "linux")]
mod machine;
mod memory;
mod notices;
mod pki;
mod secured;
mod settings;
mod strict;
#[path = "../support/mod.rs"]
mod support;
mod telemetry;
mod tls;
mod web;

use std::time::Duration;

/// Waits for something that the server does on the real clock, such as reloading a file.
async fn eventually(what: &str, mut has_happened: impl AsyncFnMut() -> bool) {
    for _ in 0..1_200 {
        if has_happened().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("it never happened that {what}");
}
