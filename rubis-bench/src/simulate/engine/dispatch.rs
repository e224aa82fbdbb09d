//! Asks the policy for each request's server, and tells it what a real balancer would tell it.
//!
//! Here the *handler* of a request is the node that had its connection when the request came. Under
//! a decentralised policy there always is one. Under a front end, a connection's first request has
//! none.

use std::iter;
use std::time::Duration;

use calb_balancer::policy::learn::{RouteTable, Visit};
use calb_balancer::policy::{Catalog, Hints, PolicyKind, Reads, Request, Router, Server, Tuning};

use super::l2s::L2s;
use crate::simulate::cluster::Node;
use crate::simulate::trace::{Page, Trace};
use crate::stack::member_name;

pub(crate) enum Dispatcher {
    /// The balancer's own routers: one at the front end, or one beside each node.
    Routers(Vec<Router>),
    L2s(L2s),
}

impl Dispatcher {
    /// The routers of the policy `kind`, for so many `servers` with `cache_bytes` each.
    pub(crate) fn routers(
        kind: PolicyKind,
        tuning: &Tuning,
        trace: &Trace,
        servers: usize,
        cache_bytes: u64,
    ) -> Self {
        let catalog = catalog_of(trace, cache_bytes);
        let router_beside = |local| new_router(kind, tuning, &catalog, servers, local);
        if kind.is_decentralised {
            Self::Routers((0..servers).map(|node| router_beside(Some(node))).collect())
        } else {
            Self::Routers(vec![router_beside(None)])
        }
    }

    /// Whether the nodes route for themselves, without a front end.
    pub(crate) fn is_decentralised(&self) -> bool {
        match self {
            Self::Routers(routers) => routers[0].kind().is_decentralised,
            Self::L2s(_) => true,
        }
    }

    /// Whether a node must tell all the others when its cache changes.
    pub(crate) fn broadcasts_changes(&self) -> bool {
        matches!(self, Self::L2s(_))
    }

    /// Chooses the server of a request for `page`.
    pub(crate) fn route(
        &mut self,
        trace: &Trace,
        page: &Page,
        handler: Option<usize>,
        nodes: &[Node],
    ) -> usize {
        let local = handler.unwrap_or(0);
        let router = match self {
            Self::Routers(routers) => router_for(handler, routers),
            Self::L2s(l2s) => return l2s.route(trace.reads(page), local, nodes),
        };

        // Extended LARD decides by the handler's queue whether a request should stay there.
        if let Some(handler) = handler {
            router.servers[handler].miss_queue = nodes[handler].miss_queue;
        }
        let request = Request {
            handler,
            ..request_for(page, trace, router.kind())
        };
        router.route(&request, &[]).unwrap_or(local)
    }

    /// Counts a request that stays at its `handler` without being routed. It adds to that server's
    /// requests in flight all the same, and [`finish`](Self::finish) will take it off again.
    pub(crate) fn count_unrouted(&mut self, handler: usize) {
        if let Self::Routers(routers) = self {
            router_for(Some(handler), routers).servers[handler].in_flight += 1;
        }
    }

    /// Tells the policy that `server` has answered a request, and what the response showed.
    pub(crate) fn finish(
        &mut self,
        trace: &Trace,
        page: &Page,
        handler: Option<usize>,
        server: usize,
        cooperates: bool,
    ) {
        let Self::Routers(routers) = self else {
            return;
        };
        let router = router_for(handler, routers);
        router.finish(server);

        let kind = router.kind();
        match kind.reads {
            Reads::TypesAndHints => {
                let without_mentioned = cooperates.then(|| trace.hints_without_mentioned(page));
                let hints = without_mentioned
                    .as_ref()
                    .map_or(trace.hints(page), String::as_bytes);
                router.observe(&request_for(page, trace, kind), Hints::Header(hints));
            }
            Reads::UrlAndSize => router.weigh(&request_for(page, trace, kind), page.bytes.into()),
            Reads::Url | Reads::Types => {}
        }
    }

    /// Gives every router the nodes' loads, and lets its policy regroup.
    pub(crate) fn review(&mut self, nodes: &[Node], now: Duration) {
        let Self::Routers(routers) = self else {
            return;
        };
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

/// The request as a policy of this `kind` sees it. As in the proxy, its transaction type is
/// recognised only if the policy reads types.
fn request_for<'a>(page: &Page, trace: &'a Trace, kind: PolicyKind) -> Request<'a> {
    let target = trace.target(page);
    let reads_types = matches!(kind.reads, Reads::Types | Reads::TypesAndHints);
    let Some(application) = trace.application.as_ref() else {
        return Request::unclassified(target);
    };
    if !reads_types {
        return Request::unclassified(target);
    }

    let method = page.verb.method();
    let mut request = Request::classified(&application.classifier, &method, target);
    if kind.reads == Reads::TypesAndHints
        && request.awaits_learnt_key(application.has_response_tags)
    {
        let visit = Visit {
            target,
            only_reads: method.is_safe(),
        };
        RouteTable::default().add_key(visit, &mut request);
    }
    request
}
