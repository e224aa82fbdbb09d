//! Answering a peer.

use std::sync::Arc;

use super::Cooperation;
use super::asker::MAX_KEYS;
use super::message::{Answer, Packed, Question, Sent, decode, encode};
use crate::Session;
use crate::cache::Core;
use crate::feed::Mark;
use crate::key::{KeyValue, StoreKey};
use crate::load::Route;
use crate::source::Lookup;
use crate::store::Entry;

impl Core {
    pub(crate) async fn answer_peer(self: &Arc<Self>, question: &[u8]) -> Vec<u8> {
        let answer = match self.cooperation.get().zip(decode(question)) {
            Some((
                cooperation,
                Question::Load {
                    region,
                    after,
                    keys,
                },
            )) => cooperation.answer(self, region, after, keys).await,
            Some((cooperation, Question::Counts(counts))) => Some(Answer::Heat(
                counts
                    .iter()
                    .map(|&(hash, reads)| cooperation.heat.add(hash, reads))
                    .collect(),
            )),
            None => None,
        };
        encode(&answer.unwrap_or(Answer::Declined))
    }
}

impl Cooperation {
    async fn answer(
        &self,
        core: &Arc<Core>,
        fingerprint: u64,
        after: Option<Mark>,
        keys: Vec<KeyValue>,
    ) -> Option<Answer> {
        let region = self
            .fingerprints
            .iter()
            .position(|own| *own == Some(fingerprint))?;
        let declared = &core.store.regions[region];
        let has_caught_up = match (&core.feed, &after) {
            (Some(feed), Some(mark)) => feed.reach(mark).await,
            (feed, _) => feed.is_none() && after.is_none(),
        };
        let is_valid = keys.len() <= MAX_KEYS && declared.source.accepts(&keys);
        if !(has_caught_up && is_valid && core.may_serve(region)) {
            return None;
        }

        let session = Session::new(core.clone(), Route::ForPeer);
        let lists = session.resolve_in(region, &keys).await.ok()?;
        // A collection's entities live with it. A query's have homes of their own, and come along
        // only if the statement has just brought them.
        if let (Some(members), Lookup::Column { .. }) = (declared.members, &declared.source.lookup)
        {
            let ids: Vec<_> = lists.iter().flat_map(|list| list.ids()).cloned().collect();
            session.resolve_in(members, &ids).await.ok()?;
        }
        let mut seen = session.take_seen();
        let send = |region: usize, entry: &Entry, is_hot| {
            let value = Packed::of(&entry.value, core.store.regions[region].source.packer.ok()?)?;
            Some(Sent {
                value,
                valid_for: entry.time_left(),
                is_hot,
            })
        };
        let wanted = keys.into_iter().map(|value| {
            let is_hot = self.heat.add(self.hash(region, &value)?, 1);
            send(region, &seen.remove(&StoreKey { region, value })?, is_hot)
        });
        let wanted = wanted.collect::<Option<_>>()?;
        let members = seen
            .into_iter()
            .map(|(key, entry)| Some((key.value, send(key.region, &entry, false)?)));
        Some(Answer::Loaded {
            wanted,
            members: members.collect::<Option<_>>()?,
        })
    }
}
