//! Asking the homes.

use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use futures_util::future::join_all;

use super::Cooperation;
use super::message::{Answer, Question, Sent, decode, encode};
use crate::Error;
use crate::cache::Core;
use crate::fetch::{Loaded, Reason, Tickets};
use crate::key::{KeyValue, StoreKey};
use crate::store::{Role, Terms, Ticket};

/// Larger batches go to the database, which is better at them.
pub(super) const MAX_KEYS: usize = 4096;

impl Cooperation {
    /// Gets `keys` from their `home`, or else from the database.
    pub(crate) async fn fetch(
        &self,
        core: &Core,
        home: u64,
        region: usize,
        keys: &[KeyValue],
        tickets: &Tickets,
    ) -> Result<Loaded, Error> {
        self.calls.fetch_add(1, Relaxed);
        if let Some(loaded) = self.ask_home(core, home, region, keys, tickets).await {
            core.store.regions[region]
                .counters
                .from_peers
                .fetch_add(keys.len() as u64, Relaxed);
            return Ok(loaded);
        }
        self.failures.fetch_add(1, Relaxed);
        core.fetch(region, keys, tickets, Reason::HomeFailed).await
    }

    async fn ask_home(
        &self,
        core: &Core,
        peer: u64,
        region: usize,
        keys: &[KeyValue],
        tickets: &Tickets,
    ) -> Option<Loaded> {
        // Read after the tickets were taken: a change is either within it, or will void them.
        let after = core.feed.as_ref().and_then(|feed| feed.mark());
        let fingerprint = self.fingerprints[region].filter(|_| keys.len() <= MAX_KEYS)?;
        let question = Question::Load {
            region: fingerprint,
            after,
            keys: keys.to_vec(),
        };
        let Answer::Loaded { wanted, members } = self.ask(peer, &question).await? else {
            return None;
        };
        let arrive = |region: usize, value, sent: Sent, ticket: &Ticket| {
            let key = StoreKey { region, value };
            let loaded = sent
                .value
                .unpack(core.store.regions[region].source.packer.ok()?)?;
            let role = if sent.is_hot {
                Role::Copy
            } else {
                Role::Passing
            };
            let entry = core.store.entry(
                &key,
                loaded,
                ticket,
                Terms {
                    valid_for: sent.valid_for,
                    role,
                    renewal: None,
                },
            );
            Some((key, entry))
        };
        let wanted = keys
            .iter()
            .zip(wanted)
            .map(|(key, sent)| arrive(region, key.clone(), sent, &tickets.wanted));
        let members = members.into_iter().map(|(id, sent)| {
            arrive(
                core.store.regions[region].members?,
                id,
                sent,
                tickets.members.as_ref()?,
            )
        });
        let loaded = Loaded {
            wanted: wanted.collect::<Option<_>>()?,
            members: members.collect::<Option<_>>()?,
        };
        (loaded.wanted.len() == keys.len()).then_some(loaded)
    }

    async fn ask(&self, peer: u64, question: &Question) -> Option<Answer> {
        decode(&self.peers.ask(peer, encode(question)).await?)
    }
}

/// Tells each home how often its copies were read here, and drops those that it finds cold.
pub(crate) async fn report_counts(core: &Core) {
    let Some(cooperation) = core.cooperation.get() else {
        return;
    };
    let mut by_home = HashMap::<_, Vec<_>>::default();
    for (key, reads) in core.store.take_copy_reads(4 * MAX_KEYS) {
        let Some(hash) = cooperation.hash(key.region, &key.value) else {
            continue;
        };
        match cooperation.peers.home(hash) {
            Some(peer) => by_home.entry(peer).or_default().push((key, (hash, reads))),
            None => _ = cooperation.heat.add(hash, reads),
        }
    }
    let reports = by_home.into_iter().map(async |(peer, copies)| {
        let (keys, counts): (Vec<_>, Vec<_>) = copies.into_iter().unzip();
        if let Some(Answer::Heat(heat)) = cooperation.ask(peer, &Question::Counts(counts)).await {
            keys.iter()
                .zip(heat)
                .filter(|(_, is_hot)| !is_hot)
                .for_each(|(key, _)| core.store.evict(key));
        }
    });
    join_all(reports.collect::<Vec<_>>()).await;
}
