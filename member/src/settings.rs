//! What a builder collects, and the defaults. The builder's methods document each setting.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

#[cfg(feature = "cache")]
use calb_cache::Cache;
use calb_wire::client::{AdminClient, admin_base, authority};
use calb_wire::{Token, TransactionType};

use crate::error::Error;
use crate::tls::Tls;

/// A report may take one heartbeat, but at least this long. Otherwise a very short heartbeat would
/// make every report time out on a busy host.
const MIN_CALL_TIMEOUT: Duration = Duration::from_secs(1);

/// Returns the name and value of each of the application's own counters.
pub(crate) type Counters = Box<dyn Fn() -> Vec<(&'static str, u64)> + Send + Sync>;

pub(crate) struct Settings {
    pub(crate) balancer_urls: Vec<String>,
    /// URLs whose host stands for a balancer at each of its addresses.
    pub(crate) balancer_names: Vec<String>,
    pub(crate) token: Option<Token>,
    pub(crate) name: Option<String>,
    pub(crate) pool: Option<String>,
    pub(crate) tls: Option<Tls>,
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
    #[cfg(feature = "cache")]
    pub(crate) warm_start: Duration,
    /// The peers that were named directly, and not by a balancer.
    #[cfg(feature = "cache")]
    pub(crate) peer_urls: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            balancer_urls: Vec::new(),
            balancer_names: Vec::new(),
            token: None,
            name: None,
            pool: None,
            tls: None,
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
            warm_start: Duration::from_secs(10),
            #[cfg(feature = "cache")]
            peer_urls: Vec::new(),
        }
    }
}

/// Whom a client calls.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Callee {
    Balancers,
    #[cfg(feature = "cache")]
    Peers,
}

impl Settings {
    /// A client for admin listeners, which knows TLS if the member does.
    pub(crate) fn client(&self, callee: Callee, token: &Token, timeout: Duration) -> AdminClient {
        if let Some(tls) = &self.tls {
            return tls.client(token.clone(), timeout, callee != Callee::Balancers);
        }
        AdminClient::new(token.clone(), timeout)
    }

    pub(crate) fn call_timeout(&self) -> Duration {
        self.heartbeat.max(MIN_CALL_TIMEOUT)
    }

    /// Each of `urls` in the form `SCHEME://HOST:PORT`.
    pub(crate) fn checked_urls(&self, urls: &[String]) -> Result<Vec<String>, Error> {
        let mut checked = Vec::new();
        for url in urls {
            let base = admin_base(url).map_err(Error::Configuration)?;
            if base.starts_with("https:") && self.tls.is_none() {
                let reason = format!("{url:?} needs `Builder::tls`, from the feature `tls`");
                return Err(Error::Configuration(reason));
            }
            checked.push(base);
        }
        Ok(checked)
    }

    /// The `balancer_names`, each in the form `http://HOST:PORT`. Their balancers are called by
    /// address, which a certificate would seldom be for.
    pub(crate) fn checked_names(&self) -> Result<Vec<String>, Error> {
        let mut checked = Vec::new();
        for url in &self.balancer_names {
            let host_and_port = authority(url).map_err(Error::Configuration)?;
            checked.push(format!("http://{host_and_port}"));
        }
        Ok(checked)
    }

    /// Whether the member will call neither a balancer nor a peer.
    pub(crate) fn is_alone(&self) -> bool {
        #[cfg(feature = "cache")]
        if self.cooperates {
            return false;
        }
        self.balancer_urls.is_empty() && self.balancer_names.is_empty()
    }
}
