//! The policies' settings.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use super::plan::Plan;

/// The settings of all policies. Each policy reads its own and ignores the rest.
#[derive(Debug, Clone, PartialEq)]
pub struct Tuning {
    /// `calb`: a server with more load than this is relieved. Under the thesis's variants, a group
    /// with more takes servers from other groups.
    pub threshold_max: f32,
    /// The thesis's variants of `calb`: a group with less load than this gives a server to the most
    /// loaded group.
    pub threshold_min: f32,
    /// `calb`: for how long after a move no other is made because of load.
    pub hold: Duration,
    /// `calb-entity`: the most memory that the directory may take.
    pub directory_bytes: u64,
    /// `calb-entity`: an entity that is neither named nor asked for in this long is forgotten.
    pub directory_age: Duration,
    /// `hbd`: an overloaded server counts as recovered once its load is below this.
    pub valve_t1: f32,
    /// `hbd`: a server counts as overloaded once its load reaches this.
    pub valve_t2: f32,
    /// `hbd`: what becomes of a failed server's zone.
    pub zone_handover: ZoneHandover,
    /// `ward`: which member serves which target.
    pub ward_plan: Arc<Plan>,
    /// The seed of the draws that `random` and a slow start make.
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

/// What becomes of a failed server's zone under `hbd`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ZoneHandover {
    /// The next server takes it as well as its own. No other target moves.
    #[default]
    Neighbour,
    /// All zones are drawn again. They stay equal, but targets of healthy servers move too.
    Redivide,
}
