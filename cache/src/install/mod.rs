//! The SQL that installs and removes the feed's tables and triggers.
//!
//! Each script is one statement, so it does all or nothing, and users can keep it in a migration of
//! their own. It decides by the catalog what is to be done, and takes no table lock if nothing is.
//!
//! The first release had a trigger for each watch, and its servers look for those by name. So where
//! all of a group's are in place, they are kept in good repair, and only the clean-up replaces them.
//!
//! - `group.rs`: the watches that share one trigger.
//! - `function.rs`: the function that a group's triggers call.
//! - `frame.sql`: what all scripts share: taking turns, and waiting for locks.
//! - `feed.sql`: makes the feed's tables.
//! - `privacy.sql`: lets each role see only the keys that it could read for itself.
//! - `triggers.sql`: makes and repairs the triggers.
//! - `rights.sql`: makes sure that the triggers can write.
//! - `remove_unused.sql`, `uninstall.sql`: take triggers out again.
//! - this file: puts the scripts together.

mod function;
mod group;

use std::collections::BTreeSet;

use self::group::Group;
use crate::region::{Region, Watch, distinct_watches};
use crate::sql::{literal, quote_table};

pub(crate) fn install_sql(regions: &[Region]) -> String {
    let mut rows = Vec::new();
    for group in Group::all_of(regions) {
        let singles = group.singles();
        rows.push(install_row(&group, Need::Unless(&singles)));
        for single in &singles {
            rows.push(install_row(single, Need::IfInstalled));
        }
    }
    script(&install_steps(regions, &rows))
}

/// Makes the feed, keeps it private, installs the triggers of `rows`, and checks their rights.
fn install_steps(regions: &[Region], rows: &[String]) -> String {
    let watches = distinct_watches(regions);
    let tables: BTreeSet<_> = watches.iter().map(|watch| watch.table).collect();
    let table_row = |table| format!("({})", literal(&quote_table(table)));
    let tables: Vec<_> = tables.into_iter().map(table_row).collect();
    [
        steps(include_str!("feed.sql"), &tables),
        steps(include_str!("privacy.sql"), &[]),
        steps(include_str!("triggers.sql"), rows),
        steps(include_str!("rights.sql"), &tables),
    ]
    .join("\n")
}

pub(crate) fn remove_unused_sql(regions: &[Region]) -> String {
    let mut to_install = Vec::new();
    let mut to_keep = Vec::new();
    for group in Group::all_of(regions) {
        to_install.push(install_row(&group, Need::Unless(&[])));
        let name = literal(&group.name());
        let table = literal(&quote_table(group.table()));
        to_keep.push(format!("({name}, {table})"));
    }
    let install = install_steps(regions, &to_install);
    let remove = steps(include_str!("remove_unused.sql"), &to_keep);
    script(&format!("{install}\n{remove}"))
}

pub(crate) fn uninstall_sql() -> String {
    script(&steps(include_str!("uninstall.sql"), &[]))
}

/// When a group's trigger is installed or repaired.
#[derive(Clone, Copy)]
enum Need<'a> {
    /// Always, unless it is missing and the triggers of all these groups stand in for it.
    Unless(&'a [Group]),
    IfInstalled,
}

/// One row of the table that `triggers.sql` goes through.
fn install_row(group: &Group, need: Need<'_>) -> String {
    let columns = group.watches.iter().flat_map(Watch::named_columns);
    let columns: Vec<_> = columns.map(literal).collect();
    let stand_ins: Vec<_> = match need {
        Need::Unless(groups) => groups.iter().map(|group| literal(&group.name())).collect(),
        Need::IfInstalled => Vec::new(),
    };
    format!(
        "({name}, {table}, ARRAY[{columns}]::text[], {updates_only}, {is_same}, \
        {is_optional}, ARRAY[{stand_ins}]::text[],\n{function})",
        name = literal(&group.name()),
        table = literal(&quote_table(group.table())),
        columns = columns.join(", "),
        updates_only = group.updates_only(),
        is_same = group.is_same_for_everyone,
        is_optional = matches!(need, Need::IfInstalled),
        stand_ins = stand_ins.join(", "),
        function = function::definition(group),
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
