//! Asks the policy for each request's server, and tells it what a real balancer would tell it.
//!
//! Here the *handler* of a request is the node that had its connection when the request came. Under
//! a decentralised policy there always is one. Under a front end, a connection's first request has
//! none.

use std::iter;
use std::time::Duration;

use calb_balancer::policy::{Catalog, Hints, PolicyKind, Reads, Request, Router, Server, Tuning};

use super::describe::{Arrival, Describer};
use super::l2s::L2s;
use crate::simulate::cluster::Node;
use crate::simulate::trace::Trace;
use crate::stack::member_name;

pub(crate) enum Dispatcher {
    /// The balancer's own routers: one at the front end, or one beside each node.
    Routers(Vec<Router>, Box<Describer>),
    L2s(L2s),
}

impl Dispatcher {
    /// The routers of the policy `kind`, for so many `servers` with `cache_bytes` each. If it
    /// `is_plain`, the servers tell it nothing of their application.
    pub(crate) fn routers(
        kind: PolicyKind,
        is_plain: bool,
        tuning: &Tuning,
        trace: &Trace,
        servers: usize,
        cache_bytes: u64,
    ) -> Self {
        let catalog = catalog_of(trace, cache_bytes);
        let router_beside = |local| new_router(kind, tuning, &catalog, servers, local);
        let routers = if kind.is_decentralised {
            (0..servers).map(|node| router_beside(Some(node))).collect()
        } else {
            vec![router_beside(None)]
        };
        Self::Routers(routers, Box::new(Describer::new(kind.reads, is_plain)))
    }

    /// Whether the nodes route for themselves, without a front end.
    pub(crate) fn is_decentralised(&self) -> bool {
        match self {
            Self::Routers(routers, _) => routers[0].kind().is_decentralised,
            Self::L2s(_) => true,
        }
    }

    /// Whether a node must tell all the others when its cache changes.
    pub(crate) fn broadcasts_changes(&self) -> bool {
        matches!(self, Self::L2s(_))
    }

    /// Chooses the server of a request.
    pub(crate) fn route(
        &mut self,
        trace: &Trace,
        arrival: Arrival<'_>,
        handler: Option<usize>,
        nodes: &[Node],
    ) -> usize {
        let local = handler.unwrap_or(0);
        let (router, describer) = match self {
            Self::Routers(routers, describer) => (router_for(handler, routers), describer),
            Self::L2s(l2s) => return l2s.route(trace.reads(arrival.page), local, nodes),
        };

        // Extended LARD decides by the handler's queue whether a request should stay there.
        if let Some(handler) = handler {
            router.servers[handler].miss_queue = nodes[handler].miss_queue;
        }
        let request = Request {
            handler,
            ..describer.admit(arrival, trace)
        };
        router.route(&request, &[]).unwrap_or(local)
    }

    /// Counts a request that stays at its `handler` without being routed. It adds to that server's
    /// requests in flight all the same, and [`finish`](Self::finish) will take it off again.
    pub(crate) fn count_unrouted(&mut self, handler: usize) {
        if let Self::Routers(routers, _) = self {
            router_for(Some(handler), routers).servers[handler].in_flight += 1;
        }
    }

    /// Tells the policy that `server` has answered a request, and what the response showed.
    pub(crate) fn finish(
        &mut self,
        trace: &Trace,
        arrival: Arrival<'_>,
        handler: Option<usize>,
        server: usize,
        cooperates: bool,
    ) {
        let Self::Routers(routers, describer) = self else {
            return;
        };
        let router = router_for(handler, routers);
        router.finish(server);

        let page = arrival.page;
        match router.kind().reads {
            Reads::TypesAndHints if describer.is_plain => {
                router.observe(&describer.describe(arrival, trace), Hints::Entities(&[]));
            }
            Reads::TypesAndHints => {
                let without_mentioned = cooperates.then(|| trace.hints_without_mentioned(page));
                let hints = without_mentioned
                    .as_ref()
                    .map_or(trace.hints(page), String::as_bytes);
                router.observe(&describer.describe(arrival, trace), Hints::Header(hints));
            }
            Reads::UrlAndSize => {
                router.weigh(&describer.describe(arrival, trace), page.bytes.into())
            }
            Reads::Url | Reads::Types => {}
        }
    }

    /// Gives every router the nodes' loads, and lets its policy regroup.
    pub(crate) fn review(&mut self, nodes: &[Node], now: Duration) {
        let Self::Routers(routers, describer) = self else {
            return;
        };
        describer.review(nodes.len(), now);
        for router in routers {
            for (server, node) in router.servers.iter_mut().zip(nodes) {
                server.load = node.load;
            }
            router.review(now);
        }
    }
}

/// What the members would have told the balancer of their transaction types. They report no
/// working sets here, so a policy has only the declared sizes to go by.
fn catalog_of(trace: &Trace, cache_bytes: u64) -> Catalog {
    let Some(application) = &trace.application else {
        return Catalog {
            types: Vec::new(),
            capacity: cache_bytes,
        };
    };
    let types = application.classifier.types();
    Catalog::new(types, &application.class_bytes, iter::empty(), cache_bytes)
}

/// `local` is the node that the router stands beside, or `None` for the front end.
fn new_router(
    kind: PolicyKind,
    tuning: &Tuning,
    catalog: &Catalog,
    servers: usize,
    local: Option<usize>,
) -> Router {
    let mut router = Router::new(kind, tuning);
    router.servers = (0..servers)
        .map(|position| Server::new(&member_name(position), 1))
        .collect();
    router.catalog = catalog.clone();
    router.local = local;
    router.review(Duration::ZERO);
    router
}

/// The router beside the handler, or the only one.
fn router_for(handler: Option<usize>, routers: &mut [Router]) -> &mut Router {
    match handler {
        Some(handler) if routers.len() > 1 => &mut routers[handler],
        _ => &mut routers[0],
    }
}
