//! A relay that makes each round trip over loopback take as long as it would over a network.
//!
//! The whole delay is spent on the way to the server, and answers are passed on at once. Clients
//! cannot tell that from half of it each way, and it takes one timer where that would take two.
//! Opening a connection is not delayed.
//!
//! In reading order, from the bottom up:
//!
//! - `pacing`: how long to hold a request, and how much delay was really added.
//! - `pipe`: one direction of one connection.
//! - `event_loop`: the thread that serves all connections.
//! - `relay`: starting that thread, giving it routes, and reading its figures.

mod event_loop;
mod pacing;
mod pipe;
mod relay;

pub(crate) use self::relay::{DelayMeter, DelayUsage, all_relays_cpu_seconds};
pub(super) use self::relay::{Entrance, Relay};
