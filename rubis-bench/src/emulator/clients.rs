//! Runs all the emulated users, for one period at a time.
//!
//! A measurement compares the clients' counts with those of the servers and the database, so they
//! must all cover the same requests. A period therefore ends only when every request of it has been
//! answered, and between periods the users do nothing. They keep their connections and their places
//! in the site, so the next period goes on where this one stopped.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use calb_appserver::states::State;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::acknowledged::Acknowledged;
use super::client::SharedPeriod;
use super::freshness::FreshnessCheck;
use super::period::{Length, Pace, Period};
use super::user::User;
use super::user_queue::{USERS_PER_CLIENT, UserQueue};
use super::workload::Workload;
use crate::results::Run;

/// A visitor's number has the user in its low bits, the batch above them, and then the user set.
/// This many bits hold the users of `flags::MAX_CLIENTS` clients.
const BATCH_SHIFT: u32 = 20;
const USER_SET_SHIFT: u32 = 32;

pub(crate) struct Emulator {
    workload: Arc<Workload>,
    sites: Vec<Arc<str>>,
    batch: u32,
    most_clients: u32,
    /// How many clients take part in a period.
    clients: usize,
    /// The number of the user set at work.
    user_set: usize,
    /// That set, in the order of their positions. Only a `UserQueue` needs several for a client.
    users: Vec<User>,
    idle_user_sets: BTreeMap<usize, Vec<User>>,
    /// The writes of all sets, since they share one site.
    writes: Arc<Mutex<Acknowledged>>,
}

/// What the clients saw in a period that could be stopped.
pub(super) enum Ending {
    Whole(Run),
    /// The run has the requests that had been answered. The emulator has lost its users.
    Stopped(Run),
}

impl Emulator {
    /// So many clients, spread over `sites`, each of which is a `host:port`.
    ///
    /// The same workload and `batch` give the same users, and another batch gives other ones.
    pub(crate) fn new(
        workload: &Arc<Workload>,
        sites: &[Arc<str>],
        clients: u32,
        batch: u32,
    ) -> Self {
        let mut emulator = Self {
            workload: workload.clone(),
            sites: sites.to_vec(),
            batch,
            most_clients: clients,
            clients: clients as usize,
            user_set: 0,
            users: Vec::new(),
            idle_user_sets: BTreeMap::new(),
            writes: Arc::default(),
        };
        emulator.users = emulator.new_user_set(0);
        emulator
    }

    fn new_user_set(&self, user_set: usize) -> Vec<User> {
        let first_number =
            ((user_set as u64) << USER_SET_SHIFT) | (u64::from(self.batch) << BATCH_SHIFT);
        let positions = 0..u64::from(USERS_PER_CLIENT * self.most_clients);
        let mix_writes = self.workload.mix.reaches(State::writes);
        let mut users = Vec::new();
        for (position, site) in positions.zip(self.sites.iter().cycle()) {
            let number = first_number | position;
            let freshness = mix_writes.then(|| FreshnessCheck::new(self.writes.clone()));
            let user = User::new(&self.workload, site.clone(), position, number, freshness);
            users.push(user);
        }
        users
    }

    /// Lets only so many of its clients take part from now on.
    pub(crate) fn use_clients(&mut self, count: u32) {
        self.clients = self.most_clients.min(count) as usize;
    }

    /// Has the clients play another *set* of users from now on. The first has the number 0. Each
    /// keeps its places in the site while it is idle. Returns whether this one is new.
    pub(crate) fn use_user_set(&mut self, user_set: usize) -> bool {
        if user_set == self.user_set {
            return false;
        }
        let idle = self.idle_user_sets.remove(&user_set);
        let is_new = idle.is_none();
        let coming = idle.unwrap_or_else(|| self.new_user_set(user_set));

        let mut leaving = std::mem::replace(&mut self.users, coming);
        leaving.iter_mut().for_each(User::hang_up);
        self.idle_user_sets.insert(self.user_set, leaving);
        self.user_set = user_set;
        is_new
    }

    /// Returns what the clients saw. Dropping the future stops them for good.
    ///
    /// The run's length includes the wait for its last requests, since those are counted.
    pub(crate) async fn run(&mut self, period: Period) -> Result<Run> {
        let never = std::future::pending();
        let (Ending::Whole(run) | Ending::Stopped(run)) = self.run_until(period, never).await?;
        Ok(run)
    }

    /// As [`run`](Self::run), but it ends at once when `stop` is ready.
    pub(super) async fn run_until(
        &mut self,
        period: Period,
        stop: impl Future<Output = ()>,
    ) -> Result<Ending> {
        let shared = Arc::new(SharedPeriod {
            period,
            began: Instant::now(),
            clients: self.clients,
            tally: Mutex::default(),
        });
        let is_whole = tokio::select! {
            done = self.work(&shared) => done.map(|()| true)?,
            () = stop => false,
        };

        let mut tally = std::mem::take(&mut *shared.tally.lock());
        if !is_whole {
            tally.forget_client_time();
        }
        let knows_writes = !self.writes.lock().is_empty();
        let mut run = tally.into_run(shared.clients as u32, shared.began.elapsed(), knows_writes);
        if let Pace::Rate(rate) = period.pace {
            run.rate = Some(rate);
        }
        Ok(if is_whole {
            Ending::Whole(run)
        } else {
            Ending::Stopped(run)
        })
    }

    async fn work(&mut self, shared: &Arc<SharedPeriod>) -> Result<()> {
        let period = shared.period;
        match (period.pace, period.length) {
            (Pace::Think(_) | Pace::FlatOut, Length::Requests(requests)) => {
                self.share_users(shared, requests).await?;
            }
            _ => self.give_each_client_a_user(shared).await?,
        }
        self.users.sort_unstable_by_key(|user| user.position);

        // The last clients to think may have seen early that their turn would not come.
        let earliest_end = shared.began + period.least_time();
        if earliest_end > Instant::now() {
            sleep_until(earliest_end).await;
        }
        Ok(())
    }

    async fn share_users(&mut self, shared: &Arc<SharedPeriod>, requests: u64) -> Result<()> {
        let taking_part = self.users.drain(..self.clients * USERS_PER_CLIENT as usize);
        let queue = Arc::new(Mutex::new(UserQueue::new(taking_part, requests)));

        let mut tasks = JoinSet::new();
        for _ in 0..self.clients {
            let shared = shared.clone();
            let queue = queue.clone();
            tasks.spawn(async move { shared.cycle_through(&queue).await });
        }
        while let Some(ended) = tasks.join_next().await {
            ended?;
        }
        self.users.extend(queue.lock().take_users());
        Ok(())
    }

    async fn give_each_client_a_user(&mut self, shared: &Arc<SharedPeriod>) -> Result<()> {
        let mut tasks = JoinSet::new();
        for mut user in self.users.drain(..self.clients) {
            let shared = shared.clone();
            tasks.spawn(async move {
                let period = shared.period;
                match period.pace {
                    Pace::Rate(rate) => shared.keep_schedule(&mut user, rate).await,
                    _ => shared.cycle_for(&mut user, period.least_time()).await,
                }
                user
            });
        }
        while let Some(user) = tasks.join_next().await {
            self.users.push(user?);
        }
        Ok(())
    }
}
