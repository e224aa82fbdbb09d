//! The learnt routes, ready for finding the key of a request.

use calb_wire::url::Url;
use calb_wire::{LearntRoute, MAX_LEARNT_ROUTES, Route, Routes};

use super::url_hash::{self, Hashed};
use crate::policy::shared::{Key, Request};

/// What a key is found from.
#[derive(Clone, Copy)]
pub struct Visit<'a> {
    /// The path and query.
    pub target: &'a str,
    /// Whether its method is safe, and it cannot begin a session that stays at its server. Any other
    /// request gets a key only if its URL names something. Otherwise one server would get every
    /// `POST /graphql`, or every session that begins at `/login`.
    pub only_reads: bool,
}

#[derive(Default)]
pub struct RouteTable {
    entries: Vec<Entry>,
    /// The position of each route's entry.
    positions: Routes<usize>,
}

pub(super) struct Entry {
    pub(super) learnt: LearntRoute,
    /// Whether each segment of a path is part of the key. The last stands for all further ones.
    segments_in_key: Vec<bool>,
    has_variable_in_key: bool,
    /// The rest of the key.
    fields: Vec<String>,
}

impl RouteTable {
    /// Routes that are not valid are left out, and so are those beyond the limit.
    pub fn new(routes: impl IntoIterator<Item = LearntRoute>) -> Self {
        let mut table = Self::default();
        for learnt in routes.into_iter().take(MAX_LEARNT_ROUTES) {
            if let Ok(route) = Route::parse(&learnt.route) {
                *table.positions.entry(&route) = table.entries.len();
                table.entries.push(Entry::new(learnt, &route));
            }
        }
        table
    }

    pub fn routes(&self) -> impl Iterator<Item = &LearntRoute> {
        self.entries.iter().map(|entry| &entry.learnt)
    }

    /// The route that `target` fits.
    pub fn route_of(&self, target: &str) -> Option<&LearntRoute> {
        Some(&self.entry_of(Url::of(target))?.learnt)
    }

    /// Gives `request` the key that its route has here, or else the one that its URL suggests.
    pub fn add_key(&self, visit: Visit<'_>, request: &mut Request<'_>) {
        let url = Url::of(visit.target);
        let hashed = match self.entry_of(url) {
            Some(entry) => entry.hash(url),
            None => url_hash::of_unknown(url),
        };
        if visit.only_reads || hashed.has_value {
            request.key = Key::Parameters(hashed.hash);
        }
    }

    fn entry_of(&self, url: Url<'_>) -> Option<&Entry> {
        Some(&self.entries[*self.positions.find(url.path)?])
    }
}

impl Entry {
    /// What follows the key's last variable is left out, since it only tells the pages of one row
    /// apart. So are the variables that are not in the key.
    fn new(learnt: LearntRoute, route: &Route) -> Self {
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
            segments_in_key,
            has_variable_in_key: last_in_key.is_some(),
            fields,
        }
    }

    pub(super) fn hash(&self, url: Url<'_>) -> Hashed {
        let last = self.segments_in_key.len() - 1;
        let segments = url.segments().enumerate();
        let in_key = segments.filter(|&(position, _)| self.segments_in_key[position.min(last)]);
        let path = url_hash::of_path(in_key.map(|(_, segment)| segment));

        let mut with_fields = None;
        if !self.fields.is_empty() {
            let is_in_key = |(name, _): &(&str, &str)| self.fields.iter().any(|own| own == name);
            with_fields = url_hash::of_fields(path, url.fields().filter(is_in_key));
        }
        Hashed {
            hash: with_fields.unwrap_or(path),
            has_value: self.has_variable_in_key || with_fields.is_some(),
        }
    }
}
