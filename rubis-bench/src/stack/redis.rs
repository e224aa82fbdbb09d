//! A Redis server that the app servers of a stack share.

use std::fs::File;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::cpu::tree_cpu_seconds;
use super::installed::{self, free_address, wait_until_listening};
use super::process::Process;

const PROGRAM: &str = "redis-server";
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ANSWER_BYTES: u64 = 1 << 20;

/// Redis counts the buffers of its connections against its limit. Each of an app server's threads
/// has a connection, whose buffers take about this much.
const BYTES_PER_CONNECTION: u64 = 64 << 10;
/// More than any machine has, and little enough for Redis to parse.
const MOST_BYTES: u64 = 1 << 50;

/// Dropping it kills the server.
pub(crate) struct Redis {
    pub(super) process: Process,
    pub(crate) client: RedisClient,
    /// This is the last field, so that the server is killed before its files are deleted.
    _directory: TempDir,
}

/// What it takes to command a running server.
#[derive(Clone)]
pub(crate) struct RedisClient {
    pub(super) address: SocketAddr,
    password: String,
    pid: u32,
}

pub(crate) struct RedisUsage {
    pub(crate) bytes: u64,
    pub(crate) evictions: u64,
    pub(crate) cpu_seconds: Option<f64>,
}

impl Redis {
    /// Finds the installed program.
    pub(crate) fn program() -> Result<PathBuf> {
        installed::find(PROGRAM)
    }

    /// Starts a server that has `data_bytes` for its keys and values, beyond what it needs for
    /// itself and for so many `connections`.
    pub(super) async fn start(data_bytes: u64, connections: u32) -> Result<Self> {
        let address = free_address()?;
        let password = format!("{:032x}", rand::random::<u128>());
        let directory = tempfile::tempdir()?;
        let configuration = include_str!("redis.conf")
            .replace("@port@", &address.port().to_string())
            .replace("@password@", &password)
            .replace("@directory@", &directory.path().to_string_lossy());
        let file = directory.path().join("configuration");
        write_privately(&file, &configuration)?;

        let arguments = [file.to_string_lossy().into_owned()];
        let shows_log = false;
        let mut process = Process::start("Redis", &Self::program()?, &arguments, &[], shows_log)?;
        wait_until_listening(&mut process, address).await?;

        let client = RedisClient {
            address,
            password,
            pid: process.pid,
        };
        let own_bytes = client.usage().await?.bytes + u64::from(connections) * BYTES_PER_CONNECTION;
        let limit = own_bytes + data_bytes.min(MOST_BYTES);
        client.ask(&format!("CONFIG SET maxmemory {limit}")).await?;
        Ok(Self {
            process,
            client,
            _directory: directory,
        })
    }
}

/// Only we may read the file, since it has the password.
fn write_privately(path: &Path, text: &str) -> io::Result<()> {
    let mut options = File::options();
    let mut file = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?;
    file.write_all(text.as_bytes())
}

impl RedisClient {
    /// The URL for a client that reaches the server at `address`.
    pub(super) fn url_at(&self, address: SocketAddr) -> String {
        format!("redis://:{}@{address}", self.password)
    }

    pub(crate) async fn usage(&self) -> Result<RedisUsage> {
        let info = self.ask("INFO").await?;
        let figure = |name: &str| {
            let mut lines = info.lines().filter_map(|line| line.split_once(':'));
            let value = lines.find(|(key, _)| *key == name);
            let number = value.and_then(|(_, value)| value.parse().ok());
            number.with_context(|| format!("Redis does not tell its {name}"))
        };
        Ok(RedisUsage {
            bytes: figure("used_memory")?,
            evictions: figure("evicted_keys")?,
            cpu_seconds: tree_cpu_seconds(self.pid),
        })
    }

    /// Sends `command` on a connection of its own, and returns all that the server has answered.
    async fn ask(&self, command: &str) -> Result<String> {
        let exchange = async {
            let mut connection = TcpStream::connect(self.address).await?;
            let lines = format!("AUTH {}\r\n{command}\r\nQUIT\r\n", self.password);
            connection.write_all(lines.as_bytes()).await?;
            let mut answer = Vec::new();
            let mut bounded = connection.take(MAX_ANSWER_BYTES);
            bounded.read_to_end(&mut answer).await?;
            io::Result::Ok(String::from_utf8_lossy(&answer).into_owned())
        };
        let in_time = timeout(ANSWER_TIMEOUT, exchange).await;
        let answer = in_time
            .unwrap_or_else(|elapsed| Err(elapsed.into()))
            .context("Redis does not answer")?;
        if let Some(error) = answer.lines().find_map(|line| line.strip_prefix('-')) {
            bail!("Redis refuses `{command}`: {error}");
        }
        Ok(answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn it_holds_as_much_data_as_it_was_given_room_for() {
        const DATA_BYTES: u64 = 1_000_000;
        if Redis::program().is_err() {
            return calb_testkit::skip_without(PROGRAM);
        }
        let redis = Redis::start(DATA_BYTES, 1).await.unwrap();
        let client = &redis.client;
        let empty = client.usage().await.unwrap();

        let value = "x".repeat(10_000);
        for key in 0..200 {
            client.ask(&format!("SET {key} {value}")).await.unwrap();
        }

        let full = client.usage().await.unwrap();
        let share = (full.bytes - empty.bytes) as f64 / DATA_BYTES as f64;
        assert!((0.9..1.2).contains(&share), "{share}");
        assert!(full.evictions > 0);
    }
}
