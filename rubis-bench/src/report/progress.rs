//! Progress on stderr: a bar that shows only on a terminal, and notes that are printed anywhere.

use std::time::Duration;

use calb_support::errln;
use indicatif::{ProgressBar, ProgressStyle};

const TEMPLATE: &str = "{spinner} {bar:20} {elapsed} {wide_msg}";

/// A step can take an hour. Without redrawing, the command would look stuck.
const REDRAW_INTERVAL: Duration = Duration::from_millis(250);

/// Dropping it takes the bar off the terminal.
pub(crate) struct Progress {
    bar: ProgressBar,
}

impl Progress {
    pub(crate) fn new(steps: usize) -> Self {
        let style =
            ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(steps as u64).with_style(style);
        bar.enable_steady_tick(REDRAW_INTERVAL);
        Self { bar }
    }

    /// Moves the bar, and replaces the text beside it.
    pub(crate) fn show(&self, steps_done: usize, activity: &str) {
        self.bar.set_position(steps_done as u64);
        self.bar.set_message(activity.to_owned());
    }

    /// Prints a line that stays, above the bar.
    pub(crate) fn note(&self, line: &str) {
        self.suspend(|| errln!("{line}"));
    }

    /// Takes the bar off the terminal while `work` runs, so that it can print.
    pub(crate) fn suspend<T>(&self, work: impl FnOnce() -> T) -> T {
        self.bar.suspend(work)
    }
}
