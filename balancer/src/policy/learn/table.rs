//! The learnt routes, ready for finding the key of a request.

use std::borrow::Cow;

use calb_wire::hint::entity_hash;
use calb_wire::url::Url;
use calb_wire::{LearntRoute, MAX_LEARNT_ROUTES, Route, Routes};
use xxhash_rust::xxh3::xxh3_64;

use super::url_hash::{self, Hashed};
use crate::policy::shared::{Key, Request};

/// What a key is found from.
#[derive(Clone, Copy)]
pub struct Visit<'a> {
    /// The path and query.
    pub target: &'a str,
    /// The same of the page that the visitor comes from, if that is of this site.
    pub referrer: Option<&'a str>,
    /// The value of its `Authorization` header.
    pub credential: Option<&'a [u8]>,
    /// Whether its method is safe. Any other request gets a key only if it names something, or one
    /// server would get every `POST /graphql`.
    pub only_reads: bool,
}

impl<'a> Visit<'a> {
    /// A GET of `target` by a visitor of whom nothing is known.
    pub fn to(target: &'a str) -> Self {
        Self {
            target,
            referrer: None,
            credential: None,
            only_reads: true,
        }
    }
}

#[derive(Default)]
pub struct RouteTable {
    entries: Vec<Entry>,
    /// The position of each route's entry.
    positions: Routes<usize>,
}

pub(super) struct Entry {
    learnt: LearntRoute,
    route: Route,
    /// Whether each segment of a path is part of the key. The last stands for all further ones.
    segments_in_key: Vec<bool>,
    has_variable_in_key: bool,
    /// The rest of the key.
    fields: Vec<String>,
    /// If it shares another route's key, the hash of that key before its value is added.
    shared_seed: Option<u64>,
    /// The positions of the routes that it follows, or that the route whose key it shares does.
    parents: Vec<usize>,
}

impl RouteTable {
    /// Routes that are not valid are left out, and so are those beyond the limit.
    pub fn new(routes: impl IntoIterator<Item = LearntRoute>) -> Self {
        let mut table = Self::default();
        for learnt in routes.into_iter().take(MAX_LEARNT_ROUTES) {
            if let Ok(route) = Route::parse(&learnt.route) {
                *table.positions.entry(&route) = table.entries.len();
                table.entries.push(Entry::new(learnt, route));
            }
        }
        for position in 0..table.entries.len() {
            table.resolve_links(position);
        }
        table
    }

    fn resolve_links(&mut self, position: usize) {
        let find = |name: &String| self.routes().position(|other| other.route == *name);
        let own = &self.entries[position];
        let lender = own.learnt.shares.as_ref().and_then(find);
        let lender = lender.map(|lender| &self.entries[lender]);
        let shared_seed = lender.and_then(Entry::seed);
        let followed = &lender.unwrap_or(own).learnt.follows;
        let parents = followed.iter().filter_map(find).collect();

        self.entries[position].shared_seed = shared_seed;
        self.entries[position].parents = parents;
    }

    pub fn routes(&self) -> impl Iterator<Item = &LearntRoute> {
        self.entries.iter().map(|entry| &entry.learnt)
    }

    /// The route that `target` fits.
    pub fn route_of(&self, target: &str) -> Option<&LearntRoute> {
        Some(&self.entry(self.position_of(Url::of(target))?).learnt)
    }

    /// Gives `request` the key that its route has here, or else the one that its URL suggests.
    pub fn add_key(&self, visit: Visit<'_>, request: &mut Request<'_>) {
        if !self.add_key_if_known(visit, request) {
            request.key = url_hash::of_unknown(Url::of(visit.target)).key(visit.only_reads);
        }
    }

    /// Gives `request` the key that its route has here, and returns whether it has a route.
    pub fn add_key_if_known(&self, visit: Visit<'_>, request: &mut Request<'_>) -> bool {
        let url = Url::of(visit.target);
        let Some(position) = self.position_of(url) else {
            return false;
        };
        let entry = self.entry(position);
        request.key = entry.key(url, visit);
        if !entry.parents.is_empty()
            && let Some(referrer) = visit.referrer.map(Url::of)
            && let Some(origin) = self.position_of(referrer)
            && entry.parents.contains(&origin)
        {
            request.parent = Some(self.entry(origin).hash(referrer).hash);
        }
        true
    }

    pub(super) fn position_of(&self, url: Url<'_>) -> Option<usize> {
        self.positions.find(url.path).copied()
    }

    pub(super) fn entry(&self, position: usize) -> &Entry {
        &self.entries[position]
    }
}

impl Entry {
    /// What follows the key's last variable is left out, since it only tells the pages of one row
    /// apart. So are the variables that are not in the key.
    fn new(learnt: LearntRoute, route: Route) -> Self {
        let is_in_key = |name: &String| learnt.key.contains(name);
        let names_key = |names: &[String]| names.iter().any(is_in_key);
        let by_segment = Vec::from_iter(route.names_by_segment());
        let last_in_key = by_segment.iter().rposition(|names| names_key(names));

        let mut segments_in_key = Vec::new();
        for (position, names) in by_segment.iter().enumerate() {
            let is_after_key = last_in_key.is_some_and(|last| position > last);
            segments_in_key.push(names_key(names) || (names.is_empty() && !is_after_key));
        }
        let mut fields = learnt.key.clone();
        fields.retain(|name| route.parameter_names().all(|variable| variable != name));
        Self {
            learnt,
            route,
            segments_in_key,
            has_variable_in_key: last_in_key.is_some(),
            fields,
            shared_seed: None,
            parents: Vec::new(),
        }
    }

    fn key(&self, url: Url<'_>, visit: Visit<'_>) -> Key {
        if let Some(class) = &self.learnt.class
            && let Some(value) = self.only_value(url)
        {
            return Key::Entity(entity_hash(class, &value));
        }
        if self.learnt.by_credential
            && let Some(credential) = visit.credential
        {
            return Key::Parameters(xxh3_64(credential));
        }
        self.hash(url).key(visit.only_reads)
    }

    pub(super) fn hash(&self, url: Url<'_>) -> Hashed {
        if let Some(seed) = self.shared_seed
            && let Some(value) = self.only_value(url)
        {
            return Hashed {
                hash: url_hash::extended(seed, &value),
                has_value: true,
            };
        }

        let last = self.segments_in_key.len() - 1;
        let segments = url.segments().enumerate();
        let in_key = segments.filter(|&(position, _)| self.segments_in_key[position.min(last)]);
        let path = url_hash::of_path(in_key.map(|(_, segment)| segment));

        let with_fields = url_hash::of_named_fields(path, url, &self.fields);
        Hashed {
            hash: with_fields.unwrap_or(path),
            has_value: self.has_variable_in_key || with_fields.is_some(),
        }
    }

    /// The decoded value of the key, if that is one parameter.
    pub(super) fn only_value<'a>(&self, url: Url<'a>) -> Option<Cow<'a, str>> {
        let [name] = &self.learnt.key[..] else {
            return None;
        };
        match self.has_variable_in_key {
            true => self.route.value_in(url.path, name),
            false => url.field(name),
        }
    }

    /// If the key is one parameter, the hash that its value extends.
    fn seed(&self) -> Option<u64> {
        let [name] = &self.learnt.key[..] else {
            return None;
        };
        let segments = Url::of(&self.learnt.route).segments();
        let path = url_hash::of_path(segments.take_while(|segment| !segment.starts_with('{')));
        Some(match self.has_variable_in_key {
            true => path,
            false => url_hash::extended(path, name),
        })
    }
}
