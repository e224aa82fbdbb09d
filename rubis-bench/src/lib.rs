//! The RUBiS client emulator, and a comparison of load balancing policies on a local three-tier
//! stack or in a simulator. RUBiS is the Rice University Bidding System, by Emmanuel Cecchet and Julie Marguerite.
//!
//! It has no public interface: each function is one `calb` command, and may change.
#![doc(hidden)]

mod compare;
mod emulator;
mod flags;
mod mix;
mod plan;
mod report;
mod results;
mod simulate;
mod stack;
mod trace;
mod up;
mod ward_plan;

pub use {
    compare::{CompareOptions, compare},
    emulator::command::{EmulateOptions, emulate},
    plan::{PlanOptions, plan},
    report::{ReportOptions, report},
    simulate::{SimulateOptions, simulate},
    up::{UpOptions, up},
    ward_plan::{WardPlanOptions, ward_plan},
};
