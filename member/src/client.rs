//! JSON calls to an admin listener. Shared by calb's own crates; not a public interface.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{Method, Request, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Token;

const MAX_REPLY_BYTES: usize = 16 << 20;

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("{url} did not answer: {cause}")]
    Unreachable { url: String, cause: String },
    #[error("{url} answered {status}: {reason}")]
    Refused { url: String, status: StatusCode, reason: String },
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
        Self { client: Client::builder(TokioExecutor::new()).build(connector), token, timeout }
    }

    pub async fn get<T: DeserializeOwned>(&self, url: &str) -> Result<T, CallError> {
        self.call(Method::GET, url, None::<&()>).await
    }

    pub async fn post<T: DeserializeOwned>(&self, url: &str, body: &impl Serialize) -> Result<T, CallError> {
        self.call(Method::POST, url, Some(body)).await
    }

    async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        url: &str,
        body: Option<&impl Serialize>,
    ) -> Result<T, CallError> {
        let body = body.map(serde_json::to_vec).transpose();
        let exchange = async {
            let request = Request::builder()
                .method(method)
                .uri(url)
                .header(AUTHORIZATION, format!("Bearer {}", self.token.reveal()))
                .header(CONTENT_TYPE, "application/json")
                .body(Full::from(body?.unwrap_or_default()))?;
            let (head, body) = self.client.request(request).await?.into_parts();
            let body = Limited::new(body, MAX_REPLY_BYTES).collect().await?.to_bytes();
            Ok::<_, Box<dyn Error + Send + Sync>>((head.status, body))
        };
        let answer =
            tokio::time::timeout(self.timeout, exchange).await.unwrap_or_else(|late| Err(late.into()));
        let (status, body) = answer
            .map_err(|error| CallError::Unreachable { url: url.to_owned(), cause: root_cause(&*error) })?;
        let refused = |reason| CallError::Refused { url: url.to_owned(), status, reason };
        if !status.is_success() {
            return Err(refused(String::from_utf8_lossy(&body).trim().chars().take(300).collect()));
        }
        serde_json::from_slice(&body).map_err(|error| refused(format!("not a calb admin listener ({error})")))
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
    let uri = url.parse::<Uri>().ok().filter(|uri| uri.scheme_str() == Some("http") && uri.path() == "/");
    let authority =
        uri.as_ref().and_then(|uri| Some(format!("{}:{}", uri.host()?, uri.port_u16().unwrap_or(80))));
    authority.ok_or_else(|| format!("{url:?} is not of the form http://HOST:PORT"))
}
