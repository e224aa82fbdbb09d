//! The health checks of backends, and resolving their names.
//!
//! A backend is one server, although its name may have several addresses. Only one of them is in
//! use at a time, and it stays in use for as long as it passes and the name still has it. Otherwise
//! a resolver that rotates its answers would move the backend at every look-up, and each move would
//! cost it all its connections.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use bytes::Bytes;
use calb_wire::addresses_of;
use futures_util::future::join_all;
use http::Request;
use http::header::{CONNECTION, HOST, USER_AGENT};
use http_body_util::Empty;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::absence::Absence;
use super::discovery::{Discovery, Target};
use super::handover_state::HandoverState;
use crate::config::{CheckKind, Config, Health, Settings};

/// At most this many addresses of a name are tried in one round. Each may take a whole timeout, and
/// the next round, for all backends, waits for this one.
const MAX_ADDRESSES: usize = 4;

/// The result of checking one backend.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Verdict {
    pub(super) has_passed: bool,
    /// The address that passed. A backend that fails needs one too, since it is tried if no server
    /// is up. It has none only if its name has none.
    pub(super) address: Option<SocketAddr>,
}

/// Each server that the backends stand for, with the verdict on it.
#[derive(Default)]
pub(crate) struct CheckResults(pub(super) Vec<(Target, Verdict)>);

/// Checks the backends of one pool, round after round.
#[derive(Default)]
pub(crate) struct Checker {
    pub(super) discovery: Discovery,
    /// By the server's name.
    backends: HashMap<String, CheckedBackend>,
}

impl Checker {
    /// Finds and checks the backends for the first time.
    ///
    /// One that was alive for the `predecessor` passes in any case. So a handover takes a server
    /// down only after as many failed checks as it would otherwise need.
    pub(super) async fn start(
        settings: &Settings,
        predecessor: &HandoverState,
    ) -> (Self, CheckResults) {
        let mut checker = Self {
            discovery: Discovery::after(predecessor.dns_answers.clone()),
            backends: HashMap::new(),
        };
        for (name, &address) in &predecessor.live_backends {
            let checked = checker.backends.entry(name.clone()).or_default();
            checked.addresses.push(address);
        }

        let mut results = checker.round(settings, |_, _| {}).await;
        for (target, verdict) in &mut results.0 {
            if predecessor.live_backends.contains_key(&target.name) {
                verdict.has_passed = true;
            }
        }
        (checker, results)
    }

    /// Finds all the servers that the backends stand for, and checks them at the same time.
    ///
    /// As soon as a server's check has ended, `report` is called with its name and the verdict.
    /// So a slow server delays no verdict on another.
    pub(crate) async fn round(
        &mut self,
        settings: &Settings,
        report: impl Fn(&str, Verdict),
    ) -> CheckResults {
        let report = &report;
        let mut checks = Vec::new();
        for target in self.discovery.targets(&settings.config).await {
            let mut checked = self.backends.remove(&target.name).unwrap_or_default();
            checks.push(async move {
                let verdict = checked.check(&target, settings).await;
                report(&target.name, verdict);
                (target, verdict, checked)
            });
        }

        // What is left are the servers that a reload or the name server has removed.
        self.backends.clear();
        let mut results = CheckResults::default();
        for (target, verdict, checked) in join_all(checks).await {
            self.backends.insert(target.name.clone(), checked);
            results.0.push((target, verdict));
        }
        results
    }
}

/// What is remembered of one backend from round to round.
#[derive(Default)]
struct CheckedBackend {
    /// What its name last resolved to, with the address in use first.
    addresses: Vec<SocketAddr>,
    /// The address in the last verdict.
    reported: Option<SocketAddr>,
    resolved_at: Option<Instant>,
    absence: Absence,
    /// Why the last check failed, if it did.
    last_error: Option<String>,
}

impl CheckedBackend {
    async fn check(&mut self, target: &Target, settings: &Settings) -> Verdict {
        match self.find_passing_address(target, settings).await {
            Ok(address) => {
                self.last_error = None;
                self.reported = Some(address);
                Verdict {
                    has_passed: true,
                    address: Some(address),
                }
            }
            Err(error) => {
                let error = format!("{error:#}");
                // A backend that stays down would otherwise fill the log.
                if self.last_error.as_ref() != Some(&error) {
                    tracing::warn!(backend = target.name, error, "failed a health check");
                }
                self.last_error = Some(error);
                let still_named = self.reported.filter(|last| self.addresses.contains(last));
                self.reported = still_named.or(self.addresses.first().copied());
                Verdict {
                    has_passed: false,
                    address: self.reported,
                }
            }
        }
    }

