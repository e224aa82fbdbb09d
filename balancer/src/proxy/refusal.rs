//! The answers that the balancer gives itself.

use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, Response, StatusCode, Version};

/// For when there is no request to answer through hyper.
pub(super) const HEAD_TOO_SLOW: &[u8] =
    b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";
pub(super) const TOO_MANY_CONNECTIONS: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1\r\ncontent-length: 0\r\n\r\n";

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

    pub(super) fn response(self, version: Version) -> Response<Bytes> {
        let (status, reason) = match self {
            Self::Malformed(reason) => (StatusCode::BAD_REQUEST, reason),
            Self::Unsupported(reason) => (StatusCode::NOT_IMPLEMENTED, reason),
            Self::BodyTooSlow => (
                StatusCode::REQUEST_TIMEOUT,
                "the request's body did not arrive in time",
            ),
            Self::TargetTooLong => (StatusCode::URI_TOO_LONG, "the URL is too long"),
            Self::HeadersTooLarge => (
                StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
                "the headers are too large",
            ),
            Self::NoServer => (StatusCode::SERVICE_UNAVAILABLE, "no server is available"),
            Self::Overloaded => (
                StatusCode::SERVICE_UNAVAILABLE,
                "too many requests are waiting",
            ),
            Self::ServerFailed => (
                StatusCode::BAD_GATEWAY,
                "the server failed before it answered",
            ),
            Self::ServerTooSlow => (
                StatusCode::GATEWAY_TIMEOUT,
                "the server did not answer in time",
            ),
        };
        let mut response = Response::new(format!("{reason}\n").into());
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(
            CONTENT_TYPE,
            HeaderValue::from_static("text/plain; charset=utf-8"),
        );
        if status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        } else if version < Version::HTTP_2
            && (status.is_client_error() || status == StatusCode::NOT_IMPLEMENTED)
        {
            // Where this request ends and the next begins is in doubt.
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }
}
