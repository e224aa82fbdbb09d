//! Calls to an admin listener. Shared by calb's own crates; not a public interface.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Method, Request, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::token::Token;

const MAX_REPLY_BYTES: usize = 16 << 20;

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("{url} did not answer: {cause}")]
    Unreachable { url: String, cause: String },
    #[error("{url} answered {status}: {reason}")]
    Refused {
        url: String,
        status: StatusCode,
        reason: String,
    },
}

#[derive(Clone)]
pub struct AdminClient {
    client: Client<HttpConnector, Full<Bytes>>,
    token: Token,
    timeout: Duration,
}

impl AdminClient {
    pub fn new(token: Token, timeout: Duration) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        Self {
            client: Client::builder(TokioExecutor::new()).build(connector),
            token,
            timeout,
        }
    }

    pub async fn get<T: DeserializeOwned>(&self, url: &str) -> Result<T, CallError> {
        self.call(Method::GET, url, None::<&()>).await
    }

    pub async fn post<T: DeserializeOwned>(
        &self,
        url: &str,
        body: &impl Serialize,
    ) -> Result<T, CallError> {
        self.call(Method::POST, url, Some(body)).await
    }

    async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        url: &str,
        body: Option<&impl Serialize>,
    ) -> Result<T, CallError> {
        let malformed = |cause: String| CallError::Unreachable {
            url: url.to_owned(),
            cause,
        };
        let body = body
            .map(serde_json::to_vec)
            .transpose()
            .map_err(|error| malformed(error.to_string()))?;
        let uri = url
            .parse::<Uri>()
            .map_err(|error| malformed(error.to_string()))?;
        let reply = self
            .exchange(method, &uri, "application/json", body.unwrap_or_default())
            .await?;
        serde_json::from_slice(&reply).map_err(|error| CallError::Refused {
            url: url.to_owned(),
            status: StatusCode::OK,
            reason: format!("not a calb admin listener ({error})"),
        })
    }

    pub async fn post_bytes(&self, url: &Uri, body: Vec<u8>) -> Result<Bytes, CallError> {
        self.exchange(Method::POST, url, "application/octet-stream", body)
            .await
    }

    async fn exchange(
        &self,
        method: Method,
        url: &Uri,
        kind: &'static str,
        body: Vec<u8>,
    ) -> Result<Bytes, CallError> {
        let exchange = async {
            let request = Request::builder()
                .method(method)
                .uri(url)
                .header(AUTHORIZATION, format!("Bearer {}", self.token.reveal()))
                .header(CONTENT_TYPE, HeaderValue::from_static(kind))
                .body(Full::from(body))?;
            let (head, body) = self.client.request(request).await?.into_parts();
            let body = Limited::new(body, MAX_REPLY_BYTES)
                .collect()
                .await?
                .to_bytes();
            Ok::<_, Box<dyn Error + Send + Sync>>((head.status, body))
        };
        let answer = tokio::time::timeout(self.timeout, exchange)
            .await
            .unwrap_or_else(|late| Err(late.into()));
        let (status, body) = answer.map_err(|error| CallError::Unreachable {
            url: url.to_string(),
            cause: root_cause(&*error),
        })?;
        if !status.is_success() {
            let reason = match body.starts_with(b"<") {
                true => "a web page, so this is not a calb admin listener".to_owned(),
                false => String::from_utf8_lossy(&body)
                    .trim()
                    .chars()
                    .take(300)
                    .collect(),
            };
            return Err(CallError::Refused {
                url: url.to_string(),
                status,
                reason,
            });
        }
        Ok(body)
    }
}

/// The innermost error's message: the outer ones of an HTTP client say little.
pub fn root_cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// `http://host:port` as its `host:port`.
pub fn authority(url: &str) -> Result<String, String> {
    let uri = url
        .parse::<Uri>()
        .ok()
        .filter(|uri| uri.scheme_str() == Some("http") && uri.path() == "/");
    let authority = uri.as_ref().and_then(|uri| {
        let host = uri.host().filter(|host| !host.is_empty())?;
        // `Uri` takes a port that it cannot read for none.
        let after_host = uri
            .authority()?
            .as_str()
            .rsplit('@')
            .next()?
            .strip_prefix(host)?;
        let port = if matches!(after_host, "" | ":") {
            80
        } else {
            uri.port_u16()?
        };
        Some(format!("{host}:{port}"))
    });
    authority.ok_or_else(|| format!("{url:?} is not of the form http://HOST:PORT"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_needs_a_host_and_any_port_must_be_one() {
        for (url, expected) in [
            ("http://web", "web:80"),
            ("http://web:", "web:80"),
            ("http://1:1/", "1:1"),
            ("http://[::1]", "[::1]:80"),
            ("http://[::1]:/", "[::1]:80"),
        ] {
            assert_eq!(authority(url).unwrap(), expected);
        }
        for url in [
            "http://:8080",
            "http://web:80800",
            "http://web:8o8o",
            "http://1:80801",
            "web:80",
        ] {
            assert!(authority(url).unwrap_err().contains(url));
        }
    }
}
