//! Joining and leaving a cluster.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch::Sender;
use tokio::task::JoinSet;

use crate::client::{AdminClient, authority};
use crate::heartbeat::Heartbeat;
use crate::load::{Activity, Meter};
use crate::wire::{CacheUsage, Classifier, Phase, Report, WorkingSet};
use crate::{MemberLayer, Token, TokenError, TransactionType, admin};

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

type Counters = Box<dyn Fn() -> Vec<(&'static str, u64)> + Send + Sync>;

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
}

/// This server's place in a cluster. It reports to the balancers for as long as a clone of it, or
/// of its layer, lives.
#[derive(Clone)]
pub struct Member {
    pub(crate) shared: Arc<Shared>,
    admin_address: SocketAddr,
    drain_timeout: Duration,
    heartbeats: Arc<tokio::sync::Mutex<JoinSet<()>>>,
    _background: Arc<JoinSet<()>>,
}

/// What the layer, the heartbeats and the admin listener all use.
pub(crate) struct Shared {
    pub(crate) token: Token,
    /// The parts of a report that never change.
    pub(crate) identity: Report,
    pub(crate) deployment: Sender<Deployment>,
    pub(crate) activity: Activity,
    pub(crate) load: Mutex<f64>,
    pub(crate) counters: Counters,
    #[cfg(feature = "cache")]
    pub(crate) caching: Option<crate::caching::Caching>,
}

#[derive(Clone)]
pub(crate) struct Deployment {
    pub(crate) phase: Phase,
    pub(crate) classifier: Arc<Classifier>,
}

impl Builder {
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

    /// Where to serve `/metrics` and `/usage`. The default is a free port on loopback.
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
    pub fn counters(mut self, read: impl Fn() -> Vec<(&'static str, u64)> + Send + Sync + 'static) -> Self {
        self.counters = Box::new(read);
        self
    }

    /// Starts reporting that this server listens on `address`. A balancer that is not there yet, or
    /// that refuses, is logged and tried again at every heartbeat.
    pub async fn join(self, address: SocketAddr) -> Result<Member, Error> {
        let balancers = self.balancers.iter().map(|url| authority(url)).collect::<Result<Vec<_>, _>>();
        let balancers = balancers.map_err(Error::Configuration)?;
        let classifier = Arc::new(Classifier::new(self.types).map_err(Error::Configuration)?);
        let token = match self.token.map_or_else(Token::from_environment, Ok) {
            Err(TokenError::File(..)) if balancers.is_empty() => Token::random(),
            token => token?,
        };
        let cannot_listen = |error| Error::Listen(self.admin_listen, error);
        let admin_listener = TcpListener::bind(self.admin_listen).await.map_err(cannot_listen)?;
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
        identity.clone().seen_from([127, 0, 0, 1].into()).check().map_err(Error::Configuration)?;
        let shared = Arc::new(Shared {
            token: token.clone(),
            identity,
            deployment: Sender::new(Deployment { phase: Phase::Serving, classifier }),
            activity: Activity::new(),
            load: Mutex::new(0.0),
            counters: self.counters,
            #[cfg(feature = "cache")]
            caching: self.cache.map(crate::caching::Caching::new),
        });

        let (mut background, mut heartbeats) = (JoinSet::new(), JoinSet::new());
        background.spawn(admin::serve(admin_listener, shared.clone()));
        background.spawn(measure_load(shared.clone(), Meter::new(self.concurrency), self.heartbeat));
        let client = AdminClient::new(token, self.heartbeat.max(Duration::from_secs(1)));
        for balancer in balancers {
            let heartbeat = Heartbeat { shared: shared.clone(), client: client.clone(), balancer };
            heartbeats.spawn(heartbeat.run(self.heartbeat));
        }
        let (heartbeats, _background) = (Arc::new(heartbeats.into()), Arc::new(background));
        Ok(Member { shared, admin_address, drain_timeout: self.drain_timeout, heartbeats, _background })
    }
}

fn default_name(address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        format!("{}:{}", rustix::system::uname().nodename().to_string_lossy(), address.port())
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

impl Member {
    /// Starts setting up a member.
    pub fn builder() -> Builder {
        Builder {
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
        }
    }

    /// The layer to put around the whole application.
    pub fn layer(&self) -> MemberLayer {
        MemberLayer(self.clone())
    }

    /// Where `/metrics` and `/usage` are served.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// Tells the balancers to send requests again, with these transaction types.
    pub fn deploy(&self, types: impl IntoIterator<Item = TransactionType>) -> Result<(), Error> {
        let classifier =
            Arc::new(Classifier::new(types.into_iter().collect()).map_err(Error::Configuration)?);
        self.shared.deployment.send_modify(|deployment| deployment.classifier = classifier);
        self.enter(Phase::Serving);
        Ok(())
    }

    /// Tells the balancers to send no requests, while this server stays registered.
    pub fn undeploy(&self) {
        self.enter(Phase::Undeployed);
    }

    /// Leaves the cluster for good. Returns once no balancer has a request here.
    pub async fn drain(&self) {
        self.enter(Phase::Draining);
        let mut heartbeats = self.heartbeats.lock().await;
        let all_left = async { while heartbeats.join_next().await.is_some() {} };
        if tokio::time::timeout(self.drain_timeout, all_left).await.is_err() {
            tracing::warn!("stopping with requests still in flight");
            heartbeats.shutdown().await;
        }
    }

    /// Waits for SIGTERM or SIGINT, then [drains](Self::drain). Give it to axum's
    /// `with_graceful_shutdown`.
    pub fn until_drained(&self) -> impl Future<Output = ()> + Send + 'static {
        // Caught from here on, not from the future's first poll.
        let (member, signals) =
            (self.clone(), (signal(SignalKind::terminate()), signal(SignalKind::interrupt())));
        async move {
            let (Ok(mut terminate), Ok(mut interrupt)) = signals else {
                tracing::error!("cannot catch signals, so this server will stop without draining");
                return std::future::pending().await;
            };
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            tracing::info!("draining");
            member.drain().await;
        }
    }

    fn enter(&self, phase: Phase) {
        self.shared.deployment.send_modify(|deployment| {
            if deployment.phase != Phase::Draining {
                deployment.phase = phase;
            }
        });
    }
}

impl fmt::Debug for Member {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Member").field("name", &self.shared.identity.name).finish_non_exhaustive()
    }
}

#[cfg(not(feature = "cache"))]
impl Shared {
    pub(crate) fn cache_usage(&self) -> Option<CacheUsage> {
        None
    }

    pub(crate) fn working_sets(&self) -> Vec<WorkingSet> {
        Vec::new()
    }

    pub(crate) fn clear_cache(&self) {}
}

#[cfg(feature = "cache")]
impl Shared {
    pub(crate) fn cache_usage(&self) -> Option<CacheUsage> {
        self.caching.as_ref().map(|caching| caching.usage())
    }

    pub(crate) fn working_sets(&self) -> Vec<WorkingSet> {
        self.caching.iter().flat_map(|caching| caching.working_sets.report()).collect()
    }

    pub(crate) fn clear_cache(&self) {
        self.caching.iter().for_each(|caching| caching.clear());
    }
}
