//! The three tiers as local processes: a database, app servers, and balancers in front of them.
//!
//! In reading order, from the bottom up:
//!
//! - `cpu`: the number of cores, and the CPU time of other processes.
//! - `limit/`: limiting the CPU time of the database.
//! - `delay/`: a relay that adds a network's delay to each round trip.
//! - `signals`: waiting for Ctrl-C and its like.
//! - `process`: a child process that does not outlive us.
//! - `installed`: finding another project's server, and waiting for its start.
//! - `rival`: HAProxy or nginx in place of our balancer, set up by the files beside it.
//! - `redis`: Redis in place of our caches, likewise.
//! - `config`: the description of a stack.
//! - `arguments`: the command lines that follow from that description.
//! - `database`: a throwaway server or schema, which outlives the stacks that use it.
//! - `tiers`: starting and stopping the balancers, the app servers and their Redis.

mod arguments;
mod config;
mod cpu;
mod database;
mod delay;
mod installed;
mod limit;
mod process;
mod redis;
mod rival;
mod signals;
mod tiers;

pub(crate) use self::config::{
    CacheKind, Caching, Front, MAX_SERVERS, Membership, StackConfig, member_name,
};
pub(crate) use self::cpu::{cores, tree_cpu_seconds};
pub(crate) use self::database::{DEFAULT_SEED, Database};
pub(crate) use self::delay::{DelayMeter, DelayUsage, all_relays_cpu_seconds};
pub(crate) use self::limit::CpuLimit;
pub(crate) use self::redis::{Redis, RedisClient, RedisUsage};
pub(crate) use self::rival::Rival;
pub(crate) use self::signals::interruption;
pub(crate) use self::tiers::{ADMIN_TIMEOUT, Balancer, Server, Stack};
