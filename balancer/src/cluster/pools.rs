//! All pools together: which of them a request belongs to, and keeping each up to date.

use std::sync::Arc;

use arc_swap::ArcSwap;
use calb_wire::Token;
use futures_util::future::join_all;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::checks::{CheckResults, Checker};
use super::handover_state::HandoverState;
use super::pool::{Pool, REVIEW_INTERVAL};
use super::status::Status;
use crate::config::{DEFAULT_POOL, Scope, Settings};

/// A pool as requests look it up.
#[derive(Clone)]
pub(crate) struct Listed {
    pub(crate) name: String,
    pub(crate) scope: Scope,
    pub(crate) pool: Arc<Pool>,
    /// A reload and the periodic checks take turns at this. So no round of checks can bring back
    /// the backends of settings that have been replaced.
    checker: Arc<Mutex<Checker>>,
    /// The pool's checks and reviews, which end when the last list that has the pool is dropped.
    _upkeep: Arc<JoinSet<()>>,
}

/// A pool whose backends have been checked for new settings.
struct Prepared {
    listed: Listed,
    /// A new pool has none, since it has started with those settings.
    reload: Option<Reload>,
}

struct Reload {
    settings: Settings,
    results: CheckResults,
    _checker: OwnedMutexGuard<Checker>,
}

pub(crate) struct Pools {
    /// The default pool is always there, and no reload replaces it.
    pub(crate) default: Arc<Pool>,
    /// The default pool comes first. A reload replaces the list as a whole.
    pub(crate) list: ArcSwap<Vec<Listed>>,
    token: Token,
}

impl Pools {
    /// Checks the backends once, so that they can serve from the first moment. `settings` are those
    /// of each pool, with the default one first. `state` is empty unless there is a predecessor.
    pub(crate) async fn start(settings: Vec<Settings>, token: Token, state: HandoverState) -> Self {
        let of_new_pool = HandoverState::default();
        let mut starting = Vec::new();
        for settings in settings {
            let own_state = match settings.config.pool_name() {
                DEFAULT_POOL => &state,
                name => state.pools.get(name).unwrap_or(&of_new_pool),
            };
            starting.push(Listed::start(settings, &token, own_state));
        }
        let list = join_all(starting).await;

        let pools = Self {
            default: list[0].pool.clone(),
            list: ArcSwap::from_pointee(list),
            token,
        };
        pools.inherit(state);
        pools
    }

    /// Replaces the settings. A pool that keeps its name keeps its members and what it has learned.
    /// One that is removed gets no more requests, and lasts until its last one has ended.
    ///
    /// No pool changes until the backends of all have been checked. Otherwise a pool could drop its
    /// backends while requests for them still came to it, and not to their new pool.
    pub(crate) async fn reload(&self, settings: Vec<Settings>) {
        let earlier = self.list.load_full();
        let prepare = async |settings: Settings| {
            let name = settings.config.pool_name();
            match earlier.iter().find(|listed| listed.name == name) {
                Some(listed) => listed.prepare_reload(settings).await,
                None => Prepared {
                    listed: Listed::start(settings, &self.token, &HandoverState::default()).await,
                    reload: None,
                },
            }
        };
        let prepared = join_all(settings.into_iter().map(prepare)).await;

        let mut list = Vec::new();
        for Prepared { listed, reload } in prepared {
            if let Some(reload) = reload {
                listed.pool.reload(reload.settings, reload.results);
            }
            list.push(listed);
        }
        self.list.store(Arc::new(list));
    }

    pub(crate) fn named(&self, name: &str) -> Option<Arc<Pool>> {
        let list = self.list.load();
        let listed = list.iter().find(|listed| listed.name == name)?;
        Some(listed.pool.clone())
    }

    pub(crate) fn all(&self) -> Vec<Arc<Pool>> {
        self.list
            .load()
            .iter()
            .map(|listed| listed.pool.clone())
            .collect()
    }

    /// The position in `list` of the pool that a request belongs to.
    pub(crate) fn position_for(list: &[Listed], host: &[u8], target: &str) -> usize {
        let fits = |&position: &usize| list[position].scope.fit(host, target);
        (0..list.len()).max_by_key(fits).unwrap_or(0)
    }

    /// The status of the default pool, with that of the others inside it.
    pub(crate) fn status(&self) -> Status {
        Status {
            pools: self.all()[1..].iter().map(|pool| pool.status()).collect(),
            ..self.default.status()
        }
    }

    pub(crate) async fn handover_state(&self) -> HandoverState {
        let list = self.list.load_full();
        let mut state = list[0].handover_state().await;
        for listed in &list[1..] {
            state
                .pools
                .insert(listed.name.clone(), listed.handover_state().await);
        }
        state
    }

    /// What a successor should inherit on top of the handover state and of earlier news.
    pub(crate) fn news(&self) -> HandoverState {
        let mut news = self.default.news();
        for listed in &self.list.load()[1..] {
            news.pools.insert(listed.name.clone(), listed.pool.news());
        }
        news
    }

    pub(crate) fn inherit(&self, mut state: HandoverState) {
        for listed in &self.list.load()[1..] {
            if let Some(own) = state.pools.remove(&listed.name) {
                listed.pool.inherit(own);
            }
        }
        self.default.inherit(state);
    }
}

impl Listed {
    async fn start(settings: Settings, token: &Token, predecessor: &HandoverState) -> Self {
        let name = settings.config.pool_name().to_owned();
        let scope = settings.config.scope.clone();
        let (checker, results) = Checker::start(&settings, predecessor).await;
        let pool = Arc::new(Pool::new(settings, results, token.clone()));
        let checker = Arc::new(Mutex::new(checker));

        let mut upkeep = JoinSet::new();
        upkeep.spawn(keep_checking(pool.clone(), checker.clone()));
        upkeep.spawn(keep_reviewing(pool.clone()));
        Self {
            name,
            scope,
            pool,
            checker,
            _upkeep: Arc::new(upkeep),
        }
    }

    async fn prepare_reload(&self, settings: Settings) -> Prepared {
        let mut checker = self.checker.clone().lock_owned().await;
        let results = checker.round(&settings, |_, _| {}).await;
        let listed = Self {
            scope: settings.config.scope.clone(),
            ..self.clone()
        };
        let reload = Reload {
            settings,
            results,
            _checker: checker,
        };
        Prepared {
            listed,
            reload: Some(reload),
        }
    }

    async fn handover_state(&self) -> HandoverState {
        let dns_answers = self.checker.lock().await.discovery.answers();
        HandoverState {
            dns_answers,
            ..self.pool.handover_state()
        }
    }
}

/// Checks the health of the backends at each interval, or as often as the checks' duration allows.
async fn keep_checking(pool: Arc<Pool>, checker: Arc<Mutex<Checker>>) {
    // The backends have just been checked for the start.
    sleep(pool.settings().config.health.interval).await;
    loop {
        let round = async {
            let mut checker = checker.lock().await;
            let settings = pool.settings();
            let report = |name: &str, verdict| pool.record_check(name, verdict);
            pool.set_backends(checker.round(&settings, report).await);
        };
        tokio::join!(round, sleep(pool.settings().config.health.interval));
    }
}

async fn keep_reviewing(pool: Arc<Pool>) {
    loop {
        sleep(REVIEW_INTERVAL).await;
        pool.review();
    }
}
