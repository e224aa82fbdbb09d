//! HAProxy and nginx in place of our balancer, hashing the URL.

use std::fmt::Write;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::process::Process;

const START_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rival {
    Haproxy,
    Nginx,
}

impl Rival {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Haproxy => "haproxy",
            Self::Nginx => "nginx",
        }
    }

    pub(crate) fn program(self) -> Result<PathBuf> {
        let (name, path) = (self.name(), std::env::var_os("PATH").unwrap_or_default());
        let directories =
            std::env::split_paths(&path).chain(["/usr/sbin".into(), "/usr/local/sbin".into()]);
        let mut programs = directories.map(|directory| directory.join(name));
        programs
            .find(|program| program.is_file())
            .with_context(|| format!("{name} is not installed (`apt-get install {name}`)"))
    }

    fn configuration(
        self,
        listen: SocketAddr,
        servers: &[String],
        threads: u32,
        connections: u32,
    ) -> String {
        let (template, line): (_, fn(usize, &String) -> String) = match self {
            Self::Haproxy => (include_str!("haproxy.cfg"), |number, address| {
                format!("    server app{number} {address} check")
            }),
            Self::Nginx => (include_str!("nginx.conf"), |_, address| {
                format!("        server {address};")
            }),
        };
        let mut lines = String::new();
        servers
            .iter()
            .enumerate()
            .for_each(|(number, address)| _ = writeln!(lines, "{}", line(number, address)));
        template
            .replace("@listen@", &listen.to_string())
            .replace("@threads@", &threads.to_string())
            .replace("@connections@", &connections.to_string())
            .replace("@servers@", lines.trim_end())
    }

    /// Returns it with the directory that it needs and its `host:port`.
    pub(crate) async fn start(
        self,
        servers: &[String],
        threads: u32,
        clients: u32,
    ) -> Result<(Process, TempDir, String)> {
        let (directory, listen) = (
            tempfile::tempdir()?,
            TcpListener::bind("127.0.0.1:0")?.local_addr()?,
        );
        let file = directory.path().join("configuration");
        std::fs::write(
            &file,
            self.configuration(listen, servers, threads, 2 * clients + 256),
        )?;
        let (file, prefix) = (file.to_string_lossy(), directory.path().to_string_lossy());
        let arguments = match self {
            Self::Haproxy => vec!["-db", "-f", &file],
            Self::Nginx => vec!["-e", "stderr", "-p", &prefix, "-c", &file],
        };
        let arguments: Vec<_> = arguments.into_iter().map(str::to_owned).collect();
        let mut process = Process::start(self.name(), &self.program()?, &arguments, &[], false)?;
        let deadline = Instant::now() + START_TIMEOUT;
        while tokio::net::TcpStream::connect(listen).await.is_err() {
            process.check()?;
            if Instant::now() > deadline {
                return process.fail("did not start");
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok((process, directory, listen.to_string()))
    }
}
