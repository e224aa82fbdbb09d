//! The flags of `calb compare`, and the experiment that they describe.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use calb_appserver::seed::Scale;
use calb_cache::{Budget, Eviction};
use calb_wire::Token;

use super::contender::Contender;
use super::experiment::Experiment;
use crate::emulator::Length;
use crate::emulator::workload::{ThinkTime, WorkloadFlags};
use crate::flags::{self, Allowance};
use crate::stack::{self, CacheKind, Caching, Front, Membership, Redis};

const MAX_ROUNDS: u32 = 1000;
const MAX_REQUESTS: u32 = 2_000_000_000;

// The help texts below repeat these defaults.
const WINDOW_REQUESTS: u64 = 5000;
/// With fewer, a run of many clients would be over before the site's queues had filled.
const WINDOW_REQUESTS_PER_CLIENT: u64 = 20;
/// A count of requests would take too long at a low rate, or with clients that think.
const WINDOW_AT_A_RATE: Duration = Duration::from_secs(2);
const WINDOW_WITH_THINK_TIME: Duration = Duration::from_secs(6);
const SHORT_ROUNDS: u32 = 10;
const LONG_ROUNDS: u32 = 3;

/// The flags of `calb compare`.
#[derive(Clone, clap::Args)]
pub struct CompareOptions {
    /// Any of the balancer's policies; pooled, one server with all the cache memory; haproxy;
    /// nginx; nginx-follow. Add settings to one with +, as in calb-entity+cooperative, hash+lru,
    /// lard+recency:2 or calb-entity+two-balancers. With +undeclared the servers declare no types, and
    /// with +plain they are plain backends. In place of our cache: no-cache, redis or redis+near
    /// [default: round-robin,lard,calb,calb-entity,pooled]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    policies: Vec<Contender>,
    /// App servers. Several numbers make a sweep [default: 3]
    #[arg(
        long,
        value_name = "N,N",
        value_delimiter = ',',
        value_parser = flags::count(stack::MAX_SERVERS)
    )]
    servers: Vec<u32>,
    /// Each server's cache: a size, or a share of the whole data set. Several make a sweep
    /// [default: 33%]
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',')]
    cache_size: Vec<Budget>,
    /// What a full cache drops: clock-pro, lru, tinylfu, lfu-aging or weighted-lfu
    #[arg(long, default_value_t)]
    eviction: Eviction,
    /// Let the caches ask each other before the database
    #[arg(long)]
    cooperative: bool,
    /// Let entries expire after this long, in place of following the change feed
    #[arg(long, value_name = "DURATION", value_parser = flags::positive_duration)]
    ttl_only: Option<Duration>,
    /// How much data [default: small]
    #[arg(long)]
    scale: Option<Scale>,
    #[command(flatten)]
    workload: WorkloadFlags,
    /// Users at the same time. Several numbers make curves [default: 64]
    #[arg(
        long,
        value_name = "N,N",
        value_delimiter = ',',
        value_parser = flags::count(flags::MAX_CLIENTS)
    )]
    clients: Vec<u32>,
    /// The mean pause between pages, or `table` for the mix's own waits
    /// [default: 0s, which saturates]
    #[arg(long, value_name = "DURATION")]
    think_time: Option<ThinkTime>,
    /// Requests per second on a fixed schedule, in place of think time. A response time counts from
    /// when its request was due. Several numbers make curves
    #[arg(
        long,
        value_name = "N,N",
        value_delimiter = ',',
        value_parser = flags::count(flags::MAX_RATE),
        conflicts_with = "think_time"
    )]
    rate: Vec<u32>,
    /// Beside the runs with no limit, run with the database limited to so many cores, or
    /// `none` [default: 0.1]
    #[arg(long, value_name = "CORES,CORES", value_delimiter = ',', value_parser = flags::allowance)]
    database_cpu: Vec<Allowance>,
    /// Add this to each round trip from an app server to the database, to Redis or to a peer, as a
    /// network would
    #[arg(long, value_name = "DURATION", default_value = "0s", value_parser = flags::latency)]
    database_latency: Duration,
    /// The measured requests of each run [default: 5000, and at least 20 for each client]
    #[arg(
        long,
        value_name = "N",
        value_parser = flags::count(MAX_REQUESTS),
        conflicts_with = "duration"
    )]
    requests: Option<u32>,
    /// Measure each run for this long instead [default: 2s with --rate, 6s with a think time]
    #[arg(long, value_parser = flags::positive_duration)]
    duration: Option<Duration>,
    /// The unmeasured requests before the first run [default: 180000, or more for more data]
    #[arg(long, value_name = "N", conflicts_with = "warm_up")]
    warm_up_requests: Option<u32>,
    /// Warm up for this long instead
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    warm_up: Option<Duration>,
    /// How often every policy is run, interleaved [default: 10, or 3 if runs are measured by time
    /// or on a running cluster]
    #[arg(long, value_name = "N", value_parser = flags::count(MAX_ROUNDS))]
    rounds: Option<u32>,
    /// Other defaults. Flags outrank them
    #[arg(long)]
    preset: Option<Preset>,
    /// Run the site and the emulator as the original RUBiS does
    #[arg(long)]
    classic: bool,
    /// Use a schema of our own in this database, in place of a throwaway server. Nothing else in it
    /// is touched
    #[arg(long, value_name = "URL")]
    pub(super) database_url: Option<String>,
    /// Compare on a running cluster, by its balancer's admin URL. This switches its policy and
    /// empties its caches
    #[arg(
        long,
        value_name = "URL",
        requires = "url",
        conflicts_with_all = [
            "servers", "cache_size", "eviction", "cooperative", "ttl_only", "scale",
            "database_url", "database_latency",
        ]
    )]
    pub(super) cluster: Option<String>,
    /// That cluster's site
    #[arg(long, requires = "cluster")]
    pub(super) url: Option<String>,
    /// A shell command that limits that cluster's database. It gets the cores, or `none`, as $1
    #[arg(long, value_name = "COMMAND", requires = "cluster")]
    database_cpu_command: Option<String>,
    /// That cluster's secret [default: the one in ~/.local/state/calb/token]
    #[arg(long, env = "CALB_TOKEN", hide_env_values = true)]
    pub(super) token: Option<Token>,
    /// Where to write report.html, results.json and results.csv
    /// [default: a new directory in calb-results]
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Preset {
    /// Round robin, LARD and calb-tables on 3 servers of 33 MB; 1300 clients who think for 7 s; 2
    /// minutes of warm-up, and an hour for each policy, in 10 rounds
    Thesis,
}

