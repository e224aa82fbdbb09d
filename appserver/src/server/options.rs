//! The flags of `calb appserver`. The comments on the fields are its help text.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use calb_cache::{Budget, Eviction, Refresh};
use calb_member::Token;
use clap::builder::BoolishValueParser;

/// The flags of `calb appserver`.
#[derive(Clone, clap::Args)]
pub struct Options {
    /// Where to serve the site
    #[arg(
        long,
        env = "CALB_LISTEN",
        value_name = "[HOST:]PORT",
        value_parser = calb_support::listen::parse,
        default_value = "127.0.0.1:3000"
    )]
    pub(super) listen: SocketAddr,

    /// The database that `calb seed` loaded
    #[arg(
        long,
        env = "CALB_DATABASE_URL",
        value_name = "URL",
        hide_env_values = true
    )]
    pub(super) database_url: String,

    /// The cache's memory: a size, a share of the whole data set, or 0 for none [default: 33%]
    #[arg(long, env = "CALB_CACHE_SIZE", value_name = "SIZE")]
    cache_size: Option<Budget>,

    /// What a full cache drops: clock-pro, lru, tinylfu, lfu-aging or weighted-lfu
    #[arg(long, env = "CALB_EVICTION", default_value_t)]
    pub(super) eviction: Eviction,

    /// To compare with: use no cache, and read everything from the database
    #[arg(long, env = "CALB_NO_CACHE", value_parser = BoolishValueParser::new())]
    pub(super) no_cache: bool,

    /// To compare with: use this Redis in place of our cache, as redis://HOST:PORT
    #[arg(
        long,
        env = "CALB_REDIS_URL",
        value_name = "URL",
        hide_env_values = true
    )]
    pub(super) redis_url: Option<String>,

    /// Also keep what Redis has sent, in as much memory as --cache-size says
    #[arg(long, env = "CALB_NEAR_CACHE", value_parser = BoolishValueParser::new())]
    pub(super) near_cache: bool,

    /// The admin URL of a balancer to register with. Repeat it for more
    #[arg(
        long = "balancer",
        env = "CALB_BALANCER",
        value_name = "URL",
        value_delimiter = ','
    )]
    pub(super) balancers: Vec<String>,

    /// An admin URL whose host stands for a balancer at each of its addresses
    #[arg(long, env = "CALB_BALANCERS_BY_DNS", value_name = "URL")]
    pub(super) balancers_by_dns: Option<String>,

    /// Declare no transaction types, so that the routes and their keys are learnt
    #[arg(long, env = "CALB_UNDECLARED", value_parser = BoolishValueParser::new())]
    pub(super) undeclared: bool,

    /// Accept what the original Java client sends. This trusts the user id in a request
    #[arg(long, env = "CALB_CLASSIC", value_parser = BoolishValueParser::new())]
    pub(super) classic: bool,

    /// The cluster's secret [default: the one in ~/.local/state/calb/token]
    #[arg(long, env = "CALB_TOKEN", hide_env_values = true)]
    pub(super) token: Option<Token>,

    /// This server's name in the cluster [default: its host and port]
    #[arg(long, env = "CALB_NAME")]
    pub(super) name: Option<String>,

    /// The pool of the balancers to serve in [default: their default pool]
    #[arg(long, env = "CALB_POOL", value_name = "NAME")]
    pub(super) pool: Option<String>,

    /// The authorities to trust when calling balancers and peers over TLS [default: the system's]
    #[arg(long, env = "CALB_TLS_CA", value_name = "FILE")]
    pub(super) tls_ca: Option<PathBuf>,

    /// A certificate with which the admin listener speaks TLS
    #[arg(
        long,
        env = "CALB_TLS_CERTIFICATE",
        value_name = "FILE",
        requires = "tls_key"
    )]
    pub(super) tls_certificate: Option<PathBuf>,

    /// The private key of that certificate
    #[arg(
        long,
        env = "CALB_TLS_KEY",
        value_name = "FILE",
        requires = "tls_certificate"
    )]
    pub(super) tls_key: Option<PathBuf>,

    /// The name that the peers' certificates are for [default: each peer's address]
    #[arg(long, env = "CALB_TLS_PEER_NAME", value_name = "NAME")]
    pub(super) tls_peer_name: Option<String>,

    /// Where balancers reach this server, if not where it listens
    #[arg(long, env = "CALB_ADVERTISE", value_name = "IP:PORT")]
    pub(super) advertise: Option<SocketAddr>,

    /// Where to serve metrics and peers
    #[arg(
        long,
        env = "CALB_ADMIN_LISTEN",
        value_name = "[HOST:]PORT",
        value_parser = calb_support::listen::parse,
        default_value = "127.0.0.1:0"
    )]
    pub(super) admin_listen: SocketAddr,

    /// Its share of requests relative to other members
    #[arg(long, env = "CALB_WEIGHT", default_value_t = 1)]
    pub(super) weight: u32,

    /// The time between reports to the balancers
    #[arg(
        long,
        env = "CALB_HEARTBEAT",
        value_name = "DURATION",
        default_value = "1s",
        value_parser = humantime::parse_duration
    )]
    pub(super) heartbeat: Duration,

    /// The longest a committed change may stay unseen
    #[arg(
        long,
        env = "CALB_STALENESS_BOUND",
        value_name = "DURATION",
        default_value = "1s",
        value_parser = humantime::parse_duration
    )]
    pub(super) staleness_bound: Duration,

    /// Ignore the change feed, and let entries expire after this long instead
    #[arg(
        long,
        env = "CALB_TTL_ONLY",
        value_name = "DURATION",
        value_parser = humantime::parse_duration
    )]
    pub(super) ttl_only: Option<Duration>,

    /// Have the database send an expired entity again only if it has changed
    #[arg(
        long,
        env = "CALB_REVALIDATE",
        requires = "ttl_only",
        value_parser = BoolishValueParser::new()
    )]
    pub(super) revalidate: bool,

    /// Renew entries before they expire: recency:K, freq:J:M or th-freq:TH:M
    #[arg(
        long,
        env = "CALB_REFRESH",
        value_name = "POLICY",
        requires = "ttl_only"
    )]
    pub(super) refresh: Option<Refresh>,

    /// Ask the other members' caches before the database. They must reach --admin-listen
    #[arg(long, env = "CALB_COOPERATIVE", value_parser = BoolishValueParser::new())]
    pub(super) cooperative: bool,

    /// The admin URL of a member to cooperate with, where no calb balancer names them.
    /// Repeat it for more
    #[arg(
        long = "peer",
        env = "CALB_PEER",
        value_name = "URL",
        value_delimiter = ','
    )]
    pub(super) peers: Vec<String>,

    /// The longest that the start may spend on loading the keys of this server's last process.
    /// 0s starts cold
    #[arg(
        long,
        env = "CALB_WARM_START",
        value_name = "DURATION",
        default_value = "10s",
        value_parser = humantime::parse_duration
    )]
    pub(super) warm_start: Duration,

    /// The most connections to the database, beside the change feed's
    #[arg(
        long,
        env = "CALB_DATABASE_CONNECTIONS",
        value_name = "N",
        default_value_t = 8,
        value_parser = clap::value_parser!(u32).range(1..=1000)
    )]
    pub(super) database_connections: u32,
}

