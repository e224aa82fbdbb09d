//! The servers behind the balancer: who they are, how they are, and which one gets a request.

mod change;
pub(crate) mod checks;
mod declarations;
mod health;
mod registry;
mod routing;
pub mod status;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use calb_wire::{Acknowledgement, Classifier, Report};
use parking_lot::Mutex;

use self::declarations::Declarations;
use self::health::State;
pub(crate) use self::registry::Refusal;
use self::registry::Registry;
use self::routing::Routing;
pub(crate) use self::routing::{Destination, Outcome, Unavailable};
use self::status::MoveStatus;
use crate::config::{Config, Settings};
use crate::policy::{PolicyKind, Reads, Request, Router};

/// How often silence is noticed and the policy may regroup.
pub(crate) const REVIEW_INTERVAL: Duration = Duration::from_millis(250);

/// What a request reads without a lock. It is replaced whole.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) settings: Arc<Settings>,
    pub(crate) declarations: Arc<Declarations>,
    pub(crate) reads: Reads,
}

/// Its locks are taken in the order of its fields.
pub(crate) struct Cluster {
    registry: Mutex<Registry>,
    routing: Mutex<Routing>,
    moves: Mutex<VecDeque<MoveStatus>>,
    pub(crate) view: ArcSwap<View>,
    started: Instant,
}

impl Cluster {
    pub(crate) fn new(settings: Settings, answering: &HashMap<String, SocketAddr>) -> Self {
        let policy = settings.config.policy.0;
        settings.config.warn_of_likely_mistakes(policy);
        let routing = Routing::new(Router::new(policy, &settings.config.routing.tuning()));
        let view = View {
            settings: Arc::new(settings),
            declarations: Arc::default(),
            reads: policy.reads,
        };
        let cluster = Self {
            registry: Mutex::default(),
            routing: routing.into(),
            moves: Mutex::default(),
            view: ArcSwap::from_pointee(view),
            started: Instant::now(),
        };
        cluster.change(true, |registry, now| {
            registry.set_backends(&cluster.settings().config, answering, now)
        });
        cluster
    }

    pub(crate) fn settings(&self) -> Arc<Settings> {
        self.view.load().settings.clone()
    }

    pub(crate) fn begin(
        &self,
        request: &Request<'_>,
        tried: &[usize],
        config: &Config,
    ) -> Result<Destination, Unavailable> {
        self.routing.lock().begin(request, tried, config)
    }

