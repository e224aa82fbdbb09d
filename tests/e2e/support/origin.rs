//! A scripted backend, and a balancer in front of some.

use std::sync::{Arc, Mutex};

use calb_testkit::eventually;
use rustix::process::Signal;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::{Calb, Message, Wire};

/// Stops, with all its connections, when dropped.
pub(crate) struct Origin {
    pub(crate) address: String,
    /// Without the health checks.
    heads: Arc<Mutex<Vec<Message>>>,
    _task: JoinSet<()>,
}

impl Origin {
    /// `script` gets each request's head. It returns the connection to keep it, or None to close it.
    pub(crate) async fn scripted<F>(
        script: impl Fn(Message, Wire) -> F + Clone + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Option<Wire>> + Send,
    {
        Self::scripted_at("127.0.0.1:0", script).await
    }

    pub(crate) async fn scripted_at<F>(
        address: &str,
        script: impl Fn(Message, Wire) -> F + Clone + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Option<Wire>> + Send,
    {
        let listener = TcpListener::bind(address).await.unwrap();
        let (address, heads) = (
            listener.local_addr().unwrap().to_string(),
            Arc::<Mutex<Vec<_>>>::default(),
        );
        let (seen, mut task) = (heads.clone(), JoinSet::new());
        task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                let (mut wire, script, seen) = (Wire::over(stream), script.clone(), seen.clone());
                connections.spawn(async move {
                    loop {
                        let head = wire.head().await?;
                        if head
                            .header("user-agent")
                            .is_some_and(|agent| agent == "calb-health-check")
                        {
                            return wire.answer("").await.then_some(());
                        }
                        seen.lock().unwrap().push(head.clone());
                        wire = script(head, wire).await?;
                    }
                });
            }
        });
        Self {
            address,
            heads,
            _task: task,
        }
    }

    /// Answers each request with its body, or else its target.
    pub(crate) async fn echo_script(head: Message, mut wire: Wire) -> Option<Wire> {
        let request = wire.body_of(head).await?;
        wire.answer(if request.body.is_empty() {
            request.subject()
        } else {
            &request.body
        })
        .await
        .then_some(wire)
    }

    pub(crate) async fn echo() -> Self {
        Self::scripted(Self::echo_script).await
    }

    /// Reads each request whole, and then closes.
    pub(crate) async fn dying() -> Self {
        Self::scripted(async |head, mut wire: Wire| wire.body_of(head).await.and(None)).await
    }

    /// Never answers.
    pub(crate) async fn silent() -> Self {
        Self::scripted(async |_, _wire| std::future::pending().await).await
    }

    pub(crate) fn heads(&self) -> Vec<Message> {
        self.heads.lock().unwrap().clone()
    }

    pub(crate) fn last(&self) -> Message {
        self.heads().pop().expect("a request")
    }
}

/// A balancer with a TOML file.
pub(crate) struct Proxied {
    pub(crate) balancer: Calb,
    pub(crate) directory: TempDir,
}

impl Proxied {
    /// Under round robin, unless `config` names a policy.
    pub(crate) async fn start(origins: &[&Origin], config: &str) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), origins, config).await
    }

    pub(crate) async fn start_in(directory: TempDir, origins: &[&Origin], config: &str) -> Self {
        Self::write(&directory, origins, config);
        Self {
            balancer: Calb::balancer(&format!(
                "--config {}/calb.toml",
                directory.path().display()
            ))
            .await,
            directory,
        }
    }

    fn write(directory: &TempDir, origins: &[&Origin], config: &str) {
        let policy = if config.contains("policy") {
            ""
        } else {
            "policy = 'round-robin'"
        };
        let backends: String = origins
            .iter()
            .map(|origin| format!("[[backends]]\naddress = '{}'\n", origin.address))
            .collect();
        std::fs::write(
            directory.path().join("calb.toml"),
            format!("{policy}\n{config}\n{backends}"),
        )
        .unwrap();
    }

    /// Returns the line in which the balancer says how it went.
    pub(crate) async fn reload(&self, origins: &[&Origin], config: &str) -> String {
        let outcomes = || {
            self.balancer
                .log()
                .lines()
                .filter(|line| line.contains("reloaded"))
                .map(str::to_owned)
                .collect::<Vec<_>>()
        };
        let before = outcomes().len();
        Self::write(&self.directory, origins, config);
        self.balancer.signal(Signal::HUP);
        eventually("the balancer has reloaded", async || {
            outcomes().len() > before
        })
        .await;
        outcomes().remove(before)
    }

    pub(crate) async fn connect(&self) -> Wire {
        Wire::to(self.balancer.address()).await
    }

    /// Over a connection of its own.
    pub(crate) async fn exchange(&self, request: &str) -> Message {
        self.connect().await.exchange(request).await
    }

    pub(crate) async fn get(&self, target: &str) -> Message {
        self.connect().await.get(target).await
    }
}
