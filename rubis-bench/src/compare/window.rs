//! Warming up, and the measured window.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::time::sleep;

use super::probe::Probe;
use crate::emulator::Emulator;
use crate::results::Run;

/// The hit rate is level when a stretch saves less than this share of the misses of the one before.
/// In points of hit rate, halving a miss rate of 1 % would look like nothing.
const LEVEL: f64 = 0.05;
/// Each stretch is this share of the time so far, or a slow climb would look level.
const STRETCH_SHARE: f64 = 0.3;
const SHORTEST_STRETCH: Duration = Duration::from_millis(400);
/// Fewer would make the hit rate too noisy to judge.
const FEWEST_REQUESTS: u64 = 2000;

#[derive(Clone, Copy)]
pub(super) enum WarmUp {
    Fixed(Duration),
    /// At most this long.
    UntilLevel(Duration),
}

impl WarmUp {
    pub(super) fn longest(self) -> Duration {
        let (Self::Fixed(length) | Self::UntilLevel(length)) = self;
        length
    }

    /// Returns how long it took, and whether the hit rate was level at the end.
    pub(super) async fn run(
        self,
        emulator: &Emulator,
        probe: &Probe<'_>,
    ) -> Result<(Duration, bool)> {
        let (began, mut reading) = (Instant::now(), probe.read().await?);
        let (mut last_rate, mut requests, mut level_stretches) = (None::<f64>, 0, 0);
        while let Some(left) = self.longest().checked_sub(began.elapsed()) {
            sleep(
                began
                    .elapsed()
                    .mul_f64(STRETCH_SHARE)
                    .max(SHORTEST_STRETCH)
                    .min(left),
            )
            .await;
            let pause = emulator.pause().await;
            requests += pause.tally.requests();
            if requests < FEWEST_REQUESTS {
                continue;
            }
            let next = probe.read().await?;
            let rate = next.hit_rate_since(&reading).unwrap_or(0.0);
            level_stretches = if last_rate.is_some_and(|last| rate - last <= LEVEL * (1.0 - last)) {
                level_stretches + 1
            } else {
                0
            };
            (reading, last_rate, requests) = (next, Some(rate), 0);
            // Twice, since once can be chance.
            if level_stretches >= 2 && matches!(self, Self::UntilLevel(_)) {
                break;
            }
        }
        Ok((began.elapsed(), level_stretches > 0))
    }
}

impl fmt::Display for WarmUp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let until = if matches!(self, Self::UntilLevel(_)) {
            "until level, at most "
        } else {
            ""
        };
        write!(
            formatter,
            "{until}{}",
            humantime::format_duration(self.longest())
        )
    }
}

/// The clients are held at both ends, so that every request is wholly inside or outside.
pub(super) async fn measure(
    emulator: &Emulator,
    probe: &Probe<'_>,
    clients: u32,
    duration: Duration,
) -> Result<Run> {
    let before = {
        let _pause = emulator.pause().await;
        probe.read().await?
    };
    let began = Instant::now();
    sleep(duration).await;
    let pause = emulator.pause().await;
    let (window, after) = (began.elapsed(), probe.read().await?);
    Ok(after.complete(&before, pause.tally.into_run(clients, window)))
}
