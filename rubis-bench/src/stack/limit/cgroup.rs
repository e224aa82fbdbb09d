//! A CPU quota, in a cgroup of its own below the one that we are in.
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

const MOUNT_POINT: &str = "/sys/fs/cgroup";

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

#[derive(Debug, Clone, Copy, PartialEq)]
enum Version {
    One,
    Two,
}

pub(crate) struct Quota {
    cleanup: Child,
}

impl Quota {
    pub(super) fn impose(supervisor: u32, cores: f64) -> Result<Self> {
        let memberships = fs::read_to_string("/proc/self/cgroup")?;
        let (version, parent) = own_cgroup(&memberships).context("we are in no cgroup")?;
        if version == Version::Two {
            let controllers = fs::read_to_string(parent.join("cgroup.subtree_control"))?;
            let has_cpu = controllers.split_whitespace().any(|name| name == "cpu");
            ensure!(has_cpu, "our cgroup gives its children no CPU controller");
        }

        let directory = parent.join(format!("calb-{supervisor}"));
        let quota = Self {
            cleanup: start_cleanup(&directory)?,
        };
        fs::create_dir(&directory)
            .with_context(|| format!("cannot make {}", directory.display()))?;
        for (file, value) in quota_files(version, cores) {
            fs::write(directory.join(file), value)?;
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
/// `id:controllers:path`, and the line for version 2 names no controllers.
fn own_cgroup(memberships: &str) -> Option<(Version, PathBuf)> {
    let mount_point = Path::new(MOUNT_POINT);
    let mut unified = None;
    for line in memberships.lines() {
        let (_id, rest) = line.split_once(':')?;
        let (controllers, path) = rest.split_once(':')?;
        let path = path.trim_start_matches('/');
        if controllers.split(',').any(|name| name == "cpu") {
            return Some((Version::One, mount_point.join("cpu").join(path)));
        }
        if controllers.is_empty() {
            unified = Some((Version::Two, mount_point.join(path)));
        }
    }
    unified
}

/// The files that set the quota, each with what to write to it.
fn quota_files(version: Version, cores: f64) -> Vec<(&'static str, String)> {
    let period = PERIOD_MICROSECONDS.max(LEAST_QUOTA_MICROSECONDS / cores);
    let quota = period * cores;
    match version {
        Version::One => vec![
            ("cpu.cfs_period_us", format!("{period:.0}")),
            ("cpu.cfs_quota_us", format!("{quota:.0}")),
        ],
        Version::Two => vec![("cpu.max", format!("{quota:.0} {period:.0}"))],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cpu_controller_is_found_in_either_version() {
        let hybrid = "4:cpuset:/a\n3:cpu,cpuacct:/user.slice\n0::/b\n";
        let expected = (Version::One, "/sys/fs/cgroup/cpu/user.slice".into());
        assert_eq!(own_cgroup(hybrid), Some(expected));

        let expected = (Version::Two, "/sys/fs/cgroup/user.slice".into());
        assert_eq!(own_cgroup("0::/user.slice\n"), Some(expected));
    }

    #[test]
    fn a_low_limit_gets_a_longer_period() {
        for (cores, expected) in [(0.1, "2000 20000"), (0.01, "1000 100000")] {
            let files = quota_files(Version::Two, cores);
            assert_eq!(files, [("cpu.max", expected.to_owned())]);
        }
    }
}
