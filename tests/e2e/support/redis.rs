//! A `redis-server` as a child process.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use calb_testkit::{eventually, skip_without};
use rustix::process::{Pid, Signal, kill_process};

use super::foreign::free_port;

/// It persists nothing, and is killed when dropped.
pub(crate) struct Redis {
    child: Child,
    pub(crate) port: u16,
}

impl Redis {
    /// Returns `None`, and says so, if Redis is not installed.
    pub(crate) async fn start() -> Option<Self> {
        Self::start_on(free_port()).await
    }

    pub(crate) async fn start_on(port: u16) -> Option<Self> {
        let spawned = Command::new("redis-server")
            .args(["--bind", "127.0.0.1", "--port", &port.to_string()])
            .args(["--save", ""])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .spawn();
        let Ok(child) = spawned else {
            skip_without("redis-server");
            return None;
        };

        let redis = Self { child, port };
        eventually("Redis listens", async || redis.connect().is_ok()).await;
        Some(redis)
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Runs a `command` whose reply is `OK`.
    pub(crate) fn run(&self, command: &str) {
        let mut connection = self.connect().unwrap();
        write!(connection, "{command}\r\n").unwrap();
        let mut reply = [0; 3];
        connection.read_exact(&mut reply).unwrap();
        assert_eq!(&reply, b"+OK", "{command}");
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    fn connect(&self) -> std::io::Result<TcpStream> {
        TcpStream::connect(("127.0.0.1", self.port))
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}
