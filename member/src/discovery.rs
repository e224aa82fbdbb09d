//! Reports to every balancer that a name stands for, as those come and go.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::{Duration, Instant};

use calb_wire::{Phase, addresses_of};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;

use crate::heartbeat::Heartbeat;

/// Each balancer costs a task and a report for every heartbeat.
const MAX_BALANCERS: usize = 64;
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);
/// A balancer that is stopping leaves the name server first, and still takes requests for a moment.
/// It must not conclude meanwhile that all its members have died. But reports carry the token, and
/// the address may soon be somebody else's.
const LINGER: Duration = Duration::from_secs(20);

/// The URL of each balancer that `url` stands for at this moment. There may be none.
pub(crate) async fn look_up(url: &str) -> io::Result<BTreeSet<String>> {
    let host_and_port = url.rsplit('/').next().unwrap_or_default();
    let addresses = timeout(LOOKUP_TIMEOUT, addresses_of(host_and_port)).await??;
    let urls = addresses.iter().map(|address| format!("http://{address}"));
    Ok(urls.take(MAX_BALANCERS).collect())
}

pub(crate) struct Discovery {
    /// Each balancer gets a heartbeat like this one, whose own URL has the name.
    pattern: Heartbeat,
    /// By the balancer's URL.
    known: BTreeMap<String, Known>,
    heartbeats: JoinSet<()>,
}

struct Known {
    heartbeat: AbortHandle,
    last_listed: Instant,
}

impl Discovery {
    pub(crate) fn new(pattern: Heartbeat) -> Self {
        Self {
            pattern,
            known: BTreeMap::new(),
            heartbeats: JoinSet::new(),
        }
    }

    /// Returns when the member has drained, and has told all balancers that it stops.
    pub(crate) async fn run(mut self) {
        let mut deployment = self.pattern.shared.deployment.subscribe();
        let mut was_failing = false;
        while deployment.borrow_and_update().phase != Phase::Draining {
            let name = &self.pattern.balancer;
            let answer = look_up(name).await;
            let error = match &answer {
                Ok(urls) if urls.is_empty() => Some("the name has no address".to_owned()),
                Ok(_) => None,
                Err(error) => Some(error.to_string()),
            };
            if let Some(error) = &error
                && !was_failing
            {
                tracing::warn!(name, error, "cannot look up the balancers; trying again");
            }
            was_failing = error.is_some();

            // Without an answer, the last balancers stay.
            if let Ok(urls) = answer {
                self.follow(urls, Instant::now());
            }
            drop(timeout(self.pattern.interval, deployment.changed()).await);
        }
        while self.heartbeats.join_next().await.is_some() {}
    }

    fn follow(&mut self, urls: BTreeSet<String>, now: Instant) {
        for url in urls {
            if let Some(known) = self.known.get_mut(&url) {
                known.last_listed = now;
            } else if self.known.len() < MAX_BALANCERS {
                let heartbeat = Heartbeat {
                    balancer: url.clone(),
                    ..self.pattern.clone()
                };
                let known = Known {
                    heartbeat: self.heartbeats.spawn(heartbeat.run()),
                    last_listed: now,
                };
                self.known.insert(url, known);
            }
        }

        let is_gone = |_: &String, known: &mut Known| now - known.last_listed > LINGER;
        for (balancer, gone) in self.known.extract_if(.., is_gone) {
            gone.heartbeat.abort();
            tracing::info!(balancer, "the name no longer stands for this balancer");
        }
        while self.heartbeats.try_join_next().is_some() {}
    }
}
