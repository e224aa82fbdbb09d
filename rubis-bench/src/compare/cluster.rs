//! A cluster that is already running, and what can be done to it through its admin listeners.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use calb_balancer::status::Status;
use calb_wire::client::{AdminClient, authority};
use calb_wire::{Token, Usage};
use serde_json::{Value, json};

use super::comparison::ClusterLabel;
use super::live_contender::{LiveContender, emulator_for};
use super::probe::{Listener, Probe};
use super::warm_up::Trend;
use crate::emulator::has_open_auctions;
use crate::emulator::workload::Workload;
use crate::stack::ADMIN_TIMEOUT;

/// A cluster as its balancer described it before the first run.
pub(super) struct RunningCluster {
    /// It knows the one balancer, and the members that were up.
    probe: Probe<'static>,
    /// The `host:port` at which the balancer serves the site.
    site_address: Arc<str>,
    pub(super) label: ClusterLabel,
    pub(super) original_policy: String,
}

impl RunningCluster {
    pub(super) async fn find(
        admin_url: &str,
        site_url: &str,
        token: Option<Token>,
    ) -> Result<Self> {
        let admin_address = authority(admin_url).map_err(anyhow::Error::msg)?;
        let site_address = authority(site_url).map_err(anyhow::Error::msg)?;
        let token = match token {
            Some(token) => token,
            None => Token::from_environment()?,
        };

        let client = AdminClient::new(token.clone(), ADMIN_TIMEOUT);
        let balancer_admin_url = format!("http://{admin_address}");
        let status: Status = client.get(&format!("{balancer_admin_url}/status")).await?;
        let members = members_of(&status)?;
        let label = ClusterLabel {
            servers: members.len() as u32,
            cache_size: ByteSize(status.cache_capacity).to_string(),
        };
        let probe = Probe {
            token,
            members,
            balancers: vec![Listener::of_balancer(balancer_admin_url)],
            balancer_pid: None,
            database: None,
            redis: None,
            delay: None,
        };
        Ok(Self {
            probe,
            site_address: site_address.into(),
            label,
            original_policy: status.policy,
        })
    }

    /// Replaces those `settings` that describe a local stack with what is known of this cluster.
    pub(super) fn describe(&self, settings: &mut Value) {
        settings["servers"] = json!([self.label.servers]);
        settings["cache_size"] = json!([self.label.cache_size]);
        settings["database_latency_ms"] = Value::Null;
        settings["scale"] = Value::Null;
        settings["eviction"] = Value::Null;
    }

    /// Fails if the site has nothing to browse. Its auctions end some days after the seeding, and
    /// empty listings would give every policy next to no work.
    pub(super) async fn check_site(&self, workload: &Workload) -> Result<()> {
        ensure!(
            has_open_auctions(&self.site_address, workload).await?,
            "the site at {} lists no open auction; load its data again with `calb seed --overwrite`",
            self.site_address
        );
        Ok(())
    }

    /// So many new `clients` of this cluster, whose users are those of `batch`.
    pub(super) async fn live_contender<'a>(
        &self,
        name: &'a str,
        workload: &Workload,
        clients: u32,
        batch: u32,
    ) -> Result<LiveContender<'a>> {
        let sites = [self.site_address.clone()];
        let emulator = emulator_for(workload, &sites, clients, batch).await;
        if emulator.is_err() {
            // If the site fails because a server has stopped, this names the server.
            self.probe.read().await?;
        }
        Ok(LiveContender {
            name,
            has_cache: true,
            stack: None,
            probe: self.probe.clone(),
            emulator: emulator?,
            warm_up: Trend::default(),
        })
    }

    pub(super) async fn clear_caches(&self) -> Result<()> {
        for Listener { name, url } in &self.probe.members {
            let url = format!("{url}/cache/clear");
            let answer = self.probe.new_client().post::<Usage>(&url, &()).await;
            answer.with_context(|| format!("cannot empty the cache of {name}"))?;
        }
        Ok(())
    }

    pub(super) async fn switch_policy(&self, policy: &str) -> Result<()> {
        let url = format!("{}/policy", self.probe.balancers[0].url);
        let body = json!({ "policy": policy });
        let answer = self.probe.new_client().post::<Status>(&url, &body).await;
        answer.with_context(|| format!("cannot switch the balancer to {policy}"))?;
        Ok(())
    }
}

/// The members that are up. There must be one, and each must have an admin listener.
fn members_of(status: &Status) -> Result<Vec<Listener>> {
    let mut members = Vec::new();
    for member in status.members.iter().filter(|member| member.state == "up") {
        let address = member
            .admin_address
            .context("that cluster has plain backends, whose caches cannot be read")?;
        members.push(Listener {
            name: member.name.clone(),
            url: format!("http://{address}"),
        });
    }
    ensure!(!members.is_empty(), "that cluster has no member that is up");
    Ok(members)
}
