//! One pool of servers: its locks, and the calls that take them.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use calb_wire::{Acknowledgement, Classifier, Report, Token};
use http::Method;
use parking_lot::Mutex;

use super::checks::{CheckResults, Verdict};
use super::declarations::Declarations;
use super::endpoint::{Destination, Names, Outcome};
use super::handover_state::HandoverState;
use super::learning::Learning;
use super::registry::{Registry, ReportError};
use super::routing::{Constraints, Decision, Routing, Unavailable};
use super::sessions::Session;
use super::startup_wait::StartupWait;
use super::status::{Explanation, Status};
use super::view::View;
use super::{application, change, routes_of_members, snapshot};
use crate::config::{Config, Settings};
use crate::policy::learn::{RouteTable, Visit};
use crate::policy::{Catalog, Hints, Move, PolicyKind, Request, Router};

/// How often [`Pool::review`] is to be called. A silent member causes no event, so it may keep
/// getting requests for up to this long after it has missed its heartbeats.
pub(super) const REVIEW_INTERVAL: Duration = Duration::from_millis(250);

/// The state that the proxy's threads, the admin listener and the health checks share.
///
/// Whoever needs several of its locks takes them in the order of the fields, so there can be no
/// deadlock.
pub(crate) struct Pool {
    pub(crate) learning: Learning,
    registry: Mutex<Registry>,
    routing: Mutex<Routing>,
    pub(crate) view: ArcSwap<View>,
    /// The registry and the policies count time from this moment.
    started: Instant,
    /// The key from which the values of our own session cookie are made.
    token: Token,
}

/// How much must be brought up to date after a change of the registry.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Refresh {
    /// Only the servers' state. This is enough for an ordinary heartbeat. Building the catalog
    /// merges the reports of all members, which is too much work to do for each of them.
    Servers,
    /// The transaction types, the members' learnt routes and the catalog too.
    Everything,
}

/// The calls on a request's path.
impl Pool {
    /// Chooses a server, and counts the request as in flight there. Each
    /// destination that this returns must be passed to [`finish`](Self::finish) exactly once.
    pub(crate) fn begin(
        &self,
        request: &Request<'_>,
        constraints: Constraints<'_>,
        config: &Config,
    ) -> Result<Decision, Unavailable> {
        self.routing.lock().begin(request, constraints, config)
    }

    /// The names of the server that a request is in flight at.
    pub(crate) fn names_at(&self, destination: &Destination) -> Names {
        let registry = self.registry.lock();
        let Some(record) = &registry.slots[destination.slot] else {
            return Names::default();
        };
        Names {
            name: record.name.clone(),
            host: record.host(),
            label: record.label.clone().unwrap_or_default(),
        }
    }

    /// Notes that the server at `destination` has begun `session`, or has taken it over.
    pub(crate) fn learn_session(&self, session: Session, destination: &Destination) {
        let mut routing = self.routing.lock();
        if routing.endpoints[destination.slot].is_still_at(destination) {
            routing.note_session(session, destination.slot);
        }
    }

    /// Ends a request, and may eject its server.
    ///
    /// `hints` are the request and the entities that its response named. Passing them
    /// here and not to [`observe`](Self::observe) saves taking the lock a second time.
    pub(crate) fn finish(
        &self,
        destination: &Destination,
        outcome: Outcome,
        hints: Option<(&Request<'_>, Hints<'_>)>,
    ) {
        let mut routing = self.routing.lock();
        if let Some((request, hints)) = hints {
            routing.router.observe(request, hints);
        }
        let should_eject = routing.finish(destination, outcome);
        // Ejecting needs the registry's lock, which comes before this one.
        drop(routing);

        if should_eject {
            self.change(Refresh::Servers, |registry, now| {
                registry.eject(destination.slot, outcome, now);
            });
        }
    }

    /// Tells the policy which entities were read for `request`.
    pub(crate) fn observe(&self, request: &Request<'_>, hints: Hints<'_>) {
        self.routing.lock().router.observe(request, hints);
    }

    /// Tells the policy the size of the body of the response to `request`.
    pub(crate) fn weigh(&self, request: &Request<'_>, bytes: u64) {
        self.routing.lock().router.weigh(request, bytes);
    }

    /// Takes one retry from the budget, and returns whether there was one left.
    pub(crate) fn spend_retry(&self, config: &Config) -> bool {
        self.routing.lock().spend_retry(config)
    }

    /// Whether the member at `destination` has fallen silent or been replaced since a request was
    /// sent there, and another server is up.
    pub(crate) fn has_member_gone(&self, destination: &Destination) -> bool {
        self.routing.lock().has_member_gone(destination)
    }

