//! How long each piece of work takes in a simulated cluster.
//!
//! Every cost is a time for which some processor, disk or database core is busy, and the network
//! is free. A request costs its server `hit` plus `hit_per_kb` for the response, whether or not its
//! data was cached. What was not cached first costs the storage `miss` for each statement plus
//! `miss_per_kb`, and then the server `load` and `load_per_kb` for taking the rows in. The other
//! costs are those of getting a request to its server and the response
//! back, and the mechanism decides which of them are paid.
//!
//! A preset is one set of these figures. The presets differ most in their storage. With a disk in
//! each server, as in the papers, more servers can take more misses. With our one database they
//! cannot, so only a better hit rate lets a large cluster go faster once the database is busy.
//! `docs/simulator.md` says which figures the papers give, and which are our assumptions.

use std::time::Duration;

use calb_balancer::policy::ward::analysis;
use clap::ValueEnum;
use serde::Serialize;

use super::mechanism::Mechanism;
use crate::flags;

/// All times are in microseconds.
#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Costs {
    /// A server's time for opening and closing a client's connection.
    pub(crate) connection: f64,
    /// A server's time for any request.
    pub(crate) hit: f64,
    /// A server's time for each kilobyte of a response.
    pub(crate) hit_per_kb: f64,
    /// The storage's time for a statement.
    pub(crate) miss: f64,
    /// The storage's time for each kilobyte that it loads.
    pub(crate) miss_per_kb: f64,
    /// A server's time for sending a statement and waiting for its answer.
    pub(crate) load: f64,
    /// A server's time for decoding and storing each kilobyte that it loads.
    pub(crate) load_per_kb: f64,
    /// The time that the asker and the home together need for one call between peers.
    pub(crate) peer_call: f64,
    /// A server's time for giving a request or a connection to another.
    pub(crate) forward: f64,
    /// A server's time for fetching a response from another, beside the time for its bytes.
    pub(crate) fetch: f64,
    /// The time for each kilobyte of a response, to whoever passes it on.
    pub(crate) relay_per_kb: f64,
    /// A balancer's time for each request that it routes.
    pub(crate) front_end: f64,
    /// A client's own time for each request. It counts only where all share one machine.
    pub(crate) client: f64,
    /// Each server's time for one of L2S's broadcasts.
    pub(crate) message: f64,
    pub(crate) storage: Storage,
    pub(crate) front_end_cores: u32,
    pub(crate) database_cores: u32,
    /// The cores of one machine on which clients, balancer, servers and database all run, if they do.
    pub(crate) shared_cores: Option<u32>,
}

/// What a miss waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Storage {
    /// One database, which all servers share.
    Database,
    /// The server's own disk. Its processor goes on with other requests meanwhile.
    OwnDisk,
    /// The server's own disk, while the server does nothing else.
    BlockingDisk,
}

impl Costs {
    /// The figures that a preset has unless it gives its own.
    const BASE: Self = Self {
        connection: 0.0,
        hit: 0.0,
        hit_per_kb: 0.0,
        miss: 0.0,
        miss_per_kb: 0.0,
        load: 0.0,
        load_per_kb: 0.0,
        peer_call: 50.0,
        forward: 0.0,
        fetch: 0.0,
        relay_per_kb: 0.0,
        front_end: 0.0,
        client: 0.0,
        message: 100.0,
        storage: Storage::OwnDisk,
        front_end_cores: 1,
        database_cores: 16,
        shared_cores: None,
    };

    /// Fitted to the CPU time of each tier in live comparisons at `thesis` scale.
    const CALB: Self = Self {
        hit: 52.0,
        hit_per_kb: 1.0,
        miss: 130.0,
        miss_per_kb: 70.0,
        load: 110.0,
        load_per_kb: 20.0,
        forward: 50.0,
        fetch: 50.0,
        relay_per_kb: 0.7,
        front_end: 34.0,
        client: 34.0,
        message: 20.0,
        storage: Storage::Database,
        front_end_cores: 16,
        ..Self::BASE
    };

    /// What the LARD paper's two web servers have in common.
    ///
    /// Back-end forwarding costs by the kilobyte, and a handoff has a fixed cost. Each server's
    /// `forward` is chosen so that the two cost the same at the size where the paper has that:
    /// 12 kB for Apache, and 6 kB for Flash.
    const LARD: Self = Self {
        hit_per_kb: 46.9,
        relay_per_kb: 46.9,
        miss: 10_000.0,
        miss_per_kb: 100.0,
        ..Self::BASE
    };

    const APACHE: Self = Self {
        connection: 556.0,
        hit: 527.0,
        forward: 576.0,
        ..Self::LARD
    };

    const FLASH: Self = Self {
        connection: 258.0,
        hit: 159.0,
        forward: 288.0,
        ..Self::LARD
    };

    /// A file of 14.5 kB takes 1 ms from memory, and 9 ms more from disk.
    const WARD: Self = Self {
        hit_per_kb: 1000.0 / 14.5,
        miss_per_kb: 9000.0 / 14.5,
        forward: 276.0,
        fetch: 276.0,
        storage: Storage::BlockingDisk,
        ..Self::BASE
    };

    /// The front end has one core, so a policy that needs it stops at 2,000 requests a second.
    const HBD: Self = Self {
        hit: 50.0,
        miss: 10_000.0,
        forward: 500.0,
        fetch: 500.0,
        front_end: 500.0,
        ..Self::BASE
    };

    /// A cluster with these costs, as WARD's analysis takes it. `cache_bytes` is for each node.
    pub(crate) fn for_ward(&self, nodes: u32, cache_bytes: u64) -> analysis::Cluster {
        analysis::Cluster {
            nodes: nodes as usize,
            cache_bytes,
            forward_cost: self.forward,
            miss_cost: self.miss + self.load,
            miss_cost_per_byte: (self.miss_per_kb + self.load_per_kb) / 1e3,
            hit_cost: self.hit,
            hit_cost_per_byte: self.hit_per_kb / 1e3,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum CostPreset {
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

impl CostPreset {
    pub(crate) fn costs(self) -> Costs {
        match self {
            Self::Calb => Costs::CALB,
            Self::Apache => Costs::APACHE,
            Self::Flash => Costs::FLASH,
            Self::Ward => Costs::WARD,
            Self::Hbd => Costs::HBD,
        }
    }

    pub(crate) fn default_mechanism(self) -> Mechanism {
        match self {
            Self::Calb => Mechanism::Relay,
            Self::Apache | Self::Flash | Self::Ward | Self::Hbd => Mechanism::MultipleHandoff,
        }
    }
}

/// The flags that set costs.
#[derive(Clone, clap::Args)]
pub(crate) struct CostFlags {
    /// Whose costs to start from [default: calb]
    #[arg(long = "costs", value_name = "PRESET")]
    pub(crate) preset: Option<CostPreset>,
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

impl CostFlags {
    /// The costs of `preset`, with the figures that were given in place of its own.
    pub(crate) fn applied_to(&self, preset: CostPreset) -> Costs {
        let costs = preset.costs();
        Costs {
            hit: self.hit_cost.map_or(costs.hit, microseconds),
            miss: self.miss_cost.map_or(costs.miss, microseconds),
            fetch: self.forward_cost.map_or(costs.fetch, microseconds),
            forward: self.forward_cost.map_or(costs.forward, microseconds),
            ..costs
        }
    }
}

pub(crate) fn microseconds(cost: Duration) -> f64 {
    cost.as_secs_f64() * 1e6
}
