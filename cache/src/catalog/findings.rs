//! All that can be amiss with a region, each with its remedy. `docs/consistency.md` lists the codes.

use crate::diagnosis::Finding;

const INSTALL: &str = "Call Builder::install_triggers, as the table's owner";
const DECLARE_SAME: &str = "If every session gets the same rows, declare that with \
                            RegionOptions::same_for_everyone";

// These make a region read from the database.

pub(crate) fn no_budget() -> Finding {
    Finding {
        code: "no-budget",
        cause: "the budget is zero".to_owned(),
        remedy: "Give the cache a budget",
    }
}

/// `failure` is why the last poll failed, if it did.
pub(crate) fn feed_is_late(failure: Option<String>) -> Finding {
    let cause = match failure {
        Some(failure) => format!("the change feed cannot be read ({failure})"),
        None => "the change feed's last poll is older than the staleness bound".to_owned(),
    };
    Finding {
        code: "feed-late",
        cause,
        remedy: "Hits resume by themselves once a poll succeeds in time",
    }
}

pub(super) fn no_table(name: &str) -> Finding {
    Finding {
        code: "no-table",
        cause: format!("{name} does not exist"),
        remedy: "Create it, or remove the declaration",
    }
}

pub(super) fn no_column(table: &str, column: &str) -> Finding {
    Finding {
        code: "no-column",
        cause: format!("{table} has no column {column}"),
        remedy: "Correct the declaration, and call Builder::install_triggers",
    }
}

pub(super) fn temporary(table: &str) -> Finding {
    Finding {
        code: "temporary",
        cause: format!("{table} is temporary, so each connection has its own"),
        remedy: "Use a permanent table",
    }
}

pub(super) fn row_security(table: &str) -> Finding {
    Finding {
        code: "row-security",
        cause: format!("{table} has row-level security, so its rows depend on who asks"),
        remedy: DECLARE_SAME,
    }
}

/// `statement` is a description of the query or the view.
pub(super) fn reads_the_session(statement: &str, function: &str) -> Finding {
    Finding {
        code: "session-dependent",
        cause: format!("{statement} calls {function}, so its rows depend on who asks"),
        remedy: DECLARE_SAME,
    }
}

pub(super) fn not_a_table(name: &str, kind: &str) -> Finding {
    Finding {
        code: "not-a-table",
        cause: format!("{name} is {kind}, so no trigger can report its changes"),
        remedy: "Use RegionOptions::ttl_only, or let a query depend on the tables behind it",
    }
}

pub(super) fn virtual_column(table: &str, column: &str) -> Finding {
    Finding {
        code: "virtual-column",
        cause: format!("the column {column} of {table} is virtual, so triggers cannot read it"),
        remedy: "Make the column STORED",
    }
}

pub(super) fn no_trigger(table: &str) -> Finding {
    Finding {
        code: "trigger-missing",
        cause: format!("{table} lacks the trigger that reports its changes"),
        remedy: INSTALL,
    }
}

pub(super) fn trigger_is_disabled(table: &str, trigger: &str) -> Finding {
    Finding {
        code: "trigger-disabled",
        cause: format!("the trigger {trigger} on {table} is not set to ENABLE ALWAYS"),
        remedy: INSTALL,
    }
}

pub(super) fn other_feed(table: &str, trigger: &str) -> Finding {
    Finding {
        code: "other-feed",
        cause: format!(
            "the trigger {trigger} on {table} does not write to the calb_changes that this search \
             path leads to"
        ),
        remedy: INSTALL,
    }
}

pub(super) fn misses_moved_rows(table: &str, trigger: &str) -> Finding {
    Finding {
        code: "trigger-outdated",
        cause: format!(
            "the trigger {trigger} on {table} misses updates that move a row between partitions"
        ),
        remedy: INSTALL,
    }
}

// These are warnings.

pub(super) fn inexact_key(table: &str, column: &str) -> Finding {
    Finding {
        code: "inexact-key",
        cause: format!(
            "values of the column {column} of {table} can equal a key without being spelt as it is, \
             so each change to that table empties the whole region"
        ),
        remedy: "If the table changes often, use a key of an exact type that is also the column's",
    }
}

pub(super) fn id_is_not_unique(table: &str, columns: &[&str]) -> Finding {
    let columns = columns.join(", ");
    Finding {
        code: "id-not-unique",
        cause: format!(
            "no unique index vouches for the id ({columns}) of {table}, so a read or a write that \
             meets two rows fails, and a list takes a second statement for its entities"
        ),
        remedy: "Add such an index, or make the id a key of all the columns of one",
    }
}

pub(super) fn undeclared_dependency(table: &str) -> Finding {
    Finding {
        code: "dependency-missing",
        cause: format!("the query reads {table}, but a change to that table drops no result"),
        remedy: "Unless the table never changes, add a Dependency on it",
    }
}

pub(super) fn namesake(table: &str) -> Finding {
    Finding {
        code: "namesake",
        cause: format!("another schema also has a table {table}"),
        remedy: "If each tenant has its own search_path, give each its own cache and pool; \
                 otherwise name the table with its schema",
    }
}

pub(super) fn fragile_trigger(table: &str, trigger: &str) -> Finding {
    Finding {
        code: "trigger-fragile",
        cause: format!(
            "the trigger {trigger} on {table} is from an older release, and would make writes fail \
             if one of its columns were renamed or dropped"
        ),
        remedy: INSTALL,
    }
}
