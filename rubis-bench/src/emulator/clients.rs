//! Runs all the emulated users, for one stint at a time.
//!
//! A measurement compares the clients' counts with those of the servers and the database, so they
//! must all cover the same requests. A stint therefore ends only when every request of it has been
//! answered, and between stints the users do nothing. They keep their connections and their places
//! in the site, so the next stint goes on where this one stopped.

use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::client::{Client, SharedStint};
use super::stint::{Pace, Stint};
use super::workload::Workload;
use crate::results::Run;

/// A visitor's number has the client in its low bits, and the batch above them. This many bits
/// hold `flags::MAX_CLIENTS`.
const CLIENT_BITS: u32 = 20;

pub(crate) struct Emulator {
    /// In the order of their positions.
    clients: Vec<Client>,
    /// How many of them, from the first, take part in a stint.
    active: usize,
}

impl Emulator {
    /// So many users, spread over `sites`, each of which is a `host:port`.
    ///
    /// The same workload and `batch` give the same users, and another batch gives other ones.
    pub(crate) fn new(
        workload: &Arc<Workload>,
        sites: &[Arc<str>],
        users: u32,
        batch: u32,
    ) -> Self {
        let mut clients = Vec::new();
        for (position, site) in (0..u64::from(users)).zip(sites.iter().cycle()) {
            let number = (u64::from(batch) << CLIENT_BITS) | position;
            clients.push(Client::new(workload, site.clone(), position, number));
        }
        Self {
            active: clients.len(),
            clients,
        }
    }

    /// Lets only so many of its users take part from now on.
    pub(crate) fn use_clients(&mut self, count: u32) {
        self.active = self.clients.len().min(count as usize);
    }

    /// Returns what the clients saw. Dropping the future stops them for good.
    ///
    /// The run's length includes the wait for its last requests, since those are counted.
    pub(crate) async fn run(&mut self, stint: Stint) -> Result<Run> {
        let shared = Arc::new(SharedStint {
            stint,
            began: Instant::now(),
            clients: self.active,
            tally: Mutex::default(),
        });

        let mut tasks = JoinSet::new();
        for mut client in self.clients.drain(..self.active) {
            let shared = shared.clone();
            tasks.spawn(async move {
                client.work(&shared).await;
                client
            });
        }
        while let Some(client) = tasks.join_next().await {
            self.clients.push(client?);
        }
        self.clients.sort_unstable_by_key(|client| client.position);

        // The last clients to think may have seen early that their turn would not come.
        let earliest_end = shared.began + stint.least_time();
        if earliest_end > Instant::now() {
            sleep_until(earliest_end).await;
        }

        let tally = std::mem::take(&mut *shared.tally.lock());
        let mut run = tally.into_run(shared.clients as u32, shared.began.elapsed());
        if let Pace::Rate(rate) = stint.pace {
            run.rate = Some(rate);
        }
        Ok(run)
    }
}
