//! Limiting the CPU time of the database, so that it becomes the bottleneck.
//!
//! - `cgroup`: a quota that the kernel enforces. It takes root, and version 1 of cgroups.
//! - `pausing`: stopping and continuing the processes by signals, which anybody may do.
//! - `command`: a command of the user's, for a database that is not ours.
//! - This file: the choice among them.

mod cgroup;
mod command;
mod pausing;

use anyhow::{Context, Result};

use self::cgroup::Quota;
use self::command::Commanded;
use self::pausing::Pauser;

/// The limit holds until this is dropped. One of our own also ends if our process is killed.
pub(crate) enum CpuLimit {
    Quota { _quota: Quota },
    Pausing { _pauser: Pauser },
    Commanded { _limit: Commanded },
}

impl CpuLimit {
    /// Limits the processes below `supervisor`, and any that they start, to so many `cores` in all.
    pub(super) fn impose(supervisor: u32, cores: f64) -> Result<Self> {
        match Quota::impose(supervisor, cores) {
            Ok(quota) => Ok(Self::Quota { _quota: quota }),
            Err(error) => {
                tracing::debug!("no cgroup quota for the database: {error:#}");
                let pauser = Pauser::start(supervisor, cores)
                    .context("cannot limit the database's CPU; pass --database-cpu none")?;
                Ok(Self::Pausing { _pauser: pauser })
            }
        }
    }

    /// Has a shell `script` limit the database to so many `cores`.
    pub(crate) fn by_command(script: &str, cores: f64) -> Result<Self> {
        let limit = Commanded::impose(script, cores)?;
        Ok(Self::Commanded { _limit: limit })
    }

    /// How the limit is enforced, for the report's settings.
    pub(crate) fn method(&self) -> &'static str {
        match self {
            Self::Quota { .. } => "a cgroup quota",
            Self::Pausing { .. } => "pausing its processes",
            Self::Commanded { .. } => "a command",
        }
    }
}
