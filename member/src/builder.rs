//! The public way to configure and start a member.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

#[cfg(feature = "cache")]
use calb_cache::Cache;
use calb_wire::{Token, TransactionType};

use crate::error::Error;
use crate::member::Member;
use crate::running::Running;
use crate::settings::Settings;
#[cfg(feature = "tls")]
use crate::tls::Tls;

/// Configures a [`Member`]. Get one from [`Member::builder`], and finish with [`join`](Self::join).
///
/// Every setting has a default, and none is checked before `join`.
#[must_use]
pub struct Builder {
    settings: Settings,
}

impl Member {
    /// Returns a builder with the default settings. [`Builder::join`] has an example.
    pub fn builder() -> Builder {
        Builder {
            settings: Settings::default(),
        }
    }
}

impl Builder {
    /// Adds a balancer, by the URL of its admin listener, in the form `http://HOST:PORT`. With
    /// `Builder::tls`, it may be `https`. The member reports to each of its balancers independently.
    ///
    /// By default there is none. The member then reports to nobody, but its layer and its admin
    /// listener work as usual.
    pub fn balancer(mut self, admin_url: impl Into<String>) -> Self {
        self.settings.balancer_urls.push(admin_url.into());
        self
    }

    /// Adds a balancer at each address of the host in `admin_url`, which has the form
    /// `http://HOST:PORT`. A headless Service in Kubernetes is such a name.
    ///
    /// The name is looked up again at every heartbeat, and may stand for up to 64 balancers. One
    /// whose address has gone gets reports for another 20 s, even if it was the last. Only while
    /// look-ups get no answer do the last ones stay.
    pub fn balancers_by_dns(mut self, admin_url: impl Into<String>) -> Self {
        self.settings.balancer_names.push(admin_url.into());
        self
    }

    /// Sets the cluster's token. The member sends it to its balancers and peers, and demands it of
    /// its peers and of anyone who clears its cache.
    ///
    /// The default is [`Token::from_environment`], which may create a file in the user's home
    /// directory. If that file cannot be used, a member that has no balancer and does not cooperate
    /// takes a random token.
    pub fn token(mut self, token: Token) -> Self {
        self.settings.token = Some(token);
        self
    }

    /// Adds transaction types, which tell the balancers what kinds of request the application has.
    /// [`Member::deploy`] can replace them later.
    ///
    /// By default there are none. A member with a cache learns which parameters choose the data of
    /// any route that no type describes.
    pub fn types(mut self, types: impl IntoIterator<Item = TransactionType>) -> Self {
        self.settings.types.extend(types);
        self
    }

    /// Sets the cache whose sessions the [layer](Member::layer) hands out. By default there is
    /// none.
    ///
    /// With a cache, the member does three more things:
    ///
    /// - It puts a new [`Session`](calb_cache::Session) into the extensions of each request.
    /// - It lets each client read its own writes on any member, even those made without its
    ///   session. A request counts as a write if it commits through that, or has an unsafe method
    ///   that no [read-only](TransactionType::read_only) type names. Its response is marked
    ///   `private`, and sets the cookie `calb_commit` for 5 minutes. A client without cookies is
    ///   known by its `Authorization` or `X-Api-Key`, and its writes are answered 20 ms later.
    /// - It tells the balancers what the sessions read, so that they can send a request to a member
    ///   that has its data.
    ///
    /// The head of the response is what acknowledges a write. One that is made after the head has
    /// been returned is seen like any other client's, within the staleness bound.
    ///
    /// # Examples
    ///
    /// ```
    /// use axum::{Extension, Router, extract::Path, http::StatusCode, routing::get};
    /// use calb_cache::{Budget, Cache, Entity, Session};
    /// use calb_member::{Member, Token};
    ///
    /// #[derive(Entity)]
    /// #[entity(table = "books")]
    /// struct Book {
    ///     id: i32,
    ///     title: String,
    /// }
    ///
    /// async fn title(
    ///     Extension(session): Extension<Session>,
    ///     Path(id): Path<i32>,
    /// ) -> Result<String, StatusCode> {
    ///     match session.get::<Book>(id).await {
    ///         Ok(Some(book)) => Ok(book.title.clone()),
    ///         Ok(None) => Err(StatusCode::NOT_FOUND),
    ///         Err(_) => Err(StatusCode::SERVICE_UNAVAILABLE),
    ///     }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # use calb_testkit::get as http_get;
    /// # let database = calb_testkit::Postgres::start();
    /// # database.psql("CREATE TABLE books (id int PRIMARY KEY, title text NOT NULL)");
    /// # database.psql("INSERT INTO books VALUES (1, 'Emma')");
    /// # let pool = database.pool().await;
    /// let builder = Cache::builder().entity::<Book>().budget(Budget::Bytes(64 << 20));
    /// # // On a busy host, a late poll of the change feed would otherwise turn a hit into a miss.
    /// # let builder = builder.staleness_bound(std::time::Duration::from_secs(60));
    /// builder.install_triggers(&pool).await?;
    /// let cache = builder.build(pool).await?;
    ///
    /// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let address = listener.local_addr()?;
    /// let member = Member::builder()
    ///     .token(Token::random())
    ///     .cache(cache.clone())
    ///     .join(address)
    ///     .await?;
    /// let app = Router::new().route("/books/{id}", get(title)).layer(member.layer());
    /// tokio::spawn(axum::serve(listener, app).into_future());
    ///
    /// // Only the first of two requests reaches the database.
    /// let url = format!("http://{address}/books/1");
    /// assert_eq!(http_get(&url).await.text, "Emma");
    /// assert_eq!(http_get(&url).await.text, "Emma");
    /// assert_eq!(cache.stats().statements, 1);
    /// # Ok(()) }
    /// ```
    #[cfg(feature = "cache")]
    pub fn cache(mut self, cache: Cache) -> Self {
        self.settings.cache = Some(cache);
        self
    }

