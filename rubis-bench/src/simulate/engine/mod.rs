//! Plays a trace on a cluster, under one policy.
//!
//! In reading order, from the bottom up:
//!
//! - `l2s`: the policy L2S, which the balancer lacks.
//! - `describe`: makes of a page the request that a policy sees.
//! - `dispatch`: asks the policy for each request's server.
//! - `measurements`: the figures of one run.
//! - `event_loop`: takes each request through its stages.

mod describe;
mod dispatch;
mod event_loop;
mod l2s;
mod measurements;

pub(super) use self::dispatch::Dispatcher;
pub(super) use self::event_loop::run;
pub(super) use self::l2s::{L2s, MAX_NODES};
