//! The listeners and the threads, which only a restart can change.

use std::net::{Ipv4Addr, SocketAddr};
use std::thread;

use calb_support::listen::ListenAddress;

use super::file::Config;
use super::values::Parsed;

const DEFAULT_PORT: u16 = 8080;
const DEFAULT_ADMIN_PORT: u16 = 8081;

/// The settings that a reload cannot change, with their defaults filled in.
#[derive(Debug, PartialEq)]
pub(crate) struct Fixed {
    /// The listener for plain HTTP. There is none if the main listener speaks TLS.
    pub(crate) plain: Option<SocketAddr>,
    pub(crate) tls: Option<SocketAddr>,
    pub(crate) admin: SocketAddr,
    pub(crate) threads: usize,
}

impl Config {
    pub(crate) fn fixed(&self) -> Fixed {
        let main = given_or_loopback(&self.listen, DEFAULT_PORT);
        let mut fixed = Fixed {
            plain: Some(main),
            tls: None,
            admin: given_or_loopback(&self.admin_listen, DEFAULT_ADMIN_PORT),
            threads: match self.threads {
                0 => thread::available_parallelism().map_or(1, usize::from),
                threads => threads as usize,
            },
        };

        if let Some(tls) = &self.tls {
            match tls.listen {
                Some(Parsed(ListenAddress(address))) => fixed.tls = Some(address),
                None => {
                    fixed.plain = None;
                    fixed.tls = Some(main);
                }
            }
        }
        fixed
    }
}

/// The default is loopback, so that nothing is open to the network unless somebody asked for that.
fn given_or_loopback(given: &Option<Parsed<ListenAddress>>, default_port: u16) -> SocketAddr {
    match given {
        Some(Parsed(ListenAddress(address))) => *address,
        None => SocketAddr::from((Ipv4Addr::LOCALHOST, default_port)),
    }
}

impl Fixed {
    /// The address of each listener, with the name of its role.
    pub(super) fn listeners(&self) -> Vec<(&'static str, SocketAddr)> {
        let plain = self.plain.map(|address| ("http", address));
        let tls = self.tls.map(|address| ("https", address));
        let admin = Some(("admin", self.admin));
        [plain, tls, admin].into_iter().flatten().collect()
    }
}
