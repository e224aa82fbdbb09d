//! The pool at one moment, as the JSON of `/status` has it and as the status page shows it.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use calb_wire::{CacheUsage, LearntRoute};
use serde::{Deserialize, Serialize};

use crate::policy::{Catalog, Group};

/// The whole answer to `GET /status`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Status {
    /// The pool that the rest describes.
    pub pool: String,
    /// The name of the running policy.
    pub policy: String,
    pub uptime_seconds: f64,
    /// The CPU time that the balancer's process has used.
    pub cpu_seconds: f64,
    /// In decentralised mode, the name of the server beside this balancer.
    pub local_member: Option<String>,
    /// In decentralised mode, how many requests were first sent to another server than that one.
    pub forwarded: Option<u64>,
    /// The size of the smallest cache among the servers, in bytes, or 0 if none is known.
    pub cache_capacity: u64,
    /// Members and backends, in the order of their names.
    pub members: Vec<MemberStatus>,
    pub groups: Vec<GroupStatus>,
    /// The routes that nobody has declared, with their keys.
    #[serde(default)]
    pub learnt_routes: Vec<LearntRoute>,
    /// The last moves of servers between groups, newest first.
    pub moves: Vec<MoveStatus>,
    /// Beside the default pool, the same for each of the others.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pools: Vec<Status>,
}

/// A member or a backend.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MemberStatus {
    pub name: String,
    /// `up`, `down`, `ejected`, `draining` or `undeployed`.
    pub state: String,
    /// A backend has none until its name has been resolved.
    pub address: Option<SocketAddr>,
    pub admin_address: Option<SocketAddr>,
    pub weight: u32,
    /// Whether it gets requests only while no other server is up.
    pub backup: bool,
    /// The load that a member last reported, from 0 to 100. A backend has none.
    pub load: Option<f64>,
    /// The share of requests that it is considered for. This is below 1 during a slow start.
    pub readiness: f32,
    pub in_flight: u32,
    /// How many tunnels to it, such as WebSockets, are open.
    pub tunnels: u32,
    #[serde(flatten)]
    pub counts: RequestCounts,
    /// The number of its group, counted from 1. If it is in several, this is the first.
    pub group: Option<usize>,
    pub cache: Option<CacheUsage>,
}

/// What has become of the requests for one server.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct RequestCounts {
    /// How many requests have been sent to it.
    pub requests: u64,
    /// How many of those have failed or could not reach it. A 5xx status is not counted.
    pub failures: u64,
    /// How many of its responses had a 5xx status.
    pub server_errors: u64,
    /// How many responses it has given.
    pub responses: u64,
    /// The sum of the times that it took to begin those responses.
    pub response_seconds: f64,
}

/// Transaction types that share servers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GroupStatus {
    pub types: Vec<String>,
    /// Its working set, in bytes by class.
    pub classes: BTreeMap<String, u64>,
    /// The size of its whole working set.
    pub bytes: u64,
    pub members: Vec<String>,
    /// The mean load of those of its members that are up, if any is.
    pub load: Option<f32>,
}

/// The move of a server to another group. Groups are counted from 1.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MoveStatus {
    /// When it happened, in the format of RFC 3339.
    pub at: String,
    pub member: String,
    /// The group that it was in, if it was in one.
    pub from: Option<usize>,
    pub to: usize,
    pub reason: String,
}

/// The answer to `GET /explain`: where a request would go now, and why.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Explanation {
    pub(crate) pool: String,
    pub(crate) policy: &'static str,
    /// The name of the server, or `None` if there is none to try.
    pub(crate) server: Option<String>,
    /// The word that the JSON access log would have as its `reason`.
    pub(crate) reason: Option<&'static str>,
    pub(crate) explanation: &'static str,
    pub(crate) transaction_type: Option<String>,
    pub(crate) learnt_route: Option<LearntRoute>,
    /// Whether the request would be sent again if its server failed.
    pub(crate) repeatable: bool,
}

impl Status {
    /// This pool, and then the others.
    pub(crate) fn each_pool(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.pools)
    }
}

impl GroupStatus {
    /// The types and the working set of `group`. Its members and its load are left empty.
    pub fn of(group: &Group, catalog: &Catalog) -> Self {
        let types = group
            .types
            .iter()
            .filter_map(|&position| catalog.types.get(position))
            .map(|profile| profile.name.clone());
        Self {
            types: types.collect(),
            classes: group.working_set.0.clone(),
            bytes: group.working_set.bytes(),
            members: Vec::new(),
            load: None,
        }
    }
}
