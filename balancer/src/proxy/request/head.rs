//! The head that a server gets for a client's request.
//!
//! It is written once, as HTTP/1.1 text, and each attempt sends a copy. The client's fields are
//! passed on, except those that concern only its connection to us and those that it has no right
//! to set. We add the framing, the options of our own connection, and where the request came from.

use std::io::Write;

use http::header::{CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, TE, UPGRADE};
use http::request::Parts;
use http::uri::PathAndQuery;
use http::{HeaderName, HeaderValue, Version};

use super::check::{check_request, take_host};
use super::peer::Peer;
use super::raw_head::RawHead;
use crate::config::Config;
use crate::proxy::headers::{claims_origin, has_token, is_hop_by_hop, write_field};
use crate::proxy::refusal::Refusal;

const X_FORWARDED_FOR: &str = "x-forwarded-for";
const X_FORWARDED_HOST: &str = "x-forwarded-host";
const X_FORWARDED_PROTO: &str = "x-forwarded-proto";

/// Most heads fit in this, and so are written with one allocation.
const INITIAL_CAPACITY: usize = 512;

pub(crate) struct RequestHead {
    /// The head without its closing empty line, so that each attempt can add the fields that
    /// depend on its server.
    pub(crate) text: Vec<u8>,
    /// An HTTP/1.0 client need not name a host.
    pub(crate) has_host: bool,
    pub(crate) is_chunked: bool,
    pub(crate) wants_upgrade: bool,
    /// Whether the client waits for `100 Continue` before it sends the body.
    pub(crate) expects_continue: bool,
}

impl RequestHead {
    /// Checks the client's `head`, and writes the server's. The URL in `head` is left as a path
    /// and query. `length` is the length of the body, if that is known.
    pub(crate) fn prepare(
        head: &mut Parts,
        length: Option<u64>,
        peer: &Peer,
        raw_head: &RawHead,
        config: &Config,
    ) -> Result<Self, Refusal> {
        check_request(head, raw_head, config)?;
        let host = take_host(head)?;

        let mut writer = HeadWriter {
            head,
            is_trusted: peer.is_trusted(config),
            has_connection_options: head.headers.contains_key(CONNECTION),
            text: Vec::with_capacity(INITIAL_CAPACITY),
        };
        writer.write_request_line();
        if let Some(host) = &host {
            writer.write_field("host", host.as_bytes());
        }
        let found = writer.copy_fields();
        writer.write_framing(length, found.has_length);
        let upgrade = writer.requested_upgrade();
        writer.write_connection_options(upgrade, found.takes_trailers);
        writer.write_origin(peer, host.as_ref(), &found.forwarded_for);
        writer.write_via();

        Ok(Self {
            text: writer.text,
            has_host: host.is_some(),
            is_chunked: length.is_none(),
            wants_upgrade: upgrade.is_some(),
            expects_continue: found.expects_continue && length != Some(0),
        })
    }
}

struct HeadWriter<'a> {
    /// The client's head.
    head: &'a Parts,
    /// Whether the client is a trusted proxy.
    is_trusted: bool,
    /// Whether the head has a `Connection` field. Most have none, and are spared looking into it.
    has_connection_options: bool,
    text: Vec<u8>,
}

/// What the later steps need to know of the client's fields.
#[derive(Default)]
struct Found {
    has_length: bool,
    takes_trailers: bool,
    expects_continue: bool,
    /// The addresses that a trusted proxy gave, each followed by a comma and a space.
    forwarded_for: Vec<u8>,
}

impl<'a> HeadWriter<'a> {
    fn write_request_line(&mut self) {
        let method = self.head.method.as_str();
        let target = self.head.uri.path_and_query();
        let target = target.map_or("/", PathAndQuery::as_str);

        self.text.extend_from_slice(method.as_bytes());
        self.text.push(b' ');
        self.text.extend_from_slice(target.as_bytes());
        self.text.extend_from_slice(b" HTTP/1.1\r\n");
    }