    /// Sets how long [`join`](Self::join) may spend on warming the [cache](Self::cache).
    ///
    /// A member leaves its hottest keys with its balancers when it drains, and once a minute. The
    /// next member of the same [name](Self::name) loads them in batches before it takes requests.
    /// The keys of private entities are never left.
    ///
    /// The default is 10 s. With zero, the member neither leaves keys nor loads any.
    #[cfg(feature = "cache")]
    pub fn warm_start(mut self, time_limit: Duration) -> Self {
        self.settings.warm_start = time_limit;
        self
    }

    /// Lets the [cache](Self::cache) ask other members' caches before the database, and answer
    /// their questions. By default a member does not cooperate.
    ///
    /// Its peers are the cooperating members that its balancers name. They must be able to reach
    /// its [admin listener](Self::admin_listen), which by default is on loopback.
    #[cfg(feature = "cache")]
    pub fn cooperative(mut self) -> Self {
        self.settings.cooperates = true;
        self
    }

    /// Adds a peer, by the URL of its admin listener, in the form `http://HOST:PORT`. This implies
    /// [`cooperative`](Self::cooperative), and needs no calb balancer.
    ///
    /// Every member may be given the same list, itself included. A peer is used only while it
    /// answers. By default, the only peers are those that the balancers name.
    #[cfg(feature = "cache")]
    pub fn peer(mut self, admin_url: impl Into<String>) -> Self {
        self.settings.peer_urls.push(admin_url.into());
        self.cooperative()
    }

