//! Which entities a member asks its peers for, behind a balancer that routes by entity.
//!
//! Such a balancer sends a page to where its entity is, so most of what a server reads is its own.
//! What is left are the entities that pages merely *mention*, such as the seller of an item. Without
//! cooperation, every server loads all of those.
//!
//! A class counts as mentioned if it has pages of its own, and no collection or query brings its
//! entities along. Those that one does bring along live with their listings, in places that only the
//! balancer knows. Members leave the mentioned classes out of their hints. So the balancer places
//! such an entity's page by the entity's own hash, and every member can work out where that is.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use calb_cache::__internals::{self, SharedKey, Sharing};
use calb_cache::Cache;
use calb_wire::Classifier;
use calb_wire::hint::entity_hash;
use calb_wire::placement::Anchor;

pub(super) struct Mentioned {
    /// Whether any balancer routes by entity.
    follows_entities: AtomicBool,
    /// In the order of the cache's regions.
    classes: Vec<Class>,
}

struct Class {
    name: &'static str,
    is_unlisted: bool,
    is_mentioned: AtomicBool,
}

impl Mentioned {
    pub(super) fn new(cache: &Cache) -> Self {
        let mut classes = Vec::new();
        let names = __internals::declared_regions(cache);
        for (name, is_unlisted) in names.into_iter().zip(__internals::unlisted_classes(cache)) {
            classes.push(Class {
                name,
                is_unlisted,
                is_mentioned: AtomicBool::new(false),
            });
        }
        Self {
            follows_entities: AtomicBool::new(false),
            classes,
        }
    }

    /// Takes note of what has pages, by the types that are deployed and by what has been `learnt`.
    pub(super) fn set_pages(&self, classifier: &Classifier, learnt: &[String]) {
        for class in &self.classes {
            let is_learnt = learnt.iter().any(|name| name == class.name);
            let has_pages = is_learnt || classifier.is_main_entity(class.name);
            class
                .is_mentioned
                .store(class.is_unlisted && has_pages, Relaxed);
        }
    }

    pub(super) fn set_follows_entities(&self, follows_entities: bool) {
        self.follows_entities.store(follows_entities, Relaxed);
    }

    pub(super) fn sharing(&self, region: usize) -> Sharing {
        if !self.follows_entities.load(Relaxed) {
            Sharing::ByHash
        } else if self.classes[region].is_mentioned.load(Relaxed) {
            Sharing::WithItsPage
        } else {
            Sharing::Local
        }
    }

    /// What the balancer places the page of the entity with this `key` by.
    pub(super) fn anchor_of(&self, key: &SharedKey<'_>) -> Anchor {
        let class = self.classes[key.region].name;
        Anchor::of(entity_hash(class, &key.text.to_string()))
    }
}
