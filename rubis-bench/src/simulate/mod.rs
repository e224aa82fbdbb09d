//! `calb simulate`: the balancer's own policies over a trace, on clusters larger than we can run.
//!
//! In reading order, from the bottom up:
//!
//! - `trace/`: the requests to play, from a log, a paper's figures or a mix.
//! - `cluster/`: the simulated servers, and what their work costs.
//! - `engine/`: plays a trace on a cluster.
//! - `policy`: what `--policies` can name.
//! - `options`: the flags and their defaults.
//! - `input`: gets the trace that the flags ask for.
//! - `runs`: one run for each combination of the flags.
//! - `command`: the command itself.
//! - `ward_plan`: `calb ward-plan`, which makes the `ward` policy's plan from an access log.
//! - `tests`: whole runs, against known results.

pub(crate) mod cluster;
mod command;
mod engine;
mod input;
mod options;
mod policy;
mod runs;
#[cfg(test)]
mod tests;
pub(crate) mod trace;
pub(crate) mod ward_plan;

pub use self::command::simulate;
pub use self::options::SimulateOptions;
pub use self::ward_plan::{WardPlanOptions, ward_plan};
