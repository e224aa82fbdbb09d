//! The machine's CPU: how many cores it has, and how much time other processes have used.

use std::collections::HashMap;
use std::fs::{self, DirEntry};

use rustix::param::clock_ticks_per_second;

// The places of fields in `/proc/PID/stat`, among those after the program's name.
const PARENT_FIELD: usize = 1;
/// The process's own user time. Its system time follows.
const OWN_TIME_FIELD: usize = 11;
/// The user time of the children that it has reaped. Their system time follows.
const REAPED_TIME_FIELD: usize = 13;

/// `/proc` is not read at one instant, so ids that were reused meanwhile could make the parents
/// form a loop. This bound ends the walk up the tree even then.
const MAX_TREE_DEPTH: usize = 64;

pub(crate) fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}

/// The CPU seconds that the process `root` and all its descendants have used.
///
/// A descendant that has ended still counts, since the kernel adds its time to the parent that
/// reaps it. Returns None if there is no `/proc`, or no such process.
pub(crate) fn tree_cpu_seconds(root: u32) -> Option<f64> {
    let processes = read_processes();
    if !processes.contains_key(&root) {
        return None;
    }
    let mut seconds = 0.0;
    for process in processes.values() {
        if is_in_tree(process.pid, root, &processes) {
            seconds += exact_seconds(process.pid).unwrap_or(process.own_seconds);
            seconds += process.reaped_seconds;
        }
    }
    Some(seconds)
}

/// The time that the threads of a process have run. `stat` counts it in steps of 10 ms, which is
/// too coarse for dozens of processes over a window of half a second.
fn exact_seconds(pid: u32) -> Option<f64> {
    let mut seconds = 0.0;
    for thread in fs::read_dir(format!("/proc/{pid}/task")).ok()? {
        let schedstat = fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
        seconds += parse_schedstat(&schedstat)?;
    }
    Some(seconds)
}

/// The seconds that a thread has run, given the text of its `schedstat` file.
pub(super) fn parse_schedstat(text: &str) -> Option<f64> {
    let (nanoseconds, _) = text.split_once(' ')?;
    Some(nanoseconds.parse::<u64>().ok()? as f64 / 1e9)
}

pub(super) fn children(parent: u32) -> Vec<u32> {
    let processes = read_processes().into_values();
    let children = processes.filter(|process| process.parent == parent);
    children.map(|process| process.pid).collect()
}

/// The ids of all processes below `root`.
pub(super) fn descendants(root: u32) -> Vec<u32> {
    let processes = read_processes();
    let is_below = |&pid: &u32| pid != root && is_in_tree(pid, root, &processes);
    processes.keys().copied().filter(is_below).collect()
}

struct ProcessStat {
    pid: u32,
    parent: u32,
    own_seconds: f64,
    reaped_seconds: f64,
}

/// All processes, by their id. There are none on a system without `/proc`.
fn read_processes() -> HashMap<u32, ProcessStat> {
    let mut processes = HashMap::new();
    let Ok(entries) = fs::read_dir("/proc") else {
        return processes;
    };
    for entry in entries.flatten() {
        if let Some(process) = read_process(&entry) {
            processes.insert(process.pid, process);
        }
    }
    processes
}

/// Returns None if this entry of `/proc` is not a process, or if the process is gone by now.
fn read_process(entry: &DirEntry) -> Option<ProcessStat> {
    let pid = entry.file_name().to_str()?.parse().ok()?;
    let stat = fs::read_to_string(entry.path().join("stat")).ok()?;

    // The program's name is in parentheses, and may itself contain spaces and parentheses.
    let (_, after_name) = stat.rsplit_once(") ")?;
    let fields: Vec<_> = after_name.split(' ').collect();
    let number = |position: usize| fields.get(position)?.parse::<u64>().ok();
    let seconds = |user_time: usize| {
        let ticks = number(user_time)? + number(user_time + 1)?;
        Some(ticks as f64 / clock_ticks_per_second() as f64)
    };
    Some(ProcessStat {
        pid,
        parent: number(PARENT_FIELD)? as u32,
        own_seconds: seconds(OWN_TIME_FIELD)?,
        reaped_seconds: seconds(REAPED_TIME_FIELD)?,
    })
}

fn is_in_tree(mut pid: u32, root: u32, processes: &HashMap<u32, ProcessStat>) -> bool {
    for _ in 0..MAX_TREE_DEPTH {
        if pid == root {
            return true;
        }
        let Some(process) = processes.get(&pid) else {
            return false;
        };
        pid = process.parent;
    }
    false
}
