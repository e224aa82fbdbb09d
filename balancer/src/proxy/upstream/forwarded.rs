//! The head that a server gets for a client's request.
//!
//! The client's fields are passed on, except those that concern only its connection to us and those
//! that it has no right to set. We add the framing, the options of our own connection, and where
//! the request came from.

use std::net::SocketAddr;

use calb_wire::{Settlement, hint};

use crate::config::Config;
use crate::proxy::message::{Name, Output, RequestHead, Version};
use crate::proxy::peer::Peer;
use crate::proxy::request_id;

/// Room for the fields that we add, so that most heads are written with one allocation.
const ADDED_BYTES: usize = 320;

/// All that goes into the head, apart from what depends on the server.
#[derive(Clone, Copy)]
pub(crate) struct Forwarded<'a> {
    pub(crate) head: &'a RequestHead,
    pub(crate) peer: &'a Peer,
    pub(crate) id: &'a [u8],
    pub(crate) config: &'a Config,
    /// This goes with the request for hints, if there is one.
    pub(crate) settlement: Option<Settlement>,
}

impl Forwarded<'_> {
    /// Writes the head for the server at `address`. A member is asked for hints by its `instance`.
    pub(crate) fn write(&self, output: &mut Output, address: SocketAddr, instance: Option<&str>) {
        let rules = &self.config.headers.request;
        if rules.is_empty() {
            return self.write_without_rules(output, address, instance);
        }
        let mut draft = Output::default();
        self.write_without_rules(&mut draft, address, instance);
        output.push_text(&rules.apply(draft.as_one_piece().unwrap_or_default()));
    }

    fn write_without_rules(
        &self,
        output: &mut Output,
        address: SocketAddr,
        instance: Option<&str>,
    ) {
        let head = self.head;
        output.reserve(head.fields.text().len() + ADDED_BYTES, 0);
        output.push_text(head.method.as_str().as_bytes());
        output.push_text(b" ");
        output.push_text(head.target.as_bytes());
        output.push_text(b" HTTP/1.1\r\n");

        let host = head.host();
        match host {
            Some(host) => output.push_field(b"host", host),
            // Such a client need not name a host, but we speak HTTP/1.1, which requires one.
            None if head.version != Version::Http11 => {
                output.push_field(b"host", address.to_string().as_bytes());
            }
            None => {}
        }

        let is_trusted = self.config.trusts(self.peer.address);
        self.copy_fields(output, is_trusted);
        self.write_framing(output);
        self.write_connection_options(output);
        self.write_origin(output, host, is_trusted);
        self.write_via(output);
        output.push_field(request_id::HEADER.as_bytes(), self.id);
        if let Some(instance) = instance {
            self.ask_for_hints(output, instance);
        }
        output.push_text(b"\r\n");
    }

    /// Copies the fields that no other step writes.
    fn copy_fields(&self, output: &mut Output, is_trusted: bool) {
        for field in self.head.fields.iter() {
            let is_copied = match field.kind {
                Name::Other => true,
                Name::Host | Name::ContentLength | Name::RequestId | Name::ForwardedFor => false,
                Name::Expect => self.head.version != Version::Http10,
                kind if kind.claims_origin() => is_trusted,
                kind => !kind.is_hop_by_hop(),
            };
            if is_copied {
                output.push_field(field.name, field.value);
            }
        }
    }

    /// States how the body will be sent. That follows from how we read the body, and is never
    /// copied from the client's fields, so the server cannot find the body's end elsewhere than we.
    fn write_framing(&self, output: &mut Output) {
        match self.head.framing.remaining() {
            Some(0) if !self.head.fields.has(Name::ContentLength) => {}
            Some(length) => output.push_length(length),
            None => output.push_field(b"transfer-encoding", b"chunked"),
        }
    }

    /// Repeats the hop-by-hop wishes of the client that need the server's part.
    fn write_connection_options(&self, output: &mut Output) {
        let fields = &self.head.fields;
        if self.head.wants_upgrade() {
            for protocols in fields.values(Name::Upgrade) {
                output.push_field(b"upgrade", protocols);
            }
            output.push_field(b"connection", b"upgrade");
        } else if fields.lists(Name::Te, "trailers") {
            output.push_field(b"te", b"trailers");
            output.push_field(b"connection", b"te");
        }
    }

    /// Writes the `X-Forwarded-*` fields. A trusted proxy's own protocol and host have been copied
    /// already, and its list of addresses is extended.
    fn write_origin(&self, output: &mut Output, host: Option<&[u8]>, is_trusted: bool) {
        let fields = &self.head.fields;
        output.push_text(b"x-forwarded-for: ");
        if is_trusted {
            for addresses in fields.values(Name::ForwardedFor) {
                output.push_text(addresses);
                output.push_text(b", ");
            }
        }
        output.push_text(self.peer.address_text.as_bytes());
        output.push_text(b"\r\n");

        if !(is_trusted && fields.has(Name::ForwardedProto)) {
            let scheme = if self.peer.is_tls { "https" } else { "http" };
            output.push_field(b"x-forwarded-proto", scheme.as_bytes());
        }
        if let Some(host) = host
            && !(is_trusted && fields.has(Name::ForwardedHost))
        {
            output.push_field(b"x-forwarded-host", host);
        }
    }

    fn ask_for_hints(&self, output: &mut Output, instance: &str) {
        output.push_text(hint::HEADER.as_str().as_bytes());
        output.push_text(b": ");
        output.push_text(instance.as_bytes());
        if let Some(Settlement(number)) = self.settlement {
            output.push_text(b";");
            output.push_text(itoa::Buffer::new().format(number).as_bytes());
        }
        output.push_text(b"\r\n");
    }

    fn write_via(&self, output: &mut Output) {
        if self.config.via == Some(false) {
            return;
        }
        let via = match self.head.version {
            Version::Http10 => "1.0 calb",
            Version::Http11 => "1.1 calb",
            Version::Http2 => "2 calb",
        };
        output.push_field(b"via", via.as_bytes());
    }
}