    /// Ends what `begin` began. `hints` are a request and what its response named.
    pub(crate) fn finish(
        &self,
        destination: &Destination,
        outcome: Outcome,
        hints: Option<(&Request<'_>, &[u8])>,
    ) {
        let is_due = {
            let mut routing = self.routing.lock();
            hints
                .into_iter()
                .for_each(|(request, hints)| routing.router.observe(request, hints));
            routing.finish(destination, outcome)
        };
        if is_due {
            self.eject(destination.slot, outcome);
        }
    }

    pub(crate) fn observe(&self, request: &Request<'_>, hints: &[u8]) {
        self.routing.lock().router.observe(request, hints);
    }

    pub(crate) fn weigh(&self, request: &Request<'_>, bytes: u64) {
        self.routing.lock().router.weigh(request, bytes);
    }

    pub(crate) fn spend_retry(&self, config: &Config) -> bool {
        self.routing.lock().spend_retry(config)
    }

    /// Whether the server has failed or been replaced since a request was sent to it, and there is
    /// another to try.
    pub(crate) fn has_failed(&self, destination: &Destination) -> bool {
        let routing = self.routing.lock();
        let endpoint = &routing.endpoints[destination.slot];
        let mut others = routing
            .router
            .servers
            .iter()
            .enumerate()
            .filter(|(slot, _)| *slot != destination.slot);
        (endpoint.has_failed || endpoint.destination.incarnation != destination.incarnation)
            && others.any(|(_, server)| server.is_up)
    }

    pub(crate) fn count_tunnel(&self, destination: &Destination, change: i32) {
        let tunnels = &mut self.routing.lock().endpoints[destination.slot].tunnels;
        *tunnels = tunnels.saturating_add_signed(change);
    }

    /// A fault in the application, or one bad request sent again and again, would eject every
    /// server in turn. So half stay in whatever they answer.
    fn eject(&self, slot: usize, outcome: Outcome) {
        self.change(false, |registry, now| {
            let count = |state| {
                registry
                    .present()
                    .filter(|(_, record)| record.health.state(now) == state)
                    .count()
            };
            let must_stay = if outcome == Outcome::Unreachable {
                0
            } else {
                count(State::Ejected) + 1
            };
            if count(State::Up) > must_stay
                && let Some(record) = registry.slots[slot]
                    .as_mut()
                    .filter(|record| record.health.state(now) == State::Up)
            {
                record.health.eject(now);
            }
        });
    }

    pub(crate) fn report(&self, report: Report) -> Result<Acknowledgement, Refusal> {
        report.check().map_err(Refusal::Malformed)?;
        let (name, asker) = (
            report.name.clone(),
            report.peer_address().map(|_| report.address.ip()),
        );
        let last_types = self
            .registry
            .lock()
            .named(&name)
            .and_then(|record| Some(record.report.as_ref()?.types == report.types));
        let declares_anew = last_types != Some(true);
        if declares_anew {
            Classifier::new(report.types.clone()).map_err(Refusal::Malformed)?;
        }
        let (slot, peers) = self.change(declares_anew, |registry, now| {
            registry.admit(report, now)?;
            Ok((
                registry.slot_of(&name),
                asker
                    .map(|asker| registry.peers(asker, now))
                    .unwrap_or_default(),
            ))
        })?;
        let routing = self.routing.lock();
        let in_flight = slot.map_or(0, |slot| {
            routing.router.servers[slot].in_flight + routing.endpoints[slot].tunnels
        });
        Ok(Acknowledgement { in_flight, peers })
    }

    /// Records a health check of the backend `name`. `passed_at` is the address that answered.
    pub(crate) fn checked(&self, name: &str, passed_at: Option<SocketAddr>) {
        self.change(false, |registry, now| {
            registry.checked(name, passed_at, &self.settings().config, now)
        });
    }

    /// Returns whether there is a server `name`.
    pub(crate) fn set_drained(&self, name: &str, is_drained: bool) -> bool {
        self.change(false, |registry, _| {
            registry
                .named(name)
                .map(|record| record.health.is_drained_by_operator = is_drained)
        })
        .is_some()
    }

    pub(crate) fn switch_policy(&self, kind: PolicyKind) {
        self.change(true, |_, _| self.start_policy(kind));
    }

    /// The caller holds the registry's lock, as does everyone who replaces the view.
    fn start_policy(&self, kind: PolicyKind) {
        self.routing
            .lock()
            .router
            .switch(kind, &self.settings().config.routing.tuning());
        self.view.store(Arc::new(View {
            reads: kind.reads,
            ..View::clone(&self.view.load())
        }));
        self.moves.lock().clear();
        tracing::info!(policy = kind.name, "started a policy");
        self.settings().config.warn_of_likely_mistakes(kind);
    }

    /// The policy keeps what it has learned unless the file changed it or its tuning.
    pub(crate) fn reload(&self, settings: Settings, answering: &HashMap<String, SocketAddr>) {
        self.change(true, |registry, now| {
            let (old, new) = (self.settings(), Arc::new(settings));
            self.view.store(Arc::new(View {
                settings: new.clone(),
                ..View::clone(&self.view.load())
            }));
            registry.set_backends(&new.config, answering, now);
            let running = self.routing.lock().router.kind();
            if old.config.policy != new.config.policy {
                self.start_policy(new.config.policy.0);
            } else if old.config.routing.tuning() != new.config.routing.tuning() {
                self.start_policy(running);
            } else {
                new.config.warn_of_likely_mistakes(running);
            }
        });
    }

    /// Called every `REVIEW_INTERVAL`.
    pub(crate) fn review(&self) {
        self.change(true, Registry::forget_the_silent);
    }
}
