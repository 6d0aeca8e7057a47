//! Keeps a warning that any peer can cause from flooding the log.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

const PERIOD: Duration = Duration::from_secs(1);
const MAX_LINES: u32 = 10;

/// Lets a few lines through each second. The metrics still count every case.
pub(crate) struct Throttle(Mutex<Option<(Instant, u32)>>);

impl Throttle {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub(crate) fn allows(&self) -> bool {
        let mut window = self.0.lock();
        window.take_if(|(start, _)| start.elapsed() >= PERIOD);
        let (_, line_count) = window.get_or_insert_with(|| (Instant::now(), 0));
        *line_count = line_count.saturating_add(1);
        *line_count <= MAX_LINES
    }
}
