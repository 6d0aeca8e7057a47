//! Signs of life during long work, on standard error and only on a terminal.

use std::borrow::Cow;
use std::fmt;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressState, ProgressStyle};

/// Work that ends sooner than this shows nothing.
const QUIET: Duration = Duration::from_millis(500);

/// A spinner that clears itself when it is dropped.
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub fn spinner(message: impl Into<Cow<'static, str>>) -> Self {
        let progress = Self(ProgressBar::new_spinner());
        if !progress.0.is_hidden() {
            progress.say(message);
            progress.0.enable_steady_tick(QUIET / 2);
        }
        progress
    }

    /// Replaces the message.
    pub fn say(&self, message: impl Into<Cow<'static, str>>) {
        let message = message.into();
        let line = move |state: &ProgressState, out: &mut dyn fmt::Write| {
            if state.elapsed() >= QUIET {
                let _ = write!(out, "{message} ({} s)", state.elapsed().as_secs());
            }
        };
        if let Ok(style) = ProgressStyle::with_template("{line}") {
            self.0.set_style(style.with_key("line", line));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
