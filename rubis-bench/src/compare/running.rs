//! Comparing on a cluster that is already running.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use calb_balancer::status::Status;
use calb_wire::Token;
use calb_wire::Usage;
use calb_wire::client::{AdminClient, authority};
use serde_json::json;

use super::Comparison;
use super::probe::Probe;
use crate::results::Run;
use crate::stack::{self, ADMIN_TIMEOUT};

impl Comparison {
    /// Returns None if it was interrupted. Either way the cluster gets its policy back.
    pub(super) async fn on_cluster(
        &mut self,
        admin_url: &str,
        url: &str,
        token: Option<Token>,
    ) -> Result<Option<()>> {
        let [admin, site] = [admin_url, url].map(|url| authority(url).map_err(anyhow::Error::msg));
        let (admin_url, entries) = (format!("http://{}", admin?), [Arc::from(site?)]);
        let client = AdminClient::new(
            token.map_or_else(Token::from_environment, Ok)?,
            ADMIN_TIMEOUT,
        );
        let status: Status = client.get(&format!("{admin_url}/status")).await?;
        let serving = status.members.iter().filter(|member| member.state == "up");
        let members: Option<Vec<_>> = serving
            .map(|member| Some(format!("http://{}", member.admin_address?)))
            .collect();
        let members =
            members.context("that cluster has plain backends, whose caches cannot be read")?;
        ensure!(!members.is_empty(), "that cluster has no member that is up");
        let (servers, cache_size) = (
            members.len() as u32,
            bytesize::ByteSize(status.cache_capacity).to_string(),
        );
        for (key, value) in [
            ("servers", json!([servers])),
            ("cache_size", json!([cache_size])),
            ("scale", json!(null)),
            ("eviction", json!(null)),
        ] {
            self.results.settings[key] = value;
        }
        self.announce_length();

        let probe = Probe {
            client: client.clone(),
            members,
            balancers: vec![admin_url.clone()],
            balancer_pid: None,
            database: None,
        };
        let switch = async |policy: &str| {
            client
                .post::<Status>(&format!("{admin_url}/policy"), &json!({ "policy": policy }))
                .await
        };
        let all_runs = async {
            for (round, contender) in self.turns() {
                let label = Run {
                    policy: contender.name.clone(),
                    cluster_servers: servers,
                    cache_size: cache_size.clone(),
                    round,
                    ..Run::default()
                };
                for position in 0..self.experiment.clients.len() {
                    for member in &probe.members {
                        client
                            .post::<Usage>(&format!("{member}/cache/clear"), &())
                            .await?;
                    }
                    switch(&contender.name).await?;
                    self.run(&entries, &probe, &label, position).await?;
                }
            }
            Ok(Some(()))
        };
        let finished: Result<_> = tokio::select! {
            finished = all_runs => finished,
            () = stack::interruption()? => Ok(None),
        };
        let restored = switch(&status.policy).await;
        finished.and_then(|finished| Ok(restored.map(|_| finished)?))
    }
}