    /// Whether a server gets requests whose slot is not among `slots`.
    pub(crate) fn has_server_outside(&self, slots: &[usize]) -> bool {
        self.routing.lock().has_server_outside(slots)
    }

    /// Counts a tunnel that opens (`change` is 1) or closes (-1). A tunnel outlasts its request,
    /// and its server keeps its slot until it closes.
    pub(crate) fn count_tunnel(&self, destination: &Destination, change: i32) {
        let mut routing = self.routing.lock();
        let server = &mut routing.router.servers[destination.slot];
        server.tunnels = server.tunnels.saturating_add_signed(change);
    }
}

/// The calls of the members, the operator and the background tasks.
impl Pool {
    /// The backends whose verdict is good are up from the start.
    pub(crate) fn new(settings: Settings, results: CheckResults, token: Token) -> Self {
        let policy = settings.config.policy.0;
        settings.config.warn_of_likely_mistakes(policy);

        let router = Router::new(policy, &settings.config.routing.tuning());
        let view = View {
            settings: Arc::new(settings),
            declarations: Arc::default(),
            learnt_by_members: Arc::default(),
            learnt_from_urls: Arc::default(),
            reads: policy.reads,
        };
        let pool = Self {
            learning: Learning::new(),
            registry: Mutex::default(),
            routing: Mutex::new(Routing::new(router)),
            view: ArcSwap::from_pointee(view),
            started: Instant::now(),
            token,
        };

        pool.change(Refresh::Everything, |registry, now| {
            registry.set_backends(results, &pool.settings().config, now);
        });
        pool
    }

    pub(crate) fn settings(&self) -> Arc<Settings> {
        self.view.load().settings.clone()
    }

    /// The pool at this moment.
    pub(crate) fn status(&self) -> Status {
        let registry = self.registry.lock();
        let now = self.started.elapsed();
        let routing = self.routing.lock();
        snapshot::status(&registry, &routing, &self.view.load(), now)
    }

    /// Whether a request would find a server at once.
    pub(crate) fn is_ready(&self) -> bool {
        let routing = self.routing.lock();
        routing.has_server_outside(&[]) && !routing.startup_wait.is_under_way()
    }

    /// Where a request would go if it arrived now, and why. This changes nothing.
    pub(crate) fn explain(&self, method: &Method, target: &str, cookies: &str) -> Explanation {
        let registry = self.registry.lock();
        let view = self.view.load();
        let mut routing = self.routing.lock();

        let is_sticky = view.is_sticky(method, target);
        let mut session = None;
        if is_sticky {
            session = view.session_in([cookies.as_bytes()].into_iter(), target);
        }
        let mut request = view.describe(method, target);
        let mut learnt_route = None;
        if view.needs_learnt_key(&request, is_sticky) {
            let visit = Visit {
                only_reads: method.is_safe(),
                ..Visit::to(target)
            };
            view.add_learnt_key(visit, &mut request);
            learnt_route = view.learnt_route_of(target).cloned();
        }
        let choice = routing.predict(&request, session);
        let record = choice.and_then(|choice| registry.slots[choice.server].as_ref());
        Explanation {
            pool: view.settings.config.pool_name().to_owned(),
            policy: routing.router.kind().name,
            server: record.map(|record| record.name.clone()),
            reason: choice.map(|choice| choice.reason.name()),
            explanation: match choice {
                Some(choice) => choice.reason.explanation(),
                None => "There is no server to try, so the request would get 503.",
            },
            transaction_type: view.type_name(method, target).map(str::to_owned),
            learnt_route,
            repeatable: view.declarations.may_repeat(method, target),
        }
    }

    /// Takes a member's report, which is both its registration and its heartbeat.
    pub(crate) fn report(&self, mut report: Report) -> Result<Acknowledgement, ReportError> {
        report.check().map_err(ReportError::Malformed)?;

        // Checking types means building a classifier. That is done outside the lock, and only for
        // types that the member's last report did not have.
        let has_known_types = self.registry.lock().has_same_types_as(&report);
        let refresh = if has_known_types {
            Refresh::Servers
        } else {
            Classifier::new(report.types.clone()).map_err(ReportError::Malformed)?;
            Refresh::Everything
        };

        // This comes first, since admitting the report may end the wait for these very settlements.
        if let Some(news) = &mut report.news {
            let settlements = mem::take(&mut news.settlements);
            self.routing.lock().router.policy.adopt(&settlements);
        }
        let admission = self.change(refresh, |registry, now| registry.admit(report, now))?;

        let routing = self.routing.lock();
        let in_flight = match admission.slot {
            Some(slot) => routing.requests_and_tunnels_at(slot),
            None => 0,
        };
        let follows_entities = routing.directory != 0;
        Ok(Acknowledgement {
            in_flight,
            follows_entities: follows_entities && !admission.peers.is_empty(),
            peers: admission.peers,
            learnt_classes: routes_of_members::classes(&self.view.load().learnt_by_members),
            wants_working_sets: routing.router.kind().wants_working_sets,
            directory: routing.directory,
            members: admission.members,
            is_starting: routing.startup_wait.is_under_way(),
        })
    }

