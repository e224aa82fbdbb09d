//! Who chooses a request's server: the balancer's own routers, or L2S.

use std::time::Duration;

use calb_balancer::policy::{Catalog, PolicyKind, Reads, Request, Router, Server, Tuning};
use foldhash::HashMap;
use http::Method;

use super::node::Node;
use crate::stack::member_name;
use crate::trace::{Page, Trace};

pub(super) enum Dispatcher {
    /// One at the front end, or one for each node.
    Routers(Vec<Router>),
    /// The reference in the paper on HBD: each node is told of every change to every cache, and
    /// forwards to the least loaded that has the target. For each object, the nodes that had it.
    L2s(HashMap<u32, u128>),
}

impl Dispatcher {
    pub(super) fn routers(
        kind: PolicyKind,
        tuning: &Tuning,
        trace: &Trace,
        servers: usize,
        cache_bytes: u64,
    ) -> Self {
        let catalog = match &trace.application {
            Some(known) => Catalog::new(
                known.classifier.types(),
                &known.class_bytes,
                [].iter(),
                cache_bytes,
            ),
            None => Catalog {
                types: Vec::new(),
                capacity: cache_bytes,
            },
        };
        let router = |local| {
            let mut router = Router::new(kind, tuning);
            router.servers = (0..servers)
                .map(|position| Server::new(&member_name(position), 1))
                .collect();
            (router.catalog, router.local) = (catalog.clone(), local);
            router.review(Duration::ZERO);
            router
        };
        Self::Routers(if kind.is_decentralised {
            (0..servers).map(Some).map(router).collect()
        } else {
            vec![router(None)]
        })
    }

    pub(super) fn is_decentralised(&self) -> bool {
        match self {
            Self::Routers(routers) => routers[0].kind().is_decentralised,
            Self::L2s(_) => true,
        }
    }

    fn router(&mut self, handler: Option<usize>) -> Option<&mut Router> {
        let Self::Routers(routers) = self else {
            return None;
        };
        let position = handler.filter(|_| routers.len() > 1).unwrap_or(0);
        routers.get_mut(position)
    }

    /// `handler` has the connection. Decentralised, there always is one.
    pub(super) fn route(
        &mut self,
        trace: &Trace,
        page: &Page,
        handler: Option<usize>,
        nodes: &[Node],
    ) -> usize {
        let local = handler.unwrap_or(0);
        if let Self::L2s(holders) = self {
            let Some(read) = trace.reads(page).iter().max_by_key(|read| read.bytes) else {
                return local;
            };
            let known = holders.entry(read.object).or_default();
            let chosen = least_loaded_holder(known, read.object, local, nodes);
            *known |= 1 << chosen;
            return chosen;
        }
        let chosen = self.router(handler).and_then(|router| {
            handler
                .into_iter()
                .for_each(|handler| router.servers[handler].miss_queue = nodes[handler].miss_queue);
            router.route(
                &Request {
                    handler,
                    ..request(router, trace, page)
                },
                &[],
            )
        });
        chosen.unwrap_or(local)
    }

    /// For a request that goes to `handler` unseen.
    pub(super) fn count_unrouted(&mut self, handler: usize) {
        self.router(Some(handler))
            .into_iter()
            .for_each(|router| router.servers[handler].in_flight += 1);
    }

    /// `handler` is what it was when the request came.
    pub(super) fn finish(
        &mut self,
        trace: &Trace,
        page: &Page,
        handler: Option<usize>,
        server: usize,
    ) {
        let Some(router) = self.router(handler) else {
            return;
        };
        router.finish(server);
        match router.kind().reads {
            Reads::TypesAndHints => {
                router.observe(&request(router, trace, page), trace.hints(page))
            }
            Reads::UrlAndSize => router.weigh(&request(router, trace, page), page.bytes.into()),
            Reads::Url | Reads::Types => {}
        }
    }

    pub(super) fn review(&mut self, nodes: &[Node], now: Duration) {
        let Self::Routers(routers) = self else { return };
        for router in routers {
            router
                .servers
                .iter_mut()
                .zip(nodes)
                .for_each(|(server, node)| server.load = node.load);
            router.review(now);
        }
    }
}

fn request<'a>(router: &Router, trace: &'a Trace, page: &Page) -> Request<'a> {
    match (&trace.application, router.kind().reads) {
        (Some(known), Reads::Types | Reads::TypesAndHints) => {
            Request::classified(&known.classifier, &Method::GET, trace.target(page))
        }
        _ => Request::unclassified(trace.target(page)),
    }
}

/// An overloaded holder is passed over, which is how a hot target gets more copies.
fn least_loaded_holder(known: &mut u128, object: u32, local: usize, nodes: &[Node]) -> usize {
    if nodes[local].cache.holds(object) {
        return local;
    }
    let (mut left, mut best) = (*known, None);
    while left != 0 {
        let holder = left.trailing_zeros() as usize;
        left &= left - 1;
        if !nodes[holder].cache.holds(object) {
            *known &= !(1 << holder);
        } else if !nodes[holder].is_overloaded()
            && best.is_none_or(|best: usize| nodes[holder].in_progress < nodes[best].in_progress)
        {
            best = Some(holder);
        }
    }
    best.unwrap_or(local)
}
