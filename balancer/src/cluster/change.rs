//! How a change to the registry reaches the routing, the view and the log.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::declarations::Declarations;
use super::health::State;
use super::registry::Registry;
use super::routing::{Destination, Endpoint, Routing};
use super::status::MoveStatus;
use super::{Cluster, View};
use crate::config::Config;
use crate::policy::Server;

const REMEMBERED_MOVES: usize = 50;

impl Cluster {
    /// Edits the registry and brings the routing up to date with it.
    pub(super) fn change<T>(
        &self,
        affects_catalog: bool,
        edit: impl FnOnce(&mut Registry, Duration) -> T,
    ) -> T {
        let mut registry = self.registry.lock();
        let now = self.started.elapsed();
        let result = edit(&mut registry, now);
        let settings = self.settings();
        let catalog = affects_catalog.then(|| {
            self.publish_types(&registry, &settings.config);
            registry.catalog(
                self.view.load().declarations.merged.types(),
                &settings.config,
            )
        });

        let mut routing = self.routing.lock();
        let servers_changed = mirror(&mut registry, &mut routing, now, &settings.config);
        let must_review = servers_changed || catalog.is_some();
        catalog
            .into_iter()
            .for_each(|catalog| routing.router.catalog = catalog);
        let moves = if must_review {
            routing.router.review(now)
        } else {
            Vec::new()
        };
        drop(routing);

        announce(&mut registry, now);
        for moved in moves {
            let Some(record) = &registry.slots[moved.server] else {
                continue;
            };
            let (member, from, to) = (
                record.name.clone(),
                moved.from.map(|from| from + 1),
                moved.to + 1,
            );
            tracing::info!(member, from, to, reason = moved.reason, "changed group");
            let at = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
            let mut remembered = self.moves.lock();
            remembered.truncate(REMEMBERED_MOVES - 1);
            remembered.push_front(MoveStatus {
                at,
                member,
                from,
                to,
                reason: moved.reason.to_owned(),
            });
        }
        result
    }

    fn publish_types(&self, registry: &Registry, config: &Config) {
        let sources = registry.type_sources(config);
        if !self.view.load().declarations.are_from(&sources) {
            let declarations = Arc::new(Declarations::new(&sources));
            self.view.store(Arc::new(View {
                declarations,
                ..View::clone(&self.view.load())
            }));
        }
    }
}

/// Copies the registry into the routing. Returns whether a server came up or went away.
fn mirror(registry: &mut Registry, routing: &mut Routing, now: Duration, config: &Config) -> bool {
    // With none up, an ejected server is better than none.
    let is_last_resort = registry
        .present()
        .all(|(_, record)| record.health.state(now) != State::Up);
    routing.router.local = config
        .local_member
        .as_ref()
        .and_then(|name| registry.slot_of(&name.0));
    let mut changed = false;
    for (slot, place) in registry.slots.iter_mut().enumerate() {
        let Some(record) = place else { continue };
        let destination = Destination {
            slot,
            incarnation: record.incarnation,
            address: record.address.unwrap_or(([0, 0, 0, 0], 0).into()),
            instance: record.report.as_ref().map_or(0, |report| report.instance),
        };
        let fresh = Server::new(&record.name, record.weight);
        if slot == routing.endpoints.len() {
            routing.router.servers.push(Server::default());
            routing.endpoints.push(Endpoint::new(destination));
        }
        let (server, endpoint) = (
            &mut routing.router.servers[slot],
            &mut routing.endpoints[slot],
        );
        if server.key != fresh.key {
            (server.key, *endpoint) = (fresh.key, Endpoint::new(destination));
        }
        let state = match record.health.state(now) {
            State::Ejected if is_last_resort => State::Up,
            state => state,
        };
        let is_up = state == State::Up && !record.has_left;
        changed |= std::mem::replace(&mut server.is_up, is_up) != is_up;
        (server.weight, server.has_left) = (record.weight, record.has_left);
        let cache = record
            .report
            .as_ref()
            .and_then(|report| report.cache.as_ref());
        server.miss_queue = cache.map_or(0, |cache| {
            cache.database_queue.try_into().unwrap_or(u32::MAX)
        });
        server.load = record
            .report
            .as_ref()
            .map_or(0.0, |report| report.load as f32);
        server.readiness = record.health.readiness(now, config.health.slow_start);
        (endpoint.destination, endpoint.has_failed) =
            (destination, matches!(state, State::Down | State::Ejected));
        if record.has_left
            && server.in_flight == 0
            && endpoint.tunnels == 0
            && record.announced.is_none()
        {
            *place = None;
        }
    }
    changed
}

fn announce(registry: &mut Registry, now: Duration) {
    for record in registry.slots.iter_mut().flatten() {
        let state = (!record.has_left).then(|| record.health.state(now));
        if std::mem::replace(&mut record.announced, state) != state {
            tracing::info!(
                member = record.name,
                state = state.map_or("gone", State::name),
                "changed state"
            );
        }
    }
}
