//! What things cost in a simulated cluster, and how a request gets to its server.

use std::time::Duration;

use calb_balancer::policy::ward::analysis::Cluster;
use clap::ValueEnum;
use serde::Serialize;

use crate::flags;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Mechanism {
    /// The balancer passes on every request and response, as ours does
    Relay,
    /// A connection is handed to one server, which answers all its requests
    SingleHandoff,
    /// A connection is handed on whenever a request belongs elsewhere
    MultipleHandoff,
    /// A connection stays at its first server, which fetches from others what belongs there
    BackEndForwarding,
    /// Multiple handoff at no cost
    IdealHandoff,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Preset {
    /// Our app server and balancer, over one database
    Calb,
    /// The LARD paper's Apache
    Apache,
    /// The LARD paper's Flash
    Flash,
    /// The WARD paper's
    Ward,
    /// Those of the paper on hash-based dispatching
    Hbd,
}

/// What a miss waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Storage {
    Database,
    OwnDisk,
    /// A disk, while the server does nothing else.
    BlockingDisk,
}

/// In microseconds.
#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Costs {
    /// To a server, for opening and closing a client's connection.
    pub(crate) connection: f64,
    pub(crate) hit: f64,
    pub(crate) hit_per_kb: f64,
    /// To the storage, for a statement.
    pub(crate) miss: f64,
    pub(crate) miss_per_kb: f64,
    /// To the server that gives a request or a connection away.
    pub(crate) forward: f64,
    /// To a server that fetches a response from another, beside the time for its bytes.
    pub(crate) fetch: f64,
    /// To whoever passes a response on.
    pub(crate) relay_per_kb: f64,
    /// To the front end, for each request it routes.
    pub(crate) front_end: f64,
    /// To each server, for one of L2S's broadcasts.
    pub(crate) message: f64,
    pub(crate) storage: Storage,
    pub(crate) front_end_cores: u32,
    pub(crate) database_cores: u32,
}

impl Preset {
    /// `docs/simulator.md` says which of these the papers give, and which are ours.
    pub(crate) fn costs(self) -> Costs {
        let free = Costs {
            connection: 0.0,
            hit: 0.0,
            hit_per_kb: 0.0,
            miss: 0.0,
            miss_per_kb: 0.0,
            forward: 0.0,
            fetch: 0.0,
            relay_per_kb: 0.0,
            front_end: 0.0,
            message: 100.0,
            storage: Storage::OwnDisk,
            front_end_cores: 1,
            database_cores: 16,
        };
        let rice = Costs {
            hit_per_kb: 46.9,
            relay_per_kb: 46.9,
            miss: 10_000.0,
            miss_per_kb: 100.0,
            ..free
        };
        match self {
            Self::Calb => Costs {
                hit: 100.0,
                hit_per_kb: 1.0,
                miss: 500.0,
                miss_per_kb: 10.0,
                forward: 50.0,
                fetch: 50.0,
                relay_per_kb: 0.7,
                front_end: 50.0,
                message: 20.0,
                storage: Storage::Database,
                front_end_cores: 16,
                ..free
            },
            Self::Apache => Costs {
                connection: 556.0,
                hit: 527.0,
                forward: 576.0,
                ..rice
            },
            Self::Flash => Costs {
                connection: 258.0,
                hit: 159.0,
                forward: 288.0,
                ..rice
            },
            Self::Ward => Costs {
                hit_per_kb: 1000.0 / 14.5,
                miss_per_kb: 9000.0 / 14.5,
                forward: 276.0,
                fetch: 276.0,
                storage: Storage::BlockingDisk,
                ..free
            },
            Self::Hbd => Costs {
                hit: 50.0,
                miss: 10_000.0,
                forward: 500.0,
                fetch: 500.0,
                front_end: 500.0,
                ..free
            },
        }
    }

    pub(crate) fn mechanism(self) -> Mechanism {
        if self == Self::Calb {
            Mechanism::Relay
        } else {
            Mechanism::MultipleHandoff
        }
    }
}

impl Costs {
    pub(crate) fn for_ward(&self, nodes: u32, cache_bytes: u64) -> Cluster {
        Cluster {
            nodes: nodes as usize,
            cache_bytes,
            forward_cost: self.forward,
            miss_cost: self.miss,
            miss_cost_per_byte: self.miss_per_kb / 1e3,
            hit_cost: self.hit,
            hit_cost_per_byte: self.hit_per_kb / 1e3,
        }
    }
}

/// The flags that set costs.
#[derive(Clone, clap::Args)]
pub(crate) struct CostFlags {
    /// Whose costs to start from [default: calb]
    #[arg(long = "costs", value_name = "PRESET")]
    pub(crate) preset: Option<Preset>,
    /// A server's time for a request, beside the time for its bytes
    #[arg(long, value_name = "DURATION", value_parser = flags::cost)]
    hit_cost: Option<Duration>,
    /// The database's or disk's time for a miss, beside the time for its bytes
    #[arg(long, value_name = "DURATION", value_parser = flags::cost)]
    miss_cost: Option<Duration>,
    /// A server's time for giving a request to another
    #[arg(long, value_name = "DURATION", value_parser = flags::cost)]
    forward_cost: Option<Duration>,
}

pub(crate) fn microseconds(given: Option<Duration>, default: f64) -> f64 {
    given.map_or(default, |cost| cost.as_secs_f64() * 1e6)
}

impl CostFlags {
    pub(crate) fn over(&self, preset: Preset) -> Costs {
        let costs = preset.costs();
        Costs {
            hit: microseconds(self.hit_cost, costs.hit),
            miss: microseconds(self.miss_cost, costs.miss),
            fetch: microseconds(self.forward_cost, costs.fetch),
            forward: microseconds(self.forward_cost, costs.forward),
            ..costs
        }
    }
}
