//! The sockets that the balancer listens on.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tokio::net::{TcpListener, TcpSocket};

use crate::config::Fixed;

/// How many connections the kernel keeps waiting for us to accept. When there are more, it ignores
/// new ones, and their clients try again only after a second.
const BACKLOG: u32 = 4096;

/// What a listener is known by from one process to the next.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ListenerId {
    role: String,
    /// The address in the settings, whose port may be 0.
    configured: SocketAddr,
}

/// A listening socket on its way to or from another process.
pub(super) struct PassedSocket {
    pub(super) id: ListenerId,
    pub(super) socket: OwnedFd,
}

pub(super) struct Listener {
    id: ListenerId,
    pub(super) socket: TcpListener,
}

pub(super) struct Listeners {
    pub(super) plain: Option<Listener>,
    pub(super) tls: Option<Listener>,
    pub(super) admin: Listener,
}

impl Listeners {
    /// Listens where `fixed` says, on the `inherited` sockets as far as those fit. Any others among
    /// them are closed.
    pub(super) fn open(fixed: &Fixed, mut inherited: Vec<PassedSocket>) -> Result<Self> {
        let mut open = |role, address| Listener::open(role, address, &mut inherited);
        Ok(Self {
            plain: fixed
                .plain
                .map(|address| open("http", address))
                .transpose()?,
            tls: fixed
                .tls
                .map(|address| open("https", address))
                .transpose()?,
            admin: open("admin", fixed.admin)?,
        })
    }

    /// Second handles to all the sockets, for a successor.
    pub(super) fn duplicate(&self) -> io::Result<Vec<PassedSocket>> {
        let mut duplicates = Vec::new();
        for listener in self.plain.iter().chain(&self.tls).chain([&self.admin]) {
            duplicates.push(PassedSocket {
                id: listener.id.clone(),
                socket: listener.socket.as_fd().try_clone_to_owned()?,
            });
        }
        Ok(duplicates)
    }
}

impl Listener {
    fn open(role: &str, configured: SocketAddr, inherited: &mut Vec<PassedSocket>) -> Result<Self> {
        let id = ListenerId {
            role: role.to_owned(),
            configured,
        };
        // A fixed address may have changed its role, as when the main listener begins to speak TLS.
        let fits = |passed: &PassedSocket| match configured.port() {
            0 => passed.id == id,
            _ => passed.id.configured == configured,
        };
        let socket = match inherited.iter().position(fits) {
            Some(position) => TcpListener::from_std(inherited.remove(position).socket.into()),
            None => bind(configured),
        };
        let socket = socket.with_context(|| format!("cannot listen on {configured}"))?;
        Ok(Self { id, socket })
    }

    pub(super) fn url(&self, scheme: &str) -> Option<String> {
        let address = self.socket.local_addr().ok()?;
        Some(format!("{scheme}://{address}"))
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // Otherwise a restart would have to wait for the last process's connections to time out.
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}
