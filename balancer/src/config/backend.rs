//! The file's `[[backends]]`: servers that do not register themselves.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use serde::Deserialize;

use super::values::{HostPort, Parsed, number};

#[derive(Clone, Deserialize)]
#[serde(try_from = "BackendTable")]
pub(crate) struct Backend {
    /// Its `host:port` or the name of its SRV records, as it was written.
    pub(crate) name: String,
    pub(crate) resolve: Resolve,
    pub(crate) weight: u32,
    /// Whether it gets requests only while no other server is up.
    pub(crate) is_backup: bool,
    /// The `jvmRoute` of its sessions.
    pub(crate) route: Option<String>,
}

/// What a backend's name stands for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Resolve {
    /// One server, at any of the name's addresses.
    #[default]
    One,
    /// A server at each of its A and AAAA records.
    All,
    /// A server for each of its SRV records.
    Srv,
}

impl Backend {
    pub(super) fn new(HostPort(name): HostPort) -> Self {
        Self {
            name,
            resolve: Resolve::One,
            weight: default_weight(),
            is_backup: false,
            route: None,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BackendTable {
    address: Parsed<Address>,
    #[serde(default)]
    resolve: Resolve,
    #[serde(default = "default_weight", deserialize_with = "number::<_, 1, 1000>")]
    weight: u32,
    #[serde(default)]
    backup: bool,
    route: Option<Parsed<String>>,
}

fn default_weight() -> u32 {
    1
}

enum Address {
    HostPort(HostPort),
    /// The name of SRV records, which give the ports themselves.
    Service(String),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.starts_with('_') && !text.contains(':') {
            return Ok(Self::Service(text.to_owned()));
        }
        text.parse().map(Self::HostPort)
    }
}

impl TryFrom<BackendTable> for Backend {
    type Error = String;

    fn try_from(table: BackendTable) -> Result<Self, String> {
        let resolve = table.resolve;
        let name = match table.address.0 {
            Address::Service(name) if resolve == Resolve::Srv => name,
            Address::Service(name) => {
                return Err(format!("address {name:?} needs resolve = \"srv\""));
            }
            Address::HostPort(HostPort(name)) if resolve == Resolve::Srv => {
                return Err(format!(
                    "address {name:?} is no SRV name, such as _http._tcp.app"
                ));
            }
            Address::HostPort(HostPort(name)) => name,
        };
        if resolve == Resolve::All && name.parse::<SocketAddr>().is_ok() {
            return Err(format!(
                "resolve = \"all\" needs a name, and {name} is an address"
            ));
        }
        if table.route.is_some() && resolve != Resolve::One {
            return Err(format!(
                "route names one server, and {name} stands for several"
            ));
        }
        Ok(Self {
            name,
            resolve,
            weight: table.weight,
            is_backup: table.backup,
            route: table.route.map(|route| route.0),
        })
    }
}

/// The table `[dns]`, for backends whose names stand for several servers.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Dns {
    /// If there are none, those of the system are asked.
    pub(crate) servers: Vec<Parsed<NameServer>>,
}

/// An IP address, with a port unless that is 53.
#[derive(Clone, Copy)]
pub(crate) struct NameServer(pub(crate) SocketAddr);

impl FromStr for NameServer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const DNS_PORT: u16 = 53;
        let address = match text.parse::<IpAddr>() {
            Ok(ip) => Ok(SocketAddr::new(ip, DNS_PORT)),
            Err(_) => text.parse(),
        };
        address
            .map(Self)
            .map_err(|_| format!("{text:?} is not an IP address, with or without a port"))
    }
}
