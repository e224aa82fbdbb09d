//! What a balancer knows that its successor could not find out at once.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use calb_wire::{LearntRoute, Report, Settlement};
use serde::{Deserialize, Serialize};

use super::discovery::Answers;

/// This travels between two releases, so every field must have a default.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct HandoverState {
    /// The last report of each member that is alive. Without them, the successor would have no
    /// server until the next heartbeats.
    pub(super) reports: Vec<Report>,
    /// The address of each backend that is alive, by its name.
    pub(super) live_backends: BTreeMap<String, SocketAddr>,
    /// With these, the successor has servers even if the name server fails at that moment.
    pub(super) dns_answers: Answers,
    /// The names of the servers that an operator has drained.
    pub(super) drained: Vec<String>,
    /// The policy that the settings named.
    pub(super) configured_policy: String,
    /// The policy that ran, which an operator may have switched to.
    pub(super) running_policy: String,
    /// Where `calb-entity` has settled each entity.
    pub(super) settlements: Vec<Settlement>,
    /// What has been learnt from URLs.
    pub(super) learnt_routes: Vec<LearntRoute>,
    /// The table of sessions, as pairs of hashes.
    pub(super) sessions: Vec<(u64, u64)>,
    /// The same for each pool but the default one, by its name.
    pub(super) pools: BTreeMap<String, HandoverState>,
}

impl HandoverState {
    pub(crate) fn has_sessions(&self) -> bool {
        !self.sessions.is_empty() || self.pools.values().any(Self::has_sessions)
    }
}
