//! The HTTP client for the admin listeners of balancers and members.

use std::error::Error;
use std::fmt::Display;
use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONNECTION, CONTENT_TYPE, UPGRADE};
use http::request::Builder;
use http::{Request, Response, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::upgrade::{self, Upgraded};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

#[cfg(feature = "tls")]
use super::tls::{self, ClientConfig, ServerName};
use super::token::Token;

#[cfg(feature = "tls")]
type Connector = hyper_rustls::HttpsConnector<HttpConnector>;
#[cfg(not(feature = "tls"))]
type Connector = HttpConnector;
type AnyError = Box<dyn Error + Send + Sync>;

/// A reply is held in memory, and a wrong URL could lead to one of any size.
const MAX_REPLY_BYTES: usize = 16 << 20;
/// The body of a refusal is quoted in a log line, which a long one would swamp.
const MAX_REASON_CHARS: usize = 300;
const DEFAULT_HTTP_PORT: u16 = 80;
const DEFAULT_HTTPS_PORT: u16 = 443;

/// Why a call to an admin listener failed.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    /// The request could not be sent, or no whole reply came in time.
    #[error("{url} did not answer: {cause}")]
    Unreachable {
        /// The URL that was called.
        url: String,
        /// What went wrong, such as a refused connection.
        cause: String,
    },
    /// The reply had a status other than 2xx, or was not the expected JSON.
    #[error("{url} answered {status}: {reason}")]
    Refused {
        /// The URL that was called.
        url: String,
        /// The reply's status.
        status: StatusCode,
        /// The start of the reply's text, or a description of it.
        reason: String,
    },
}

impl CallError {
    /// The error for a call to `url` that got no reply.
    pub fn unreachable(url: impl Display, cause: impl Display) -> Self {
        Self::Unreachable {
            url: url.to_string(),
            cause: cause.to_string(),
        }
    }
}

/// Calls admin listeners with the cluster's token. Its clones share their connections.
#[derive(Clone)]
pub struct AdminClient {
    client: Client<Connector, Full<Bytes>>,
    token: Token,
    timeout: Duration,
}

impl AdminClient {
    /// `timeout` limits each call as a whole, from connecting to the last byte of the reply.
    pub fn new(token: Token, timeout: Duration) -> Self {
        let connector = tcp_connector();
        // This client trusts nobody, so any call to an `https` URL fails.
        #[cfg(feature = "tls")]
        let connector = (
            connector,
            tls::trusting(tokio_rustls::rustls::RootCertStore::empty()),
        )
            .into();
        Self::over(connector, token, timeout)
    }

    /// As [`new`](Self::new), for a client that can call `https` URLs too. A listener must show a
    /// certificate for `name`, or without one, for the host in its URL.
    #[cfg(feature = "tls")]
    pub fn with_tls(
        token: Token,
        timeout: Duration,
        config: ClientConfig,
        name: Option<ServerName<'static>>,
    ) -> Self {
        let mut builder = hyper_rustls::HttpsConnectorBuilder::new()
            .with_tls_config(config)
            .https_or_http();
        if let Some(name) = name {
            builder =
                builder.with_server_name_resolver(hyper_rustls::FixedServerNameResolver::new(name));
        }
        Self::over(
            builder.enable_http1().wrap_connector(tcp_connector()),
            token,
            timeout,
        )
    }

    fn over(connector: Connector, token: Token, timeout: Duration) -> Self {
        Self {
            client: Client::builder(TokioExecutor::new()).build(connector),
            token,
            timeout,
        }
    }

    /// Sends a GET, and parses the reply as JSON.
    pub async fn get<T: DeserializeOwned>(&self, url: &str) -> Result<T, CallError> {
        let reply = self.call(url, Request::get(url), Vec::new()).await?;
        parse_reply(url, &reply)
    }

    /// Posts `body` as JSON, and parses the reply as JSON.
    pub async fn post<T: DeserializeOwned>(
        &self,
        url: &str,
        body: &impl Serialize,
    ) -> Result<T, CallError> {
        let body = serde_json::to_vec(body).map_err(|error| CallError::unreachable(url, error))?;
        let head = Request::post(url).header(CONTENT_TYPE, "application/json");
        let reply = self.call(url, head, body).await?;
        parse_reply(url, &reply)
    }

    /// Posts `body` as it is, and returns the reply's body.
    pub async fn post_bytes(&self, url: &str, body: Vec<u8>) -> Result<Bytes, CallError> {
        let head = Request::post(url).header(CONTENT_TYPE, "application/octet-stream");
        self.call(url, head, body).await
    }

