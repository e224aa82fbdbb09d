//! Reading the counters of all tiers.

use std::time::Duration;

use anyhow::{Context, Result};
use calb_balancer::status::{GroupStatus, Status};
use calb_wire::client::AdminClient;
use calb_wire::{Token, Usage};
use futures_util::future::try_join_all;
use serde::de::DeserializeOwned;

use super::reading::Reading;
use crate::results::Group;
use crate::stack::{
    ADMIN_TIMEOUT, Database, DelayMeter, RedisClient, Stack, all_relays_cpu_seconds,
    tree_cpu_seconds,
};

/// The admin listener of a member or a balancer.
#[derive(Clone)]
pub(super) struct Listener {
    /// What error messages call its process.
    pub(super) name: String,
    pub(super) url: String,
}

impl Listener {
    pub(super) fn of_balancer(url: String) -> Self {
        let name = "the balancer".to_owned();
        Self { name, url }
    }
}

/// Knows where the counters of a cluster are.
#[derive(Clone)]
pub(super) struct Probe<'a> {
    pub(super) token: Token,
    pub(super) members: Vec<Listener>,
    /// Empty if the balancer is a rival.
    pub(super) balancers: Vec<Listener>,
    /// A rival does not report its CPU time, so that is read from the kernel by this id.
    pub(super) balancer_pid: Option<u32>,
    /// None for a cluster that we did not start.
    pub(super) database: Option<&'a Database>,
    pub(super) redis: Option<RedisClient>,
    pub(super) delay: Option<DelayMeter>,
}

impl<'a> Probe<'a> {
    pub(super) fn of_stack(stack: &Stack, database: &'a Database) -> Self {
        let members = stack.servers.iter().map(|server| Listener {
            name: server.name.clone(),
            url: server.urls.admin_url.clone(),
        });
        let balancers = stack.admin_urls().into_iter().map(Listener::of_balancer);
        Self {
            token: stack.token.clone(),
            members: members.collect(),
            balancers: balancers.collect(),
            balancer_pid: stack.balancers.first().map(|balancer| balancer.process.pid),
            database: Some(database),
            redis: stack.redis.as_ref().map(|redis| redis.client.clone()),
            delay: stack.delay_meter(),
        }
    }

    /// Each call gets a client of its own. A listener closes a connection that has been idle for
    /// about as long as a round may take, and a call on it at that moment would fail.
    pub(super) fn new_client(&self) -> AdminClient {
        AdminClient::new(self.token.clone(), ADMIN_TIMEOUT)
    }

    /// The tiers are read one after another, so they agree only while no request is under way.
    pub(super) async fn read(&self) -> Result<Reading> {
        let members: Vec<Usage> = self.get_all(&self.members, "/usage").await?;
        let balancers: Vec<Status> = self.get_all(&self.balancers, "/status").await?;
        let forwarded = balancers
            .iter()
            .filter_map(|status| status.forwarded)
            .reduce(u64::saturating_add);
        let routed = balancers
            .iter()
            .flat_map(|status| &status.members)
            .map(|member| member.counts.requests)
            .fold(0, u64::saturating_add);
        let redis = match &self.redis {
            Some(redis) => Some(redis.usage().await?),
            None => None,
        };
        Ok(Reading {
            members,
            redis,
            delay: self.delay.as_ref().map(DelayMeter::usage),
            routed,
            forwarded,
            groups: balancers.first().map(groups_of).unwrap_or_default(),
            emulator_cpu_seconds: calb_wire::cpu_seconds() - all_relays_cpu_seconds(),
            balancer_cpu_seconds: self.balancer_cpu_seconds(&balancers),
            database_cpu_seconds: self.database.and_then(Database::cpu_seconds),
        })
    }

    /// A server on another host can vanish without a word, and its clients would then wait for a
    /// minute. The cost of asking is too small to show in a run's figures.
    pub(super) async fn until_a_member_is_gone(&self) -> anyhow::Error {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            if let Err(error) = self.get_all::<Usage>(&self.members, "/usage").await {
                return error;
            }
        }
    }

    /// Asks all `listeners` at once, and returns their answers in the same order.
    async fn get_all<T: DeserializeOwned>(
        &self,
        listeners: &[Listener],
        path: &str,
    ) -> Result<Vec<T>> {
        let calls = listeners.iter().map(async |Listener { name, url }| {
            let answer = self.new_client().get(&format!("{url}{path}")).await;
            answer.with_context(|| format!("cannot read the counters of {name}"))
        });
        try_join_all(calls).await
    }

    fn balancer_cpu_seconds(&self, balancers: &[Status]) -> Option<f64> {
        if balancers.is_empty() {
            return tree_cpu_seconds(self.balancer_pid?);
        }
        Some(balancers.iter().map(|status| status.cpu_seconds).sum())
    }
}

fn groups_of(balancer: &Status) -> Vec<Group> {
    let by_name = |group: &GroupStatus| Group {
        types: group.types.clone(),
        servers: group.members.clone(),
    };
    balancer.groups.iter().map(by_name).collect()
}