    /// Records a health check of the backend `name`.
    pub(crate) fn record_check(&self, name: &str, verdict: Verdict) {
        self.change(Refresh::Servers, |registry, now| {
            registry.record_check(name, verdict, &self.settings().config, now);
        });
    }

    /// Makes the backends those of `results`, which is how the name server's changes take effect.
    pub(super) fn set_backends(&self, results: CheckResults) {
        self.change(Refresh::Servers, |registry, now| {
            registry.set_backends(results, &self.settings().config, now);
        });
    }

    /// Takes the server `name` out of service, or puts it back. Returns whether there is such a
    /// server.
    pub(crate) fn set_drained(&self, name: &str, is_drained: bool) -> bool {
        self.change(Refresh::Servers, |registry, _| {
            registry.set_drained(name, is_drained)
        })
    }

    /// Starts a new policy of `kind`, even if one of that kind is running.
    pub(crate) fn switch_policy(&self, kind: PolicyKind) {
        self.change(Refresh::Everything, |registry, _| {
            self.start_policy(registry, kind)
        });
    }

    /// Replaces the settings. The new backends whose verdict is good are up at once.
    ///
    /// The policy keeps what it has learned, unless the settings name another policy than before or
    /// tune it differently. So a reload does not undo a switch that was made through the admin API.
    pub(crate) fn reload(&self, settings: Settings, results: CheckResults) {
        self.change(Refresh::Everything, |registry, now| {
            let old = self.settings();
            let new = Arc::new(settings);
            self.publish(View {
                settings: new.clone(),
                ..self.copy_of_view()
            });
            registry.set_backends(results, &new.config, now);
            for record in registry.slots.iter_mut().flatten() {
                record.label = None;
            }
            self.restart_policy_if_changed(registry, &old.config, &new.config);
        });
    }

    /// Does what depends on the passing of time. It notices silent members, advances slow starts,
    /// lets the policy catch up with the latest reports, and learns from the latest requests.
    pub(crate) fn review(&self) {
        self.change(Refresh::Everything, Registry::forget_silent_members);
        let servers = self.routing.lock().servers_up();
        let publish = |table| self.publish_learnt(table);
        self.learning
            .review(servers, self.started.elapsed(), publish);
    }
}

/// The calls for stopping, and for handing over to a new process.
impl Pool {
    /// From now on, changes to the sessions are recorded for [`news`](Self::news).
    pub(super) fn handover_state(&self) -> HandoverState {
        let registry = self.registry.lock();
        let mut routing = self.routing.lock();
        routing.sessions.take_news();
        HandoverState {
            sessions: routing.sessions.entries(),
            settlements: routing.router.policy.settlements(),
            learnt_routes: self
                .view
                .load()
                .learnt_from_urls
                .routes()
                .cloned()
                .collect(),
            configured_policy: self.settings().config.policy.0.name.to_owned(),
            running_policy: routing.router.kind().name.to_owned(),
            ..registry.handover_state(self.started.elapsed())
        }
    }

    /// The sessions that have begun or moved since the last call of this or of `handover_state`.
    pub(super) fn news(&self) -> HandoverState {
        HandoverState {
            sessions: self.routing.lock().sessions.take_news(),
            ..HandoverState::default()
        }
    }

    pub(crate) fn stop_recording_news(&self) {
        self.routing.lock().sessions.stop_recording_news();
    }

    /// Goes on from where a predecessor was. As in a reload, its policy stays unless the settings
    /// name another one than before.
    pub(crate) fn inherit(&self, state: HandoverState) {
        let configured = self.settings().config.policy.0.name;
        if state.configured_policy == configured
            && state.running_policy != configured
            && let Ok(kind) = state.running_policy.parse()
        {
            self.switch_policy(kind);
        }

        let publish = |table| self.publish_learnt(table);
        let now = self.started.elapsed();
        self.learning.adopt(state.learnt_routes, now, publish);

        let mut routing = self.routing.lock();
        for (id, label) in state.sessions {
            routing.sessions.insert(id, label);
        }
        routing.router.policy.adopt(&state.settlements);
        if !state.reports.is_empty() {
            routing.startup_wait = StartupWait::Over;
        }
        drop(routing);

        for report in state.reports {
            let member = report.name.clone();
            if let Err(error) = self.report(report) {
                tracing::warn!(member, %error, "cannot take over a member");
            }
        }
        for name in &state.drained {
            self.set_drained(name, true);
        }
    }

