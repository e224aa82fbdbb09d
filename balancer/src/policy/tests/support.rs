//! Routers to test with, and ways to send them requests.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use calb_wire::hint::entity_hash;

use crate::policy::{Catalog, Key, Move, Request, Router, Server, Tuning, TypeProfile, WorkingSet};

/// The size of each server's cache.
pub(super) const CACHE_BYTES: u64 = 100;

/// A router with the default settings. See [`tuned_router`].
pub(super) fn router(policy: &str, weights: &[u32]) -> Router {
    tuned_router(policy, weights, &Tuning::default())
}

/// A router with a server for each of `weights`, named `s0`, `s1` and so on. Its application has
/// three transaction types, each of which fills a cache with a class of its own.
pub(super) fn tuned_router(policy: &str, weights: &[u32], tuning: &Tuning) -> Router {
    let mut router = Router::new(policy.parse().unwrap(), tuning);
    for (position, &weight) in weights.iter().enumerate() {
        let name = format!("s{position}");
        router.servers.push(Server::new(&name, weight));
    }
    router.catalog = Catalog {
        types: ["a", "b", "c"].map(type_that_fills_a_cache).into(),
        capacity: CACHE_BYTES,
    };
    router.review(Duration::ZERO);
    router
}

fn type_that_fills_a_cache(name: &str) -> TypeProfile {
    TypeProfile {
        name: name.to_owned(),
        tables: WorkingSet(BTreeMap::from([(name.to_owned(), CACHE_BYTES)])),
        measured: WorkingSet::default(),
    }
}

pub(super) fn review_at(router: &mut Router, second: u64) -> Vec<Move> {
    router.review(Duration::from_secs(second))
}

/// A request of the transaction type at `position`.
pub(super) fn of_type(position: usize) -> Request<'static> {
    Request {
        transaction_type: Some(position),
        ..Request::default()
    }
}

/// A request whose main entity is the item `id`.
pub(super) fn for_item(id: usize) -> Request<'static> {
    Request {
        key: Key::Entity(entity_hash("items", &id.to_string())),
        ..Request::default()
    }
}

pub(super) fn url(number: usize) -> String {
    format!("/{number}")
}

/// Routes `request` and leaves it in flight. Returns its server.
pub(super) fn begin(router: &mut Router, request: Request<'_>) -> usize {
    router.route(&request, &[]).unwrap()
}

/// Routes `request` so many times and leaves all of them in flight. Returns the server of each.
pub(super) fn begin_many(router: &mut Router, request: Request<'_>, times: usize) -> Vec<usize> {
    (0..times).map(|_| begin(router, request)).collect()
}

/// Routes `request` and ends it at once. Returns its server.
pub(super) fn serve(router: &mut Router, request: Request<'_>) -> usize {
    let server = begin(router, request);
    router.finish(server);
    server
}

/// Serves one request after another. Returns the server of each.
pub(super) fn serve_all<'a>(
    router: &mut Router,
    requests: impl IntoIterator<Item = Request<'a>>,
) -> Vec<usize> {
    let requests = requests.into_iter();
    requests.map(|request| serve(router, request)).collect()
}

pub(super) fn serve_url(router: &mut Router, number: usize) -> usize {
    serve(router, Request::unclassified(&url(number)))
}

pub(super) fn serve_urls(router: &mut Router, numbers: Range<usize>) -> Vec<usize> {
    numbers.map(|number| serve_url(router, number)).collect()
}

/// How often each of the router's servers occurs in `chosen`.
pub(super) fn count_by_server(router: &Router, chosen: &[usize]) -> Vec<usize> {
    let mut counts = vec![0; router.servers.len()];
    for &server in chosen {
        counts[server] += 1;
    }
    counts
}

/// The greatest difference between a count and the one that was expected in its place.
pub(super) fn greatest_error(counts: &[usize], expected: &[usize]) -> usize {
    assert_eq!(counts.len(), expected.len());
    let pairs = counts.iter().zip(expected);
    let errors = pairs.map(|(count, expected)| count.abs_diff(*expected));
    errors.max().unwrap()
}
