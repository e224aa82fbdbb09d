//! Starts a member's background tasks, and owns them for as long as the member lives.
//!
//! The tasks hold only the [`Shared`] state, and never the [`Running`] that owns them. So when the
//! application drops its last handle, the tasks are aborted.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Duration;
use std::{env, fmt};

use calb_wire::{Classifier, Phase, Report, Token, TokenError, TransactionType};
use parking_lot::Mutex;
use rustix::system::uname;
use tokio::net::TcpListener;
use tokio::sync::{Mutex as AsyncMutex, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::activity::Activity;
use crate::discovery::{Discovery, look_up};
use crate::error::Error;
use crate::heartbeat::Heartbeat;
use crate::load::Meter;
use crate::settings::{Callee, Settings};
use crate::shared::{Deployment, Shared};
use crate::tls::Tls;
use crate::{admin, caching};

/// What all clones of a member and of its layer refer to.
pub(crate) struct Running {
    pub(crate) shared: Arc<Shared>,
    pub(crate) admin_address: SocketAddr,
    drain_timeout: Duration,
    /// One task for each balancer or name. Each ends when the member has left its balancers.
    heartbeats: AsyncMutex<JoinSet<()>>,
    /// The admin listener, the load meter and the greeting of peers, which go on after a drain.
    _background: JoinSet<()>,
}

impl Running {
    /// Checks the settings and starts the tasks, for a server that listens on `address`.
    pub(crate) async fn start(settings: Settings, address: SocketAddr) -> Result<Self, Error> {
        let balancers = settings.checked_urls(&settings.balancer_urls)?;
        let names = settings.checked_names()?;
        let classifier = checked_types(settings.types.clone())?;
        let token = choose_token(&settings)?;

        let cannot_listen = |error| Error::Listen(settings.admin_listen, error);
        let admin_listener = TcpListener::bind(settings.admin_listen)
            .await
            .map_err(cannot_listen)?;
        let admin_address = admin_listener.local_addr().map_err(cannot_listen)?;
        let acceptor = settings.tls.as_ref().and_then(Tls::acceptor);
        let mut identity = checked_identity(&settings, address, admin_address)?;
        identity.admin_tls = acceptor.is_some();

        let client = settings.client(Callee::Balancers, &token, settings.call_timeout());
        let mut background = JoinSet::new();
        let all = every_balancer(&balancers, &names);
        let caching =
            caching::start(&settings, &identity, &token, &client, all, &mut background).await?;
        if let Some(caching) = &caching {
            caching.check_types(&classifier)?;
        }
        let shared = Arc::new(Shared {
            token,
            identity,
            deployment: watch::Sender::new(Deployment::serving(classifier)),
            activity: Activity::new(),
            load: Mutex::new(0.0),
            known_members: AtomicU32::new(0),
            counters: settings.counters,
            caching,
        });

        background.spawn(admin::serve(admin_listener, acceptor, shared.clone()));
        let meter = Meter::new(settings.concurrency);
        background.spawn(measure_load(shared.clone(), meter, settings.heartbeat));

        let heartbeat_to = |balancer| Heartbeat {
            shared: shared.clone(),
            client: client.clone(),
            balancer,
            interval: settings.heartbeat,
        };
        let mut heartbeats = JoinSet::new();
        for balancer in balancers {
            heartbeats.spawn(heartbeat_to(balancer).run());
        }
        for name in names {
            heartbeats.spawn(Discovery::new(heartbeat_to(name)).run());
        }

        Ok(Self {
            shared,
            admin_address,
            drain_timeout: settings.drain_timeout,
            heartbeats: AsyncMutex::new(heartbeats),
            _background: background,
        })
    }

    /// Makes the heartbeats leave their balancers, and waits until they have.
    ///
    /// A second caller waits at the lock, and then finds no task left. So it too returns only when
    /// the drain is over.
    pub(crate) async fn drain(&self) {
        self.shared.enter(Phase::Draining);

        let mut heartbeats = self.heartbeats.lock().await;
        let all_ended = async { while heartbeats.join_next().await.is_some() {} };
        if timeout(self.drain_timeout, all_ended).await.is_err() {
            tracing::warn!("stopping with requests still in flight");
            heartbeats.shutdown().await;
        }
    }
}

/// Applications see this in the `Debug` of a member and of its layer, so it bears the public name.
impl fmt::Debug for Running {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Member")
            .field("name", &self.shared.identity.name)
            .finish_non_exhaustive()
    }
}

