use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Request};
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;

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
    /// The body.
    pub text: String,
}

/// Sends a GET.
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

    /// Sends it, and panics if no whole response comes.
    pub async fn send(self) -> Reply {
        self.try_send().await.unwrap()
    }

    /// Sends it.
    pub async fn try_send(self) -> anyhow::Result<Reply> {
        let request = self.request.body(Full::new(Bytes::from(self.body)))?;
        let exchange = async {
            let client = Client::builder(TokioExecutor::new()).build_http();
            let (head, body) = client.request(request).await?.into_parts();
            let text = String::from_utf8_lossy(&body.collect().await?.to_bytes()).into_owned();
            Ok(Reply {
                status: head.status.as_u16(),
                headers: head.headers,
                text,
            })
        };
        tokio::time::timeout(Duration::from_secs(60), exchange).await?
    }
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

    /// The cookies set, as a `Cookie` header would return them.
    pub fn cookies(&self) -> String {
        let cookies = self
            .headers
            .get_all("set-cookie")
            .iter()
            .map(|value| value.to_str().unwrap());
        cookies
            .filter_map(|cookie| cookie.split(';').next())
            .collect::<Vec<_>>()
            .join("; ")
    }
}
