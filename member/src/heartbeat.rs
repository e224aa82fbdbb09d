//! Reports to one balancer, from joining the cluster to leaving it.
//!
//! Each balancer has a task of its own, so one that is slow or gone delays no report to another.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use calb_wire::client::{AdminClient, CallError};
use calb_wire::{Acknowledgement, Phase, REPORT_PATH, Report};
use tokio::net::{UdpSocket, lookup_host};
use tokio::time::{sleep, timeout};

use crate::caching::MemberCache;
use crate::settlements::Cursor;
use crate::shared::Shared;

/// The time between reports while somebody waits for them: the shutdown of a draining member, or the
/// requests at a balancer that has just started.
const QUICK_POLL: Duration = Duration::from_millis(20);

/// How old the keys at a balancer may be when the member is killed.
const HOT_KEYS_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Heartbeat {
    pub(crate) shared: Arc<Shared>,
    pub(crate) client: AdminClient,
    /// The URL of the balancer's admin listener, without a path.
    pub(crate) balancer: String,
    pub(crate) interval: Duration,
}

impl Heartbeat {
    /// Returns when the member has drained, and has told the balancer that it stops.
    pub(crate) async fn run(self) {
        tokio::select! {
            () = self.report_until_draining() => {}
            () = self.keep_leaving_hot_keys() => {}
        }
        tokio::join!(self.wait_until_no_requests(), self.leave_hot_keys());
        // If this report is lost, the balancer notices the silence.
        drop(self.send(self.report(Phase::Stopped)).await);
    }

    async fn report_until_draining(&self) {
        let mut deployment = self.shared.deployment.subscribe();
        let mut last_outcome = None;
        let mut cursor = Cursor::default();
        loop {
            let phase = deployment.borrow_and_update().phase;
            if phase == Phase::Draining {
                return;
            }

            let sent = self.send_with_news(phase, &mut cursor).await;
            let pause = *sent.as_ref().unwrap_or(&self.interval);
            let outcome = sent.map(drop).map_err(|error| error.to_string());
            // Only a change is logged, or an absent balancer would cost a line at every heartbeat.
            if last_outcome.as_ref() != Some(&outcome) {
                match &outcome {
                    Ok(()) => tracing::info!(balancer = self.balancer, "registered"),
                    Err(error) => tracing::warn!(error, "not registered; trying again"),
                }
            }
            last_outcome = Some(outcome);

            // A change of the deployment cuts the wait short, even one made during the report.
            drop(timeout(pause, deployment.changed()).await);
        }
    }

    /// Reports with the settlements since `cursor`, and moves that on if the report has arrived.
    /// Returns how soon the next report is due.
    async fn send_with_news(
        &self,
        phase: Phase,
        cursor: &mut Cursor,
    ) -> Result<Duration, CallError> {
        let mut report = self.report(phase);
        let mut next_cursor = *cursor;
        let mut has_more = false;
        if let Some(caching) = &self.shared.caching {
            let (news, after_news) = caching.settlements.since(*cursor);
            next_cursor = after_news;
            has_more = news.has_more;
            report.news = Some(news);
        }

        let answer = self.send(report).await?;
        *cursor = next_cursor;
        let is_new_directory = cursor.start_over_if_new(answer.directory);
        // The balancer lacks some of our settlements, or is not yet ready to name our peers.
        if has_more || is_new_directory || answer.is_starting {
            return Ok(self.interval.min(QUICK_POLL));
        }
        Ok(self.interval)
    }

    async fn keep_leaving_hot_keys(&self) {
        loop {
            sleep(HOT_KEYS_INTERVAL).await;
            self.leave_hot_keys().await;
        }
    }

    async fn leave_hot_keys(&self) {
        if let Some(caching) = &self.shared.caching {
            caching.leave_hot_keys(&self.balancer).await;
        }
    }

    /// A balancer stops choosing this member when it gets the first of these reports, so its count
    /// of requests then falls to 0. A balancer that does not answer is not waited for.
    async fn wait_until_no_requests(&self) {
        while let Ok(answer) = self.send(self.report(Phase::Draining)).await
            && answer.in_flight > 0
        {
            sleep(QUICK_POLL).await;
        }
    }

    async fn send(&self, mut report: Report) -> Result<Acknowledgement, CallError> {
        let url = format!("{}{REPORT_PATH}", self.balancer);

        if has_wildcard_address(&report) {
            let own_ip = self
                .own_ip(report.address.is_ipv4())
                .await
                .map_err(|error| CallError::unreachable(&url, error))?;
            report = report.seen_from(own_ip);
        }

        let answer: Acknowledgement = self.client.post(&url, &report).await?;
        if !answer.is_starting {
            self.shared.known_members.store(answer.members, Relaxed);
        }
        if let Some(caching) = &self.shared.caching {
            caching.take_answer(&self.balancer, &answer, &self.shared.classifier());
        }
        Ok(answer)
    }

    fn report(&self, phase: Phase) -> Report {
        let types = self.shared.classifier().types().to_vec();
        let load = *self.shared.load.lock();
        let caching = self.shared.caching.as_ref();
        Report {
            phase,
            load,
            types,
            learnt_routes: caching.map(MemberCache::learnt_routes).unwrap_or_default(),
            cache: caching.map(MemberCache::usage),
            working_sets: caching.map(MemberCache::working_sets).unwrap_or_default(),
            known_members: self.shared.known_members.load(Relaxed),
            ..self.shared.identity.clone()
        }
    }

    /// The address of the interface that leads to the balancer. Connecting a UDP socket makes the
    /// system choose that interface, and sends nothing.
    async fn own_ip(&self, needs_ipv4: bool) -> io::Result<IpAddr> {
        let host_and_port = self.balancer.rsplit('/').next().unwrap_or_default();
        let balancer = lookup_host(host_and_port)
            .await?
            .find(|address| address.is_ipv4() || !needs_ipv4)
            .ok_or(io::ErrorKind::AddrNotAvailable)?;

        let any_interface = match balancer {
            SocketAddr::V4(_) => "0.0.0.0:0",
            SocketAddr::V6(_) => "[::]:0",
        };
        let socket = UdpSocket::bind(any_interface).await?;
        socket.connect(balancer).await?;
        Ok(socket.local_addr()?.ip())
    }
}

/// One can listen on an address such as `0.0.0.0`, but a balancer cannot connect to it.
fn has_wildcard_address(report: &Report) -> bool {
    let is_wildcard = |address: SocketAddr| address.ip().is_unspecified();
    is_wildcard(report.address) || report.admin_address.is_some_and(is_wildcard)
}
