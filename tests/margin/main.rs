//! Margin: the library's properties, the service, and the command with its publication.

#![allow(clippy::unwrap_used)]

mod command;
mod made_up;
mod properties;
mod service;
#[path = "../support/mod.rs"]
mod support;