/// What stands in for the flags that were not given. The help texts above repeat these values.
struct Defaults {
    policies: &'static [&'static str],
    servers: u32,
    cache_size: Budget,
    scale: Scale,
    clients: &'static [u32],
    think_time: ThinkTime,
    database_cpu: Allowance,
    /// None goes by the kind of load.
    duration: Option<Duration>,
    /// None goes by the size of the data.
    warm_up: Option<Duration>,
    /// None goes by how long a round takes.
    rounds: Option<u32>,
}

const USUAL_DEFAULTS: Defaults = Defaults {
    policies: &["round-robin", "lard", "calb", "calb-entity", "pooled"],
    servers: 3,
    cache_size: Budget::Percent(33.0),
    scale: Scale::Small,
    clients: &[64],
    think_time: ThinkTime::NONE,
    database_cpu: Allowance(Some(0.1)),
    duration: None,
    warm_up: None,
    rounds: None,
};

const THESIS_DEFAULTS: Defaults = Defaults {
    policies: &["round-robin", "lard", "calb-tables"],
    servers: 3,
    cache_size: Budget::Bytes(33_000_000),
    scale: Scale::Thesis,
    clients: &[1300],
    think_time: ThinkTime::TPC_W,
    database_cpu: Allowance(None),
    // The thesis has one run of an hour. A verdict needs rounds, so that hour is cut into ten.
    duration: Some(Duration::from_secs(360)),
    warm_up: Some(Duration::from_secs(120)),
    rounds: Some(10),
};

impl CompareOptions {
    /// Fills in the defaults, and refuses what cannot be run before anything is started.
    pub(super) fn experiment(&self) -> Result<Experiment> {
        let defaults = self.defaults();
        let scale = self.scale.unwrap_or(defaults.scale);

        let think_time = self.think_time.unwrap_or(defaults.think_time);
        let mut workload = self.workload.workload(scale, think_time)?;
        workload.is_classic = self.classic;

        let clients = flags::given_or(&self.clients, defaults.clients);
        let rates = flags::given_or(&self.rate, &[]);
        let most_clients = clients.iter().copied().max().unwrap_or(0);
        let window = self.window(&defaults, think_time, most_clients);
        let are_rounds_long = matches!(window, Length::Time(_)) || self.is_on_running_cluster();
        let usual_rounds = if are_rounds_long {
            LONG_ROUNDS
        } else {
            SHORT_ROUNDS
        };

        let mut database_limits = self.wanted_limits();
        if self.leaves_out_the_limit() {
            database_limits.clear();
        }
        let caching = Caching {
            eviction: self.eviction,
            is_cooperative: self.cooperative,
            ttl: self.ttl_only,
            ..Caching::default()
        };

        let experiment = Experiment {
            contenders: self.contenders(&defaults),
            servers: flags::given_or(&self.servers, &[defaults.servers]),
            cache_sizes: flags::given_or(&self.cache_size, &[defaults.cache_size]),
            caching,
            scale,
            mix_name: self.workload.mix_name().to_owned(),
            workload,
            clients,
            rates,
            database_limits,
            latency: self.database_latency,
            limit_command: self.database_cpu_command.clone(),
            warm_up: self.warm_up(&defaults, scale),
            window,
            rounds: self.rounds.or(defaults.rounds).unwrap_or(usual_rounds),
        };
        self.check(&experiment)?;
        Ok(experiment)
    }