    /// Copies the fields that are passed on, and notes those that another step writes.
    fn copy_fields(&mut self) -> Found {
        let head = self.head;
        let mut found = Found::default();
        let mut cookies = Vec::new();

        for (name, value) in &head.headers {
            let value = value.as_bytes();
            match *name {
                HOST => {}
                CONTENT_LENGTH => found.has_length = true,
                TE => found.takes_trailers = has_token(&head.headers, &TE, "trailers"),
                _ if self.is_withheld(name) => {}
                // HTTP/1.0 has no interim responses, so such a client cannot be waiting for one.
                EXPECT if head.version == Version::HTTP_10 => {}
                // HTTP/2 may send each cookie as a field, but HTTP/1.1 allows only one field.
                COOKIE if head.version == Version::HTTP_2 => cookies.push(value),
                _ if self.is_trusted && name == X_FORWARDED_FOR => {
                    found.forwarded_for.extend([value, b", "].concat());
                }
                _ => {
                    if name == EXPECT && value.eq_ignore_ascii_case(b"100-continue") {
                        found.expects_continue = true;
                    }
                    self.write_field(name.as_str(), value);
                }
            }
        }

        if !cookies.is_empty() {
            self.write_field("cookie", &cookies.join(&b"; "[..]));
        }
        found
    }

    /// Whether a field of the client's must not reach the server.
    fn is_withheld(&self, name: &HeaderName) -> bool {
        is_hop_by_hop(name)
            || self.has_connection_option(name.as_str())
            || (!self.is_trusted && claims_origin(name))
    }

    /// Whether the client's `Connection` field lists `option`. Listing the name of another field
    /// there makes that field hop-by-hop.
    fn has_connection_option(&self, option: &str) -> bool {
        self.has_connection_options && has_token(&self.head.headers, &CONNECTION, option)
    }

    /// States how the body will be sent. That follows from how hyper reads the body, and is never
    /// copied from the client's fields, so the server cannot find the body's end elsewhere than we.
    fn write_framing(&mut self, length: Option<u64>, client_stated_length: bool) {
        let Some(length) = length else {
            self.write_field("transfer-encoding", b"chunked");
            return;
        };
        if client_stated_length || length > 0 {
            _ = write!(self.text, "content-length: {length}\r\n");
        }
    }

    /// The protocol that the client asks to switch to, if we allow it.
    fn requested_upgrade(&self) -> Option<&'a HeaderValue> {
        if self.head.version != Version::HTTP_11 || !self.has_connection_option("upgrade") {
            return None;
        }
        // HTTP/2 requests inside a tunnel would get past the routing and our checks.
        if has_token(&self.head.headers, &UPGRADE, "h2c") {
            return None;
        }
        self.head.headers.get(UPGRADE)
    }

    /// Repeats the hop-by-hop wishes of the client that need the server's part.
    fn write_connection_options(&mut self, upgrade: Option<&HeaderValue>, takes_trailers: bool) {
        if let Some(protocol) = upgrade {
            self.write_field("upgrade", protocol.as_bytes());
            self.write_field("connection", b"upgrade");
        } else if takes_trailers {
            self.write_field("te", b"trailers");
            self.write_field("connection", b"te");
        }
    }

    /// Writes the `X-Forwarded-*` fields. A trusted proxy's own protocol and host have been copied
    /// already, and its list of addresses is extended.
    fn write_origin(&mut self, peer: &Peer, host: Option<&HeaderValue>, earlier_addresses: &[u8]) {
        self.text.extend_from_slice(b"x-forwarded-for: ");
        self.text.extend_from_slice(earlier_addresses);
        self.text.extend_from_slice(peer.address_text.as_bytes());
        self.text.extend_from_slice(b"\r\n");

        if !self.is_set_by_trusted_proxy(X_FORWARDED_PROTO) {
            let scheme = if peer.is_tls { "https" } else { "http" };
            self.write_field(X_FORWARDED_PROTO, scheme.as_bytes());
        }
        if let Some(host) = host
            && !self.is_set_by_trusted_proxy(X_FORWARDED_HOST)
        {
            self.write_field(X_FORWARDED_HOST, host.as_bytes());
        }
    }

    fn is_set_by_trusted_proxy(&self, name: &str) -> bool {
        self.is_trusted && self.head.headers.contains_key(name)
    }

    fn write_via(&mut self) {
        let via = match self.head.version {
            Version::HTTP_10 => "1.0 calb",
            Version::HTTP_2 => "2 calb",
            _ => "1.1 calb",
        };
        self.write_field("via", via.as_bytes());
    }

    fn write_field(&mut self, name: &str, value: &[u8]) {
        write_field(&mut self.text, name, value);
    }
}
