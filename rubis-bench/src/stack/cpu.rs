//! The machine's CPU: how many cores it has, and how much time other processes have used.

use std::fs::{self, DirEntry};
use std::ops::Add;

use rustix::param::clock_ticks_per_second;

// The places of fields in `/proc/PID/stat`, among those after the program's name.
const PARENT_FIELD: usize = 1;
/// The process's own user time. Its system time follows.
const OWN_TIME_FIELD: usize = 11;
/// The user time of the children that it has reaped. Their system time follows.
const REAPED_TIME_FIELD: usize = 13;

pub(crate) fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}

/// The CPU seconds that the process `root` and all its descendants have used.
///
/// A descendant that has ended still counts, since the kernel adds its time to the parent that
/// reaps it. Returns None if there is no `/proc`, or no such process.
pub(crate) fn tree_cpu_seconds(root: u32) -> Option<f64> {
    let seconds_of = |process: &ProcessStat| {
        exact_seconds(process.pid).unwrap_or(process.own_seconds) + process.reaped_seconds
    };
    read_tree(root).iter().map(seconds_of).reduce(f64::add)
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

/// The CPU seconds of those of our own threads whose name is `wanted`. None if there is none.
pub(super) fn own_threads_cpu_seconds(wanted: impl Fn(&str) -> bool) -> Option<f64> {
    let seconds_if_wanted = |thread: DirEntry| {
        let read = |file| fs::read_to_string(thread.path().join(file)).ok();
        read("comm").filter(|name| wanted(name.trim_end()))?;
        parse_schedstat(&read("schedstat")?)
    };
    let threads = fs::read_dir("/proc/self/task").ok()?.flatten();
    threads.filter_map(seconds_if_wanted).reduce(f64::add)
}

/// The seconds that a thread has run, given the text of its `schedstat` file.
pub(super) fn parse_schedstat(text: &str) -> Option<f64> {
    let (nanoseconds, _) = text.split_once(' ')?;
    Some(nanoseconds.parse::<u64>().ok()? as f64 / 1e9)
}

/// The ids of all processes below `root`, each after that of its parent.
pub(super) fn descendants(root: u32) -> Vec<u32> {
    let below = read_tree(root).into_iter().skip(1);
    below.map(|process| process.pid).collect()
}

struct ProcessStat {
    pid: u32,
    parent: u32,
    own_seconds: f64,
    reaped_seconds: f64,
}

/// The process `root` and all below it, each after its parent. It is empty without `/proc`.
fn read_tree(root: u32) -> Vec<ProcessStat> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes = entries.filter_map(|entry| read_process(&entry));
    let (mut tree, mut others): (Vec<_>, Vec<_>) =
        processes.partition(|process| process.pid == root);

    let mut position = 0;
    while let Some(parent) = tree.get(position).map(|process| process.pid) {
        tree.extend(others.extract_if(.., |process| process.parent == parent));
        position += 1;
    }
    tree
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
