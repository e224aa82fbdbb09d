//! The measured part of a run.
//!
//! A figure such as statements per request divides the servers' count by the clients' count, so
//! both must cover the same requests. The clients are therefore paused at both ends of the window.
//! A pause lets the requests in progress finish and starts no new ones, which puts every request
//! wholly inside the window or wholly outside it. The counters are read during the pauses.
//!
//! The window's length includes the wait for its last requests, since those are counted. It does
//! not include the time that reading the counters takes.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::time::sleep;

use super::probe::Probe;
use crate::emulator::Emulator;
use crate::results::Run;

/// Measures for `duration`. The run that is returned has its figures, but no label yet.
pub(super) async fn measure(
    emulator: &Emulator,
    probe: &Probe<'_>,
    clients: u32,
    duration: Duration,
) -> Result<Run> {
    // A pause takes the clients' tally with it, so this also discards the rest of the warm-up's.
    let opening_pause = emulator.pause().await;
    let at_start = probe.read().await?;
    drop(opening_pause);

    let began = Instant::now();
    sleep(duration).await;
    let closing_pause = emulator.pause().await;
    let length = began.elapsed();
    let at_end = probe.read().await?;

    let mut run = closing_pause.tally.into_run(clients, length);
    at_end.since(&at_start).add_to(&mut run);
    Ok(run)
}