/// Checks `types` as far as that can be done without the cache.
pub(crate) fn checked_types(
    types: impl IntoIterator<Item = TransactionType>,
) -> Result<Classifier, Error> {
    let classifier = Classifier::new(types).map_err(Error::Configuration)?;
    classifier
        .check_main_parameters()
        .map_err(Error::Configuration)?;
    Ok(classifier)
}

fn choose_token(settings: &Settings) -> Result<Token, TokenError> {
    if let Some(token) = &settings.token {
        return Ok(token.clone());
    }
    match Token::from_environment() {
        // Nobody needs to share this member's token, so it can start without a home directory.
        Err(TokenError::File(..)) if settings.is_alone() => Ok(Token::random()),
        result => result,
    }
}

/// The parts of a report that never change. They are checked as a balancer will check them, so that
/// a mistake stops the start, and is not just logged at the first heartbeat.
fn checked_identity(
    settings: &Settings,
    listening_on: SocketAddr,
    admin_address: SocketAddr,
) -> Result<Report, Error> {
    let address = settings.advertised.unwrap_or(listening_on);
    let name = match &settings.name {
        Some(name) => name.clone(),
        None => default_name(address),
    };
    let heartbeat_ms = u64::try_from(settings.heartbeat.as_millis()).unwrap_or(u64::MAX);
    let identity = Report {
        name,
        address,
        admin_address: Some(advertised_admin_address()?.unwrap_or(admin_address)),
        admin_tls: false,
        pool: settings.pool.clone(),
        instance: rand::random(),
        weight: settings.weight,
        heartbeat_ms,
        phase: Phase::Serving,
        load: 0.0,
        types: Vec::new(),
        learnt_routes: Vec::new(),
        cache: None,
        working_sets: Vec::new(),
        known_members: 0,
        news: None,
    };

    // Each heartbeat replaces wildcard addresses. For the check, any real address will do.
    let as_sent = identity.clone().seen_from(Ipv4Addr::LOCALHOST.into());
    as_sent.check().map_err(Error::Configuration)?;
    Ok(identity)
}

/// Where others reach the admin listener, if the environment says that this is not where it listens.
fn advertised_admin_address() -> Result<Option<SocketAddr>, Error> {
    let Some(value) = env::var_os("CALB_ADVERTISE_ADMIN").filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    match value.to_string_lossy().parse() {
        Ok(address) => Ok(Some(address)),
        Err(_) => Err(Error::Configuration(format!(
            "CALB_ADVERTISE_ADMIN is {value:?}, and not IP:PORT"
        ))),
    }
}

fn default_name(address: SocketAddr) -> String {
    // A name such as `0.0.0.0:3000` would be the same on every host.
    if address.ip().is_unspecified() {
        let system = uname();
        let host = system.nodename().to_string_lossy();
        return format!("{host}:{}", address.port());
    }
    address.to_string()
}

/// The `balancers`, and those that the `names` stand for at this moment.
async fn every_balancer(balancers: &[String], names: &[String]) -> Vec<String> {
    let mut all = balancers.to_vec();
    for name in names {
        // The discovery will soon warn of a name that cannot be looked up.
        all.extend(look_up(name).await.unwrap_or_default());
    }
    all
}

/// Samples the load once per heartbeat. If the heartbeats did that themselves, the load would decay
/// faster with each further balancer.
async fn measure_load(shared: Arc<Shared>, mut meter: Meter, interval: Duration) {
    loop {
        sleep(interval).await;
        let load = meter.sample(&shared.activity);
        *shared.load.lock() = load;
    }
}
