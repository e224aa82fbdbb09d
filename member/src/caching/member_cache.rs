//! A member's cache: opens a session for each request, and then tells what it read and wrote.

use std::sync::Arc;
use std::time::Instant;

use calb_cache::__internals::{self, Peers as _, Sharing};
use calb_cache::{Cache, Session};
use calb_wire::hint::{self, HeaderBuilder, HintRequest};
use calb_wire::metrics::Page;
use calb_wire::{Acknowledgement, CacheUsage, Classifier, LearntRoute, WorkingSet};
use http::{HeaderMap, HeaderValue, Request, Response};

use super::client::Client;
use super::learning::Learner;
use super::peers::Peers;
use super::usage;
use super::warm_start::HotKeys;
use super::working_sets::WorkingSets;
use crate::error::Error;
use crate::settlements::Settlements;

pub(crate) struct MemberCache {
    cache: Cache,
    /// This is `None` unless the member cooperates.
    peers: Option<Arc<Peers>>,
    /// This is `None` without warm starts.
    pub(super) hot_keys: Option<HotKeys>,
    /// The member's instance number, with which a balancer asks for hints.
    instance: u64,
    /// A read gives its region as a position in this list.
    region_names: Vec<&'static str>,
    working_sets: WorkingSets,
    learner: Learner,
    pub(crate) settlements: Settlements,
}

impl MemberCache {
    pub(super) fn new(cache: Cache, peers: Option<Arc<Peers>>, instance: u64) -> Self {
        if let Some(peers) = &peers {
            __internals::cooperate(&cache, peers.clone());
        }

        let region_names = __internals::declared_regions(&cache);
        Self {
            learner: Learner::new(&cache),
            cache,
            peers,
            hot_keys: None,
            instance,
            working_sets: WorkingSets::new(region_names.clone()),
            region_names,
            settlements: Settlements::default(),
        }
    }

    /// Fails if a type names a region that the cache lacks, since that would go unnoticed.
    pub(crate) fn check_types(&self, classifier: &Classifier) -> Result<(), Error> {
        for declaration in classifier.types() {
            let main_class = declaration.main_entity.iter().map(|main| &main.class);
            let mut classes = main_class.chain(&declaration.classes);
            if let Some(unknown) = classes.find(|own| !self.region_names.contains(&own.as_str())) {
                return Err(Error::Configuration(format!(
                    "transaction type {:?} names {unknown:?}, but the cache's regions and tables are {}",
                    declaration.name,
                    self.region_names.join(", ")
                )));
            }
        }
        Ok(())
    }

    /// Runs `application` on `request`, with a new session among the request's extensions.
    pub(crate) async fn serve<In, Out, E, F>(
        &self,
        classifier: Arc<Classifier>,
        mut request: Request<In>,
        application: impl FnOnce(Request<In>) -> F,
    ) -> Result<Response<Out>, E>
    where
        F: Future<Output = Result<Response<Out>, E>>,
    {
        let (type_name, may_write) = recognise(&classifier, &request);
        let wants_hints = self.take_request_for_hints(request.headers_mut());
        let sample = match type_name {
            Some(_) => None,
            None => self.learner.begin(&request),
        };
        let client = Client::of(request.headers());
        let session = client.session(&self.cache).await;
        request.extensions_mut().insert(session.clone());

        let mut response = application(request).await?;

        if let Some(type_name) = type_name {
            self.working_sets.record(type_name, &session);
        }
        if let Some(sample) = sample
            && calb_wire::is_page(response.status())
        {
            self.learner.finish(*sample, &session);
        }
        if wants_hints && let Some(hints) = self.hints(&classifier, &session) {
            response.headers_mut().insert(hint::HEADER, hints);
        }
        // This comes last, since catching up makes the session forget what it has read.
        if may_write || session.last_commit().is_some() {
            Box::pin(client.follow_write(&session, response.headers_mut())).await;
        }
        Ok(response)
    }

