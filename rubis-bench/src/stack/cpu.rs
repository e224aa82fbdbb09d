//! The machine's CPU: how many cores it has, and how much time other processes have used.

use std::collections::HashMap;
use std::fs::{self, DirEntry};
use std::ops::Range;

use rustix::param::clock_ticks_per_second;

/// The place of the parent's id in `/proc/PID/stat`, among the fields after the program's name.
const PARENT_FIELD: usize = 1;
/// The places of a process's user and system time, and of those of the children it has reaped.
const TIME_FIELDS: Range<usize> = 11..15;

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
    let processes = read_processes()?;
    if !processes.contains_key(&root) {
        return None;
    }
    let ticks: u64 = processes
        .values()
        .filter(|process| is_in_tree(process.pid, root, &processes))
        .map(|process| process.ticks)
        .sum();
    Some(ticks as f64 / clock_ticks_per_second() as f64)
}

struct ProcessStat {
    pid: u32,
    parent: u32,
    ticks: u64,
}

/// All processes, by their id.
fn read_processes() -> Option<HashMap<u32, ProcessStat>> {
    let mut processes = HashMap::new();
    for entry in fs::read_dir("/proc").ok()?.flatten() {
        if let Some(process) = read_process(&entry) {
            processes.insert(process.pid, process);
        }
    }
    Some(processes)
}

/// Returns None if this entry of `/proc` is not a process, or if the process is gone by now.
fn read_process(entry: &DirEntry) -> Option<ProcessStat> {
    let pid = entry.file_name().to_str()?.parse().ok()?;
    let stat = fs::read_to_string(entry.path().join("stat")).ok()?;

    // The program's name is in parentheses, and may itself contain spaces and parentheses.
    let (_, after_name) = stat.rsplit_once(") ")?;
    let fields: Vec<_> = after_name.split(' ').collect();
    let parent = fields.get(PARENT_FIELD)?.parse().ok()?;
    let ticks = fields
        .get(TIME_FIELDS)?
        .iter()
        .filter_map(|field| field.parse::<u64>().ok())
        .sum();
    Some(ProcessStat { pid, parent, ticks })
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
