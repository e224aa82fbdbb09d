//! The RUBiS client emulator, and a comparison of load balancing policies on a local three-tier
//! stack. RUBiS is the Rice University Bidding System, by Emmanuel Cecchet and Julie Marguerite.
//!
//! Each public function is one `calb` command, and takes that command's flags.

mod compare;
mod emulator;
mod flags;
mod mix;
mod plan;
mod report;
mod results;
mod stack;
mod up;

pub use compare::{CompareOptions, compare};
pub use emulator::command::{EmulateOptions, emulate};
pub use plan::{PlanOptions, plan};
pub use report::{ReportOptions, report};
pub use up::{UpOptions, up};
