//! HAProxy or nginx in place of our balancer.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::installed::{self, free_address, wait_until_listening};
use super::process::Process;

/// nginx counts the connection to the server against its limit, as well as the client's.
const CONNECTIONS_PER_CLIENT: u32 = 2;
/// Room above what the clients need, so that the limit never holds a rival back.
const SPARE_CONNECTIONS: u32 = 256;

/// Another project's load balancer, to compare ours with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rival {
    /// It chooses a server by a hash of the URL.
    Haproxy,
    /// So does this.
    Nginx,
    /// nginx, with rules for this site that send an item's pages to where its listing went.
    NginxFollow,
}

impl Rival {
    fn name(self) -> &'static str {
        match self {
            Self::Haproxy => "haproxy",
            Self::Nginx | Self::NginxFollow => "nginx",
        }
    }

    /// Finds the installed program.
    pub(crate) fn program(self) -> Result<PathBuf> {
        installed::find(self.name())
    }

    /// Starts it in front of `servers`, each a `host:port`, with room for so many `clients`.
    /// Its files go into `directory`. Returns once it accepts connections at the address.
    pub(super) async fn start(
        self,
        directory: &Path,
        servers: &[String],
        threads: u32,
        clients: u32,
    ) -> Result<(Process, SocketAddr)> {
        let address = free_address()?;
        let connections = CONNECTIONS_PER_CLIENT * clients + SPARE_CONNECTIONS;
        let configuration = self.configuration(address, servers, threads, connections);
        let file = directory.join("configuration");
        std::fs::write(&file, configuration)?;

        let program = self.program()?;
        let arguments = self.arguments(&file, directory);
        let shows_log = false;
        let mut process = Process::start(self.name(), &program, &arguments, &[], shows_log)?;
        wait_until_listening(&mut process, address).await?;
        Ok((process, address))
    }

    fn configuration(
        self,
        listen: SocketAddr,
        servers: &[String],
        threads: u32,
        connections: u32,
    ) -> String {
        let template = match self {
            Self::Haproxy => include_str!("haproxy.cfg"),
            Self::Nginx | Self::NginxFollow => include_str!("nginx.conf"),
        };
        let nginx_routing = match self {
            Self::NginxFollow => include_str!("nginx-follow.conf"),
            Self::Haproxy | Self::Nginx => include_str!("nginx-hash.conf"),
        };
        let server_lines: Vec<_> = servers
            .iter()
            .enumerate()
            .map(|(number, address)| self.server_line(number, address))
            .collect();
        template
            .replace("@routing@", nginx_routing)
            .replace("@listen@", &listen.to_string())
            .replace("@threads@", &threads.to_string())
            .replace("@connections@", &connections.to_string())
            .replace("@servers@", &server_lines.join("\n"))
    }

    fn server_line(self, number: usize, address: &str) -> String {
        match self {
            Self::Haproxy => format!("    server app{number} {address} check"),
            // Each unit of weight gives 160 points on the ring, and more points even out the shares.
            Self::Nginx | Self::NginxFollow => format!("        server {address} weight=10;"),
        }
    }

    fn arguments(self, configuration: &Path, directory: &Path) -> Vec<String> {
        let configuration = configuration.to_string_lossy();
        let directory = directory.to_string_lossy();
        let arguments: &[&str] = match self {
            // `-db` keeps it in the foreground.
            Self::Haproxy => &["-db", "-f", &configuration],
            // `-e` and `-p` keep it out of the system's directories, which only root may write.
            Self::Nginx | Self::NginxFollow => {
                &["-e", "stderr", "-p", &directory, "-c", &configuration]
            }
        };
        arguments.iter().copied().map(str::to_owned).collect()
    }
}
