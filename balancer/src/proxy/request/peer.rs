//! Who is at the other end of a client's connection.

use std::net::IpAddr;

use crate::config::Config;

pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    /// The address is formatted once for the connection, and not for each request.
    pub(super) address_text: String,
    pub(super) is_tls: bool,
}

impl Peer {
    pub(crate) fn new(address: IpAddr, is_tls: bool) -> Self {
        Self {
            address,
            address_text: address.to_string(),
            is_tls,
        }
    }

    /// Whether this is a proxy that may tell servers where its requests came from.
    pub(super) fn is_trusted(&self, config: &Config) -> bool {
        config
            .trusted_proxies
            .iter()
            .any(|network| network.0.0.contains(&self.address))
    }
}