    /// Tries the addresses in turn. If none passes, the error is that of the last thing tried.
    async fn find_passing_address(
        &mut self,
        target: &Target,
        settings: &Settings,
    ) -> Result<SocketAddr> {
        let config = &settings.config;
        let mut last_error = anyhow!("the name has no address");
        if !target.addresses.is_empty() {
            self.set_addresses(target.addresses.clone());
        } else if self.should_resolve(config) {
            match resolve(&target.name, config).await {
                Ok(addresses) if self.absence.accepts(&addresses) => self.set_addresses(addresses),
                Ok(_not_yet_believed) => {}
                // The old addresses are kept, so that a failing resolver takes no backend down.
                Err(error) => last_error = error.into(),
            }
        }

        for _ in 0..self.addresses.len().min(MAX_ADDRESSES) {
            let address = self.addresses[0];
            match timeout(config.health.timeout, probe(target, address, settings)).await {
                Ok(Ok(())) => return Ok(address),
                Ok(Err(error)) => last_error = error,
                Err(_) => last_error = anyhow!("no answer in time"),
            }
            self.addresses.rotate_left(1);
        }
        Err(last_error)
    }

    fn should_resolve(&self, config: &Config) -> bool {
        // A backend that has failed may have moved.
        if self.last_error.is_some() || self.absence.has_begun() {
            return true;
        }
        let interval = config.health.resolve_interval;
        self.resolved_at.is_none_or(|at| at.elapsed() >= interval)
    }

    /// Takes a new answer of the resolver. The address in use stays first if it is in the answer.
    fn set_addresses(&mut self, mut addresses: Vec<SocketAddr>) {
        let in_use = self.addresses.first();
        // `false` sorts first, and the sort keeps the resolver's order among the rest.
        addresses.sort_by_key(|address| Some(address) != in_use);
        self.addresses = addresses;
        self.resolved_at = Some(Instant::now());
    }
}

async fn resolve(name: &str, config: &Config) -> io::Result<Vec<SocketAddr>> {
    timeout(config.health.timeout, addresses_of(name)).await?
}

/// Checks a server at one of its addresses, on a new connection.
async fn probe(target: &Target, mut address: SocketAddr, settings: &Settings) -> Result<()> {
    let health = &settings.config.health;
    if health.kind() == CheckKind::None {
        return Ok(());
    }
    if let Some(port) = health.port {
        address.set_port(port);
    }
    let stream = TcpStream::connect(address).await?;
    match &settings.server_tls {
        _ if health.kind() == CheckKind::Tcp => Ok(()),
        Some(tls) => {
            let stream = tls.connect(target.host(), stream).await?;
            request_health_path(stream, &target.authority, health).await
        }
        None => request_health_path(stream, &target.authority, health).await,
    }
}

async fn request_health_path(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    name: &str,
    health: &Health,
) -> Result<()> {
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;

    let host = health.host.as_ref().map_or(name, |host| host.0.as_str());
    let request = Request::get(health.path())
        .header(HOST, host)
        .header(USER_AGENT, "calb-health-check")
        .header(CONNECTION, "close")
        .body(Empty::<Bytes>::new())?;
    // The connection does the reading and writing, so it must be polled too. If it ends without an
    // error, the response or the lack of one still comes through the sender.
    let response = tokio::select! {
        response = sender.send_request(request) => response?,
        Err(error) = connection => return Err(error.into()),
    };

    let status = response.status();
    ensure!(health.accepts(status.as_u16()), "status {status}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn host(number: u8) -> SocketAddr {
        SocketAddr::from(([127, 0, 0, number], 80))
    }

    #[test]
    fn a_new_answer_replaces_the_address_in_use_only_if_that_is_gone() {
        let mut backend = CheckedBackend::default();

        backend.set_addresses(vec![host(1), host(2)]);
        assert_eq!(backend.addresses[0], host(1));

        backend.set_addresses(vec![host(3), host(2), host(1)]);
        assert_eq!(backend.addresses[0], host(1));

        backend.set_addresses(vec![host(3), host(2)]);
        assert_eq!(backend.addresses[0], host(3));
    }
}
