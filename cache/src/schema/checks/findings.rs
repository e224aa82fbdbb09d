//! All that can be amiss with a region, each with its remedy. `docs/consistency.md` lists the codes.

use crate::region::{Finding, HAS_EFFECT, NOT_ANALYSED_YET};

const INSTALL: &str = "Call Builder::install_triggers, as the table's owner";
const NAME_IT: &str = "To cache the statement, name its tables in Builder::tables";
const DECLARE_SAME: &str = "If every session gets the same rows, declare that with \
                            RegionOptions::same_for_everyone";
const QUALIFY: &str = "Name each table with its schema. If every session means the same tables, \
                       declare that with RegionOptions::same_search_path";
const DECLARE_COMPLETE: &str = "If its rows depend on nothing but its parameters and its \
                                dependencies, declare that with RegionOptions::complete_as_declared";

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

/// `what` is said of the statement, as a `Hazard` has it.
pub(super) fn reads_the_session(what: &str) -> Finding {
    Finding {
        code: "session-dependent",
        cause: format!("the statement {what}, so its rows depend on who asks"),
        remedy: DECLARE_SAME,
    }
}

pub(super) fn other_rights(table: &str, role: &str) -> Finding {
    Finding {
        code: "role-dependent",
        cause: format!("a session may take the role {role}, which has other rights to {table}"),
        remedy: DECLARE_SAME,
    }
}

pub(super) fn role_varies() -> Finding {
    Finding {
        code: "role-dependent",
        cause: "the connection pool has given a request a role of its own".to_owned(),
        remedy: DECLARE_SAME,
    }
}

pub(super) fn namesake(table: &str, other: &str) -> Finding {
    Finding {
        code: "namesake",
        cause: format!("under another search path, {table} could mean {other}"),
        remedy: QUALIFY,
    }
}

pub(super) fn search_path_varies() -> Finding {
    Finding {
        code: "search-path",
        cause: "the connection pool has given a request a search path of its own".to_owned(),
        remedy: QUALIFY,
    }
}

pub(super) fn opaque(what: &str) -> Finding {
    Finding {
        code: "opaque",
        cause: format!("the statement {what}, so we cannot tell what its rows depend on"),
        remedy: DECLARE_COMPLETE,
    }
}

pub(super) fn reads_time(what: &str) -> Finding {
    Finding {
        code: "time-dependent",
        cause: format!("the statement {what}, so its rows change without a write"),
        remedy: "Let results expire, with Query::valid_until or RegionOptions::ttl",
    }
}

pub(super) fn not_analysed(reason: &str) -> Finding {
    Finding {
        code: "not-analysed",
        cause: format!("PostgreSQL cannot tell us what the statement calls: {reason}"),
        remedy: "If Builder::doctor calls it cached on a primary, vouch for it with \
                 RegionOptions::new().same_for_everyone().complete_as_declared()",
    }
}

pub(super) fn locked() -> Finding {
    Finding {
        code: "not-analysed",
        cause: "a table of the statement is locked, so it cannot be analysed".to_owned(),
        remedy: "Hits resume by themselves once the lock is gone",
    }
}

pub(crate) fn not_analysed_yet() -> Finding {
    Finding {
        code: NOT_ANALYSED_YET,
        cause: "the statement has not been analysed yet".to_owned(),
        remedy: "That happens in the background, after a request has sent it",
    }
}

pub(crate) fn changed_meanwhile() -> Finding {
    Finding {
        code: "not-analysed",
        cause: "the statement uses what the cache cannot follow in the catalog".to_owned(),
        remedy: "It is analysed again after the next change to a named table",
    }
}

pub(crate) fn cannot_be_wrapped() -> Finding {
    Finding {
        code: "not-analysed",
        cause: "the database refuses the statement in the form in which the cache sends it"
            .to_owned(),
        remedy: "Put nothing after a semicolon, and give each argument one of sqlx's own types",
    }
}

/// `origin` is the place in the program that has sent the first statement too many.
pub(crate) fn too_many_statements(origin: &str) -> Finding {
    Finding {
        code: "too-many-statements",
        cause: format!("there is no room for more statements, such as those from {origin}"),
        remedy: "Pass values with bind, and not within the SQL",
    }
}

pub(super) fn has_effect(what: &str) -> Finding {
    Finding {
        code: HAS_EFFECT,
        cause: format!("the statement {what}"),
        remedy: "Nothing is amiss: it runs on the database every time",
    }
}

pub(crate) fn no_named_table() -> Finding {
    Finding {
        code: "no-named-table",
        cause: "the statement reads none of the tables that were named".to_owned(),
        remedy: NAME_IT,
    }
}

pub(super) fn table_is_not_named(table: &str) -> Finding {
    Finding {
        code: "dependency-missing",
        cause: format!("the statement reads {table}, whose changes would drop no entry"),
        remedy: NAME_IT,
    }
}

/// For a statement that was not declared, and so has no options of its own.
pub(super) fn without_options(mut finding: Finding) -> Finding {
    finding.remedy = match finding.code {
        "not-analysed" => "Statements are cached only on a primary, by a role with the right TEMP",
        _ => "To cache it all the same, declare it as a Projection, and give that RegionOptions",
    };
    finding
}

/// `change` is a description, such as "a change to the column title of books".
pub(super) fn unreported(change: &str, is_query: bool) -> Finding {
    let remedy = if is_query {
        "Add or widen a Dependency. If that change cannot matter, declare so with \
         RegionOptions::complete_as_declared"
    } else {
        "Use RegionOptions::ttl_only. If that change cannot matter, declare so with \
         RegionOptions::complete_as_declared"
    };
    Finding {
        code: "dependency-missing",
        cause: format!("{change} can alter the rows, but would drop no entry"),
        remedy,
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

pub(super) fn widened(table: &str, column: &str) -> Finding {
    Finding {
        code: "dependency-widened",
        cause: format!(
            "the query may read rows of {table} whose {column} is not its parameter, so that key is \
             ignored, and a change to any row empties the whole region"
        ),
        remedy: "If only rows with that key matter, declare so with \
                 RegionOptions::complete_as_declared",
    }
}

pub(super) fn feed_is_open() -> Finding {
    Finding {
        code: "feed-open",
        cause: "the feed is from an older release, and shows every key to all who may read it"
            .to_owned(),
        remedy: "Call Builder::install_triggers, as the owner of calb_changes",
    }
}

pub(super) fn keys_are_hidden(table: &str) -> Finding {
    Finding {
        code: "keys-hidden",
        cause: format!(
            "our role may not read all of {table}, so the feed hides its keys from us, and each \
             change to it empties the whole region"
        ),
        remedy: "If the table changes often, use a role that may read all of it",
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