impl Options {
    pub(super) fn cache_size(&self) -> Budget {
        self.cache_size.unwrap_or(Budget::Percent(33.0))
    }

    /// Whether the server uses a rival in place of our cache.
    pub(super) fn has_rival(&self) -> bool {
        self.no_cache || self.redis_url.is_some()
    }

    /// Refuses flags that do not go together. clap would take a variable that is `false` for a flag
    /// that is there.
    pub(super) fn check(&self) -> Result<()> {
        let cooperates = self.cooperative || !self.peers.is_empty();
        let follows_feed = self.ttl_only.is_none();
        let has_redis = self.redis_url.is_some();
        ensure!(
            follows_feed || !cooperates,
            "cooperating needs the change feed, so it does not go with --ttl-only"
        );
        ensure!(
            !(self.no_cache && has_redis),
            "--no-cache does not go with --redis-url"
        );
        ensure!(
            has_redis || !self.near_cache,
            "--near-cache needs --redis-url"
        );
        ensure!(
            !self.has_rival() || (follows_feed && !cooperates),
            "--cooperative, --peer and --ttl-only are for our cache, so they do not go with \
             --no-cache or --redis-url"
        );
        ensure!(
            !self.has_rival() || self.near_cache || self.cache_size.is_none(),
            "--cache-size is for our cache or for --near-cache; Redis has its own maxmemory"
        );
        Ok(())
    }
}
