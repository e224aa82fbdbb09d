//! Finds out from the way visitors move which routes read the same data.
//!
//! - A route *shares* the key of another if visitors mostly carry one value from that to this, as
//!   from `/item?id=7` to `/bids?item=7`. Both then have the same hash.
//! - A route *follows* another if different visitors mostly reach each of its keys from the same page,
//!   as they reach an item from its listing. A key that is new then takes that page's anchor.
//!
//! Links never form a cycle. Along one, anchors would be passed on for ever, until a few had all the
//! keys.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use calb_wire::LearntRoute;
use calb_wire::url::Url;
use foldhash::HashMap;

use super::sample::{Page, Spread};
use super::table::RouteTable;

/// So many different values must have been carried along.
const FEWEST_CARRIED: usize = 10;
/// So many keys must have been reached twice from one page. Few are by chance, since the pages that
/// may be followed are many.
const FEWEST_AGREEING: usize = 3;
/// Keys that are rarely asked for gain the most from following, and may not repeat in a window at
/// all. So a route that follows one route takes another after this many steps that do not disagree.
const STEPS_IN_PLACE_OF_REPEATS: usize = 100;
/// The share of the visits that must bring their value along, for two routes to share a key.
const CARRIED: f64 = 0.8;
/// The share of the keys that two visitors must have reached from the same page.
const AGREEING: f64 = 0.6;
/// A route that leads to fewer of another's visits has no link with it.
const LEAST_SHARE_OF_VISITS: f64 = 0.1;
/// Followers bring their load to the pages that they follow. So there must be this many of those for
/// each server's worth of load, and none may lead to more than the share below. That rules out a
/// front page which lists everything.
const PARENTS_PER_SERVER: f64 = 10.0;
const MOST_FROM_ONE_PARENT: f64 = 0.25;
const MAX_FOLLOWED: usize = 4;

/// One visitor's move from a page to a page of another route.
struct Step {
    client: u64,
    from: u64,
    to: u64,
    /// Whether each has one parameter as its key, and the two have the same value.
    carries_value: bool,
}

/// The steps from one route to another. Routes are known by their positions in the table.
struct Way {
    from: usize,
    to: usize,
    steps: Vec<Step>,
}

/// The routes of `table`, with the links that `pages` show added to those that they had.
pub(super) fn add(table: &RouteTable, pages: &[Page<'_>], servers: usize) -> Vec<LearntRoute> {
    let mut routes = Vec::from_iter(table.routes().cloned());
    let mut visits = vec![0; routes.len()];
    for page in pages {
        if let Some(position) = table.position_of(page.url) {
            visits[position] += 1;
        }
    }

    for Way { from, to, steps } in ways(table, pages) {
        let is_common = steps.len() as f64 >= LEAST_SHARE_OF_VISITS * visits[to] as f64;
        if !is_common || routes[to].shares.is_some() || depends_on(&routes, from, to) {
            continue;
        }
        let origin = routes[from].route.clone();
        if carry_values(&steps) {
            // A far busier route keeps its own key, so that fewer pages move.
            let is_lender = |learnt: &LearntRoute| learnt.shares_key_of(&routes[to].route);
            if 2 * visits[from] >= visits[to] && !routes.iter().any(is_lender) {
                routes[to].shares = routes[from].shares.clone().or(Some(origin));
                routes[to].follows.clear();
            }
            continue;
        }

        let load = (steps.len() * servers) as f64 / pages.len() as f64;
        let follows = &mut routes[to].follows;
        let is_new = follows.len() < MAX_FOLLOWED && !follows.contains(&origin);
        let needs_repeats = follows.is_empty() || steps.len() < STEPS_IN_PLACE_OF_REPEATS;
        if is_new && agree_on_parents(&steps, needs_repeats) && parents_spread(&steps, load) {
            follows.push(origin);
            follows.sort_unstable();
        }
    }
    routes
}

/// The most trodden come first, so that of two ways in opposite directions the usual one counts.
fn ways(table: &RouteTable, pages: &[Page<'_>]) -> Vec<Way> {
    let place_of = |url: Url<'_>| table.position_of(url);
    let mut steps_by_way = BTreeMap::<_, Vec<_>>::new();
    for page in pages {
        if let Some(referrer) = page.referrer
            && let Some((from, to)) = place_of(referrer).zip(place_of(page.url))
        {
            let origin = table.entry(from);
            let own = table.entry(to);
            let value = own.only_value(page.url);
            let step = Step {
                client: page.client,
                from: origin.hash(referrer).hash,
                to: own.hash(page.url).hash,
                carries_value: value.is_some() && value == origin.only_value(referrer),
            };
            // Pages that have one key already need no link.
            if from != to && step.from != step.to {
                steps_by_way.entry((from, to)).or_default().push(step);
            }
        }
    }

    let way = |((from, to), steps)| Way { from, to, steps };
    let mut ways = Vec::from_iter(steps_by_way.into_iter().map(way));
    ways.sort_by_key(|way| Reverse(way.steps.len()));
    ways
}

/// Whether any chain of links leads from the route at `start` to the one at `goal`.
fn depends_on(routes: &[LearntRoute], start: usize, goal: usize) -> bool {
    let mut reached = vec![start];
    let mut next = 0;
    while let Some(&position) = reached.get(next) {
        let own = &routes[position];
        for name in own.shares.iter().chain(&own.follows) {
            let linked = routes.iter().position(|other| other.route == *name);
            reached.extend(linked.filter(|linked| !reached.contains(linked)));
        }
        next += 1;
    }
    reached.contains(&goal)
}

fn carry_values(steps: &[Step]) -> bool {
    let carrying = steps.iter().filter(|step| step.carries_value);
    let keys = Spread::of(carrying.map(|step| (step.to, step.client)));
    keys.distinct >= FEWEST_CARRIED && keys.requests as f64 >= CARRIED * steps.len() as f64
}

/// Each key has one vote, by its first two visitors. So a few popular keys cannot decide for all.
fn agree_on_parents(steps: &[Step], needs_repeats: bool) -> bool {
    let mut first_steps = HashMap::default();
    let mut votes = HashMap::default();
    for step in steps {
        let first: &Step = first_steps.entry(step.to).or_insert(step);
        if first.client != step.client {
            votes.entry(step.to).or_insert(first.from == step.from);
        }
    }
    let agreeing = votes.values().filter(|&&agrees| agrees).count();
    let has_evidence = agreeing >= FEWEST_AGREEING || !needs_repeats;
    has_evidence && agreeing as f64 >= AGREEING * votes.len() as f64
}

fn parents_spread(steps: &[Step], load: f64) -> bool {
    let mut counts = HashMap::<u64, usize>::default();
    for step in steps {
        *counts.entry(step.from).or_default() += 1;
    }
    let most = counts.values().copied().max().unwrap_or(0);
    counts.len() as f64 >= PARENTS_PER_SERVER * load
        && most as f64 <= MOST_FROM_ONE_PARENT * steps.len() as f64
}
