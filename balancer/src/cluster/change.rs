//! Carries a change of the registry over to the routing and the log.
//!
//! Nothing here is told what has changed. The whole registry is compared with the routing, and with
//! what the log last showed. So a change that no event announces, such as a member falling silent,
//! is found in the same way as any other.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::{Duration, SystemTime};

use calb_wire::Token;
use calb_wire::placement::server_key;

use super::endpoint::{Destination, Endpoint};
use super::health::State;
use super::record::Record;
use super::registry::{Registry, Tier};
use super::routing::Routing;
use super::sessions::{hash_of_label, label_of};
use super::startup_wait::MEMBERS_GRACE;
use super::status::MoveStatus;
use crate::config::{Config, DEFAULT_POOL};
use crate::policy::{Move, Server};

/// The status shows this many moves. Without a limit, the list would grow for as long as the
/// balancer runs.
const REMEMBERED_MOVES: usize = 50;

/// Gives a label to each server that needs one and has none.
pub(super) fn label_servers(registry: &mut Registry, config: &Config, token: &Token) {
    let Some(sticky) = &config.sticky else {
        return;
    };
    for record in registry.slots.iter_mut().flatten() {
        if record.label.is_none() {
            let route = record
                .target
                .as_ref()
                .and_then(|target| target.route.as_deref());
            record.label = Some(label_of(sticky.kind, &record.name, route, token));
        }
    }
}

/// Copies the state of every server into the routing, and frees the slots that are no longer
/// needed. Returns whether a server has come up or gone down.
pub(super) fn copy_into_routing(
    registry: &mut Registry,
    routing: &mut Routing,
    config: &Config,
    now: Duration,
) -> bool {
    let local_member = config.local_member.as_ref();
    routing.router.local = local_member.and_then(|name| registry.slot_of(&name.0));
    routing.tier = registry.serving_tier(now);
    routing.awaits_members = now < MEMBERS_GRACE && config.backends.is_empty();
    routing
        .startup_wait
        .review(registry.reports(), routing.directory, now);
    routing.sessions.capacity = config
        .sticky
        .as_ref()
        .map_or(0, |sticky| sticky.max_sessions);

    let mut has_changed = false;
    for (slot, occupant) in registry.slots.iter_mut().enumerate() {
        let Some(record) = occupant else {
            continue;
        };
        let state = record.health.state(now);
        let destination = destination_of(record, slot);
        prepare_slot(routing, record, destination);

        let endpoint = &mut routing.endpoints[slot];
        endpoint.destination = destination;
        endpoint.is_silent_member = record.is_member() && state == State::Down;
        endpoint.label = record.label.as_deref().map(hash_of_label);
        // An ejection may be over in a second, and a session that has moved does not come back.
        let is_up = Tier::of(record, now) == Some(routing.tier);
        let is_present = !record.has_left && record.address.is_some();
        let is_alive = is_present && !matches!(state, State::Down | State::Undeployed);
        endpoint.keeps_sessions = is_up || is_alive;

        let server = &mut routing.router.servers[slot];
        if server.is_up != is_up {
            server.is_up = is_up;
            has_changed = true;
        }
        server.readiness = record.health.readiness(now, config.health.slow_start);
        copy_figures(record, server);

        // The record is also needed for the line in the log that says it is gone.
        let is_logged_as_gone = record.has_left && record.logged_state.is_none();
        if is_logged_as_gone && routing.requests_and_tunnels_at(slot) == 0 {
            *occupant = None;
        }
    }
    has_changed
}

fn destination_of(record: &Record, slot: usize) -> Destination {
    // A server without an address is never up, so nothing is sent to this one.
    let nowhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
    let report = record.report.as_ref();
    Destination {
        slot,
        incarnation: record.incarnation,
        address: record.address.unwrap_or(nowhere),
        instance: report.map_or(0, |report| report.instance),
        is_member: record.is_member(),
    }
}

/// Adds the slot of `destination` to the routing if it is new. If the slot was another server's,
/// that server's counts are cleared.
fn prepare_slot(routing: &mut Routing, record: &Record, destination: Destination) {
    let slot = destination.slot;
    if slot == routing.endpoints.len() {
        routing.router.servers.push(Server::default());
        routing.endpoints.push(Endpoint::new(destination));
    }

    let key = server_key(&record.name);
    let server = &mut routing.router.servers[slot];
    if server.key != key {
        server.key = key;
        routing.endpoints[slot] = Endpoint::new(destination);
    }
}

/// Copies what does not depend on the time. A backend reports nothing, and so counts as idle.
fn copy_figures(record: &Record, server: &mut Server) {
    server.weight = record.weight;
    server.has_left = record.has_left;
    server.load = match &record.report {
        Some(report) => report.load as f32,
        None => 0.0,
    };
    server.miss_queue = match record.cache() {
        Some(cache) => cache.database_queue.try_into().unwrap_or(u32::MAX),
        None => 0,
    };
}

/// Writes a line for each server whose state is not the one that the log last showed.
pub(super) fn log_state_changes(registry: &mut Registry, config: &Config, now: Duration) {
    let pool = Some(config.pool_name()).filter(|&name| name != DEFAULT_POOL);
    for record in registry.slots.iter_mut().flatten() {
        let state = if record.has_left {
            None
        } else {
            Some(record.health.state(now))
        };
        if state != record.logged_state {
            record.logged_state = state;
            let state = state.map_or("gone", State::name);
            tracing::info!(member = record.name, state, pool, "changed state");
        }
    }
}

/// Writes a line for the move, and keeps it for the status.
pub(super) fn log_move(registry: &mut Registry, moved: &Move) {
    let Some(record) = &registry.slots[moved.server] else {
        return;
    };
    let member = record.name.clone();
    // Operators count groups from 1.
    let from = moved.from.map(|position| position + 1);
    let to = moved.to + 1;
    tracing::info!(member, from, to, reason = moved.reason, "changed group");

    registry.moves.push_front(MoveStatus {
        at: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
        member,
        from,
        to,
        reason: moved.reason.to_owned(),
    });
    registry.moves.truncate(REMEMBERED_MOVES);
}
