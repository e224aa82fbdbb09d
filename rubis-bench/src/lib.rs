//! The RUBiS client emulator, and a comparison of load balancing policies on a local three-tier
//! stack or in a simulator. RUBiS is the Rice University Bidding System, by Emmanuel Cecchet and
//! Julie Marguerite.
//!
//! The crate has no public interface: each function is one `calb` command, and may change.
//!
//! In reading order, from the bottom up:
//!
//! - `flags`: parsers and defaults for the flags that several commands have.
//! - `provenance`: when, where and by which command results were made.
//! - `results`: the format of `results.json`.
//! - `report/`: results as tables, CSV and HTML, and `calb report`.
//! - `stack/`: a database, app servers and balancers as local processes.
//! - `up`: `calb up`, which runs such a stack until it is interrupted.
//! - `mix/`: the probabilities with which a user goes from one page to the next.
//! - `plan`: `calb plan`, which prints the transaction groups that CALB forms.
//! - `emulator/`: the emulated users, and `calb emulate`.
//! - `simulate/`: the simulator, `calb simulate` and `calb ward-plan`.
//! - `compare/`: `calb compare`, which measures policies against each other on live processes.
//! - `fuzzing`: the entry points for fuzzers.
#![doc(hidden)]

mod compare;
mod emulator;
mod flags;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod mix;
mod plan;
mod provenance;
mod report;
mod results;
mod simulate;
mod stack;
mod up;

pub use self::compare::{CompareOptions, compare};
pub use self::emulator::command::{EmulateOptions, emulate};
pub use self::plan::{PlanOptions, plan};
pub use self::report::{ReportOptions, report};
pub use self::simulate::{SimulateOptions, WardPlanOptions, simulate, ward_plan};
pub use self::up::{UpOptions, up};
