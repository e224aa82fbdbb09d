//! Comparing on a cluster that is already running.
//!
//! Its processes cannot be started afresh. Instead, before each turn, every member's cache is
//! emptied and the balancer is switched to the contender's policy.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use calb_balancer::status::Status;
use calb_wire::client::{AdminClient, authority};
use calb_wire::{Token, Usage};
use serde_json::{Value, json};

use super::comparison::{ClusterLabel, Comparison};
use super::entrant::{Entrant, emulator_for};
use super::experiment::{Load, turns};
use super::probe::Probe;
use super::warm_up::Trend;
use crate::stack::{ADMIN_TIMEOUT, interruption};

/// Carries out all runs of the `comparison` on the cluster of the balancer at `admin_url`.
///
/// Returns None if it was interrupted. The balancer gets its own policy back in any case.
pub(super) async fn compare(
    comparison: &mut Comparison<'_>,
    admin_url: &str,
    site_url: &str,
    token: Option<Token>,
) -> Result<Option<()>> {
    let cluster = RunningCluster::find(admin_url, site_url, token).await?;
    cluster.describe(&mut comparison.results.settings);
    comparison.countdown.expect_a_warm_up_in_every_round();

    let interrupted = interruption()?;
    let outcome = tokio::select! {
        result = run_all(comparison, &cluster) => result.map(Some),
        () = interrupted => Ok(None),
    };
    let restored = cluster.switch_policy(&cluster.original_policy).await;

    // If both failed, the error of the runs is the one to report.
    let finished = outcome?;
    restored?;
    Ok(finished)
}

async fn run_all(comparison: &mut Comparison<'_>, cluster: &RunningCluster) -> Result<()> {
    for load in comparison.experiment.loads() {
        run_at(load, comparison, cluster).await?;
    }
    Ok(())
}

async fn run_at(
    load: Load,
    comparison: &mut Comparison<'_>,
    cluster: &RunningCluster,
) -> Result<()> {
    let experiment = comparison.experiment;
    let sites = [cluster.site_address.clone()];
    let label = ClusterLabel {
        servers: cluster.servers(),
        cache_size: &cluster.cache_size,
    };

    for round in 1..=experiment.rounds {
        for turn in turns(round, experiment.contenders.len()) {
            let name = &experiment.contenders[turn].name;
            cluster.clear_caches().await?;
            cluster.switch_policy(name).await?;

            let clients = experiment.max_clients();
            let entrant = Entrant {
                name,
                probe: cluster.probe(),
                emulator: emulator_for(&experiment.workload, &sites, clients, round).await?,
                warm_up: Trend::default(),
            };
            comparison
                .run(&label, load, &mut [entrant], round..=round)
                .await?;
        }
    }
    Ok(())
}

/// A cluster as its balancer described it before the first run.
struct RunningCluster {
    client: AdminClient,
    balancer_admin_url: String,
    /// The `host:port` at which the balancer serves the site.
    site_address: Arc<str>,
    /// Of the members that were up.
    member_admin_urls: Vec<String>,
    cache_size: String,
    original_policy: String,
}

impl RunningCluster {
    async fn find(admin_url: &str, site_url: &str, token: Option<Token>) -> Result<Self> {
        let admin_address = authority(admin_url).map_err(anyhow::Error::msg)?;
        let site_address = authority(site_url).map_err(anyhow::Error::msg)?;
        let token = match token {
            Some(token) => token,
            None => Token::from_environment()?,
        };

        let client = AdminClient::new(token, ADMIN_TIMEOUT);
        let balancer_admin_url = format!("http://{admin_address}");
        let status: Status = client.get(&format!("{balancer_admin_url}/status")).await?;
        Ok(Self {
            client,
            balancer_admin_url,
            site_address: site_address.into(),
            member_admin_urls: member_admin_urls(&status)?,
            cache_size: ByteSize(status.cache_capacity).to_string(),
            original_policy: status.policy,
        })
    }

    fn servers(&self) -> u32 {
        self.member_admin_urls.len() as u32
    }

    /// Replaces those `settings` that describe a local stack with what is known of this cluster.
    fn describe(&self, settings: &mut Value) {
        settings["servers"] = json!([self.servers()]);
        settings["cache_size"] = json!([self.cache_size]);
        settings["scale"] = Value::Null;
        settings["eviction"] = Value::Null;
    }

    fn probe(&self) -> Probe<'static> {
        Probe {
            client: self.client.clone(),
            member_admin_urls: self.member_admin_urls.clone(),
            balancer_admin_urls: vec![self.balancer_admin_url.clone()],
            balancer_pid: None,
            database: None,
        }
    }

    async fn clear_caches(&self) -> Result<()> {
        for admin_url in &self.member_admin_urls {
            let url = format!("{admin_url}/cache/clear");
            self.client.post::<Usage>(&url, &()).await?;
        }
        Ok(())
    }

    async fn switch_policy(&self, policy: &str) -> Result<()> {
        let url = format!("{}/policy", self.balancer_admin_url);
        let body = json!({ "policy": policy });
        self.client.post::<Status>(&url, &body).await?;
        Ok(())
    }
}

/// The admin URLs of the members that are up. There must be one, and each must have such a URL.
fn member_admin_urls(status: &Status) -> Result<Vec<String>> {
    let mut urls = Vec::new();
    for member in status.members.iter().filter(|member| member.state == "up") {
        let address = member
            .admin_address
            .context("that cluster has plain backends, whose caches cannot be read")?;
        urls.push(format!("http://{address}"));
    }
    ensure!(!urls.is_empty(), "that cluster has no member that is up");
    Ok(urls)
}
