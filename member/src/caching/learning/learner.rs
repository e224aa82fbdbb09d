//! Which requests are sampled, and what is kept.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use calb_cache::__internals;
use calb_cache::{Cache, Session};
use calb_wire::{LearntRoute, MAX_LEARNT_ROUTES, Sketch};
use http::Request;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::key::{self, Class, SAMPLES};
use super::sample::{Begun, KeyRead, Sample};

/// Every request is sampled until there have been this many, and from then on one in `ONE_IN`.
const FIRST_SAMPLES: usize = 8192;
const ONE_IN: u32 = 64;

/// A response names the entities of a learnt class only if they are at most one in so many of all
/// that have been seen. A menu of all categories would otherwise give every one of them its anchor,
/// and bring all their pages to one server.
const SHARE_OF_A_CLASS: f64 = 4.0;

pub(in crate::caching) struct Learner {
    /// In the order of the cache's declared regions, as are the other lists.
    classes: Vec<Class>,
    samples_taken: AtomicUsize,
    state: Mutex<State>,
    /// How many keys of each class a response may name. It is 0 unless a balancer has said that the
    /// class has pages.
    most_named: RwLock<Vec<usize>>,
}

struct State {
    routes: BTreeMap<String, Progress>,
    keys_seen: Vec<Sketch>,
}

#[derive(Default)]
struct Progress {
    samples: Vec<Sample>,
    learnt: Option<LearntRoute>,
}

impl Learner {
    pub(in crate::caching) fn new(cache: &Cache) -> Self {
        let names = __internals::declared_regions(cache);
        let are_entities = __internals::entity_classes(cache);
        let are_unlisted = __internals::unlisted_classes(cache);
        let class = |position: usize| Class {
            name: names[position],
            is_entity: are_entities[position],
            is_unlisted: are_unlisted[position],
        };
        let state = State {
            routes: BTreeMap::new(),
            keys_seen: vec![Sketch::default(); names.len()],
        };
        Self {
            classes: (0..names.len()).map(class).collect(),
            samples_taken: AtomicUsize::new(0),
            state: state.into(),
            most_named: vec![0; names.len()].into(),
        }
    }

    /// Returns `None` unless `request` is to be a sample. A write is none, since its session forgets
    /// its reads when it commits.
    pub(in crate::caching) fn begin<In>(&self, request: &Request<In>) -> Option<Box<Begun>> {
        let is_early = self.samples_taken.load(Relaxed) < FIRST_SAMPLES;
        if !request.method().is_safe() || !(is_early || rand::random_ratio(1, ONE_IN)) {
            return None;
        }
        Begun::of(request).map(Box::new)
    }

    /// Learns from a request that has been answered with a page.
    pub(in crate::caching) fn finish(&self, begun: Begun, session: &Session) {
        let mut reads = Vec::new();
        __internals::for_each_key(session, |region, parts, hash| {
            reads.push(KeyRead {
                region,
                parts,
                hash,
            });
        });
        if reads.is_empty() {
            return;
        }
        self.samples_taken.fetch_add(1, Relaxed);
        let route = begun.route.clone();
        let sample = begun.into_sample(&reads);

        let mut state = self.state.lock();
        for read in &reads {
            if let Some(keys) = state.keys_seen.get_mut(read.region) {
                keys.add(read.hash);
            }
        }
        if !sample.parameters.is_empty() {
            state.add(route, sample, &self.classes);
        }
    }

    pub(in crate::caching) fn routes(&self) -> Vec<LearntRoute> {
        let state = self.state.lock();
        let routes = state.routes.values();
        routes.filter_map(|own| own.learnt.clone()).collect()
    }

    /// Takes a balancer's word for which classes have pages.
    pub(in crate::caching) fn set_classes_with_pages(&self, names: &[String]) {
        let state = self.state.lock();
        let mut most_named = self.most_named.write();
        for (position, class) in self.classes.iter().enumerate() {
            most_named[position] = 0;
            if names.iter().any(|name| name == class.name) {
                let share = state.keys_seen[position].estimate() / SHARE_OF_A_CLASS;
                most_named[position] = (share as usize).max(1);
            }
        }
    }

    pub(in crate::caching) fn most_named(&self) -> RwLockReadGuard<'_, Vec<usize>> {
        self.most_named.read()
    }
}

impl State {
    /// A key that has been found stays, so that no page moves back and forth. The one exception is
    /// that it turns out to be an entity's, which a statement shows only once it has been analysed.
    fn add(&mut self, route: String, sample: Sample, classes: &[Class]) {
        if self.routes.len() >= MAX_LEARNT_ROUTES && !self.routes.contains_key(&route) {
            // Where routes are guessed from paths, most are seen only once.
            let is_promising = |own: &Progress| own.learnt.is_some() || own.samples.len() > 1;
            self.routes.retain(|_, own| is_promising(own));
            if self.routes.len() >= MAX_LEARNT_ROUTES {
                return;
            }
        }
        let progress = self.routes.entry(route.clone()).or_default();
        let has_class = |learnt: &LearntRoute| learnt.class.is_some();
        if progress.learnt.as_ref().is_some_and(has_class) {
            return;
        }

        progress.samples.push(sample);
        if progress.samples.len() == SAMPLES {
            let samples = std::mem::take(&mut progress.samples);
            let found = key::find(&route, &samples, classes);
            let is_same_key = |(old, new): (&LearntRoute, &LearntRoute)| old.key == new.key;
            let both = progress.learnt.as_ref().zip(found.as_ref());
            if progress.learnt.is_none() || both.is_some_and(is_same_key) {
                progress.learnt = found;
            }
        }
    }
}
