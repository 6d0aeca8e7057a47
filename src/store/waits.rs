//! The calls to the disk that are under way. One that hangs cannot say so itself.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use slab::Slab;

#[derive(Default)]
pub(super) struct Waits(Mutex<Slab<Instant>>);

impl Waits {
    pub fn during<T>(&self, call: impl FnOnce() -> T) -> T {
        let key = self.0.lock().insert(Instant::now());
        let result = call();
        self.0.lock().remove(key);
        result
    }

    pub fn longest(&self) -> Option<Duration> {
        self.0.lock().iter().map(|(_, since)| since.elapsed()).max()
    }
}
