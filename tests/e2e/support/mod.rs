//! What the tests start, and how they talk to it.
//!
//! The files, in reading order:
//! - `text`: assertions about text.
//! - `wire`: HTTP/1 written and read byte by byte.
//! - `process`: the `calb` binary as a child process.
//! - `foreign`: a server of another project as a child process.
//! - `front`: HAProxy or our balancer, with nothing but the servers' addresses.
//! - `redis`: a Redis server.
//! - `admin`: the admin listeners of balancers and members.
//! - `results`: the `results.json` that the measuring commands write.
//! - `origin`: a server that does what a script says.
//! - `proxied`: a balancer in front of such servers.
//! - `secure`: such a balancer with TLS.
//! - `stack`: the RUBiS site, with its database and app servers.

mod admin;
mod foreign;
mod front;
mod origin;
mod process;
mod proxied;
mod redis;
mod results;
mod secure;
mod stack;
mod text;
mod wire;

pub(crate) use admin::{
    drain, member_states, metric, metric_of_each, register, state_of, status_of, switch_policy,
    until_state,
};
pub(crate) use foreign::{Foreign, free_port};
pub(crate) use front::{FRONTS, Front, assert_no_worse_than_haproxy};
pub(crate) use origin::Origin;
pub(crate) use process::{Calb, TOKEN, calb, fails, pid_from, succeeds};
pub(crate) use proxied::Proxied;
pub(crate) use redis::Redis;
pub(crate) use results::{number, results, runs, runs_of, statements_each};
pub(crate) use secure::{Certificate, Secure, TLS, connect_tls, new_certificate};
pub(crate) use stack::Rubis;
pub(crate) use text::{assert_contains, assert_lacks, without_carets};
pub(crate) use wire::{Message, Wire};
