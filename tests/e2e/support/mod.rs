//! What the tests start and how they talk to it.

mod origin;
mod process;
mod results;
mod stack;
mod wire;

pub(crate) use origin::{Origin, Proxied};
pub(crate) use process::{Calb, TOKEN, calb, fails, succeeds};
pub(crate) use results::{number, runs, runs_of, statements_each};
pub(crate) use stack::{Rubis, metric, state_of};
pub(crate) use wire::{Message, Wire};
