//! An HTTP client that reads each response whole.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Request};
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;

/// Turns a server that never answers into a failed test instead of one that hangs.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// An HTTP request being put together. Each goes over a connection of its own.
pub struct Call {
    request: http::request::Builder,
    body: String,
}

/// A whole response.
#[derive(Debug)]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The headers.
    pub headers: HeaderMap,
    /// The body, with any bytes that are not UTF-8 replaced.
    pub text: String,
}

/// Sends a GET, and panics if no whole response comes.
pub async fn get(url: impl AsRef<str>) -> Reply {
    Call::new("GET", url).send().await
}

/// Starts a POST of `body`.
pub fn post(url: impl AsRef<str>, body: impl ToString) -> Call {
    Call::new("POST", url).body(body)
}

impl Call {
    /// Starts a request.
    pub fn new(method: &str, url: impl AsRef<str>) -> Self {
        Self {
            request: Request::builder().method(method).uri(url.as_ref()),
            body: String::new(),
        }
    }

    /// Adds a header.
    pub fn header(self, name: &str, value: &str) -> Self {
        Self {
            request: self.request.header(name, value),
            ..self
        }
    }

    /// Adds a bearer token.
    pub fn token(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    /// Sets the body.
    pub fn body(self, body: impl ToString) -> Self {
        Self {
            body: body.to_string(),
            ..self
        }
    }

    /// Sends the request, and panics if no whole response comes.
    pub async fn send(self) -> Reply {
        self.try_send().await.unwrap()
    }

    /// Sends the request, and returns an error if no whole response comes.
    pub async fn try_send(self) -> anyhow::Result<Reply> {
        let body = Full::new(Bytes::from(self.body));
        let request = self.request.body(body)?;
        tokio::time::timeout(TIME_LIMIT, exchange(request)).await?
    }
}

async fn exchange(request: Request<Full<Bytes>>) -> anyhow::Result<Reply> {
    // A new client has an empty pool, so it opens a new connection.
    let client = Client::builder(TokioExecutor::new()).build_http();
    let (head, body) = client.request(request).await?.into_parts();
    let bytes = body.collect().await?.to_bytes();
    Ok(Reply {
        status: head.status.as_u16(),
        headers: head.headers,
        text: String::from_utf8_lossy(&bytes).into_owned(),
    })
}

impl Reply {
    /// The body as JSON.
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.text).unwrap_or_else(|error| panic!("{error}: {}", self.text))
    }

    /// A header's first value.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// The cookies that this response sets, as the value of a `Cookie` header that returns them.
    pub fn cookies(&self) -> String {
        let mut pairs = Vec::new();
        for header in self.headers.get_all("set-cookie") {
            let cookie = header.to_str().unwrap();
            // Attributes such as `Path` follow the first semicolon.
            let name_and_value = cookie.split(';').next().unwrap();
            pairs.push(name_and_value);
        }
        pairs.join("; ")
    }
}
