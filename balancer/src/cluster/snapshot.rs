//! Fills in the status from the registry and the routing.
//!
//! The caller holds the locks of both, so all the figures are of one moment.

use std::time::Duration;

use super::record::Record;
use super::registry::Registry;
use super::routing::Routing;
use super::status::{GroupStatus, MemberStatus, Status};
use super::view::View;
use crate::policy::calb::GroupLoad;
use crate::policy::{Group, Router};

pub(super) fn status(registry: &Registry, routing: &Routing, view: &View, now: Duration) -> Status {
    let config = &view.settings.config;
    let router = &routing.router;

    let mut members: Vec<MemberStatus> = registry
        .present()
        .map(|(slot, record)| member_status(slot, record, routing, now))
        .collect();
    members.sort_by(|left, right| left.name.cmp(&right.name));

    let mut groups = Vec::new();
    for group in router.groups() {
        groups.push(GroupStatus {
            members: names_in_group(group, registry),
            load: mean_load(group, router),
            ..GroupStatus::of(group, &router.catalog)
        });
    }

    let local_member = config.local_member.as_ref().map(|name| name.0.clone());
    let forwarded = local_member.is_some().then_some(routing.forwarded);

    Status {
        pool: config.pool_name().to_owned(),
        pools: Vec::new(),
        policy: router.kind().name.to_owned(),
        uptime_seconds: now.as_secs_f64(),
        cpu_seconds: calb_wire::cpu_seconds(),
        local_member,
        forwarded,
        cache_capacity: router.catalog.capacity,
        members,
        groups,
        learnt_routes: view.learnt_routes(),
        moves: registry.moves.clone().into(),
    }
}

fn member_status(slot: usize, record: &Record, routing: &Routing, now: Duration) -> MemberStatus {
    let server = &routing.router.servers[slot];
    let report = record.report.as_ref();
    MemberStatus {
        name: record.name.clone(),
        state: record.health.state(now).name().to_owned(),
        address: record.address,
        admin_address: report.and_then(|report| report.admin_address),
        weight: record.weight,
        backup: record.is_backup(),
        load: report.map(|report| report.load),
        readiness: server.readiness,
        in_flight: server.in_flight,
        tunnels: server.tunnels,
        counts: routing.endpoints[slot].counts,
        group: group_number(slot, &routing.router),
        cache: record.cache().cloned(),
    }
}

/// The number of the first group that has the server in `slot`, counted from 1.
fn group_number(slot: usize, router: &Router) -> Option<usize> {
    let mut groups = router.groups().iter();
    let position = groups.position(|group| group.servers.contains(&slot))?;
    Some(position + 1)
}

fn names_in_group(group: &Group, registry: &Registry) -> Vec<String> {
    let mut names: Vec<_> = registry
        .present()
        .filter(|(slot, _)| group.servers.contains(slot))
        .map(|(_, record)| record.name.clone())
        .collect();
    names.sort();
    names
}

/// The mean load of the servers of `group` that are up, or `None` if none is.
fn mean_load(group: &Group, router: &Router) -> Option<f32> {
    let loads = group
        .servers
        .iter()
        .map(|&slot| &router.servers[slot])
        .filter(|server| server.is_up)
        .map(|server| server.load);
    let mean = GroupLoad::of(loads).mean();
    if mean.is_finite() { Some(mean) } else { None }
}
