//! The state that the connections of one proxy thread share.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::access_log::AccessLog;
use super::clock::Clock;
use super::counters::Counters;
use super::message::RequestHead;
use super::throttle::Throttle;
use super::upstream::Servers;
use crate::cluster::{Listed, Pools, View};

/// What all threads share.
#[derive(Clone)]
pub(super) struct Shared {
    pub(super) pools: Arc<Pools>,
    pub(super) access_log: AccessLog,
    pub(super) throttle: Arc<Throttle>,
}

pub(super) struct Worker {
    /// The default pool, whose settings also apply before a request's pool is known.
    pub(super) servers: Rc<Servers>,
    pools: Arc<Pools>,
    local_pools: RefCell<LocalPools>,
    pub(super) counters: Arc<Counters>,
    pub(super) access_log: AccessLog,
    pub(super) throttle: Arc<Throttle>,
    pub(super) clock: Rc<Clock>,
    /// The source of request ids. They need not be secret, only distinct.
    pub(super) rng: RefCell<Pcg64Mcg>,
}

/// The list of pools as this thread last saw it, and its own state for each.
#[derive(Default)]
struct LocalPools {
    list: Arc<Vec<Listed>>,
    servers: Vec<Rc<Servers>>,
}

/// The pool that a request belongs to, with the view that is to apply to it.
pub(super) struct Placed {
    pub(super) servers: Rc<Servers>,
    pub(super) view: Rc<View>,
}

impl Worker {
    pub(super) fn new(shared: Shared, counters: Arc<Counters>) -> Self {
        Self {
            servers: Rc::new(Servers::new(shared.pools.default.clone())),
            pools: shared.pools,
            local_pools: RefCell::default(),
            counters,
            access_log: shared.access_log,
            throttle: shared.throttle,
            clock: Rc::default(),
            rng: RefCell::new(Pcg64Mcg::from_rng(&mut rand::rng())),
        }
    }

    /// Finds the pool of a request. `view` is that of the default pool.
    pub(super) fn place(&self, head: &RequestHead, view: Rc<View>) -> Placed {
        if !view.settings.config.has_other_pools() {
            let servers = self.servers.clone();
            return Placed { servers, view };
        }
        self.follow_pools();
        let local = self.local_pools.borrow();
        let position =
            Pools::position_for(&local.list, head.host().unwrap_or_default(), &head.target);
        let servers = local.servers[position].clone();
        Placed {
            view: servers.view(),
            servers,
        }
    }

    /// Catches up with a reload. A pool that stays keeps its connections.
    fn follow_pools(&self) {
        let list = self.pools.list.load();
        let mut local = self.local_pools.borrow_mut();
        if Arc::ptr_eq(&list, &local.list) {
            return;
        }
        let mut servers = Vec::new();
        for listed in list.iter() {
            let mut known = local.servers.iter().chain([&self.servers]);
            servers.push(
                match known.find(|known| Arc::ptr_eq(&known.pool, &listed.pool)) {
                    Some(known) => known.clone(),
                    None => Rc::new(Servers::new(listed.pool.clone())),
                },
            );
        }
        *local = LocalPools {
            list: Arc::clone(&list),
            servers,
        };
    }

    /// Closes the connections to servers that have been idle for too long.
    pub(super) fn close_idle(&self) {
        self.follow_pools();
        for servers in &self.local_pools.borrow().servers {
            servers.close_idle();
        }
    }
}
