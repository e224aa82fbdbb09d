//! A progress bar on stderr, which shows only on a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

const TEMPLATE: &str = "{spinner} {bar:20} {elapsed} {wide_msg}";

/// A step can take an hour. Without redrawing, the command would look stuck.
const REDRAW_INTERVAL: Duration = Duration::from_millis(250);

/// Dropping the bar takes it off the terminal.
pub(crate) fn progress_bar(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
    let bar = ProgressBar::new(steps as u64).with_style(style);
    bar.enable_steady_tick(REDRAW_INTERVAL);
    bar
}
