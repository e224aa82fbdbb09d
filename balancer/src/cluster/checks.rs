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
use futures_util::future::join_all;
use http::Request;
use http::header::{CONNECTION, HOST, USER_AGENT};
use http_body_util::Empty;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;

use crate::config::Config;

/// At most this many addresses of a name are tried in one round. Each may take a whole timeout, and
/// the next round, for all backends, waits for this one.
const MAX_ADDRESSES: usize = 4;

/// Checks the backends, round after round.
#[derive(Default)]
pub(crate) struct Checker {
    /// By the backend's name.
    backends: HashMap<String, CheckedBackend>,
}

impl Checker {
    /// Checks all the backends of `config` at the same time.
    ///
    /// As soon as a backend's check has ended, `report` is called with its name and the address
    /// that passed, if one did. So a slow backend delays no verdict on another.
    pub(crate) async fn round(
        &mut self,
        config: &Config,
        report: impl Fn(&str, Option<SocketAddr>),
    ) {
        let report = &report;
        let mut checks = Vec::new();
        for backend in &config.backends {
            let name = backend.name();
            let mut checked = self.backends.remove(name).unwrap_or_default();
            checks.push(async move {
                let passed_at = checked.check(name, config).await;
                report(name, passed_at);
                (name.to_owned(), checked)
            });
        }
        // Replacing the map also forgets the backends that a reload has removed.
        self.backends = join_all(checks).await.into_iter().collect();
    }
}

/// Checks the backends of `config` once, and returns the address of each that passes, by its name.
/// With these, new settings can serve from their first moment.
pub(crate) async fn answering(config: &Config) -> HashMap<String, SocketAddr> {
    let answering = Mutex::new(HashMap::new());
    let note_if_passed = |name: &str, passed_at: Option<SocketAddr>| {
        if let Some(address) = passed_at {
            answering.lock().insert(name.to_owned(), address);
        }
    };
    Checker::default().round(config, note_if_passed).await;
    answering.into_inner()
}

/// What is remembered of one backend from round to round.
#[derive(Default)]
struct CheckedBackend {
    /// What its name last resolved to, with the address in use first.
    addresses: Vec<SocketAddr>,
    resolved_at: Option<Instant>,
    /// Why the last check failed, if it did.
    last_error: Option<String>,
}

impl CheckedBackend {
    /// Returns the address that passed, if one did.
    async fn check(&mut self, name: &str, config: &Config) -> Option<SocketAddr> {
        match self.find_passing_address(name, config).await {
            Ok(address) => {
                self.last_error = None;
                Some(address)
            }
            Err(error) => {
                let error = error.to_string();
                // A backend that stays down would otherwise fill the log.
                if self.last_error.as_ref() != Some(&error) {
                    tracing::warn!(backend = name, error, "failed a health check");
                }
                self.last_error = Some(error);
                None
            }
        }
    }

    /// Tries the addresses in turn. If none passes, the error is that of the last thing tried.
    async fn find_passing_address(&mut self, name: &str, config: &Config) -> Result<SocketAddr> {
        let mut last_error = anyhow!("the name has no address");
        if self.should_resolve(config) {
            match resolve(name, config).await {
                Ok(addresses) => self.set_addresses(addresses),
                // The old addresses are kept, so that a failing resolver takes no backend down.
                Err(error) => last_error = error.into(),
            }
        }

        for _ in 0..self.addresses.len().min(MAX_ADDRESSES) {
            let address = self.addresses[0];
            match timeout(config.health.timeout, probe(name, address, config)).await {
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
        if self.last_error.is_some() {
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
    let answer = timeout(config.health.timeout, lookup_host(name)).await?;
    Ok(answer?.collect())
}

/// Requests the health path on a new connection. Any status below 500 passes, since a 404 or a
/// redirect still shows that the server works.
async fn probe(name: &str, address: SocketAddr, config: &Config) -> Result<()> {
    let stream = TcpStream::connect(address).await?;
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;

    let request = Request::get(config.health.path())
        .header(HOST, name)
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
    ensure!(!status.is_server_error(), "status {status}");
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
