//! What a builder collects, and the defaults. The builder's methods document each setting.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

#[cfg(feature = "cache")]
use calb_cache::Cache;
use calb_wire::{Token, TransactionType};

use crate::shared::Counters;

pub(crate) struct Settings {
    pub(crate) balancer_urls: Vec<String>,
    pub(crate) token: Option<Token>,
    pub(crate) name: Option<String>,
    pub(crate) advertised: Option<SocketAddr>,
    pub(crate) admin_listen: SocketAddr,
    pub(crate) types: Vec<TransactionType>,
    pub(crate) weight: u32,
    pub(crate) concurrency: u32,
    pub(crate) heartbeat: Duration,
    pub(crate) drain_timeout: Duration,
    pub(crate) counters: Counters,
    #[cfg(feature = "cache")]
    pub(crate) cache: Option<Cache>,
    #[cfg(feature = "cache")]
    pub(crate) cooperates: bool,
    /// The peers that were named directly, and not by a balancer.
    #[cfg(feature = "cache")]
    pub(crate) peer_urls: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            balancer_urls: Vec::new(),
            token: None,
            name: None,
            advertised: None,
            admin_listen: SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
            types: Vec::new(),
            weight: 1,
            concurrency: 32,
            heartbeat: Duration::from_secs(1),
            drain_timeout: Duration::from_secs(10),
            counters: Box::new(Vec::new),
            #[cfg(feature = "cache")]
            cache: None,
            #[cfg(feature = "cache")]
            cooperates: false,
            #[cfg(feature = "cache")]
            peer_urls: Vec::new(),
        }
    }
}

impl Settings {
    /// Whether the member will call neither a balancer nor a peer.
    pub(crate) fn is_alone(&self) -> bool {
        #[cfg(feature = "cache")]
        if self.cooperates {
            return false;
        }
        self.balancer_urls.is_empty()
    }
}
