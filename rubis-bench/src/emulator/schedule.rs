//! The phases of a run of `calb emulate`: a ramp up, the measured time, and a ramp down.

use std::time::Duration;

pub(super) struct Schedule {
    pub(super) clients: u32,
    pub(super) ramp_up: Ramp,
    /// The measured time.
    pub(super) duration: Duration,
    pub(super) ramp_down: Ramp,
}

/// A time in which all clients run, and nothing is measured.
pub(super) struct Ramp {
    pub(super) length: Duration,
    /// The factor on think time.
    pub(super) slowdown: f64,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            clients: 100,
            ramp_up: Ramp {
                length: Duration::ZERO,
                slowdown: 2.0,
            },
            duration: Duration::from_secs(30),
            ramp_down: Ramp {
                length: Duration::ZERO,
                slowdown: 3.0,
            },
        }
    }
}
