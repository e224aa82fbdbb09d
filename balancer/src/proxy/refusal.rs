//! The error responses that the balancer makes itself.

use std::fmt::Display;

use http::StatusCode;

use super::message::Flaw;

/// Defines [`Cause`] from one row for each: its name, its status and its explanation.
macro_rules! causes {
    ($($cause:ident: $name:literal, $status:ident, $explanation:literal;)*) => {
        /// Why the balancer answers a request itself. The logs and the metrics show its name.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(super) enum Cause {
            $($cause,)*
        }

        impl Cause {
            /// In the order of their numbers.
            pub(super) const ALL: &[Self] = &[$(Self::$cause,)*];

            pub(super) fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }

            pub(super) fn status(self) -> StatusCode {
                [$(StatusCode::$status,)*][self as usize]
            }

            /// What the client is told. That must not give away anything about the servers.
            fn explanation(self) -> &'static str {
                [$($explanation,)*][self as usize]
            }
        }
    };
}

causes! {
    MalformedRequest: "malformed-request", BAD_REQUEST, "the request is malformed";
    UnsupportedRequest: "unsupported-request", NOT_IMPLEMENTED, "the request is not supported";
    TargetTooLong: "url-too-long", URI_TOO_LONG, "the URL is too long";
    HeadersTooLarge: "headers-too-large", REQUEST_HEADER_FIELDS_TOO_LARGE,
        "the headers are too large";
    HeadTooSlow: "head-timeout", REQUEST_TIMEOUT, "the request's head did not arrive in time";
    BodyTooSlow: "body-timeout", REQUEST_TIMEOUT, "the request's body did not arrive in time";
    TooManyConnections: "too-many-connections", SERVICE_UNAVAILABLE,
        "there are too many connections";
    TooManyRequests: "too-many-requests", SERVICE_UNAVAILABLE, "too many requests are waiting";
    NoServer: "no-server", SERVICE_UNAVAILABLE, "no server is available";
    NoFreeConnection: "no-free-connection", SERVICE_UNAVAILABLE, "too many requests are waiting";
    ServerUnreachable: "server-unreachable", SERVICE_UNAVAILABLE, "no server is available";
    ServerTls: "server-tls", BAD_GATEWAY, "there is no secure connection to the server";
    ServerFailed: "server-failed", BAD_GATEWAY, "the server failed before it answered";
    MalformedResponse: "malformed-response", BAD_GATEWAY, "the server's response is malformed";
    ServerTooSlow: "server-timeout", GATEWAY_TIMEOUT, "the server did not answer in time";
}

impl Cause {
    /// Whether the request is at fault, and not the balancer or a server.
    pub(super) fn is_clients_fault(self) -> bool {
        self.status().is_client_error() || self == Self::UnsupportedRequest
    }
}

/// Why a request gets no response from a server.
#[derive(Debug, Clone)]
pub(super) struct Refusal {
    pub(super) cause: Cause,
    /// What exactly went wrong, for the log.
    pub(super) detail: String,
}

impl Refusal {
    pub(super) fn new(cause: Cause, detail: impl Display) -> Self {
        Self {
            cause,
            detail: detail.to_string(),
        }
    }

    /// The text of the response's body. A client at fault is given the detail too.
    pub(super) fn body(&self) -> String {
        if self.cause.is_clients_fault() {
            format!("{}\n", self.detail)
        } else {
            format!("{}\n", self.cause.explanation())
        }
    }

    /// The text of the response's head, without the empty line that ends it.
    pub(super) fn head(&self) -> String {
        let status = self.cause.status();
        let length = self.body().len();
        let mut head = format!(
            "HTTP/1.1 {status}\r\n\
             content-type: text/plain; charset=utf-8\r\n\
             content-length: {length}\r\n"
        );
        if status == StatusCode::SERVICE_UNAVAILABLE {
            head.push_str("retry-after: 1\r\n");
        }
        head
    }
}

impl From<Cause> for Refusal {
    fn from(cause: Cause) -> Self {
        Self::new(cause, cause.explanation())
    }
}

/// The refusal of a request that has this flaw.
impl From<Flaw> for Refusal {
    fn from(flaw: Flaw) -> Self {
        let cause = match flaw {
            Flaw::Malformed(_) | Flaw::CutShort => Cause::MalformedRequest,
            Flaw::Unsupported(_) => Cause::UnsupportedRequest,
            Flaw::TargetTooLong => Cause::TargetTooLong,
            Flaw::FieldsTooLarge => Cause::HeadersTooLarge,
        };
        Self::new(cause, flaw)
    }
}
