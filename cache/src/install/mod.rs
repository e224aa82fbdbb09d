//! The SQL that installs and removes the feed's tables and triggers.
//!
//! Each script is one statement, so it does all or nothing, and users can keep it in a migration of
//! their own. It decides by the catalog what is to be done, and takes no table lock if nothing is.
//!
//! - `function.rs`: the function that a watch's triggers call.
//! - `frame.sql`: what all scripts share: taking turns, and waiting for locks.
//! - `install.sql`, `remove_unused.sql`, `uninstall.sql`: the steps of each script.
//! - this file: puts the scripts together.

mod function;

use crate::region::{Region, Watch, distinct_watches};
use crate::sql::{literal, quote_table};

pub(crate) fn install_sql(regions: &[Region]) -> String {
    let mut rows = Vec::new();
    for watch in distinct_watches(regions) {
        let columns: Vec<_> = watch.named_columns().map(literal).collect();
        rows.push(format!(
            "({name}, {table}, ARRAY[{columns}]::text[], {updates_only}, {is_same},\n{function})",
            name = literal(&watch.trigger_name()),
            table = literal(&quote_table(watch.table)),
            columns = columns.join(", "),
            updates_only = watch.updates_only,
            is_same = is_same_for_everyone(&watch, regions),
            function = function::definition(&watch),
        ));
    }
    script(include_str!("install.sql"), &rows)
}

pub(crate) fn remove_unused_sql(regions: &[Region]) -> String {
    let mut rows = Vec::new();
    for watch in distinct_watches(regions) {
        let name = literal(&watch.trigger_name());
        let table = literal(&quote_table(watch.table));
        rows.push(format!("({name}, {table})"));
    }
    script(include_str!("remove_unused.sql"), &rows)
}

pub(crate) fn uninstall_sql() -> String {
    script(include_str!("uninstall.sql"), &[])
}

/// Whether one of the regions that need `watch` is cached even under row-level security.
fn is_same_for_everyone(watch: &Watch, regions: &[Region]) -> bool {
    regions.iter().any(|region| {
        let needs_it = region.watches().iter().any(|own| own.id == watch.id);
        needs_it && region.options.is_same_for_everyone
    })
}

/// Puts `steps` into the frame, and a row for each watch into the steps.
fn script(steps: &str, watch_rows: &[String]) -> String {
    let indented: Vec<_> = steps.lines().map(|line| format!("      {line}")).collect();
    let indented: Vec<_> = indented.iter().map(|line| line.trim_end()).collect();
    let watches: String = watch_rows.iter().map(|row| format!(",\n{row}")).collect();
    include_str!("frame.sql")
        .replace("      @steps@", &indented.join("\n"))
        .replace("@watches@", &watches)
}