    /// Opens a connection of its own that speaks `protocol`.
    pub async fn upgrade(&self, url: &str, protocol: &str) -> Result<TokioIo<Upgraded>, CallError> {
        let head = Request::get(url)
            .header(CONNECTION, "upgrade")
            .header(UPGRADE, protocol);
        let upgrading = async {
            let response = self.send(head, Vec::new()).await?;
            match response.status() {
                StatusCode::SWITCHING_PROTOCOLS => Ok(TokioIo::new(upgrade::on(response).await?)),
                status => Err(format!("it refused {protocol} with {status}").into()),
            }
        };
        self.in_time(url, upgrading).await
    }

    /// Returns the body of a successful reply that came in time.
    async fn call(&self, url: &str, head: Builder, body: Vec<u8>) -> Result<Bytes, CallError> {
        let calling = async {
            let (head, body) = self.send(head, body).await?.into_parts();
            let body = Limited::new(body, MAX_REPLY_BYTES).collect().await?;
            Ok((head.status, body.to_bytes()))
        };
        let (status, body) = self.in_time(url, calling).await?;
        if !status.is_success() {
            return Err(CallError::Refused {
                url: url.to_owned(),
                status,
                reason: reason_for_refusal(&body),
            });
        }
        Ok(body)
    }

    async fn send(&self, head: Builder, body: Vec<u8>) -> Result<Response<Incoming>, AnyError> {
        let head = head.header(AUTHORIZATION, format!("Bearer {}", self.token.reveal()));
        let request = head.body(Full::from(body))?;
        Ok(self.client.request(request).await?)
    }

    async fn in_time<T>(
        &self,
        url: &str,
        call: impl Future<Output = Result<T, AnyError>>,
    ) -> Result<T, CallError> {
        timeout(self.timeout, call)
            .await
            .map_err(|elapsed| CallError::unreachable(url, elapsed))?
            .map_err(|error| CallError::unreachable(url, root_cause(&*error)))
    }
}

fn parse_reply<T: DeserializeOwned>(url: &str, reply: &[u8]) -> Result<T, CallError> {
    serde_json::from_slice(reply).map_err(|error| CallError::Refused {
        url: url.to_owned(),
        status: StatusCode::OK,
        reason: format!("not a calb admin listener ({error})"),
    })
}

fn tcp_connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.enforce_http(!cfg!(feature = "tls"));
    connector
}

fn reason_for_refusal(body: &[u8]) -> String {
    // A likely mistake is to give a site's public port in place of the admin port.
    if body.starts_with(b"<") {
        return "a web page, so this is not a calb admin listener".to_owned();
    }
    let text = String::from_utf8_lossy(body);
    text.trim().chars().take(MAX_REASON_CHARS).collect()
}

/// The message of the innermost error. The outer errors of an HTTP client say little.
pub fn root_cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// Turns `http://host:port` into `host:port`. The port is 80 if the URL has none.
///
/// A URL with another scheme, or with a path other than `/`, is refused.
pub fn authority(url: &str) -> Result<String, String> {
    parse_authority(url, "http", DEFAULT_HTTP_PORT)
        .ok_or_else(|| format!("{url:?} is not of the form http://HOST:PORT"))
}

/// Turns the URL of an admin listener into `http://host:port` or `https://host:port`.
pub fn admin_base(url: &str) -> Result<String, String> {
    match parse_authority(url, "https", DEFAULT_HTTPS_PORT) {
        Some(authority) => Ok(format!("https://{authority}")),
        None => Ok(format!("http://{}", authority(url)?)),
    }
}

fn parse_authority(url: &str, scheme: &str, default_port: u16) -> Option<String> {
    let uri: Uri = url.parse().ok()?;
    let host = uri.host()?;
    if uri.scheme_str() != Some(scheme) || uri.path() != "/" || host.is_empty() {
        return None;
    }

    // `Uri` reports no port both for a missing one and for one that it cannot read. Only the text
    // after the host tells these apart.
    let host_and_port = uri.authority()?.as_str().rsplit('@').next()?;
    let port = match host_and_port.strip_prefix(host)? {
        "" | ":" => default_port,
        _ => uri.port_u16()?,
    };
    Some(format!("{host}:{port}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_needs_a_host_and_any_port_must_be_one() {
        let accepted = [
            ("http://web", "web:80"),
            ("http://web:", "web:80"),
            ("http://1:1/", "1:1"),
            ("http://[::1]", "[::1]:80"),
            ("http://[::1]:/", "[::1]:80"),
        ];
        for (url, expected) in accepted {
            assert_eq!(authority(url).unwrap(), expected);
        }

        let refused = [
            "http://:8080",
            "http://web:80800",
            "http://web:8o8o",
            "http://1:80801",
            "web:80",
        ];
        for url in refused {
            let message = authority(url).unwrap_err();
            assert!(message.contains(url), "{message}");
        }
    }
}