    fn defaults(&self) -> Defaults {
        match self.preset {
            Some(Preset::Thesis) => THESIS_DEFAULTS,
            None => USUAL_DEFAULTS,
        }
    }

    fn wanted_limits(&self) -> Vec<f64> {
        let default = [self.defaults().database_cpu];
        flags::cores_of(&flags::given_or(&self.database_cpu, &default))
    }

    /// Whether runs with a limited database are wanted, but the database is not ours to limit.
    pub(super) fn leaves_out_the_limit(&self) -> bool {
        let is_ours = self.database_url.is_none() && !self.is_on_running_cluster();
        !is_ours && self.database_cpu_command.is_none() && !self.wanted_limits().is_empty()
    }

    fn window(&self, defaults: &Defaults, think_time: ThinkTime, clients: u32) -> Length {
        if let Some(requests) = self.requests {
            Length::Requests(requests.into())
        } else if let Some(duration) = self.duration.or(defaults.duration) {
            Length::Time(duration)
        } else if !self.rate.is_empty() {
            Length::Time(WINDOW_AT_A_RATE)
        } else if think_time != ThinkTime::NONE {
            Length::Time(WINDOW_WITH_THINK_TIME)
        } else {
            Length::Requests(WINDOW_REQUESTS.max(WINDOW_REQUESTS_PER_CLIENT * u64::from(clients)))
        }
    }

    fn is_on_running_cluster(&self) -> bool {
        self.cluster.is_some()
    }

    fn contenders(&self, defaults: &Defaults) -> Vec<Contender> {
        let mut by_default: Vec<Contender> = defaults
            .policies
            .iter()
            .filter_map(|name| name.parse().ok())
            .collect();
        if self.is_on_running_cluster() {
            by_default.retain(|contender| !contender.is_pooled());
        }
        flags::given_or(&self.policies, &by_default)
    }

    fn warm_up(&self, defaults: &Defaults, scale: Scale) -> Length {
        if let Some(requests) = self.warm_up_requests {
            return Length::Requests(requests.into());
        }
        // A preset's short warm-up relies on caches that go on filling from round to round. Those of
        // a running cluster are emptied before each turn.
        let by_default = defaults.warm_up.filter(|_| !self.is_on_running_cluster());
        if let Some(time) = self.warm_up.or(by_default) {
            return Length::Time(time);
        }

        // More data takes more requests to fill the caches. We do not know how much data a running
        // cluster has, and take it to have the default, or the preset's.
        let requests = match scale {
            Scale::Empty | Scale::Tiny => 25_000,
            Scale::Small => 180_000,
            Scale::Thesis => 600_000,
            Scale::Full => 2_000_000,
        };
        Length::Requests(requests)
    }

    fn check(&self, experiment: &Experiment) -> Result<()> {
        for contender in &experiment.contenders {
            self.check_can_run(contender)?;
            check_caching(contender, experiment.caching)?;
        }
        if let Some(requests) = self.requests {
            let clients = experiment.max_clients();
            ensure!(
                requests >= clients || !self.rate.is_empty(),
                "--requests {requests} would leave some of the {clients} clients idle"
            );
        }
        if self.is_on_running_cluster() {
            ensure!(
                !experiment.writes(),
                "--cluster takes a mix that only reads, \
                 since its data cannot be put back between runs"
            );
        }
        Ok(())
    }

    fn check_can_run(&self, contender: &Contender) -> Result<()> {
        if self.is_on_running_cluster() {
            // We can switch such a cluster's policy, but not replace its balancer or its caches.
            let is_our_policy = matches!(contender.front, Some(Front::Ours(_)));
            let has_our_cache = contender.cache_kind == CacheKind::Ours;
            let has_settings = contender.name.contains('+');
            ensure!(
                is_our_policy && has_our_cache && !has_settings,
                "{} cannot run on a cluster that is already there, since --cluster can only \
                 switch its balancer's policy",
                contender.name
            );
        } else if let Some(Front::Rival(rival)) = contender.front {
            // This fails if the rival is not installed.
            rival.program()?;
        } else if contender.cache_kind.has_redis() {
            Redis::program()?;
        }
        Ok(())
    }
}

/// Refuses cache settings that do not go together.
fn check_caching(contender: &Contender, common: Caching) -> Result<()> {
    let caching = contender.caching(common);
    ensure!(
        !caching.is_cooperative || contender.membership != Membership::Plain,
        "{} cannot cooperate, since plain backends do not know of each other",
        contender.name
    );
    if caching.ttl.is_some() {
        ensure!(
            !caching.is_cooperative,
            "cooperating needs the change feed, so it does not go with --ttl-only"
        );
    } else {
        let renews_entries = caching.revalidates || caching.refresh.is_some();
        ensure!(!renews_entries, "{} needs --ttl-only", contender.name);
    }
    Ok(())
}
