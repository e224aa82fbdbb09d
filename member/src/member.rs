//! The application's handle on a running member.

use std::net::SocketAddr;
use std::sync::Arc;
use std::{fmt, future};

use calb_wire::{Phase, TransactionType};
use tokio::signal::unix::{SignalKind, signal};

use crate::error::Error;
use crate::layer::MemberLayer;
use crate::running::{Running, checked_types};

/// This server's place in a cluster. Start one with [`Member::builder`].
///
/// Clones are cheap, and refer to the same member. It reports to the balancers until it has
/// [drained](Self::drain), or until all clones of it and of its layer are dropped. A member that is
/// just dropped sends no last report, so its balancers notice only after three heartbeats.
#[derive(Clone)]
pub struct Member(pub(crate) Arc<Running>);

impl Member {
    /// Returns the layer to put around the whole application.
    ///
    /// The layer counts each request as in progress until the application has returned the head of
    /// its response. That count is a part of the load which the member reports. If the member has a
    /// cache, the layer also opens a session for each request, as `Builder::cache` describes.
    ///
    /// It never refuses a request, not even while the member is undeployed or draining.
    ///
    /// # Examples
    ///
    /// ```
    /// use axum::{Router, routing::get};
    /// use calb_member::{Member, Token};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # use calb_testkit::get as http_get;
    /// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let address = listener.local_addr()?;
    /// let member = Member::builder().token(Token::random()).join(address).await?;
    ///
    /// // In axum, a layer covers only the routes that were added before it.
    /// let app = Router::new().route("/", get(async || "hello")).layer(member.layer());
    /// tokio::spawn(axum::serve(listener, app).into_future());
    ///
    /// assert_eq!(http_get(format!("http://{address}/")).await.text, "hello");
    /// let usage = http_get(format!("http://{}/usage", member.admin_address())).await;
    /// assert_eq!(usage.json()["requests"], 1);
    /// # Ok(()) }
    /// ```
    pub fn layer(&self) -> MemberLayer {
        MemberLayer(self.0.clone())
    }

    /// Returns the address of the member's [admin listener](crate::Builder::admin_listen), which
    /// serves `/metrics` and `/usage`. If port 0 was asked for, it has the port that was chosen.
    pub fn admin_address(&self) -> SocketAddr {
        self.0.admin_address
    }

    /// Replaces the member's transaction types, and tells the balancers to send it requests.
    ///
    /// A member starts out deployed, so call this to change its types, or after
    /// [`undeploy`](Self::undeploy). It starts a report at once, but does not wait for it. A member
    /// that has begun to [drain](Self::drain) goes on draining.
    ///
    /// # Errors
    ///
    /// [`Error::Configuration`] if the types break one of the rules that [`TransactionType`] lists.
    /// The member is then unchanged.
    ///
    /// # Examples
    ///
    /// ```
    /// use calb_member::{Error, Member, Token, TransactionType};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # mod stand_in { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/doctests/balancer.rs")); }
    /// # let mut balancer = stand_in::Balancer::start().await;
    /// # let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let member = Member::builder()
    ///     .balancer(balancer.admin_url())
    ///     .token(Token::random())
    ///     .join(listener.local_addr()?)
    ///     .await?;
    ///
    /// member.undeploy();
    /// balancer.wait_for("undeployed").await;
    ///
    /// member.deploy([TransactionType::new("Search").route("/search")])?;
    /// let report = balancer.wait_for("serving").await;
    /// assert_eq!(report["types"][0]["name"], "Search");
    ///
    /// let refused = member.deploy([TransactionType::new("Search").route("no-slash")]);
    /// assert!(matches!(refused, Err(Error::Configuration(_))));
    /// # Ok(()) }
    /// ```
    pub fn deploy(&self, types: impl IntoIterator<Item = TransactionType>) -> Result<(), Error> {
        let classifier = checked_types(types)?;
        if let Some(caching) = &self.0.shared.caching {
            caching.check_types(&classifier)?;
        }
        self.0.shared.set_classifier(classifier);
        self.0.shared.enter(Phase::Serving);
        Ok(())
    }

    /// Tells the balancers to send no more requests, until [`deploy`](Self::deploy) is called. The
    /// member stays registered meanwhile.
    ///
    /// This starts a report at once, but does not wait for it, so some requests may still arrive.
    /// A member that has begun to [drain](Self::drain) goes on draining.
    pub fn undeploy(&self) {
        self.0.shared.enter(Phase::Undeployed);
    }

    /// Leaves the cluster for good, and returns once no balancer has a request here.
    ///
    /// Keep the server running until then. The wait ends early for a balancer that does not answer,
    /// and for all at the [drain timeout](crate::Builder::drain_timeout), by default 10 s. Requests
    /// that did not come through a calb balancer are not waited for.
    ///
    /// It may be called more than once. If its future is dropped after the first poll, the member
    /// goes on draining.
    pub async fn drain(&self) {
        self.0.drain().await;
    }

    /// Returns a future that waits for SIGTERM or SIGINT, and then [drains](Self::drain). Give it
    /// to axum's `with_graceful_shutdown`, so that the server stays open until no balancer uses it.
    ///
    /// From this call on, those signals no longer end the process by themselves, even if the future
    /// is dropped. If they cannot be caught, the future logs an error and never completes.
    ///
    /// # Panics
    ///
    /// If it is called outside a Tokio runtime that has I/O enabled.
    ///
    /// # Examples
    ///
    /// ```
    /// use axum::Router;
    /// use calb_member::{Member, Token};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # mod stand_in { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/doctests/balancer.rs")); }
    /// # use rustix::process::{Signal, getpid, kill_process};
    /// # let mut balancer = stand_in::Balancer::start().await;
    /// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let member = Member::builder()
    ///     .balancer(balancer.admin_url())
    ///     .token(Token::random())
    ///     .name("web-1")
    ///     .join(listener.local_addr()?)
    ///     .await?;
    /// let app = Router::new().layer(member.layer());
    /// let server = axum::serve(listener, app).with_graceful_shutdown(member.until_drained());
    ///
    /// // This process gets SIGTERM, as it would from a service manager, and the server ends.
    /// kill_process(getpid(), Signal::TERM)?;
    /// server.await?;
    ///
    /// assert_eq!(balancer.wait_for("draining").await["name"], "web-1");
    /// assert_eq!(balancer.wait_for("stopped").await["name"], "web-1");
    /// # Ok(()) }
    /// ```
    pub fn until_drained(&self) -> impl Future<Output = ()> + Send + 'static {
        let member = self.clone();
        // Outside the future, so that a signal before its first poll does not kill the process.
        let terminate = signal(SignalKind::terminate());
        let interrupt = signal(SignalKind::interrupt());

        async move {
            let (Ok(mut terminate), Ok(mut interrupt)) = (terminate, interrupt) else {
                tracing::error!("cannot catch signals, so this server will stop without draining");
                return future::pending().await;
            };
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }

            tracing::info!("draining");
            member.drain().await;
        }
    }
}

impl fmt::Debug for Member {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
