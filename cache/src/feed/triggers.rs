//! The SQL that installs the feed's tables and triggers.
//!
//! Users keep this text in migrations of their own, so its layout is part of it. Where a line ends
//! in a backslash, the SQL goes on in the same line.

use crate::region::Watch;
use crate::sql::{quote, quote_table};

/// One statement that creates whatever is missing, and takes no table lock if nothing is.
///
/// The advisory lock makes servers that start together take turns. `calb_feed` has one row, which
/// `pruning.rs` explains.
pub(crate) fn install_sql(watches: &[Watch]) -> String {
    let triggers: String = watches.iter().map(install_watch_sql).collect();
    format!(
        "DO $install$
DECLARE feed text;
BEGIN
  PERFORM pg_advisory_xact_lock(hashtext('calb change feed'));
  IF to_regclass('calb_changes') IS NULL THEN
    CREATE TABLE calb_changes (xid xid8 NOT NULL DEFAULT pg_current_xact_id(), tag text NOT NULL);
    CREATE INDEX ON calb_changes (xid);
    ALTER TABLE calb_changes REPLICA IDENTITY FULL;
    CREATE TABLE calb_feed (
      only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
      pruned pg_snapshot NOT NULL DEFAULT '1:1:',
      mark pg_snapshot NOT NULL DEFAULT pg_current_snapshot(),
      marked_at timestamptz NOT NULL DEFAULT now());
    INSERT INTO calb_feed DEFAULT VALUES;
  END IF;
  SELECT relnamespace::regnamespace::text INTO feed FROM pg_class \
    WHERE oid = to_regclass('calb_changes');{triggers}
END $install$;
"
    )
}

/// The names of the trigger for rows and of the trigger for TRUNCATE. The function that both call
/// is named as the first.
pub(super) fn trigger_names(watch: &Watch) -> [String; 2] {
    let id = &watch.id;
    [format!("calb_{id}"), format!("calb_{id}_truncate")]
}

/// Creates the function and both triggers of `watch`, unless the triggers are there and enabled.
///
/// The function is SECURITY DEFINER, so that a role which may write the table needs no rights on
/// the feed. The triggers are enabled ALWAYS, so that they also fire for logical replication.
fn install_watch_sql(watch: &Watch) -> String {
    let [rows, truncate] = trigger_names(watch);
    let table = quote_table(watch.table);
    let body = function_body(watch);
    let events = if watch.updates_only {
        "UPDATE"
    } else {
        "INSERT OR UPDATE OR DELETE"
    };
    format!(
        "
  IF (SELECT count(*) FROM pg_trigger WHERE tgrelid = $table${table}$table$::regclass
      AND tgname IN ('{rows}', '{truncate}') AND tgenabled = 'A') < 2 THEN
    EXECUTE replace($function$CREATE OR REPLACE FUNCTION {rows}() RETURNS trigger LANGUAGE plpgsql
      SECURITY DEFINER SET search_path = pg_catalog, pg_temp \
      AS $body$ {body} $body$ $function$, '@feed@', feed);
    REVOKE ALL ON FUNCTION {rows}() FROM PUBLIC;
    CREATE OR REPLACE TRIGGER {rows} AFTER {events} ON {table}
      FOR EACH ROW EXECUTE FUNCTION {rows}();
    CREATE OR REPLACE TRIGGER {truncate} AFTER TRUNCATE ON {table} EXECUTE FUNCTION {rows}();
    ALTER TABLE {table} ENABLE ALWAYS TRIGGER {rows}, ENABLE ALWAYS TRIGGER {truncate};
  END IF;"
    )
}

/// The trigger function, with `@feed@` in place of the schema that holds the feed's tables.
///
/// An update that changes the key moves the row from one entry to another, so it reports both.
fn function_body(watch: &Watch) -> String {
    let id = &watch.id;
    let report_old = report_row(watch, "OLD");
    let report_new = report_row(watch, "NEW");
    let key_changed = match watch.key {
        Some(key) => has_changed(key),
        None => "false".to_owned(),
    };
    let columns_changed = if watch.columns.is_empty() {
        "true".to_owned()
    } else {
        let conditions: Vec<_> = watch.columns.iter().copied().map(has_changed).collect();
        conditions.join(" OR ")
    };
    format!(
        "BEGIN
        IF TG_OP = 'INSERT' THEN {report_new}
        ELSIF TG_OP = 'DELETE' THEN {report_old}
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO @feed@.calb_changes (tag) VALUES ('{id}');
        ELSIF {key_changed} THEN {report_old} {report_new}
        ELSIF {columns_changed} THEN {report_new}
        END IF;
        RETURN NULL;
      END"
    )
}

/// The statement that writes the tag of `row`, which is `OLD` or `NEW`.
fn report_row(watch: &Watch, row: &str) -> String {
    let id = &watch.id;
    let append_key = match watch.key {
        Some(key) => format!(" || coalesce({row}.{}::text, '')", quote(key)),
        None => String::new(),
    };
    format!("INSERT INTO @feed@.calb_changes (tag) VALUES ('{id}:'{append_key});")
}

/// The condition that an update has changed `column`. It compares the values as text, because not
/// every type has an equality operator.
fn has_changed(column: &str) -> String {
    let column = quote(column);
    format!("OLD.{column}::text IS DISTINCT FROM NEW.{column}::text")
}
