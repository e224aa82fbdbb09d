//! Balancers that know nothing of an application but its servers' addresses.

use super::foreign::Foreign;
use super::process::Calb;

/// HAProxy by the path, HAProxy by the path and query, and ours with its default policy.
pub(crate) const FRONTS: [&str; 3] = ["balance uri", "balance uri whole", "calb"];

pub(crate) enum Front {
    Haproxy(Foreign),
    Ours(Calb),
}

impl Front {
    /// Starts one of the [`FRONTS`]. Returns `None` if HAProxy is not installed.
    pub(crate) async fn start(name: &str, servers: &[String]) -> Option<Self> {
        if name == "calb" {
            let flags = servers.iter().map(|server| format!(" --backend {server}"));
            return Some(Self::Ours(Calb::balancer(&String::from_iter(flags)).await));
        }
        let config = |port| {
            let mut text = format!(
                "defaults\n mode http\n timeout connect 9s\n timeout client 60s\n timeout server 60s\n\
                listen site\n bind 127.0.0.1:{port}\n {name}\n hash-type consistent\n"
            );
            for (number, server) in servers.iter().enumerate() {
                text += &format!(" server s{number} {server} weight 100\n");
            }
            text
        };
        Some(Self::Haproxy(
            Foreign::start("haproxy -db -f", config).await?,
        ))
    }

    pub(crate) fn address(&self) -> &str {
        match self {
            Self::Haproxy(haproxy) => &haproxy.address,
            Self::Ours(balancer) => balancer.address(),
        }
    }
}

/// `misses` are those of the application behind each of the [`FRONTS`].
pub(crate) fn assert_no_worse_than_haproxy(application: &str, misses: &[f64]) {
    println!("misses of {application} behind {FRONTS:?}: {misses:?}");
    assert!(misses[2] <= 1.1 * misses[0].min(misses[1]), "{misses:?}");
}