    /// Stops the pool's clock. A balancer that is stopping hears no more heartbeats, and must not
    /// conclude that the members with its last requests have died.
    pub(crate) fn stop_clock(&self) {
        let mut registry = self.registry.lock();
        registry.stopped_at.get_or_insert(self.started.elapsed());
    }
}

/// How a change is made. All the functions after `change` need the registry's lock to be held.
impl Pool {
    fn publish_learnt(&self, table: RouteTable) {
        let _registry = self.registry.lock();
        self.publish(View {
            learnt_from_urls: Arc::new(table),
            ..self.copy_of_view()
        });
    }

    /// Runs `edit` on the registry, and brings the view and the routing up to date with the result.
    fn change<T>(&self, refresh: Refresh, edit: impl FnOnce(&mut Registry, Duration) -> T) -> T {
        let mut registry = self.registry.lock();
        // The clock is read under the lock, so that the registry never sees time go backwards.
        let now = registry.stopped_at.unwrap_or(self.started.elapsed());
        let result = edit(&mut registry, now);

        // The edit may have replaced the settings.
        let settings = self.settings();
        let config = &settings.config;
        change::label_servers(&mut registry, config, &self.token);
        // Requests wait for the routing's lock. So the catalog is built before that is taken, and
        // the log is written after it is released.
        let catalog = match refresh {
            Refresh::Servers => None,
            Refresh::Everything => {
                self.refresh_learnt(&registry);
                Some(self.refresh_types(&registry, config))
            }
        };
        let moves = self.update_routing(&mut registry, catalog, config, now);

        change::log_state_changes(&mut registry, config, now);
        for moved in moves {
            change::log_move(&mut registry, &moved);
        }
        result
    }

    /// Publishes the members' learnt routes if they have changed.
    fn refresh_learnt(&self, registry: &Registry) {
        let earlier = self.view.load().learnt_by_members.clone();
        let reported = registry.reports().flat_map(|report| &report.learnt_routes);
        let merged = routes_of_members::merge(reported, &earlier);
        if !earlier.routes().eq(merged.iter().copied()) {
            self.publish(View {
                learnt_by_members: Arc::new(RouteTable::new(merged.into_iter().cloned())),
                ..self.copy_of_view()
            });
        }
    }

    /// Publishes the transaction types if they have changed, and returns the catalog for them.
    fn refresh_types(&self, registry: &Registry, config: &Config) -> Catalog {
        let sources = application::type_sources(registry, config);
        if !self.view.load().declarations.are_from(&sources) {
            self.publish(View {
                declarations: Arc::new(Declarations::new(&sources)),
                ..self.copy_of_view()
            });
        }

        let view = self.view.load();
        application::catalog(registry, view.declarations.merged.types(), config)
    }

    /// Copies the registry and any new catalog into the routing. Returns the policy's moves.
    fn update_routing(
        &self,
        registry: &mut Registry,
        catalog: Option<Catalog>,
        config: &Config,
        now: Duration,
    ) -> Vec<Move> {
        let mut routing = self.routing.lock();
        let servers_changed = change::copy_into_routing(registry, &mut routing, config, now);
        let needs_review = servers_changed || catalog.is_some();
        if let Some(catalog) = catalog {
            routing.router.catalog = catalog;
        }

        if needs_review {
            routing.router.review(now)
        } else {
            Vec::new()
        }
    }

    fn restart_policy_if_changed(&self, registry: &mut Registry, old: &Config, new: &Config) {
        let running = self.routing.lock().router.kind();
        if old.policy != new.policy {
            self.start_policy(registry, new.policy.0);
        } else if old.routing.tuning() != new.routing.tuning() {
            self.start_policy(registry, running);
        } else {
            new.warn_of_likely_mistakes(running);
        }
    }

    fn start_policy(&self, registry: &mut Registry, kind: PolicyKind) {
        let settings = self.settings();
        self.routing.lock().switch_policy(kind, &settings.config);
        self.publish(View {
            reads: kind.reads,
            ..self.copy_of_view()
        });
        // They name groups of the old policy.
        registry.moves.clear();

        tracing::info!(policy = kind.name, "started a policy");
        settings.config.warn_of_likely_mistakes(kind);
    }

    fn copy_of_view(&self) -> View {
        View::clone(&self.view.load())
    }

    fn publish(&self, view: View) {
        self.view.store(Arc::new(view));
    }
}
