//! The unmeasured start of a run, during which the caches fill.
//!
//! Policies fill the caches at different speeds, so a short fixed warm-up would measure some of
//! them while they are still cold. By default the warm-up therefore lasts until the hit rate is
//! level, up to a limit.
//!
//! The time is cut into periods, and the hit rate is sampled over each. A sample is level if its
//! miss rate is at most a twentieth lower than that of the sample before. The warm-up ends after
//! two level samples in a row. A warm-up of fixed length takes the same samples, so that the
//! report can say if it was too short.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::time::sleep;

use super::probe::Probe;
use crate::emulator::Emulator;

/// A sample is level if the miss rate fell by at most this share of its previous value. The test
/// is relative because, in points of hit rate, halving a miss rate of 1 % would look like nothing.
const MAX_LEVEL_FALL: f64 = 0.05;

/// So many level samples in a row end the warm-up. A single one can be chance.
const LEVEL_SAMPLES_NEEDED: u32 = 2;

/// Each period lasts this share of the time so far. Over periods of a fixed length, a slow climb
/// would look level.
const PERIOD_SHARE: f64 = 0.3;
const SHORTEST_PERIOD: Duration = Duration::from_millis(400);

/// A sample spans further periods until it has this many requests. With fewer, its hit rate would
/// be too noisy to judge.
const MIN_REQUESTS_PER_SAMPLE: u64 = 2000;

#[derive(Clone, Copy)]
pub(super) enum WarmUp {
    Fixed(Duration),
    /// Until the hit rate is level, but at most this long.
    UntilLevel(Duration),
}

pub(super) struct WarmUpOutcome {
    pub(super) took: Duration,
    /// Whether the last sample was level. False if there were not two samples to compare.
    pub(super) is_level: bool,
}

impl WarmUp {
    pub(super) fn longest(self) -> Duration {
        match self {
            Self::Fixed(length) | Self::UntilLevel(length) => length,
        }
    }

    /// Lets the clients of `emulator` run until the warm-up is over.
    pub(super) async fn run(self, emulator: &Emulator, probe: &Probe<'_>) -> Result<WarmUpOutcome> {
        let began = Instant::now();
        let ends_when_level = matches!(self, Self::UntilLevel(_));
        let mut trend = HitRateTrend::default();
        let mut sample_start = probe.read().await?;
        let mut sample_requests = 0;

        while let Some(time_left) = self.longest().checked_sub(began.elapsed()) {
            let period = began.elapsed().mul_f64(PERIOD_SHARE).max(SHORTEST_PERIOD);
            sleep(period.min(time_left)).await;

            // The clients stay paused to the end of this iteration, while the counters are read.
            let pause = emulator.pause().await;
            sample_requests += pause.tally.requests();
            if sample_requests < MIN_REQUESTS_PER_SAMPLE {
                continue;
            }

            let sample_end = probe.read().await?;
            trend.add(sample_end.since(&sample_start).hit_rate().unwrap_or(0.0));
            if ends_when_level && trend.level_in_a_row >= LEVEL_SAMPLES_NEEDED {
                break;
            }
            sample_start = sample_end;
            sample_requests = 0;
        }

        Ok(WarmUpOutcome {
            took: began.elapsed(),
            is_level: trend.level_in_a_row > 0,
        })
    }
}

impl fmt::Display for WarmUp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let length = humantime::format_duration(self.longest());
        match self {
            Self::Fixed(_) => write!(formatter, "{length}"),
            Self::UntilLevel(_) => write!(formatter, "until level, at most {length}"),
        }
    }
}

#[derive(Default)]
struct HitRateTrend {
    last_hit_rate: Option<f64>,
    /// How many of the latest samples were level.
    level_in_a_row: u32,
}

impl HitRateTrend {
    fn add(&mut self, hit_rate: f64) {
        if self.is_level(hit_rate) {
            self.level_in_a_row += 1;
        } else {
            self.level_in_a_row = 0;
        }
        self.last_hit_rate = Some(hit_rate);
    }

    fn is_level(&self, hit_rate: f64) -> bool {
        let Some(last_hit_rate) = self.last_hit_rate else {
            return false;
        };
        let last_miss_rate = 1.0 - last_hit_rate;
        let fall_in_miss_rate = hit_rate - last_hit_rate;
        fall_in_miss_rate <= MAX_LEVEL_FALL * last_miss_rate
    }
}