    /// Removes the header that asks for hints, and returns whether a balancer sent it.
    ///
    /// Hints show which rows a page read, which a client is not meant to see. So the header must
    /// hold the instance number, which is random, and which the member tells only its balancers.
    fn take_request_for_hints(&self, headers: &mut HeaderMap) -> bool {
        let Some(value) = headers.remove(hint::HEADER) else {
            return false;
        };
        let request = value.to_str().ok().and_then(HintRequest::parse);
        let Some(request) = request.filter(|request| request.instance == self.instance) else {
            return false;
        };
        if let Some(settlement) = request.settlement {
            self.settlements.note(settlement);
        }
        true
    }

    /// The header that names the entities which `session` read, unless there are none to name.
    fn hints(&self, classifier: &Classifier, session: &Session) -> Option<HeaderValue> {
        let most_named = self.learner.most_named();
        let mut builder =
            HeaderBuilder::new(classifier, &self.region_names).with_learnt(&most_named);
        __internals::for_each_read(session, |read| {
            if self.lives_with_its_page(read.region()) {
                return;
            }
            match read.number() {
                Some(number) => builder.add_number(read.region(), number),
                None => builder.add(read.region(), read.key()),
            }
        });

        let header = builder.finish();
        if header.is_empty() {
            return None;
        }
        HeaderValue::try_from(header).ok()
    }

    /// A hint would move the page of such an entity away from where the peers look for it.
    fn lives_with_its_page(&self, region: usize) -> bool {
        let sharing = self.peers.as_ref().map(|peers| peers.sharing(region));
        sharing == Some(Sharing::WithItsPage)
    }

    /// The cache, if this member cooperates.
    pub(crate) fn cache_for_peers(&self) -> Option<Cache> {
        self.peers.is_some().then(|| self.cache.clone())
    }

    /// Acts on what `balancer` has answered to a report.
    pub(crate) fn take_answer(
        &self,
        balancer: &str,
        answer: &Acknowledgement,
        classifier: &Classifier,
    ) {
        if answer.wants_working_sets {
            self.working_sets.note_wanted();
        }
        // With half a list of peers or classes, we would look for entities at the wrong homes.
        if answer.is_starting {
            return;
        }
        self.learner.set_classes_with_pages(&answer.learnt_classes);
        if let Some(peers) = &self.peers {
            peers.learn_from_balancer(balancer, answer, classifier);
        }
    }

    pub(crate) async fn leave_hot_keys(&self, balancer: &str) {
        if let Some(hot_keys) = &self.hot_keys {
            hot_keys.leave_at(balancer).await;
        }
    }

    pub(crate) fn working_sets(&self) -> Vec<WorkingSet> {
        self.working_sets.report(Instant::now())
    }

    pub(crate) fn learnt_routes(&self) -> Vec<LearntRoute> {
        self.learner.routes()
    }

    pub(crate) fn usage(&self) -> CacheUsage {
        usage::of_cache(&self.cache.stats(), self.peer_count())
    }

    pub(crate) fn add_metrics(&self, page: &mut Page) {
        usage::add_metrics(page, &self.cache.stats(), self.peer_count());
    }

    fn peer_count(&self) -> Option<u64> {
        self.peers.as_ref().map(|peers| peers.count() as u64)
    }

    /// Empties the cache, and forgets what was read.
    pub(crate) fn clear(&self) {
        self.cache.clear();
        self.working_sets.clear();
        self.settlements.clear();
    }
}

/// The name of the request's transaction type, and whether the request has an unsafe method that
/// its type does not declare to be read-only.
fn recognise<'a, In>(classifier: &'a Classifier, request: &Request<In>) -> (Option<&'a str>, bool) {
    let method = request.method();
    let path_and_query = request.uri().path_and_query();
    let target = path_and_query.map_or("/", |target| target.as_str());
    let Some(found) = classifier.recognise(method, target) else {
        return (None, !method.is_safe());
    };
    let may_write = !method.is_safe() && !found.is_repeatable(method);
    (Some(&classifier.types()[found.index].name), may_write)
}
