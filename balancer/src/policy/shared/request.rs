//! A request, as policies see it.

use calb_wire::hint::{self, entity_hash};
use calb_wire::{Classifier, Recognised};
use http::Method;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// All that a policy is told about a request.
#[derive(Debug, Clone, Copy, Default)]
pub struct Request<'a> {
    /// The path and query.
    pub target: &'a str,
    /// A position in the catalog. The catalog may have changed since the request was classified,
    /// so the position may be out of range.
    pub transaction_type: Option<usize>,
    pub key: Key,
    /// The hash of the key of the page that its visitor comes from, if its own key is to follow that.
    pub parent: Option<u64>,
    /// The server that took the first request of this request's connection.
    pub handler: Option<usize>,
    /// In decentralised mode, the server beside this balancer. The router sets it.
    pub local: Option<usize>,
}

/// A hash of whatever decides which data a request reads. Requests with equal keys do best on the
/// same server.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Key {
    /// The request reads nothing that is cached, or it is not known what it reads.
    #[default]
    None,
    /// The hash of the request's main entity.
    Entity(u64),
    /// The hash of the request's key parameters, declared or learnt. For a type that declares none,
    /// it is that of the whole URL.
    Parameters(u64),
}

/// The entities that a response says were read for its request.
#[derive(Debug, Clone, Copy)]
pub enum Hints<'a> {
    /// The header of a member.
    Header(&'a [u8]),
    /// The hashes of the entities that a backend's tag header names.
    Entities(&'a [u64]),
}

impl Hints<'_> {
    pub(crate) fn for_each_entity(self, visit: impl FnMut(u64)) {
        match self {
            Self::Header(header) => hint::for_each_entity(header, visit),
            Self::Entities(entities) => entities.iter().copied().for_each(visit),
        }
    }
}

impl<'a> Request<'a> {
    /// A request of which only the URL is known.
    pub fn unclassified(target: &'a str) -> Self {
        Self {
            target,
            ..Self::default()
        }
    }

    /// A request with its transaction type and its key, if `classifier` recognises it.
    pub fn classified(classifier: &Classifier, method: &Method, target: &'a str) -> Self {
        match classifier.recognise(method, target) {
            Some(recognised) => Self {
                target,
                transaction_type: Some(recognised.index),
                key: key_of(&recognised, target),
                ..Self::default()
            },
            None => Self::unclassified(target),
        }
    }

    /// Whether its key is left to be learnt. A declared type without a key has none, unless the
    /// site `has_tag_header`: the entities that such a page names need a home.
    pub fn awaits_learnt_key(&self, has_tag_header: bool) -> bool {
        self.key == Key::None && (self.transaction_type.is_none() || has_tag_header)
    }

    pub(crate) fn url_hash(&self) -> u64 {
        target_hash(self.target)
    }
}

/// What policies know a path and query by.
pub(crate) fn target_hash(target: &str) -> u64 {
    xxh3_64(target.as_bytes())
}

fn key_of(recognised: &Recognised<'_>, target: &str) -> Key {
    let declaration = recognised.declaration;
    if let Some(main) = &declaration.main_entity
        && let Some(value) = recognised.parameter(&main.parameter)
    {
        return Key::Entity(entity_hash(&main.class, &value));
    }
    if !declaration.key_parameters.is_empty() {
        return Key::Parameters(key_parameters_hash(recognised));
    }

    let reads_nothing = declaration.classes.is_empty();
    let lacks_its_entity = declaration.main_entity.is_some();
    if reads_nothing || lacks_its_entity {
        return Key::None;
    }
    Key::Parameters(target_hash(target))
}

/// Hashes the names and values of the key parameters. The type's own name is left out, so that two
/// types with the same key parameters go to the same server for the same values.
fn key_parameters_hash(recognised: &Recognised<'_>) -> u64 {
    let mut hash = 0;
    for name in &recognised.declaration.key_parameters {
        let value = recognised.parameter(name).unwrap_or_default();
        hash = xxh3_64_with_seed(name.as_bytes(), hash);
        hash = xxh3_64_with_seed(value.as_bytes(), hash);
    }
    hash
}
