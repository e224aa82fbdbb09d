//! Runs the balancer's learner over a log, and writes what it finds as types for a balancer's file.

use std::fmt::Write;
use std::time::Duration;

use calb_balancer::policy::learn::{Learner, Sample, Visit};
use calb_wire::{LearntRoute, check_name};
use foldhash::HashMap;

use super::log_format::Line;

/// This stands for the time between two reviews, in which a busy balancer samples only some requests.
const LINES_PER_REVIEW: usize = 256;

const PREAMBLE: &str = "\
# The routes and keys that calb-entity learns from this log. A balancer finds them by itself, so put
# them into its file only to fix or to correct them. A declared type is taken to write: add
# `read_only = true` and `methods = [\"GET\"]` to each whose requests may be sent twice.
";

#[derive(Default)]
pub(super) struct LogRoutes {
    learner: Learner,
    /// The size of the cluster, which decides how many keys it takes to spread the load.
    servers: usize,
    lines: usize,
    room: usize,
    /// What each client has last asked for since the last review, for a log without referrers.
    last_targets: HashMap<u64, String>,
}

impl LogRoutes {
    pub(super) fn new(servers: usize) -> Self {
        Self {
            servers,
            ..Self::default()
        }
    }

    /// `line` must be that of a read which has succeeded.
    pub(super) fn add(&mut self, line: &Line) {
        if self.lines.is_multiple_of(LINES_PER_REVIEW) {
            self.learner.review(self.servers, Duration::ZERO);
            self.room = self.learner.room();
            self.last_targets.clear();
        }
        self.lines += 1;
        if self.room == 0 {
            return;
        }

        self.room -= 1;
        let last_target = self.last_targets.insert(line.client, line.target.clone());
        let visit = Visit {
            referrer: line.referrer.as_deref().or(last_target.as_deref()),
            ..Visit::to(&line.target)
        };
        if let Some(sample) = Sample::of(visit, line.client) {
            self.learner.add(sample);
        }
    }

    /// Returns `None` if nothing has been learnt.
    pub(super) fn into_toml(mut self) -> Option<String> {
        self.learner.study(self.servers, Duration::ZERO);
        let types: String = self.learner.table().routes().filter_map(as_type).collect();
        (!types.is_empty()).then(|| format!("{PREAMBLE}{types}"))
    }
}

/// Returns `None` for a route that a file could not have, such as one whose key is a nameless field.
fn as_type(learnt: &LearntRoute) -> Option<String> {
    for name in learnt.key.iter().chain([&learnt.route]) {
        check_name("a name", name).ok()?;
    }
    // JSON's texts and lists are TOML's too.
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let route = quoted(&learnt.route);
    if learnt.key.is_empty() {
        return Some(format!(
            "\n# {route} goes by its path alone, whatever its query.\n"
        ));
    }

    let mut table = format!("\n[[types]]\nname = {route}\nroutes = [{route}]\n");
    if let [parameter] = &learnt.key[..] {
        // Routes that differ only after their variable are about the same row.
        let owner = learnt.shares.as_ref().unwrap_or(&learnt.route);
        let class = quoted(owner.split_inclusive('}').next()?);
        let parameter = quoted(parameter);
        _ = writeln!(
            table,
            "main_entity = {{ class = {class}, parameter = {parameter} }}"
        );
    } else {
        _ = writeln!(table, "key_parameters = {}", serde_json::json!(learnt.key));
    }
    for parent in &learnt.follows {
        let parent = quoted(parent);
        _ = writeln!(
            table,
            "# Visitors come from {parent}. Only a learnt route follows them."
        );
    }
    Some(table)
}
