//! Active health checks of plain backends, and resolving their names.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures_util::future::join_all;
use http::Request;
use http::header::{CONNECTION, HOST, USER_AGENT};
use http_body_util::Empty;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;

use crate::config::Config;

/// Of a name's addresses, at most this many are tried in one round.
const MAX_ADDRESSES: usize = 4;

/// What each backend's name resolved to, the address in use first.
#[derive(Default)]
pub(crate) struct Checker(HashMap<String, Resolved>);

#[derive(Default)]
struct Resolved {
    addresses: Vec<SocketAddr>,
    at: Option<Instant>,
    complaint: Option<String>,
}

impl Checker {
    /// Checks every backend once, and passes on the address that answered, if one did.
    pub(crate) async fn round(
        &mut self,
        config: &Config,
        report: impl Fn(&str, Option<SocketAddr>),
    ) {
        let checks = config.backends.iter().map(|backend| {
            let (name, report) = (backend.name(), &report);
            let mut resolved = self.0.remove(name).unwrap_or_default();
            async move {
                let result = resolved
                    .check(name, config)
                    .await
                    .map_err(|error| error.to_string());
                if let Some(error) = result
                    .as_ref()
                    .err()
                    .filter(|error| resolved.complaint.as_ref() != Some(error))
                {
                    tracing::warn!(backend = name, error, "failed a health check");
                }
                resolved.complaint = result.as_ref().err().cloned();
                report(name, result.ok());
                (name.to_owned(), resolved)
            }
        });
        self.0 = join_all(checks.collect::<Vec<_>>())
            .await
            .into_iter()
            .collect();
    }
}

/// The backends that answer now, by name. With these, new settings serve from their first moment.
pub(crate) async fn answering(config: &Config) -> HashMap<String, SocketAddr> {
    let answering = parking_lot::Mutex::new(HashMap::new());
    Checker::default()
        .round(config, |name, address| {
            answering
                .lock()
                .extend(address.map(|address| (name.to_owned(), address)))
        })
        .await;
    answering.into_inner()
}

impl Resolved {
    async fn check(&mut self, name: &str, config: &Config) -> Result<SocketAddr> {
        let mut outcome = Err(anyhow::anyhow!("the name has no address"));
        if self.complaint.is_some()
            || self
                .at
                .is_none_or(|at| at.elapsed() >= config.health.resolve_interval)
        {
            // While the resolver fails, the last answer stands.
            match timeout(config.health.timeout, lookup_host(name))
                .await
                .unwrap_or_else(|late| Err(late.into()))
            {
                Ok(found) => self.adopt(found.collect()),
                Err(error) => outcome = Err(error.into()),
            }
        }
        for _ in 0..self.addresses.len().min(MAX_ADDRESSES) {
            let address = self.addresses[0];
            let probed = timeout(config.health.timeout, probe(name, address, config)).await;
            outcome = probed
                .unwrap_or_else(|_| Err(anyhow::anyhow!("no answer in time")))
                .map(|()| address);
            if outcome.is_ok() {
                break;
            }
            self.addresses.rotate_left(1);
        }
        outcome
    }

    fn adopt(&mut self, mut addresses: Vec<SocketAddr>) {
        addresses.sort_by_key(|address| Some(address) != self.addresses.first());
        (self.addresses, self.at) = (addresses, Some(Instant::now()));
    }
}

/// Any status below 500 passes: a 404 or a redirect still shows a working server.
async fn probe(name: &str, address: SocketAddr, config: &Config) -> Result<()> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(TcpStream::connect(address).await?))
            .await?;
    let request = Request::get(config.health.path.0.0.as_str())
        .header(HOST, name)
        .header(USER_AGENT, "calb-health-check")
        .header(CONNECTION, "close")
        .body(Empty::<Bytes>::new())?;
    let response = tokio::select! {
        response = sender.send_request(request) => response?,
        Err(error) = connection => return Err(error.into()),
    };
    ensure!(
        !response.status().is_server_error(),
        "status {}",
        response.status()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_answer_replaces_the_address_in_use_only_if_that_is_gone() {
        let [a, b, c] = [1, 2, 3].map(|host| SocketAddr::from(([127, 0, 0, host], 80)));
        let mut resolved = Resolved::default();
        for (answer, in_use) in [(vec![a, b], a), (vec![c, b, a], a), (vec![c, b], c)] {
            resolved.adopt(answer);
            assert_eq!(resolved.addresses[0], in_use);
        }
    }
}
