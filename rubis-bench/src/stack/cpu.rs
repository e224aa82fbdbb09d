//! The CPU time of other processes.

use std::collections::HashMap;

/// The CPU seconds of `root` and all below it. None where there is no `/proc`.
pub(crate) fn tree_cpu_seconds(root: u32) -> Option<f64> {
    let mut processes = HashMap::<u32, (u32, u64)>::new();
    for entry in std::fs::read_dir("/proc").ok()?.flatten() {
        let read = || {
            let pid = entry.file_name().to_str()?.parse().ok()?;
            let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
            let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
            // User and system time, its own and that of the children it has reaped.
            let ticks = fields
                .get(11..15)?
                .iter()
                .filter_map(|field| field.parse::<u64>().ok())
                .sum();
            Some((pid, (fields.get(1)?.parse().ok()?, ticks)))
        };
        processes.extend(read());
    }
    let is_in_tree = |pid: u32| {
        std::iter::successors(Some(pid), |pid| Some(processes.get(pid)?.0))
            .take(64)
            .any(|pid| pid == root)
    };
    let ticks: u64 = processes
        .iter()
        .filter(|(pid, _)| is_in_tree(**pid))
        .map(|(_, (_, ticks))| ticks)
        .sum();
    processes
        .contains_key(&root)
        .then(|| ticks as f64 / rustix::param::clock_ticks_per_second() as f64)
}
