//! Finds the runs that are too short to show what a limited database can sustain.
//!
//! A run begins with empty queues. If the database can almost keep up, its queue takes thousands of
//! requests to fill, and until then the clients get more than it could go on giving. The run pays
//! that back at its end, while the queue drains. So the sign is a timed part that is much faster
//! than the run as a whole. Such a run is dropped, and made again with more requests.

use crate::emulator::{Length, Period};
use crate::results::Run;

const MOST_LEAD_OF_TIMED_PART: f64 = 1.1;
/// A database that has used this share of its limit was the bottleneck. If it has not, the lead is
/// chance, and more requests would only leave this policy's caches warmer than the others'.
const SHARE_OF_LIMIT: f64 = 0.8;
/// A queue drains in a fraction of a second, which is little of a run that lasts this long.
const ENOUGH_SECONDS: f64 = 2.0;
const FACTOR: u64 = 4;

/// The period to run in place of `period`, if its `run` with the database limited to so many
/// `cores` was too short.
pub(super) fn longer_period(period: Period, run: &Run, cores: Option<f64>) -> Option<Period> {
    let requests = period.flat_out_requests()?;
    let least_use = SHARE_OF_LIMIT * cores?;
    let was_bottleneck = run.cpu_database.is_none_or(|used| used >= least_use);
    let lead = run.throughput * run.seconds / run.requests as f64;
    let is_short = was_bottleneck && lead > MOST_LEAD_OF_TIMED_PART && run.seconds < ENOUGH_SECONDS;
    is_short.then_some(Period {
        length: Length::Requests(FACTOR * requests),
        ..period
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::emulator::Pace;

    #[test]
    fn only_a_short_run_that_has_outrun_its_limited_database_is_made_longer() {
        let period = Period {
            length: Length::Requests(5000),
            pace: Pace::FlatOut,
        };
        for (cores, used, seconds, throughput, is_longer) in [
            (Some(0.1), Some(0.104), 0.63, 10_063.0, true),
            (Some(0.1), None, 0.63, 10_063.0, true),
            (Some(0.1), Some(0.104), 0.63, 8_200.0, false),
            (Some(0.1), Some(0.04), 0.63, 10_063.0, false),
            (Some(0.1), Some(0.101), 3.8, 1_600.0, false),
            (None, Some(0.9), 0.63, 10_063.0, false),
        ] {
            let run = Run {
                requests: 5000,
                seconds,
                throughput,
                cpu_database: used,
                ..Run::default()
            };

            let length = longer_period(period, &run, cores).map(|longer| longer.length);

            let expected = is_longer.then_some(Length::Requests(20_000));
            assert_eq!(length, expected, "{cores:?}, {used:?}, {throughput}");
        }
    }
}
