//! A request, as policies see it.

use calb_wire::hint::entity_hash;
use calb_wire::{Classifier, Recognised};
use http::Method;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::least_loaded::least_loaded;
use super::{Server, eligible, is_eligible};

#[derive(Debug, Clone, Copy, Default)]
pub struct Request<'a> {
    /// The path and query.
    pub target: &'a str,
    /// A position in the catalog. It may be out of date, so do not index with it.
    pub transaction_type: Option<usize>,
    pub key: Key,
    /// The server that took the first request of its connection.
    pub handler: Option<usize>,
    /// In decentralised mode, the server beside this balancer. The router sets it.
    pub local: Option<usize>,
}

/// What decides the data that a request reads.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Key {
    /// It reads nothing that is cached, or nobody has said.
    #[default]
    None,
    /// Its main entity.
    Entity(u64),
    /// The values of its key parameters, or its whole URL.
    Parameters(u64),
}

impl<'a> Request<'a> {
    pub fn unclassified(target: &'a str) -> Self {
        Self {
            target,
            ..Self::default()
        }
    }

    pub fn classified(classifier: &Classifier, method: &Method, target: &'a str) -> Self {
        match classifier.recognise(method, target) {
            Some(found) => Self {
                target,
                transaction_type: Some(found.index),
                key: key(&found, target),
                ..Self::default()
            },
            None => Self::unclassified(target),
        }
    }

    /// The local server if it can serve, else the least loaded.
    pub(super) fn here(&self, servers: &[Server]) -> Option<usize> {
        self.local
            .filter(|&local| is_eligible(servers, local))
            .or_else(|| least_loaded(eligible(servers)))
    }

    pub(super) fn url_hash(&self) -> u64 {
        xxh3_64(self.target.as_bytes())
    }
}

fn key(found: &Recognised<'_>, target: &str) -> Key {
    let declaration = found.declaration;
    if let Some(main) = &declaration.main_entity
        && let Some(value) = found.parameter(&main.parameter)
    {
        Key::Entity(entity_hash(&main.class, &value))
    } else if !declaration.key_parameters.is_empty() {
        // By the parameters' names and not the type's, so that types with the same key meet.
        Key::Parameters(declaration.key_parameters.iter().fold(0, |hash, name| {
            let value = found.parameter(name).unwrap_or_default();
            xxh3_64_with_seed(value.as_bytes(), xxh3_64_with_seed(name.as_bytes(), hash))
        }))
    } else if declaration.classes.is_empty() || declaration.main_entity.is_some() {
        Key::None
    } else {
        Key::Parameters(xxh3_64(target.as_bytes()))
    }
}
