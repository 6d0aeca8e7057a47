//! Every rule about state and time, and nothing that runs: no thread, task, lock, clock or metric.
//!
//! The rooms go by layer, and each imports only those after it:
//!
//! - [`duties`] say what falls due on the clock;
//! - [`decide`] turns a command into a record of events, or refuses it;
//! - [`book`] holds what the feed has reported;
//! - [`state`] is a set of documents, of which an event is one's new value.
//!
//! A [`Host`] hands them the time and keeps the records: the runtime on threads, [`InMemory`] in one loop.

pub(crate) mod book;
pub(crate) mod decide;
pub(crate) mod duties;
mod in_memory;
mod margin;
mod origin;
mod refusal;
mod settings;
pub(crate) mod state;
#[cfg(test)]
mod tests;

pub(crate) use self::decide::{Decider, Draft, command_kind, stated_reason};
pub(crate) use self::duties::{Host, Moment};
pub(crate) use self::in_memory::InMemory;
pub(crate) use self::margin::MarginReader;
pub(crate) use self::origin::{Caller, Origin};
pub(crate) use self::refusal::Refusal;
pub(crate) use self::settings::{EngineSettings, VolatilitySettings};
pub(crate) use self::state::{AssetState, State, kind, slot};
