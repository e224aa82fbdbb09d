//! `compare` with a limit on the database: that the limit holds, and that nothing is left behind.
//!
//! With version 1 of cgroups, root gets a quota, and other users get the limit by pauses. So when
//! the tests run as root, each of them runs both as root and as another user.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use calb_testkit::eventually;
use rustix::process::{Signal, geteuid};
use tempfile::TempDir;

use crate::support::{Calb, number, results, succeeds};

const NOBODY: u32 = 65534;
const COMPARE: &str = "compare --scale tiny --policies round-robin --servers 2 --clients 8 \
                       --cache-size 1% --warm-up-requests 200 --out out";

/// A directory that every user may write, with a copy of the binary that every user may run.
struct Stage {
    directory: TempDir,
}

impl Stage {
    fn new() -> Self {
        let directory = tempfile::tempdir_in("/tmp").unwrap();
        fs::set_permissions(&directory, Permissions::from_mode(0o777)).unwrap();
        // A copy by this process could not be run while another test's new child has it open.
        let mut copy = Command::new("cp");
        succeeds(copy.arg(env!("CARGO_BIN_EXE_calb")).arg(directory.path()));
        Self { directory }
    }

    fn out(&self) -> PathBuf {
        self.directory.path().join("out")
    }

    /// The comparison with these further `flags`, once for each user.
    fn commands(&self, flags: &str) -> Vec<Command> {
        let command = || {
            let mut command = Command::new(self.directory.path().join("calb"));
            command
                .args(COMPARE.split_whitespace().chain(flags.split_whitespace()))
                .current_dir(&self.directory)
                .env("TMPDIR", "/tmp")
                .stdin(Stdio::null());
            command
        };
        let mut commands = vec![command()];
        if geteuid().is_root() {
            let mut unprivileged = command();
            unprivileged.uid(NOBODY).gid(NOBODY);
            commands.push(unprivileged);
        }
        commands
    }
}

#[test]
fn the_database_gets_no_more_than_its_allowance() {
    let stage = Stage::new();
    // Each server connects anew every 10 s, which the signals are too slow to hold back. The run is
    // long enough for that to count about as much as it does in the long term.
    for mut command in stage.commands("--rounds 1 --duration 7s --database-cpu 0.03") {
        succeeds(&mut command);

        let results = results(&stage.out());
        let method = &results["settings"]["database_limited_by"];
        let unlimited = &results["runs"][0];
        let limited = &results["limited_runs"][0];
        assert!(unlimited["database_cpu"].is_null());
        assert_eq!(limited["database_cpu"], 0.03);
        assert_eq!(limited["errors"], 0);
        assert!(number(unlimited, "cpu_database") > 0.05, "{unlimited}");
        assert!(
            number(limited, "cpu_database") < 0.04,
            "{method}: {limited}"
        );
        assert!(stage.out().join("limited.csv").is_file());
        fs::remove_dir_all(stage.out()).unwrap();
    }
}

/// The ids of all processes below `parent`.
fn descendants(parent: &str) -> Vec<String> {
    let output = Command::new("pgrep").args(["-P", parent]).output().unwrap();
    let mut all = Vec::new();
    for child in String::from_utf8(output.stdout).unwrap().lines() {
        all.push(child.to_owned());
        all.extend(descendants(child));
    }
    all
}

/// The letter for the state of a process, such as `T` for stopped. None if it has ended.
fn state(pid: &str) -> Option<char> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let (_, after_name) = stat.rsplit_once(") ")?;
    after_name.chars().next().filter(|&state| state != 'Z')
}

/// The directory of the cgroup that the comparison has put this process in, if it has.
fn our_cgroup(pid: &str) -> Option<PathBuf> {
    let memberships = fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
    let line = memberships.lines().find(|line| line.contains("/calb-"))?;
    let (_, path) = line.split_once(":/")?;
    Some(Path::new("/sys/fs/cgroup/cpu").join(path))
}

#[tokio::test]
async fn an_interrupted_or_killed_comparison_leaves_no_cgroup_and_no_process() {
    let stage = Stage::new();
    for signal in [Signal::INT, Signal::KILL] {
        for mut command in stage.commands("--rounds 2 --requests 500 --database-cpu 0.01") {
            let mut comparison = Calb::spawn(&mut command);
            let mut processes = Vec::new();
            let mut cgroup = None;
            eventually("the database is limited", async || {
                processes = descendants(&comparison.pid().to_string());
                cgroup = processes.iter().find_map(|pid| our_cgroup(pid));
                cgroup.is_some() || processes.iter().any(|pid| state(pid) == Some('T'))
            })
            .await;
            assert!(cgroup.as_deref().is_none_or(Path::is_dir));

            comparison.signal(signal);
            comparison.ended().await;

            let are_gone = async || processes.iter().all(|pid| state(pid).is_none());
            eventually("all its processes are gone", are_gone).await;
            assert!(!cgroup.as_deref().is_some_and(Path::exists), "{cgroup:?}");
            fs::remove_dir_all(stage.out()).unwrap();
        }
    }
}
