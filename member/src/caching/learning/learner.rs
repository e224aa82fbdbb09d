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
    fn add(&mut self, route: String, sample: Sample, classes: &[Class]) {
        if !self.routes.contains_key(&route) && !self.make_room() {
            return;
        }
        let progress = self.routes.entry(route.clone()).or_default();
        progress.samples.push(sample);
        if progress.samples.len() < SAMPLES {
            return;
        }

        // A key stays, so that no page moves back and forth. But it may turn out to be an entity's,
        // which a statement shows only once it has been analysed. Or the first samples may have been
        // a crawler's, with a key that real visitors do not send.
        let samples = std::mem::take(&mut progress.samples);
        if let Some(found) = key::find(&route, &samples, classes) {
            let gives_way = |old: &LearntRoute| {
                (old.key == found.key && found.class.is_some())
                    || key::has_few_values(old, &samples)
            };
            if progress.learnt.as_ref().is_none_or(gives_way) {
                progress.learnt = Some(found);
            }
        }
    }

    /// Where routes are guessed from paths, most are seldom seen again. Those go first.
    fn make_room(&mut self) -> bool {
        if self.routes.len() < MAX_LEARNT_ROUTES {
            return true;
        }
        let without_key = self.routes.iter().filter(|(_, own)| own.learnt.is_none());
        let rarest = without_key.min_by_key(|(_, own)| own.samples.len());
        let rarest = rarest.map(|(route, _)| route.clone());
        rarest.is_some_and(|route| self.routes.remove(&route).is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Adds a request whose one statement has `value` as its argument.
    fn visit(state: &mut State, path: &str, field: &str, value: usize) {
        let request = Request::get(format!("{path}?{field}={value}")).body(());
        let begun = Begun::of(&request.unwrap()).unwrap();
        let read = KeyRead {
            region: 0,
            parts: vec![value.to_string()],
            hash: value as u64,
        };
        state.add(path.to_owned(), begun.into_sample(&[read]), &[]);
    }

    #[test]
    fn neither_many_rare_paths_nor_an_early_crawler_keep_the_real_key_from_being_learnt() {
        let mut state = State {
            routes: BTreeMap::new(),
            keys_seen: Vec::new(),
        };
        for number in 0..1000 {
            visit(&mut state, &format!("/slug{}", number / 2), "from", 1);
        }

        let mut key_after = |field, values: usize| {
            for number in 0..SAMPLES {
                visit(&mut state, "/items", field, number % values);
            }
            state.routes["/items"].learnt.clone().unwrap().key
        };

        assert_eq!(key_after("page", 100), ["page"]);
        assert_eq!(key_after("category", 30), ["category"]);
        assert_eq!(
            key_after("category", 1),
            ["category"],
            "a crowd on one page"
        );
        assert_eq!(state.routes.len(), MAX_LEARNT_ROUTES);
    }
}
