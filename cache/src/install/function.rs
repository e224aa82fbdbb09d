//! The function that a watch's triggers call.

use crate::region::{KeyColumn, Spelling, Watch};
use crate::sql::quote;

/// All that follows the function's name in `CREATE FUNCTION`, as a literal. It has `@feed@` in
/// place of the schema that holds the feed's tables.
///
/// The function is SECURITY DEFINER, so that a role which may write the table needs no rights on
/// the feed. An update that changes the key moves the row from one entry to another, so it reports
/// both.
///
/// A migration may rename, drop or retype a column that the function reads. The application's
/// writes must go on, so the function then reports that any row may have changed. Only the reading
/// is guarded: an insert within the guard would take a transaction id for every row.
pub(super) fn definition(watch: &Watch) -> String {
    let id = &watch.id;
    let old_tag = tag_of(watch, "OLD");
    let new_tag = tag_of(watch, "NEW");
    let key: Vec<_> = watch.key.iter().map(|column| column.name).collect();
    let key_changed = any_changed(&key).unwrap_or("false".to_owned());
    let columns_changed = any_changed(&watch.columns).unwrap_or("true".to_owned());

    // The binary format of a text is in the client's encoding, and ours is UTF-8.
    let is_binary = |column: &KeyColumn| column.spelling == Spelling::Binary;
    let encoding = if watch.key.iter().any(is_binary) {
        " SET client_encoding = 'UTF8'"
    } else {
        ""
    };
    format!(
        "$function$RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp{encoding} AS $body$
DECLARE
  old_tag text;
  new_tag text;
BEGIN
  BEGIN
    IF TG_OP = 'UPDATE' THEN
      IF {key_changed} THEN
        old_tag := {old_tag};
        new_tag := {new_tag};
      ELSIF {columns_changed} THEN new_tag := {new_tag};
      ELSE RETURN NULL;
      END IF;
    ELSIF TG_OP = 'INSERT' THEN new_tag := {new_tag};
    ELSIF TG_OP = 'DELETE' THEN new_tag := {old_tag};
    ELSE new_tag := '{id}';
    END IF;
  EXCEPTION WHEN OTHERS THEN new_tag := '{id}';
  END;
  IF old_tag IS NOT NULL THEN INSERT INTO @feed@.calb_changes (tag) VALUES (old_tag); END IF;
  INSERT INTO @feed@.calb_changes (tag) VALUES (new_tag);
  RETURN NULL;
END $body$ $function$"
    )
}

/// The expression for the tag of `row`, which is `OLD` or `NEW`.
fn tag_of(watch: &Watch, row: &str) -> String {
    let mut tag = format!("'{}:'", watch.id);
    for (position, column) in watch.key.iter().enumerate() {
        if position > 0 {
            tag += " || ','";
        }
        let value = format!("{row}.{}", quote(column.name));
        let spelt = match column.spelling {
            Spelling::Printed => format!("{value}::text"),
            Spelling::PrintedInHex => format!("encode(convert_to({value}::text, 'UTF8'), 'hex')"),
            // Before its one value, a record has 12 bytes: a count, a type and a length.
            Spelling::Binary => format!("encode(substr(record_send(ROW({value})), 13), 'hex')"),
        };
        tag += &format!(" || coalesce({spelt}, '')");
    }
    tag
}

/// The condition that an update has changed one of `columns`, or `None` if there are none.
///
/// It compares the stored bytes. Not every type has an equality operator, and printed values depend
/// on the writer's settings.
fn any_changed(columns: &[&str]) -> Option<String> {
    if columns.is_empty() {
        return None;
    }
    let values_in = |row: &str| {
        let value = |column: &&str| format!("{row}.{}", quote(column));
        let values: Vec<_> = columns.iter().map(value).collect();
        values.join(", ")
    };
    let old = values_in("OLD");
    let new = values_in("NEW");
    Some(format!("record_image_ne(ROW({old}), ROW({new}))"))
}
