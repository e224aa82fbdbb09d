//! Prepares a member's cache from its settings.

use std::sync::Arc;

use calb_cache::Cache;
use calb_wire::client::AdminClient;
use calb_wire::{Report, Token};
use tokio::task::JoinSet;

use super::member_cache::MemberCache;
use super::peer::QUESTION_TIMEOUT;
use super::peers::Peers;
use super::warm_start::HotKeys;
use crate::error::Error;
use crate::settings::{Callee, Settings};

/// Returns `None` for a member without a cache. Only a warm start looks up the `balancers`, and
/// calls them with `client`.
pub(crate) async fn start(
    settings: &Settings,
    identity: &Report,
    token: &Token,
    client: &AdminClient,
    balancers: impl Future<Output = Vec<String>>,
    background: &mut JoinSet<()>,
) -> Result<Option<MemberCache>, Error> {
    let Some(cache) = settings.cache.clone() else {
        if settings.cooperates {
            return Err(Error::Configuration("cooperating needs a cache".into()));
        }
        return Ok(None);
    };

    let mut peers = None;
    if settings.cooperates {
        peers = Some(start_peers(settings, identity, token, &cache, background)?);
    }
    let mut caching = MemberCache::new(cache.clone(), peers, identity.instance);

    if !settings.warm_start.is_zero() {
        let hot_keys = HotKeys::new(cache, client.clone(), identity);
        hot_keys.load(&balancers.await, settings.warm_start).await;
        caching.hot_keys = Some(hot_keys);
    }
    Ok(Some(caching))
}

/// Starts greeting the peers that the settings name.
fn start_peers(
    settings: &Settings,
    identity: &Report,
    token: &Token,
    cache: &Cache,
    background: &mut JoinSet<()>,
) -> Result<Arc<Peers>, Error> {
    let for_questions = settings.client(Callee::Peers, token, QUESTION_TIMEOUT);
    let peers = Peers::new(&identity.name, cache, for_questions, settings.heartbeat);
    let peers = Arc::new(peers);
    let for_greeting = settings.client(Callee::Peers, token, settings.call_timeout());
    for url in settings.checked_urls(&settings.peer_urls)? {
        background.spawn(peers.clone().keep_greeting(url, for_greeting.clone()));
    }

    if let Some(admin_address) = identity.admin_address
        && admin_address.ip().is_loopback()
        && !identity.address.ip().is_loopback()
    {
        tracing::warn!(%admin_address, "peers on other hosts cannot reach this admin listener");
    }
    Ok(peers)
}
