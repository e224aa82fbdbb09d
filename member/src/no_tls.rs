//! Stands in for `tls.rs` in a build without that feature. No `Tls` can exist there.

use std::time::Duration;

use calb_wire::Token;
use calb_wire::client::AdminClient;
use calb_wire::listener::TlsAcceptor;

pub(crate) enum Tls {}

impl Tls {
    pub(crate) fn acceptor(&self) -> Option<TlsAcceptor> {
        match *self {}
    }

    pub(crate) fn client(&self, _: Token, _: Duration, _: bool) -> AdminClient {
        match *self {}
    }
}
