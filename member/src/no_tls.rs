//! Stands in for `tls/` in a build without that feature. No `Tls` can exist there.

use std::time::Duration;

use calb_wire::Token;
use calb_wire::client::AdminClient;
use tokio::net::TcpListener;

pub(crate) enum Tls {}

impl Tls {
    pub(crate) fn acceptor(&self) -> Option<Self> {
        match *self {}
    }

    pub(crate) fn client(&self, _: Token, _: Duration, _: bool) -> AdminClient {
        match *self {}
    }
}

pub(crate) fn listen(_: TcpListener, acceptor: Tls) -> TcpListener {
    match acceptor {}
}
