//! A server of another project, such as HAProxy or nginx, as a child process.

use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use calb_testkit::{eventually, skip_without};
use tempfile::TempDir;
use tokio::net::TcpStream;

/// It is killed when dropped.
pub(crate) struct Foreign {
    child: Child,
    pub(crate) address: String,
    _directory: TempDir,
}

impl Foreign {
    /// Runs `command` in a folder of its own, with the path of a file as its last argument.
    /// `config` makes that file's text from the port that the server is to listen on.
    ///
    /// Returns `None`, and says so, if the program is not installed.
    pub(crate) async fn start(command: &str, config: impl Fn(u16) -> String) -> Option<Self> {
        let mut words = command.split(' ');
        Self::start_with(|directory, port| {
            let file = directory.join("config");
            std::fs::write(&file, config(port)).unwrap();
            let mut command = Command::new(words.next().unwrap());
            command.args(words).arg(file);
            command
        })
        .await
    }

    /// The same for a command that `prepare` makes, from the server's folder and its port.
    pub(crate) async fn start_with(prepare: impl FnOnce(&Path, u16) -> Command) -> Option<Self> {
        let port = free_port();
        let directory = tempfile::tempdir().unwrap();
        let mut command = prepare(directory.path(), port);
        let program = command.get_program().display().to_string();

        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
        command
            .env("PATH", path)
            .current_dir(&directory)
            .stdin(Stdio::null());
        let Ok(child) = command.spawn() else {
            skip_without(program);
            return None;
        };

        let server = Self {
            child,
            address: format!("127.0.0.1:{port}"),
            _directory: directory,
        };
        let listens = async || TcpStream::connect(&server.address).await.is_ok();
        eventually(&format!("{program} listens"), listens).await;
        Some(server)
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}

/// A port that was free a moment ago, for a program that cannot be given port 0.
pub(crate) fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}
