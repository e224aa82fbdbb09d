//! Progress on stderr: a bar on a terminal, and lines that stay in any case.

use std::time::Duration;

use calb_support::errln;
use indicatif::{ProgressBar, ProgressStyle};

pub(crate) struct Progress(ProgressBar);

impl Progress {
    pub(crate) fn new(steps: usize) -> Self {
        let style = ProgressStyle::with_template("{spinner} {bar:20} {elapsed} {wide_msg}");
        let bar = ProgressBar::new(steps as u64)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        bar.enable_steady_tick(Duration::from_millis(250));
        Self(bar)
    }

    pub(crate) fn show(&self, steps_done: usize, doing: &str) {
        self.0.set_position(steps_done as u64);
        self.0.set_message(doing.to_owned());
    }

    pub(crate) fn note(&self, line: &str) {
        self.0.suspend(|| errln!("{line}"));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
