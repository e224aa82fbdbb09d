//! A member's settings, and starting it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::watch::Sender;
use tokio::task::JoinSet;

#[cfg(feature = "cache")]
use crate::caching::{Caching, Peers};
use crate::heartbeat::Heartbeat;
use crate::load::{Activity, Meter};
use crate::member::{Counters, Deployment, Shared};
use crate::{Member, Token, TokenError, TransactionType, admin};
use calb_wire::client::{AdminClient, authority};
use calb_wire::{Classifier, Phase, Report};

/// Why a member could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or a transaction type is not valid.
    #[error("{0}")]
    Configuration(String),
    /// There is no token.
    #[error(transparent)]
    Token(#[from] TokenError),
    /// The admin listener could not be opened.
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
}

/// The settings of a [`Member`].
#[must_use]
pub struct Builder {
    balancers: Vec<String>,
    token: Option<Token>,
    name: Option<String>,
    advertised: Option<SocketAddr>,
    admin_listen: SocketAddr,
    types: Vec<TransactionType>,
    weight: u32,
    concurrency: u32,
    heartbeat: Duration,
    drain_timeout: Duration,
    counters: Counters,
    #[cfg(feature = "cache")]
    cache: Option<calb_cache::Cache>,
    /// None unless it cooperates.
    #[cfg(feature = "cache")]
    peers: Option<Vec<String>>,
}

impl Builder {
    pub(crate) fn new() -> Self {
        Self {
            balancers: Vec::new(),
            token: None,
            name: None,
            advertised: None,
            admin_listen: ([127, 0, 0, 1], 0).into(),
            types: Vec::new(),
            weight: 1,
            concurrency: 32,
            heartbeat: Duration::from_secs(1),
            drain_timeout: Duration::from_secs(10),
            counters: Box::new(Vec::new),
            #[cfg(feature = "cache")]
            cache: None,
            #[cfg(feature = "cache")]
            peers: None,
        }
    }

    /// Adds a balancer, by the URL of its admin listener.
    pub fn balancer(mut self, admin_url: impl Into<String>) -> Self {
        self.balancers.push(admin_url.into());
        self
    }

    /// The cluster's token. The default is [`Token::from_environment`].
    pub fn token(mut self, token: Token) -> Self {
        self.token = Some(token);
        self
    }

    /// Adds transaction types.
    pub fn types(mut self, types: impl IntoIterator<Item = TransactionType>) -> Self {
        self.types.extend(types);
        self
    }

    /// The cache whose sessions the layer hands out, and whose use the member reports.
    #[cfg(feature = "cache")]
    pub fn cache(mut self, cache: calb_cache::Cache) -> Self {
        self.cache = Some(cache);
        self
    }

    /// Lets the cache ask other members' caches before the database, and answer them. Its peers are
    /// the members that its balancers name. They must reach its [admin listener](Self::admin_listen).
    #[cfg(feature = "cache")]
    pub fn cooperative(mut self) -> Self {
        self.peers.get_or_insert_default();
        self
    }

    /// Cooperates with the member at this admin URL, with no need of a calb balancer. Every member
    /// may be given the same list, itself included.
    #[cfg(feature = "cache")]
    pub fn peer(mut self, admin_url: impl Into<String>) -> Self {
        self.peers.get_or_insert_default().push(admin_url.into());
        self
    }

    /// A name that is unique in the cluster. The default is the host and port. Hashing policies
    /// go by it, so a server that keeps its name keeps its share of the keys.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Where balancers reach this server, if not where it listens.
    pub fn advertise(mut self, address: SocketAddr) -> Self {
        self.advertised = Some(address);
        self
    }

    /// Where to serve `/metrics`, `/usage` and peers. The default is a free port on loopback.
    pub fn admin_listen(mut self, address: SocketAddr) -> Self {
        self.admin_listen = address;
        self
    }

    /// Its share of requests relative to other members, from 1, the default, to 1000.
    pub fn weight(mut self, weight: u32) -> Self {
        self.weight = weight;
        self
    }

    /// The number of requests in progress at which it counts as fully busy. The default is 32.
    pub fn concurrency(mut self, requests: u32) -> Self {
        self.concurrency = requests;
        self
    }

