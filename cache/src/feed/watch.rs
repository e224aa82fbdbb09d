//! The triggers that write the feed.
//!
//! A watch is named by a hash of its definition. So two applications, or two releases of one,
//! share the triggers they agree on and never overwrite the others.

use xxhash_rust::xxh3::xxh3_64;

use crate::database::{quote, quote_table};
use crate::key::KeyValue;

/// A pair of triggers on one table. Rows write the tag `id:key`; TRUNCATE writes `id`.
#[derive(Debug, Clone)]
pub(crate) struct Watch {
    pub(super) id: String,
    pub(super) table: &'static str,
    key: Option<&'static str>,
    /// If there are any, an update that changes neither them nor the key goes unreported.
    columns: Vec<&'static str>,
    updates_only: bool,
}

impl Watch {
    pub(crate) fn new(
        table: &'static str,
        key: Option<&'static str>,
        mut columns: Vec<&'static str>,
        updates_only: bool,
    ) -> Self {
        columns.sort_unstable();
        columns.dedup();
        // Installed triggers carry this hash: changing how it is made orphans them.
        let definition = format!(
            "{table}|{}|{}|{updates_only}",
            key.unwrap_or_default(),
            columns.join(",")
        );
        let id = format!("{:012x}", xxh3_64(definition.as_bytes()) >> 16);
        Self {
            id,
            table,
            key,
            columns,
            updates_only,
        }
    }

    pub(crate) fn tag(&self, key: Option<&KeyValue>) -> String {
        format!(
            "{}:{}",
            self.id,
            key.map(KeyValue::to_string).unwrap_or_default()
        )
    }

    pub(super) fn trigger_names(&self) -> [String; 2] {
        [
            format!("calb_{}", self.id),
            format!("calb_{}_truncate", self.id),
        ]
    }

    /// The trigger function, with `@feed@` for the schema that holds the feed's tables.
    fn function_body(&self) -> String {
        let id = &self.id;
        // As text, because not every type has an equality operator.
        let differs = |column: &str| {
            format!(
                "OLD.{0}::text IS DISTINCT FROM NEW.{0}::text",
                quote(column)
            )
        };
        let announce = |row: &str| {
            let key = self
                .key
                .map(|key| format!(" || coalesce({row}.{}::text, '')", quote(key)));
            format!(
                "INSERT INTO @feed@.calb_changes (tag) VALUES ('{id}:'{});",
                key.unwrap_or_default()
            )
        };
        let key_changed = self.key.map_or_else(|| "false".to_owned(), differs);
        let columns_changed = match self.columns.as_slice() {
            [] => "true".to_owned(),
            columns => columns
                .iter()
                .map(|column| differs(column))
                .collect::<Vec<_>>()
                .join(" OR "),
        };
        let (old, new) = (announce("OLD"), announce("NEW"));
        format!(
            "BEGIN
        IF TG_OP = 'INSERT' THEN {new}
        ELSIF TG_OP = 'DELETE' THEN {old}
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO @feed@.calb_changes (tag) VALUES ('{id}');
        ELSIF {key_changed} THEN {old} {new}
        ELSIF {columns_changed} THEN {new}
        END IF;
        RETURN NULL;
      END"
        )
    }

    fn install_sql(&self) -> String {
        let ([rows, truncate], table, body) = (
            self.trigger_names(),
            quote_table(self.table),
            self.function_body(),
        );
        let events = if self.updates_only {
            "UPDATE"
        } else {
            "INSERT OR UPDATE OR DELETE"
        };
        // SECURITY DEFINER, so that a role which may write the table need not know of the feed.
        // ALWAYS, so that the triggers also fire for logical replication.
        format!(
            "
  IF (SELECT count(*) FROM pg_trigger WHERE tgrelid = $table${table}$table$::regclass
      AND tgname IN ('{rows}', '{truncate}') AND tgenabled = 'A') < 2 THEN
    EXECUTE replace($function$CREATE OR REPLACE FUNCTION {rows}() RETURNS trigger LANGUAGE plpgsql
      SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $body$ {body} $body$ $function$, '@feed@', feed);
    REVOKE ALL ON FUNCTION {rows}() FROM PUBLIC;
    CREATE OR REPLACE TRIGGER {rows} AFTER {events} ON {table}
      FOR EACH ROW EXECUTE FUNCTION {rows}();
    CREATE OR REPLACE TRIGGER {truncate} AFTER TRUNCATE ON {table} EXECUTE FUNCTION {rows}();
    ALTER TABLE {table} ENABLE ALWAYS TRIGGER {rows}, ENABLE ALWAYS TRIGGER {truncate};
  END IF;"
        )
    }
}

/// One statement that creates whatever is missing, and takes no table lock if nothing is.
pub(crate) fn install_sql(watches: &[Watch]) -> String {
    let triggers: String = watches.iter().map(Watch::install_sql).collect();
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
  SELECT relnamespace::regnamespace::text INTO feed FROM pg_class WHERE oid = to_regclass('calb_changes');{triggers}
END $install$;
"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_match_the_triggers_already_installed() {
        assert_eq!(
            Watch::new("items", Some("category"), vec!["id", "end_date"], false).id,
            "61ae702c7da8"
        );
    }
}
