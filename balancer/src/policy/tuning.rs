use std::sync::Arc;
use std::time::Duration;

use super::{ZoneHandover, ward};

/// The policies' settings.
#[derive(Debug, Clone, PartialEq)]
pub struct Tuning {
    /// A group with more load than this takes servers from others.
    pub threshold_max: f32,
    /// A group with less gives one to the most loaded.
    pub threshold_min: f32,
    /// How long the watchdog holds still after a move.
    pub hold: Duration,
    pub directory_bytes: u64,
    /// An entity that is neither named nor asked for in this long is forgotten.
    pub directory_age: Duration,
    /// Under `hbd`, nothing is forwarded to a server from a load of T2 until it is below T1.
    pub valve_t1: f32,
    pub valve_t2: f32,
    pub zone_handover: ZoneHandover,
    pub ward_plan: Arc<ward::Plan>,
    pub seed: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            threshold_max: 80.0,
            threshold_min: 20.0,
            hold: Duration::from_secs(10),
            directory_bytes: 16 << 20,
            directory_age: Duration::from_secs(3600),
            valve_t1: 70.0,
            valve_t2: 90.0,
            zone_handover: ZoneHandover::default(),
            ward_plan: Arc::default(),
            seed: 0,
        }
    }
}
