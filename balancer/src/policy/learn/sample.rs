//! A request that is kept for study, and what counts as evidence.
//!
//! A scanner's URLs are made up, and one client's session id is its own. So only a value that is
//! *shared*, by being sent by two clients, shows that something is a key.

use std::hash::Hash;

use calb_wire::url::Url;
use foldhash::HashMap;

use super::table::Visit;

/// Fewer connections than this are those of a proxy or a test, and each carries many clients.
const FEWEST_CONNECTIONS: usize = 8;

/// A read that a server has answered with a page.
pub struct Sample {
    client: u64,
    target: Box<str>,
    referrer: Option<Box<str>>,
}

impl Sample {
    /// A longer URL is not kept. With the size of a window, this bounds the learner's memory.
    pub const MAX_TARGET_BYTES: usize = 512;

    /// `connection` is any number that tells this request's connection from the others.
    pub fn of(visit: Visit<'_>, connection: u64) -> Option<Self> {
        let is_kept =
            |target: &&str| target.len() <= Self::MAX_TARGET_BYTES && target.starts_with('/');
        is_kept(&visit.target).then(|| Self {
            client: connection,
            target: visit.target.into(),
            referrer: visit.referrer.filter(is_kept).map(Box::from),
        })
    }
}

/// A sample as one lesson sees it.
#[derive(Clone, Copy)]
pub(super) struct Page<'a> {
    pub(super) client: u64,
    pub(super) url: Url<'a>,
    pub(super) referrer: Option<Url<'a>>,
}

pub(super) fn pages_of(samples: &[Sample]) -> Vec<Page<'_>> {
    let connections = Spread::of(samples.iter().map(|sample| (sample.client, 0)));
    let knows_clients = connections.distinct >= FEWEST_CONNECTIONS;

    let mut pages = Vec::new();
    for (number, sample) in (0..).zip(samples) {
        pages.push(Page {
            client: if knows_clients { sample.client } else { number },
            url: Url::of(&sample.target),
            referrer: sample.referrer.as_deref().map(Url::of),
        });
    }
    pages
}

/// How the values of something are spread over the requests.
#[derive(Clone, Copy)]
pub(super) struct Spread {
    pub(super) requests: usize,
    pub(super) distinct: usize,
    /// How many of the distinct values more than one client has sent.
    pub(super) shared: usize,
}

impl Spread {
    /// `sent` has the value and the client of each request.
    pub(super) fn of<T: Hash + Eq>(sent: impl IntoIterator<Item = (T, u64)>) -> Self {
        let mut requests = 0;
        let mut only_senders = HashMap::<T, Option<u64>>::default();
        for (value, client) in sent {
            requests += 1;
            let only_sender = only_senders.entry(value).or_insert(Some(client));
            only_sender.take_if(|first| *first != client);
        }
        Self {
            requests,
            distinct: only_senders.len(),
            shared: only_senders.values().filter(|only| only.is_none()).count(),
        }
    }
}
