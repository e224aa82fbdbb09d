//! The function that a group's triggers call.
//!
//! It is SECURITY DEFINER, so that a role which may write the table needs no rights on the feed. The
//! writer must not be able to make it run code of its own. So every name in it has its schema, down
//! to the operators. A fixed `search_path` would do the same, but adds a third to the cost of a call.
//!
//! A migration may rename, drop or retype a column that the function reads. The application's writes
//! must go on, so the function then reports that any row may have changed. Each watch is guarded by
//! itself, so that one which is no longer declared does not spoil the others. Only the reading is
//! guarded: an insert within the guard would take a transaction id for every row.
//!
//! PL/pgSQL prepares each expression anew in every transaction that reaches it. So each event has a
//! branch of its own, with as few expressions as will do. The last branch is for a trigger on
//! TRUNCATE. We install none, but a database may still have one.

use crate::db::quote;
use crate::region::{KeyColumn, LAYOUT_MARK, Spelling, Watch};
use crate::row::KeyKind;

/// The SQL that installs, repairs and removes functions finds ours by the end of this text.
const INSERT: &str = "INSERT INTO @feed@.calb_changes (tag) VALUES";

/// All that follows the function's name in `CREATE FUNCTION`, as a literal. It has `@feed@` in
/// place of the schema that holds the feed's tables.
pub(super) fn definition(watches: &[Watch]) -> String {
    if let [only] = watches
        && only.describes_rows
    {
        return describing_rows(only);
    }
    let settings = settings(watches);
    let declarations: String = (0..watches.len())
        .map(|number| format!("\n  tag_{number} pg_catalog.text;"))
        .collect();
    let on_update: String = watches.iter().enumerate().map(report_update).collect();
    let on_insert = report_row(watches, "NEW");
    let on_delete = report_row(watches, "OLD");
    let any_row: Vec<_> = watches
        .iter()
        .map(|watch| format!("('{}')", watch.id))
        .collect();
    let any_row = any_row.join(", ");
    format!(
        "$function$RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER{settings} AS $body$
DECLARE{declarations}
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN{on_update}
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN{on_insert}
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN{on_delete}
  ELSE
    {INSERT} {any_row};
  END IF;
  RETURN NULL;
END $body$ $function$"
    )
}

/// The function of a named table. `region/row_change.rs` explains its tags, and `layout.sql` fills
/// in its blanks.
fn describing_rows(watch: &Watch) -> String {
    let id = &watch.id;
    let start = watch.tag_literal();
    format!(
        "$function$RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $body$
{LAYOUT_MARK}@layout@ @columns@
DECLARE
  change pg_catalog.text;
BEGIN
  BEGIN
    IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
      change := pg_catalog.concat({start}, '@layout@,', @changes@','@new_keys@);
      IF NOT pg_catalog.starts_with(change, '{id}:@layout@,@same_keys@') THEN
        change := pg_catalog.concat(change@old_keys@);
      END IF;
    ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
      change := pg_catalog.concat({start}, '@layout@,*,'@new_keys@);
    ELSE
      change := pg_catalog.concat({start}, '@layout@,*,'@old_keys@);
    END IF;
  EXCEPTION WHEN OTHERS THEN change := '{id}';
  END;
  {INSERT} (change);
  RETURN NULL;
END $body$ $function$"
    )
}

fn settings(watches: &[Watch]) -> String {
    let key_columns = || watches.iter().flat_map(|watch| &watch.key);
    let mut settings = String::new();
    // The cast to text may be a function of the application's, whose names we cannot qualify.
    if key_columns().any(|column| column.key_type.kind == KeyKind::Text) {
        settings += " SET search_path = pg_catalog, pg_temp";
    }
    // The binary format of a text is in the client's encoding, and ours is UTF-8.
    if key_columns().any(|column| column.spelling == Spelling::Binary) {
        settings += " SET client_encoding = 'UTF8'";
    }
    settings
}

/// The statements that report an update to one watch. An update that changes the key moves the row
/// from one entry to another, so it reports both.
fn report_update((number, watch): (usize, &Watch)) -> String {
    let id = &watch.id;
    let old_tag = tag_of(watch, "OLD");
    let new_tag = tag_of(watch, "NEW");
    let key: Vec<_> = watch.key.iter().map(|column| column.name).collect();
    let key_changed = any_changed(&key).unwrap_or("false".to_owned());

    let named_columns: Vec<_> = watch.named_columns().collect();
    let unless_unchanged = match any_changed(&named_columns) {
        Some(changed) if !watch.columns.is_empty() => {
            format!("\n        EXIT watch_{number} WHEN NOT {changed};")
        }
        _ => String::new(),
    };
    format!(
        "
    <<watch_{number}>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN{unless_unchanged}
        IF {key_changed} THEN old_tag := {old_tag}; END IF;
        tag_{number} := {new_tag};
      EXCEPTION WHEN OTHERS THEN tag_{number} := '{id}';
      END;
      IF old_tag IS NOT NULL THEN {INSERT} (old_tag); END IF;
      {INSERT} (tag_{number});
    END;"
    )
}

/// The statements that report `row`, which is `OLD` or `NEW`, to all `watches` by one insert.
fn report_row(watches: &[Watch], row: &str) -> String {
    let mut statements = String::new();
    let mut values = Vec::new();
    for (number, watch) in watches.iter().enumerate() {
        let id = &watch.id;
        let tag = tag_of(watch, row);
        statements += &format!(
            "
    BEGIN tag_{number} := {tag};
    EXCEPTION WHEN OTHERS THEN tag_{number} := '{id}';
    END;"
        );
        values.push(format!("(tag_{number})"));
    }
    format!("{statements}\n    {INSERT} {};", values.join(", "))
}

/// The expression for the tag of `row`, which is `OLD` or `NEW`. `concat` leaves out a NULL.
fn tag_of(watch: &Watch, row: &str) -> String {
    let mut pieces = vec![watch.tag_literal()];
    for (position, column) in watch.key.iter().enumerate() {
        if position > 0 {
            pieces.push("','".to_owned());
        }
        pieces.push(spelt(column, row));
    }
    format!("pg_catalog.concat({})", pieces.join(", "))
}

fn spelt(column: &KeyColumn, row: &str) -> String {
    let value = format!("{row}.{}", quote(column.name));
    let in_hex = |bytes: String| format!("pg_catalog.encode({bytes}, 'hex')");
    match column.spelling {
        Spelling::Printed if column.key_type.kind != KeyKind::Text => value,
        Spelling::Printed => format!("{value}::pg_catalog.text"),
        Spelling::PrintedInHex => in_hex(format!(
            "pg_catalog.convert_to({value}::pg_catalog.text, 'UTF8')"
        )),
        // Before its one value, a record has 12 bytes: a count, a type and a length.
        Spelling::Binary => in_hex(format!(
            "pg_catalog.substr(pg_catalog.record_send(ROW({value})), 13)"
        )),
    }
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
    Some(format!(
        "pg_catalog.record_image_ne(ROW({old}), ROW({new}))"
    ))
}
