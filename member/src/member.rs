//! A running member, and how it leaves.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use calb_wire::{CacheUsage, Classifier, Phase, Report, WorkingSet};
use parking_lot::Mutex;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch::Sender;
use tokio::task::JoinSet;

use crate::load::Activity;
use crate::{Builder, Error, MemberLayer, Token, TransactionType};

pub(crate) type Counters = Box<dyn Fn() -> Vec<(&'static str, u64)> + Send + Sync>;

/// This server's place in a cluster. It reports to the balancers for as long as a clone of it, or
/// of its layer, lives.
#[derive(Clone)]
pub struct Member {
    pub(crate) shared: Arc<Shared>,
    pub(crate) admin_address: SocketAddr,
    pub(crate) drain_timeout: Duration,
    pub(crate) heartbeats: Arc<tokio::sync::Mutex<JoinSet<()>>>,
    pub(crate) _background: Arc<JoinSet<()>>,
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

impl Member {
    /// Starts setting up a member.
    pub fn builder() -> Builder {
        Builder::new()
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
        let classifier = Arc::new(Classifier::new(types).map_err(Error::Configuration)?);
        self.shared
            .deployment
            .send_modify(|deployment| deployment.classifier = classifier);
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
        if tokio::time::timeout(self.drain_timeout, all_left)
            .await
            .is_err()
        {
            tracing::warn!("stopping with requests still in flight");
            heartbeats.shutdown().await;
        }
    }

    /// Waits for SIGTERM or SIGINT, then [drains](Self::drain). Give it to axum's
    /// `with_graceful_shutdown`.
    pub fn until_drained(&self) -> impl Future<Output = ()> + Send + 'static {
        // Caught from here on, not from the future's first poll.
        let (member, signals) = (
            self.clone(),
            (
                signal(SignalKind::terminate()),
                signal(SignalKind::interrupt()),
            ),
        );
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
        formatter
            .debug_struct("Member")
            .field("name", &self.shared.identity.name)
            .finish_non_exhaustive()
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
        self.caching
            .iter()
            .flat_map(|caching| caching.working_sets.report())
            .collect()
    }

    pub(crate) fn clear_cache(&self) {
        self.caching.iter().for_each(|caching| caching.clear());
    }
}