    /// The time between reports. A balancer gives up on a member after three. The default is 1 s.
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.heartbeat = interval;
        self
    }

    /// The longest [`Member::drain`] waits. The default is 10 s.
    pub fn drain_timeout(mut self, timeout: Duration) -> Self {
        self.drain_timeout = timeout;
        self
    }

    /// Counters of the application's own, for `/metrics` and `/usage`.
    pub fn counters(
        mut self,
        read: impl Fn() -> Vec<(&'static str, u64)> + Send + Sync + 'static,
    ) -> Self {
        self.counters = Box::new(read);
        self
    }

    /// Starts reporting that this server listens on `address`. A balancer that is not there yet, or
    /// that refuses, is logged and tried again at every heartbeat.
    pub async fn join(self, address: SocketAddr) -> Result<Member, Error> {
        let balancers = authorities(&self.balancers)?;
        let classifier = Arc::new(Classifier::new(self.types).map_err(Error::Configuration)?);
        let is_alone = balancers.is_empty();
        #[cfg(feature = "cache")]
        let is_alone = is_alone && self.peers.is_none();
        let token = match self.token.map_or_else(Token::from_environment, Ok) {
            Err(TokenError::File(..)) if is_alone => Token::random(),
            token => token?,
        };
        let cannot_listen = |error| Error::Listen(self.admin_listen, error);
        let admin_listener = TcpListener::bind(self.admin_listen)
            .await
            .map_err(cannot_listen)?;
        let admin_address = admin_listener.local_addr().map_err(cannot_listen)?;

        let address = self.advertised.unwrap_or(address);
        let identity = Report {
            name: self.name.unwrap_or_else(|| default_name(address)),
            address,
            admin_address: Some(admin_address),
            instance: rand::random(),
            weight: self.weight,
            heartbeat_ms: self.heartbeat.as_millis().try_into().unwrap_or(u64::MAX),
            phase: Phase::Serving,
            load: 0.0,
            types: Vec::new(),
            cache: None,
            working_sets: Vec::new(),
        };
        identity
            .clone()
            .seen_from([127, 0, 0, 1].into())
            .check()
            .map_err(Error::Configuration)?;
        let (mut background, mut heartbeats) = (JoinSet::new(), JoinSet::new());
        let client = AdminClient::new(token.clone(), self.heartbeat.max(Duration::from_secs(1)));
        #[cfg(feature = "cache")]
        let peers = match self.peers {
            Some(_) if self.cache.is_none() => {
                return Err(Error::Configuration("cooperating needs a cache".into()));
            }
            Some(urls) => {
                let peers = Arc::new(Peers::new(&identity.name, token.clone(), self.heartbeat));
                for address in authorities(&urls)? {
                    background.spawn(peers.clone().greet(address, client.clone()));
                }
                if admin_address.ip().is_loopback() && !address.ip().is_loopback() {
                    tracing::warn!(%admin_address, "peers on other hosts cannot reach this admin listener");
                }
                Some(peers)
            }
            None => None,
        };
        let shared = Arc::new(Shared {
            token,
            identity,
            deployment: Sender::new(Deployment {
                phase: Phase::Serving,
                classifier,
            }),
            activity: Activity::new(),
            load: Mutex::new(0.0),
            counters: self.counters,
            #[cfg(feature = "cache")]
            caching: self.cache.map(|cache| Caching::new(cache, peers)),
        });

        background.spawn(admin::serve(admin_listener, shared.clone()));
        background.spawn(measure_load(
            shared.clone(),
            Meter::new(self.concurrency),
            self.heartbeat,
        ));
        for balancer in balancers {
            let heartbeat = Heartbeat {
                shared: shared.clone(),
                client: client.clone(),
                balancer,
            };
            heartbeats.spawn(heartbeat.run(self.heartbeat));
        }
        let (heartbeats, _background) = (Arc::new(heartbeats.into()), Arc::new(background));
        Ok(Member {
            shared,
            admin_address,
            drain_timeout: self.drain_timeout,
            heartbeats,
            _background,
        })
    }
}

fn authorities(urls: &[String]) -> Result<Vec<String>, Error> {
    urls.iter()
        .map(|url| authority(url).map_err(Error::Configuration))
        .collect()
}

fn default_name(address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        format!(
            "{}:{}",
            rustix::system::uname().nodename().to_string_lossy(),
            address.port()
        )
    } else {
        address.to_string()
    }
}

async fn measure_load(shared: Arc<Shared>, mut meter: Meter, interval: Duration) {
    loop {
        tokio::time::sleep(interval).await;
        *shared.load.lock() = meter.sample(&shared.activity);
    }
}
