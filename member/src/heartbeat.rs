//! Reporting to one balancer.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use calb_wire::client::{AdminClient, CallError};
use calb_wire::{Acknowledgement, Phase, REPORT_PATH, Report};
use tokio::net::{UdpSocket, lookup_host};
use tokio::time::{sleep, timeout};

use crate::member::Shared;

const DRAIN_POLL: Duration = Duration::from_millis(20);

pub(crate) struct Heartbeat {
    pub(crate) shared: Arc<Shared>,
    pub(crate) client: AdminClient,
    /// `host:port`.
    pub(crate) balancer: String,
}

impl Heartbeat {
    /// Ends when the member has drained and left.
    pub(crate) async fn run(self, interval: Duration) {
        let mut deployment = self.shared.deployment.subscribe();
        let mut last_outcome = None;
        loop {
            let phase = deployment.borrow_and_update().phase;
            if phase == Phase::Draining {
                break;
            }
            let outcome = self
                .send(phase)
                .await
                .map(drop)
                .map_err(|error| error.to_string());
            match &outcome {
                _ if last_outcome.as_ref() == Some(&outcome) => {}
                Ok(()) => tracing::info!(balancer = self.balancer, "registered"),
                Err(error) => tracing::warn!(error, "not registered; trying again"),
            }
            last_outcome = Some(outcome);
            drop(timeout(interval, deployment.changed()).await);
        }
        while self
            .send(Phase::Draining)
            .await
            .is_ok_and(|answer| answer.in_flight > 0)
        {
            sleep(DRAIN_POLL).await;
        }
        drop(self.send(Phase::Stopped).await);
    }

    async fn send(&self, phase: Phase) -> Result<Acknowledgement, CallError> {
        let url = format!("http://{}{REPORT_PATH}", self.balancer);
        let types = self.shared.deployment.borrow().classifier.types().to_vec();
        let (load, cache, working_sets) = (
            *self.shared.load.lock(),
            self.shared.cache_usage(),
            self.shared.working_sets(),
        );
        let mut report = Report {
            phase,
            load,
            types,
            cache,
            working_sets,
            ..self.shared.identity.clone()
        };
        if [report.address]
            .iter()
            .chain(&report.admin_address)
            .any(|address| address.ip().is_unspecified())
        {
            let own_ip = self.own_ip(report.address.is_ipv4()).await;
            let unreachable = |error: std::io::Error| CallError::Unreachable {
                url: url.clone(),
                cause: error.to_string(),
            };
            report = report.seen_from(own_ip.map_err(unreachable)?);
        }
        let answer: Acknowledgement = self.client.post(&url, &report).await?;
        #[cfg(feature = "cache")]
        if let Some(peers) = self
            .shared
            .caching
            .as_ref()
            .and_then(|caching| caching.peers.as_ref())
        {
            peers.learn_from_balancer(&self.balancer, &answer.peers);
        }
        Ok(answer)
    }

    /// The address of the interface that leads to the balancer. Connecting UDP sends nothing.
    async fn own_ip(&self, needs_ipv4: bool) -> std::io::Result<IpAddr> {
        let balancer = lookup_host(&self.balancer)
            .await?
            .find(|address| address.is_ipv4() || !needs_ipv4);
        let balancer = balancer.ok_or(std::io::ErrorKind::AddrNotAvailable)?;
        let socket = UdpSocket::bind(if balancer.is_ipv4() {
            "0.0.0.0:0"
        } else {
            "[::]:0"
        })
        .await?;
        socket.connect(balancer).await?;
        Ok(socket.local_addr()?.ip())
    }
}
