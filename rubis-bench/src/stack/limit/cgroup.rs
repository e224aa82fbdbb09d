//! A CPU quota, in a cgroup of its own below the one that we are in.
//!
//! This needs version 1 of cgroups. In version 2, a cgroup that has processes, as ours does, cannot
//! give its children a quota. One elsewhere would take the database out of the user's own limits.
//!
//! A cgroup outlives whoever made it, and no destructor runs if we are killed. So it is removed by
//! a shell that waits for a pipe from us to close. The shell is started before the cgroup is made,
//! so there is no moment at which the cgroup could be left behind.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::stack::cpu::descendants;

const MOUNT_POINT: &str = "/sys/fs/cgroup/cpu";

/// The quota is granted anew after each period. A short one keeps the database's pauses short.
const PERIOD_MICROSECONDS: f64 = 20_000.0;
/// The kernel accepts no smaller quota, so a very low limit needs a longer period.
const LEAST_QUOTA_MICROSECONDS: f64 = 1_000.0;

/// Moves the processes of the cgroup `$1` back to its parent, and removes it. A process may be
/// started or be ending meanwhile, so it tries for up to 10 s.
const CLEANUP: &str = r#"
read -r _
for _ in $(seq 100); do
    [ -d "$1" ] || break
    for pid in $(cat "$1/cgroup.procs"); do echo "$pid" >"$1/../cgroup.procs"; done
    rmdir "$1" || sleep 0.1
done
"#;

pub(crate) struct Quota {
    cleanup: Child,
}

impl Quota {
    pub(super) fn impose(supervisor: u32, cores: f64) -> Result<Self> {
        let memberships = fs::read_to_string("/proc/self/cgroup")?;
        let parent = own_cgroup(&memberships).context("the CPU has no cgroups of version 1")?;

        let directory = parent.join(format!("calb-{supervisor}"));
        let quota = Self {
            cleanup: start_cleanup(&directory)?,
        };
        fs::create_dir(&directory)
            .with_context(|| format!("cannot make {}", directory.display()))?;
        for (file, microseconds) in quota_files(cores) {
            fs::write(directory.join(file), microseconds.to_string())?;
        }

        // A process starts in its parent's cgroup. So once the server itself has been moved, a
        // second pass finds all the processes that it has started outside.
        let members = directory.join("cgroup.procs");
        for _ in 0..2 {
            for pid in descendants(supervisor) {
                // This fails for a process that has just ended.
                _ = fs::write(&members, pid.to_string());
            }
        }
        let moved = fs::read_to_string(&members)?;
        ensure!(!moved.is_empty(), "no process could be moved");
        Ok(quota)
    }
}

impl Drop for Quota {
    fn drop(&mut self) {
        // `wait` first closes the shell's stdin, which sets it to work.
        _ = self.cleanup.wait();
    }
}

fn start_cleanup(directory: &Path) -> Result<Child> {
    let cleanup = Command::new("sh")
        .args(["-c", CLEANUP, "cgroup-cleanup"])
        .arg(directory)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        // Ctrl-C must not reach it.
        .process_group(0)
        .spawn()?;
    Ok(cleanup)
}

/// The directory of our cgroup for the CPU, given the lines of `/proc/self/cgroup`. Each is
/// `id:controllers:path`.
fn own_cgroup(memberships: &str) -> Option<PathBuf> {
    memberships.lines().find_map(|line| {
        let (_id, rest) = line.split_once(':')?;
        let (controllers, path) = rest.split_once(':')?;
        let is_for_cpu = controllers.split(',').any(|name| name == "cpu");
        is_for_cpu.then(|| Path::new(MOUNT_POINT).join(path.trim_start_matches('/')))
    })
}

/// The files that set the quota, each with its microseconds.
fn quota_files(cores: f64) -> [(&'static str, u64); 2] {
    let period = PERIOD_MICROSECONDS.max(LEAST_QUOTA_MICROSECONDS / cores);
    [
        ("cpu.cfs_period_us", period.round() as u64),
        ("cpu.cfs_quota_us", (period * cores).round() as u64),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_cpu_controller_of_version_1_is_found() {
        let hybrid = "4:cpuset:/a\n3:cpu,cpuacct:/user.slice\n0::/b\n";
        let expected = "/sys/fs/cgroup/cpu/user.slice";
        assert_eq!(own_cgroup(hybrid), Some(expected.into()));
        assert_eq!(own_cgroup("0::/user.slice\n"), None);
    }

    #[test]
    fn a_low_limit_gets_a_longer_period() {
        for (cores, expected) in [(0.1, [20_000, 2000]), (0.01, [100_000, 1000])] {
            let microseconds = quota_files(cores).map(|(_, value)| value);
            assert_eq!(microseconds, expected);
        }
    }
}
