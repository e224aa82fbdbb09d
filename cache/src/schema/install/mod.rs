//! The SQL that installs and removes the feed's tables and triggers.
//!
//! Each script is one statement, so it does all or nothing, and users can keep it in a migration of
//! their own. It decides by the catalog what is to be done, and takes no table lock if nothing is.
//!
//! - `group.rs`: the watches that share one trigger.
//! - `function.rs`: the function that a group's triggers call.
//! - `frame.sql`: what all scripts share: taking turns, and waiting for locks.
//! - `feed.sql`: makes the feed's tables.
//! - `privacy.sql`: lets each role see only the keys that it could read for itself.
//! - `repair.sql`: replaces stored functions that a change to their table would break.
//! - `triggers.sql`: makes the triggers.
//! - `layout.sql`: its part that fits the function of a named table to that table's columns.
//! - `rights.sql`: makes sure that the triggers can write.
//! - `remove_unused.sql`, `uninstall.sql`: take triggers out again.
//! - this file: puts the scripts together.

mod function;
mod group;

use std::collections::BTreeSet;
use std::slice;

use self::group::Group;
use crate::db::{literal, quote_table};
use crate::region::{Region, Watch, distinct_watches};

pub(crate) fn install_sql(regions: &[Region]) -> String {
    script(&install_steps(regions))
}

/// Makes the feed, keeps it private, installs the triggers, and checks their rights.
fn install_steps(regions: &[Region]) -> String {
    let watches = distinct_watches(regions);
    let tables: BTreeSet<_> = watches.iter().map(|watch| watch.table).collect();
    let table_row = |table| format!("({})", literal(&quote_table(table)));
    let tables: Vec<_> = tables.into_iter().map(table_row).collect();
    let repairs: Vec<_> = watches
        .iter()
        .filter(|own| !own.describes_rows)
        .map(repair_row)
        .collect();
    let triggers: Vec<_> = Group::all_of(regions).iter().map(trigger_row).collect();
    let layout = steps(include_str!("layout.sql"), &[]);
    let make_triggers = include_str!("triggers.sql").replace("      @fill_in_layout@", &layout);
    [
        steps(include_str!("feed.sql"), &tables),
        steps(include_str!("privacy.sql"), &[]),
        steps(include_str!("repair.sql"), &repairs),
        steps(&make_triggers, &triggers),
        steps(include_str!("rights.sql"), &tables),
    ]
    .join("\n")
}

pub(crate) fn remove_unused_sql(regions: &[Region]) -> String {
    let mut to_keep = Vec::new();
    for group in Group::all_of(regions) {
        let name = literal(&group.name());
        let table = literal(&quote_table(group.table()));
        to_keep.push(format!("({name}, {table})"));
    }
    let install = install_steps(regions);
    let remove = steps(include_str!("remove_unused.sql"), &to_keep);
    script(&format!("{install}\n{remove}"))
}

pub(crate) fn uninstall_sql() -> String {
    script(&steps(include_str!("uninstall.sql"), &[]))
}

/// One row of the table that `repair.sql` goes through.
fn repair_row(watch: &Watch) -> String {
    let name = literal(&watch.trigger_name());
    let function = function::definition(slice::from_ref(watch));
    format!("({name},\n{function})")
}

/// One row of the table that `triggers.sql` goes through.
fn trigger_row(group: &Group) -> String {
    let columns = group.watches.iter().flat_map(Watch::named_columns);
    let columns: Vec<_> = columns.map(literal).collect();
    format!(
        "({name}, {table}, ARRAY[{columns}]::text[], {updates_only}, {is_same},\n{function})",
        name = literal(&group.name()),
        table = literal(&quote_table(group.table())),
        columns = columns.join(", "),
        updates_only = group.updates_only(),
        is_same = group.is_same_for_everyone,
        function = function::definition(&group.watches),
    )
}

/// Indents `template` for the frame, and puts `rows` into it.
fn steps(template: &str, rows: &[String]) -> String {
    let indented: Vec<_> = template
        .lines()
        .map(|line| format!("      {line}"))
        .collect();
    let indented: Vec<_> = indented.iter().map(|line| line.trim_end()).collect();
    let rows: String = rows.iter().map(|row| format!(",\n{row}")).collect();
    indented.join("\n").replace("@watches@", &rows)
}

fn script(steps: &str) -> String {
    include_str!("frame.sql").replace("      @steps@", steps)
}