    /// Sets the member's name, which must be unique in the cluster, and be 1 to 128 bytes without
    /// control characters. Hashing policies go by the name, so a server that keeps its name keeps
    /// its share of the keys.
    ///
    /// The default is the server's address, such as `10.0.0.5:3000`. For a wildcard address such as
    /// `0.0.0.0:3000`, it is the host's name and the port.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = Some(name.into());
        self
    }

    /// Sets the pool that the member serves in, by its name in the balancers' file. A balancer that
    /// has no such pool refuses the member.
    ///
    /// By default it serves in the default pool.
    pub fn pool(mut self, name: impl Into<String>) -> Self {
        self.settings.pool = Some(name.into());
        self
    }

    /// Lets the member call balancers and peers over TLS. If `tls` has an
    /// [identity](Tls::identity), the member's admin listener speaks TLS too.
    ///
    /// By default all of these use plain HTTP.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, tls: Tls) -> Self {
        self.settings.tls = Some(tls);
        self
    }

    /// Sets the address at which the balancers reach this server, for when that is not where it
    /// listens, as behind a container's port mapping.
    ///
    /// The default is the address that is given to [`join`](Self::join).
    pub fn advertise(mut self, address: SocketAddr) -> Self {
        self.settings.advertised = Some(address);
        self
    }

    /// Sets where the member serves `/metrics`, `/usage`, `/cache/clear` and its peers. The first
    /// two need no token, so keep it on a private network.
    ///
    /// The default is a free port on `127.0.0.1`, which [`Member::admin_address`] returns. If peers
    /// reach it at another address, as behind a port mapping, set the environment variable
    /// `CALB_ADVERTISE_ADMIN` to that `IP:PORT`.
    pub fn admin_listen(mut self, address: SocketAddr) -> Self {
        self.settings.admin_listen = address;
        self
    }

    /// Sets the member's share of the requests, relative to the other members, from 1 to 1000.
    ///
    /// The default is 1.
    pub fn weight(mut self, weight: u32) -> Self {
        self.settings.weight = weight;
        self
    }

    /// Sets the number of requests in progress at which the member counts as fully busy. This
    /// scales the load that it reports, and limits nothing. 0 is taken as 1.
    ///
    /// The default is 32.
    pub fn concurrency(mut self, requests: u32) -> Self {
        self.settings.concurrency = requests;
        self
    }

    /// Sets the time between reports, from 10 ms to 60 s. A balancer takes a member to be down
    /// when it has heard nothing for three times as long.
    ///
    /// The default is 1 s.
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.settings.heartbeat = interval;
        self
    }

    /// Sets how long [`Member::drain`] waits at most for the balancers' requests to end.
    ///
    /// The default is 10 s.
    pub fn drain_timeout(mut self, timeout: Duration) -> Self {
        self.settings.drain_timeout = timeout;
        self
    }

    /// Sets a function that returns the application's own counters, as names and totals. They
    /// appear in `/usage`, and in `/metrics` as `calb_app_counter_total`. The function is called
    /// for each request of those pages, so it should not block.
    ///
    /// By default there are none. A second call replaces the first.
    pub fn counters(
        mut self,
        read: impl Fn() -> Vec<(&'static str, u64)> + Send + Sync + 'static,
    ) -> Self {
        self.settings.counters = Box::new(read);
        self
    }

    /// Opens the admin listener, and starts reporting that this server listens on `address`.
    ///
    /// Bind `address` first, because a balancer may send requests at once. If it is a wildcard such
    /// as `0.0.0.0`, each balancer is told the address of the interface that leads to it.
    ///
    /// A member with a cache first loads the keys that its predecessor has left, as
    /// `Builder::warm_start` describes. Beyond asking for those, this does not wait for a balancer.
    /// One that is not there yet, or that refuses the member, is logged and tried again at every
    /// heartbeat.
    ///
    /// # Errors
    ///
    /// - [`Error::Configuration`] if the URL of a balancer or a peer is not `http://HOST:PORT`, the
    ///   name, weight or heartbeat is out of its range, the address is multicast or has port 0, the
    ///   types break a rule of [`TransactionType`], or the member is to cooperate without a cache.
    /// - [`Error::Token`] if no [token](Self::token) was set, and the default cannot be had.
    /// - [`Error::Listen`] if the [admin listener](Self::admin_listen) cannot be opened.
    ///
    /// # Panics
    ///
    /// If it is polled outside a Tokio runtime, on which the member's tasks have to run.
    ///
    /// # Examples
    ///
    /// ```
    /// use calb_member::{Error, Member, Token};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # mod stand_in { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/doctests/balancer.rs")); }
    /// # let mut balancer = stand_in::Balancer::start().await;
    /// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// let address = listener.local_addr()?;
    /// let member = Member::builder()
    ///     .balancer(balancer.admin_url())
    ///     .token(Token::random())
    ///     .name("web-1")
    ///     .weight(2)
    ///     .join(address)
    ///     .await?;
    ///
    /// let report = balancer.wait_for("serving").await;
    /// assert_eq!(report["name"], "web-1");
    /// assert_eq!(report["weight"], 2);
    ///
    /// let refused = Member::builder().token(Token::random()).weight(0).join(address).await;
    /// assert!(matches!(refused, Err(Error::Configuration(_))));
    /// # Ok(()) }
    /// ```
    pub async fn join(self, address: SocketAddr) -> Result<Member, Error> {
        let running = Running::start(self.settings, address).await?;
        Ok(Member(Arc::new(running)))
    }
}
