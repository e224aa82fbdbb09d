//! The servers behind the balancer: which there are, what state they are in, and which of them gets
//! a request. Each [`Pool`] shares nothing with the others.
//!
//! A request must not wait while a member's report is digested. So the pool's state is kept in
//! three forms, each made from the one before, and each quicker to read:
//!
//! | Form | What it holds | A request uses it |
//! |---|---|---|
//! | the registry | all that is known of each server | only to eject a server |
//! | the routing | the policy, and a few numbers for each server | briefly, under its lock |
//! | the view | the settings, the transaction types and the learnt routes | without a lock |
//!
//! Every change of the registry goes through `Pool::change`, which holds the registry's lock
//! until the routing and the view agree with it. So changes never interleave, and whoever takes
//! that lock finds a server in the routing for each record. The view is replaced only under that
//! lock too, so two replacements cannot lose each other's part.
//!
//! A request keeps the view that it began with, while the routing may move on. So it can bring a
//! transaction type's position from an older catalog. Policies allow for that, and at worst send
//! that request to a server that lacks its data.
//!
//! In reading order:
//!
//! - `health`: the state of one server, from its heartbeats, checks and ejections.
//! - `absence`: when to believe that a name has no address any more.
//! - `discovery`: the servers that the backends in the settings stand for.
//! - `handover_state`: what a balancer tells its successor.
//! - `checks`: the health checks of the backends.
//! - `record`: all that is known of one server.
//! - `status`: the JSON of `/status`.
//! - `endpoint`: where one server is, and how its requests have ended.
//! - `registry`: the records of all servers, and the rules for joining and leaving.
//! - `application`: the transaction types and the sizes that the file and the members give.
//! - `declarations`: those types, ready for classifying requests.
//! - `sessions`: finding a request's session, and remembering which server has it.
//! - `learning`: the learner of routes and keys, as the proxy's threads share it.
//! - `routes_of_members`: merges what the members have learnt.
//! - `startup_wait`: the wait for the members, after a start.
//! - `view`: what a request reads without a lock.
//! - `routing`: what every request changes, under one lock.
//! - `change`: carries a change of the registry over to the routing and the log.
//! - `snapshot`: fills in the status.
//! - `pool`: the locks of one pool, and the calls that take them.
//! - `pools`: all pools together.

mod absence;
mod application;
mod change;
mod checks;
mod declarations;
mod discovery;
mod endpoint;
mod handover_state;
mod health;
mod learning;
mod pool;
mod pools;
mod record;
mod registry;
mod routes_of_members;
mod routing;
mod sessions;
mod snapshot;
mod startup_wait;
pub mod status;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use self::endpoint::{Destination, Names, Outcome};
pub(crate) use self::handover_state::HandoverState;
pub(crate) use self::pool::Pool;
pub(crate) use self::pools::{Listed, Pools};
pub(crate) use self::registry::ReportError;
pub(crate) use self::routing::{Constraints, Unavailable};
pub(crate) use self::sessions::Session;
pub(crate) use self::startup_wait::MEMBERS_GRACE;
pub(crate) use self::view::View;
