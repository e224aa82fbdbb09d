//! What a comparison tells the user while it runs, on a terminal or in a log.

use std::time::{Duration, Instant};

use calb_support::errln;
use indicatif::{HumanDuration, ProgressBar};

use super::countdown::Countdown;
use super::experiment::Experiment;
use crate::report::progress_bar;

/// Without a terminal there is no bar. The next activity after such a silence gets a line instead.
const LONG_SILENCE: Duration = Duration::from_secs(5);

pub(super) struct Progress {
    bar: ProgressBar,
    pub(super) warm_ups: Countdown,
    runs: Countdown,
    last_line_at: Instant,
}

impl Progress {
    pub(super) fn new(experiment: &Experiment) -> Self {
        Self {
            bar: progress_bar(experiment.run_count()),
            warm_ups: Countdown::new(experiment.warm_up_count()),
            runs: Countdown::new(experiment.run_count()),
            last_line_at: Instant::now(),
        }
    }

    pub(super) fn count_run(&mut self, took: Duration) {
        self.runs.count(1, took);
        self.bar.inc(1);
    }

    /// Shows what is going on beside the bar.
    pub(super) fn show(&mut self, activity: &str) {
        let message = self.with_time_left(activity);
        if self.bar.is_hidden() && self.last_line_at.elapsed() > LONG_SILENCE {
            self.note(&format!("Now {message}"));
        }
        self.bar.set_message(message);
    }

    /// Prints a line that stays, above the bar.
    pub(super) fn note(&mut self, line: &str) {
        self.bar.suspend(|| errln!("{line}"));
        self.last_line_at = Instant::now();
    }

    pub(super) fn note_with_time_left(&mut self, line: &str) {
        self.note(&self.with_time_left(line));
    }

    /// Takes the bar off the terminal during `work`, which may print.
    pub(super) fn suspend<T>(&self, work: impl FnOnce() -> T) -> T {
        self.bar.suspend(work)
    }

    fn with_time_left(&self, text: &str) -> String {
        match self.warm_ups.time_left().zip(self.runs.time_left()) {
            Some((warm_ups, runs)) if !runs.is_zero() => {
                format!("{text}; about {} left", HumanDuration(warm_ups + runs))
            }
            _ => text.to_owned(),
        }
    }
}
