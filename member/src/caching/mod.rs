//! What the layer does around a request when the member has a cache.

mod peers;
mod working_sets;

use std::sync::Arc;

use calb_cache::{Cache, Commit, Session};
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue, Request, Response};

pub(crate) use self::peers::Peers;
use self::working_sets::WorkingSets;
use crate::member::Shared;
use calb_wire::{CacheUsage, Classifier, RegionUsage, hint};

/// Holds the client's latest write. It must outlast the cache's staleness bound.
const COMMIT_COOKIE: &str = "calb_commit=";
const COMMIT_COOKIE_ATTRIBUTES: &str = "Path=/; Max-Age=300; HttpOnly; SameSite=Lax";

pub(crate) struct Caching {
    pub(crate) cache: Cache,
    /// None unless it cooperates.
    pub(crate) peers: Option<Arc<Peers>>,
    regions: Vec<&'static str>,
    pub(crate) working_sets: WorkingSets,
}

impl Caching {
    pub(crate) fn new(cache: Cache, peers: Option<Arc<Peers>>) -> Self {
        peers
            .iter()
            .for_each(|peers| calb_cache::__internals::cooperate(&cache, peers.clone()));
        let regions: Vec<_> = cache
            .stats()
            .regions
            .iter()
            .map(|region| region.name)
            .collect();
        Self {
            cache,
            peers,
            working_sets: WorkingSets::new(regions.clone()),
            regions,
        }
    }

    pub(crate) async fn serve<In, Out, E, F: Future<Output = Result<Response<Out>, E>>>(
        &self,
        shared: &Shared,
        mut request: Request<In>,
        application: impl FnOnce(Request<In>) -> F,
    ) -> Result<Response<Out>, E> {
        let classifier = shared.deployment.borrow().classifier.clone();
        let target = request
            .uri()
            .path_and_query()
            .map_or("/", |target| target.as_str());
        let index = classifier
            .recognise(request.method(), target)
            .map(|found| found.index);
        // Only a balancer knows the instance number, so no client can ask for hints.
        let asker = request.headers_mut().remove(hint::HEADER);
        let wants_hints = asker.is_some_and(|value| {
            value
                .to_str()
                .is_ok_and(|text| text.parse() == Ok(shared.identity.instance))
        });
        let session = match last_commit(request.headers()) {
            Some(commit) => self.cache.session_after(commit).await,
            None => self.cache.session(),
        };
        request.extensions_mut().insert(session.clone());

        let mut response = application(request).await?;

        if let Some(index) = index {
            self.working_sets
                .record(&classifier.types()[index].name, &session);
        }
        if wants_hints && let Some(hints) = self.hints(&classifier, &session) {
            response.headers_mut().insert(hint::HEADER, hints);
        }
        let cookie = session
            .last_commit()
            .map(|commit| format!("{COMMIT_COOKIE}{commit}; {COMMIT_COOKIE_ATTRIBUTES}"));
        if let Some(Ok(cookie)) = cookie.map(HeaderValue::try_from) {
            response.headers_mut().append(SET_COOKIE, cookie);
        }
        Ok(response)
    }

    /// Names what `session` read of the classes that some type has as its main entity.
    fn hints(&self, classifier: &Classifier, session: &Session) -> Option<HeaderValue> {
        let mut by_region: Vec<(usize, Option<hint::Keys>)> = Vec::new();
        calb_cache::__internals::for_each_read(session, |read| {
            let region = read.region();
            let position = by_region
                .iter()
                .position(|(other, _)| *other == region)
                .unwrap_or_else(|| {
                    by_region.push((
                        region,
                        classifier
                            .is_main_entity(self.regions[region])
                            .then(hint::Keys::default),
                    ));
                    by_region.len() - 1
                });
            by_region[position]
                .1
                .iter_mut()
                .for_each(|keys| keys.add(read.key()));
        });
        let mut header = String::new();
        for (region, keys) in by_region {
            keys.iter()
                .for_each(|keys| keys.append_to(&mut header, self.regions[region]));
        }
        HeaderValue::try_from(header)
            .ok()
            .filter(|header| !header.is_empty())
    }

    pub(crate) fn clear(&self) {
        self.cache.clear();
        self.working_sets.clear();
    }

    pub(crate) fn usage(&self) -> CacheUsage {
        let stats = self.cache.stats();
        let regions = stats.regions.iter().map(|region| RegionUsage {
            name: region.name.to_owned(),
            hits: region.hits,
            misses: region.misses,
            from_peers: region.from_peers,
            freshness_misses: region.freshness_misses,
            refreshed: region.refreshed,
            revalidated: region.revalidated,
            evictions: region.evictions,
            invalidations: region.invalidations,
            entries: region.entries,
            bytes: region.bytes,
            full_bytes: region.full_bytes,
        });
        CacheUsage {
            budget: stats.budget,
            statements: stats.statements,
            refresh_statements: stats.refresh_statements,
            database_queue: stats.database_queue,
            peers: self.peers.as_ref().map(|peers| peers.count() as u64),
            peer_calls: stats.peer_calls,
            peer_failures: stats.peer_failures,
            copy_bytes: stats.copy_bytes,
            rows: stats.rows,
            feed_polls: stats.feed_polls,
            upkeep_statements: stats.upkeep_statements,
            bypassing: stats.bypassing,
            resets: stats.resets,
            checked: stats.checked,
            mismatches: stats.mismatches,
            regions: regions.collect(),
        }
    }
}

fn last_commit(headers: &HeaderMap) -> Option<Commit> {
    // By bytes, because another cookie in the same header need not be ASCII.
    let mut cookies = headers
        .get_all(COOKIE)
        .iter()
        .flat_map(|header| header.as_bytes().split(|&byte| byte == b';'));
    cookies.find_map(|cookie| {
        str::from_utf8(cookie)
            .ok()?
            .trim()
            .strip_prefix(COMMIT_COOKIE)?
            .parse()
            .ok()
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn the_commit_is_found_among_any_other_cookies(others in "([a-z=; é]|calb_commit=x|xcalb_commit=5){0,12}", xid: u64) {
            let headers = |text: String| HeaderMap::from_iter([(COOKIE, HeaderValue::from_bytes(text.as_bytes()).unwrap())]);
            prop_assert_eq!(last_commit(&headers(others.clone())), None);
            let found = last_commit(&headers(format!("{others}; calb_commit={xid};{others}")));
            prop_assert_eq!(found.map(|commit| commit.to_string()), Some(xid.to_string()));
        }
    }
}
