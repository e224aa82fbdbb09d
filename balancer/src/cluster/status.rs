//! The cluster at one moment: the JSON of `/status`, and what the status page shows.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use calb_wire::CacheUsage;
use serde::{Deserialize, Serialize};

use super::Cluster;
use crate::policy::calb::GroupLoad;
use crate::policy::{Catalog, Group};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Status {
    pub policy: String,
    pub uptime_seconds: f64,
    pub cpu_seconds: f64,
    /// In decentralised mode: the server beside this balancer, and the requests sent to others.
    pub local_member: Option<String>,
    pub forwarded: Option<u64>,
    /// The smallest cache among the servers, in bytes.
    pub cache_capacity: u64,
    pub members: Vec<MemberStatus>,
    pub groups: Vec<GroupStatus>,
    /// Newest first.
    pub moves: Vec<MoveStatus>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MemberStatus {
    pub name: String,
    /// `up`, `down`, `ejected`, `draining` or `undeployed`.
    pub state: String,
    pub address: Option<SocketAddr>,
    pub admin_address: Option<SocketAddr>,
    pub weight: u32,
    /// None for a backend.
    pub load: Option<f64>,
    /// Below 1 during a slow start.
    pub readiness: f32,
    pub in_flight: u32,
    pub tunnels: u32,
    pub requests: u64,
    pub failures: u64,
    /// Counted from 1.
    pub group: Option<usize>,
    pub cache: Option<CacheUsage>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GroupStatus {
    pub types: Vec<String>,
    /// The working set, by class.
    pub classes: BTreeMap<String, u64>,
    pub bytes: u64,
    pub members: Vec<String>,
    /// None while none of its members is up.
    pub load: Option<f32>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MoveStatus {
    pub at: String,
    pub member: String,
    pub from: Option<usize>,
    pub to: usize,
    pub reason: String,
}

impl GroupStatus {
    /// Without members and load.
    pub fn of(group: &Group, catalog: &Catalog) -> Self {
        Self {
            types: group
                .types
                .iter()
                .filter_map(|&at| Some(catalog.types.get(at)?.name.clone()))
                .collect(),
            classes: group.working_set.0.clone(),
            bytes: group.working_set.bytes(),
            members: Vec::new(),
            load: None,
        }
    }
}

impl Cluster {
    pub(crate) fn status(&self) -> Status {
        let (registry, now) = (self.registry.lock(), self.started.elapsed());
        let routing = self.routing.lock();
        let router = &routing.router;
        let members = registry.present().map(|(slot, record)| {
            let (server, endpoint, report) = (
                &router.servers[slot],
                &routing.endpoints[slot],
                record.report.as_ref(),
            );
            MemberStatus {
                name: record.name.clone(),
                state: record.health.state(now).name().to_owned(),
                address: record.address,
                admin_address: report.and_then(|report| report.admin_address),
                weight: record.weight,
                load: report.map(|report| report.load),
                readiness: server.readiness,
                in_flight: server.in_flight,
                tunnels: endpoint.tunnels,
                requests: endpoint.requests,
                failures: endpoint.failures,
                group: router
                    .groups()
                    .iter()
                    .position(|group| group.servers.contains(&slot))
                    .map(|at| at + 1),
                cache: report.and_then(|report| report.cache.clone()),
            }
        });
        let mut members: Vec<_> = members.collect();
        members.sort_by(|left, right| left.name.cmp(&right.name));
        let groups = router.groups().iter().zip(1..).map(|(group, number)| {
            let serving = group
                .servers
                .iter()
                .map(|&slot| &router.servers[slot])
                .filter(|server| server.is_up);
            let load = Some(GroupLoad::of(serving.map(|server| server.load)).mean())
                .filter(|load| load.is_finite());
            let members = members
                .iter()
                .filter(|member| member.group == Some(number))
                .map(|member| member.name.clone());
            GroupStatus {
                members: members.collect(),
                load,
                ..GroupStatus::of(group, &router.catalog)
            }
        });
        let local_member = self
            .settings()
            .config
            .local_member
            .as_ref()
            .map(|name| name.0.clone());
        Status {
            policy: router.kind().name.to_owned(),
            uptime_seconds: now.as_secs_f64(),
            cpu_seconds: calb_wire::cpu_seconds(),
            forwarded: local_member.is_some().then_some(routing.forwarded),
            local_member,
            cache_capacity: router.catalog.capacity,
            groups: groups.collect(),
            members,
            moves: self.moves.lock().iter().cloned().collect(),
        }
    }
}
