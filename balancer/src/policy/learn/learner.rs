//! When samples are taken and studied, and what is kept of each lesson.
//!
//! Samples are collected in a *window*, and there is a *lesson* whenever their number has doubled. So
//! busy routes are learnt soon and rare ones later, for twice the work of one lesson on a full window.
//!
//! A lesson only ever adds: a route, a field to a key, or a link. That is why the learner settles. Each route
//! can change only a few times, and traffic that wavers about a threshold moves nothing back. It is
//! also why a scanner cannot undo anything, however few real requests it leaves in a window.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use calb_wire::{LearntRoute, MAX_LEARNT_ROUTES};

use super::sample::{Page, Sample, pages_of};
use super::table::RouteTable;
use super::templates::{self, Template};
use super::{fields, links};

const FIRST_LESSON: usize = 256;
const WINDOW: usize = 4096;

/// After the first window, at most so many samples are taken from one review to the next. So learning
/// takes a small and fixed share of a core, however many requests there are.
const SAMPLES_PER_REVIEW: usize = 64;

/// Only a route that has had no requests for this long gives up its place in a full table.
const UNUSED: Duration = Duration::from_secs(24 * 3600);

/// Learns routes and their keys from URLs.
///
/// Its owner gives it as many samples as it has [`room`](Self::room) for, and calls
/// [`review`](Self::review) a few times a second.
#[derive(Default)]
pub struct Learner {
    /// By the text of the route.
    routes: BTreeMap<String, Known>,
    window: Vec<Sample>,
    /// How many of the window's samples the last lesson had.
    studied: usize,
    has_had_full_window: bool,
}

struct Known {
    learnt: LearntRoute,
    last_seen: Duration,
}

impl Learner {
    /// How many samples it wants before the next review.
    pub fn room(&self) -> usize {
        let free = WINDOW - self.window.len();
        match self.has_had_full_window {
            true => free.min(SAMPLES_PER_REVIEW),
            false => free,
        }
    }

    pub fn add(&mut self, sample: Sample) {
        if self.window.len() < WINDOW {
            self.window.push(sample);
        }
    }

    /// Has a lesson if one is due, and returns whether that has changed the [`table`](Self::table).
    /// `now` counts from any fixed moment.
    pub fn review(&mut self, servers: usize, now: Duration) -> bool {
        let due_at = (2 * self.studied).clamp(FIRST_LESSON, WINDOW);
        self.window.len() >= due_at && self.study(servers, now)
    }

    /// Has a lesson on the samples so far, and returns whether that has changed the table.
    pub fn study(&mut self, servers: usize, now: Duration) -> bool {
        let window = std::mem::take(&mut self.window);
        let before = self.table();
        let pages = pages_of(&window);
        self.learn_keys(&pages, &before, servers, now);
        for learnt in links::add(&self.table(), &pages, servers) {
            if let Some(known) = self.routes.get_mut(&learnt.route) {
                known.learnt = learnt;
            }
        }

        self.studied = 0;
        if window.len() < WINDOW {
            self.studied = window.len();
            self.window = window;
        } else {
            self.has_had_full_window = true;
        }
        !self.learnt().eq(before.routes())
    }

    pub fn table(&self) -> RouteTable {
        RouteTable::new(self.learnt().cloned())
    }

    /// Goes on from the `routes` that an earlier balancer has learnt.
    pub fn adopt(&mut self, routes: Vec<LearntRoute>, now: Duration) {
        for learnt in routes {
            self.keep(learnt, now);
        }
    }

    fn learnt(&self) -> impl Iterator<Item = &LearntRoute> {
        self.routes.values().map(|known| &known.learnt)
    }

    fn learn_keys(
        &mut self,
        pages: &[Page<'_>],
        table: &RouteTable,
        servers: usize,
        now: Duration,
    ) {
        for page in pages {
            let route = table.route_of(page.url.path).map(|learnt| &learnt.route);
            if let Some(known) = route.and_then(|route| self.routes.get_mut(route)) {
                known.last_seen = now;
            }
        }

        let marks = fields::marks(pages);
        for template in templates::find(pages) {
            let share = template.pages.len() as f64 / pages.len() as f64;
            if let Some(learnt) = self.with_key(&template, table, &marks, share, servers) {
                self.keep(learnt, now);
            }
        }
    }

    /// The route of `template` with the key that it should have from now on, if it is worth keeping.
    fn with_key(
        &self,
        template: &Template<'_>,
        table: &RouteTable,
        marks: &BTreeSet<&str>,
        share: f64,
        servers: usize,
    ) -> Option<LearntRoute> {
        let variables = Vec::from_iter((1..=template.variables).map(|number| number.to_string()));
        let known = self.routes.get(&template.route);
        // A key that two routes share is one parameter, and another field would part them.
        let borrows_it = |other: &LearntRoute| other.shares_key_of(&template.route);
        if known.is_some_and(|own| own.learnt.shares.is_some()) || self.learnt().any(borrows_it) {
            return None;
        }
        let mut learnt = known.map_or_else(LearntRoute::default, |known| known.learnt.clone());
        learnt.key.retain(|name| !variables.contains(name));
        if !fields::refine(&mut learnt.key, template, marks, share, servers) {
            return None;
        }

        if known.is_none() && learnt.key.is_empty() {
            // A window may show too few of a variable's values to tell it from text. Such a template
            // would take its pages away from their route, for nothing.
            let has_route = table.route_of(&template.route).is_some();
            let has_fields = |page: &Page<'_>| page.url.fields().next().is_some();
            let is_one_url = variables.is_empty() && !template.pages.iter().any(has_fields);
            if has_route || is_one_url {
                return None;
            }
        }
        learnt.route.clone_from(&template.route);
        learnt.key.extend(variables);
        learnt.key.sort_unstable();
        learnt.key.dedup();
        Some(learnt)
    }

    fn keep(&mut self, learnt: LearntRoute, now: Duration) {
        if self.routes.len() >= MAX_LEARNT_ROUTES {
            let is_in_use = |known: &Known| now.saturating_sub(known.last_seen) < UNUSED;
            self.routes.retain(|_, known| is_in_use(known));
        }
        if self.routes.len() < MAX_LEARNT_ROUTES || self.routes.contains_key(&learnt.route) {
            let known = Known {
                learnt,
                last_seen: now,
            };
            self.routes.insert(known.learnt.route.clone(), known);
        }
    }
}
