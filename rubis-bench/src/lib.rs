//! The RUBiS client emulator, and a comparison of load balancing policies on a local three-tier
//! stack or in a simulator. RUBiS is the Rice University Bidding System, by Emmanuel Cecchet and Julie Marguerite.
//!
//! Each public function is one `calb` command, and takes that command's flags.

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

pub use compare::{CompareOptions, compare};
pub use emulator::command::{EmulateOptions, emulate};
pub use plan::{PlanOptions, plan};
pub use report::{ReportOptions, report};
pub use simulate::{SimulateOptions, simulate};
pub use up::{UpOptions, up};
pub use ward_plan::{WardPlanOptions, ward_plan};
