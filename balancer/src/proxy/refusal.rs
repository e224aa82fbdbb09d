//! The error responses that the balancer makes itself.

use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, Response, StatusCode, Version};

// These two are written straight to the socket, because hyper has no request to answer yet.
pub(super) const HEAD_TOO_SLOW: &[u8] = b"HTTP/1.1 408 Request Timeout\r\n\
    connection: close\r\n\
    content-length: 0\r\n\
    \r\n";
pub(super) const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    connection: close\r\n\
    retry-after: 1\r\n\
    content-length: 0\r\n\
    \r\n";

/// Why a request gets no response from a server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Refusal {
    Malformed(&'static str),
    Unsupported(&'static str),
    BodyTooSlow,
    TargetTooLong,
    HeadersTooLarge,
    NoServer,
    Overloaded,
    ServerFailed,
    ServerTooSlow,
}

impl Refusal {
    pub(super) const BROKEN_BODY: Self =
        Self::Malformed("the request's body is cut short or malformed");

    /// The response for a client that speaks `version`.
    pub(super) fn response(self, version: Version) -> Response<Bytes> {
        let status = self.status();
        let body = format!("{}\n", self.reason());
        let mut response = Response::new(Bytes::from(body));
        *response.status_mut() = status;

        let headers = response.headers_mut();
        let plain_text = HeaderValue::from_static("text/plain; charset=utf-8");
        headers.insert(CONTENT_TYPE, plain_text);

        let is_bad_request = status.is_client_error() || status == StatusCode::NOT_IMPLEMENTED;
        if status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        } else if is_bad_request && version < Version::HTTP_2 {
            // In HTTP/1 we cannot be sure where a bad request ends and the next one begins.
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }

    fn status(self) -> StatusCode {
        match self {
            Self::Malformed(_) => StatusCode::BAD_REQUEST,
            Self::Unsupported(_) => StatusCode::NOT_IMPLEMENTED,
            Self::BodyTooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::TargetTooLong => StatusCode::URI_TOO_LONG,
            Self::HeadersTooLarge => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            Self::NoServer | Self::Overloaded => StatusCode::SERVICE_UNAVAILABLE,
            Self::ServerFailed => StatusCode::BAD_GATEWAY,
            Self::ServerTooSlow => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    fn reason(self) -> &'static str {
        match self {
            Self::Malformed(reason) | Self::Unsupported(reason) => reason,
            Self::BodyTooSlow => "the request's body did not arrive in time",
            Self::TargetTooLong => "the URL is too long",
            Self::HeadersTooLarge => "the headers are too large",
            Self::NoServer => "no server is available",
            Self::Overloaded => "too many requests are waiting",
            Self::ServerFailed => "the server failed before it answered",
            Self::ServerTooSlow => "the server did not answer in time",
        }
    }
}
