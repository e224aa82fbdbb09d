//! What the catalog says of tables, columns, triggers and types.
//!
//! These statements lock no table, so a migration that is under way does not hold them up.

use foldhash::HashMap;
use sqlx::postgres::PgRow;
use sqlx::postgres::types::Oid;
use sqlx::{PgConnection, Row};

use crate::statement::is_built_in;

/// The condition that a search path of ours could lead to the relation `other`. That leaves out
/// PostgreSQL's own, and the temporary tables of other roles.
macro_rules! may_be_meant {
    () => {
        "other.oid >= 16384 AND other.relkind IN ('r', 'p', 'v', 'm', 'f')
        AND (other.relpersistence <> 't' OR pg_get_userbyid(other.relowner) = current_user)"
    };
}
pub(super) use may_be_meant;

const RELATIONS_SQL: &str = concat!(
    "SELECT oid, oid::regclass::text AS name, relname::text, relnamespace,
        relnamespace::regnamespace::text AS schema, relkind::text,
        relpersistence = 't' AS is_temporary, relrowsecurity, relispartition, relhassubclass,
        row_security_active(oid) AS hides_rows,
        coalesce(has_table_privilege(oid, 'SELECT'), false) AS is_readable,
        ARRAY(SELECT inhrelid FROM pg_inherits WHERE inhparent = own.oid) AS children,
        ARRAY(SELECT DISTINCT refobjid FROM pg_rewrite JOIN pg_depend ON objid = pg_rewrite.oid
            WHERE relkind = 'v' AND ev_class = own.oid AND ev_type = '1' AND refobjid <> own.oid
                AND classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
        ) AS view_reads,
        (SELECT other.oid::regclass::text FROM pg_class other
            WHERE other.relname = own.relname AND other.oid <> own.oid AND ",
    may_be_meant!(),
    " LIMIT 1) AS namesake
    FROM pg_class own WHERE oid = ANY($1)"
);

const COLUMNS_SQL: &str = "
    SELECT attrelid, attnum, attname::text, atttypid, attgenerated = 'v' AS is_virtual,
        coalesce(collisdeterministic, true) AS is_deterministic
    FROM pg_attribute LEFT JOIN pg_collation ON pg_collation.oid = attcollation
    WHERE attrelid = ANY($1) AND NOT attisdropped";

/// An index can also carry columns that are not part of its key. They come last.
const UNIQUE_KEYS_SQL: &str = "
    SELECT indrelid, indisprimary, ARRAY(SELECT attname::text FROM pg_attribute
        WHERE attrelid = indrelid AND attnum = ANY((indkey::int2[])[0:indnkeyatts - 1])) AS columns
    FROM pg_index
    WHERE indrelid = ANY($1) AND indisunique AND indisvalid AND indpred IS NULL
        AND indexprs IS NULL";

/// The lowest bit of `tgtype` marks a trigger for rows, and the one worth 4 a trigger for inserts.
const TRIGGERS_SQL: &str = "
    SELECT tgrelid, tgname::text, tgenabled = 'A' AS always_fires,
        tgtype & 1 <> 0 AS is_for_rows, tgtype & 4 <> 0 AS fires_on_insert, prosrc,
        concat(pg_trigger.xmin, ' ', pg_proc.xmin) AS version
    FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE tgrelid = ANY($1) AND starts_with(tgname, 'calb_')
    ORDER BY tgname";

const TYPES_SQL: &str = "
    SELECT oid, typname::text, typtype = 'e' AS is_enum, nullif(typbasetype, 0) AS base,
        nullif(typrelid, 0) AS fields,
        array_remove(ARRAY[typbasetype, typelem], 0::oid)
            || ARRAY(SELECT rngsubtype FROM pg_range WHERE own.oid IN (rngtypid, rngmultitypid))
            || ARRAY(SELECT atttypid FROM pg_attribute
                WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped) AS parts
    FROM pg_type own WHERE oid = ANY($1)";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Table,
    Partitioned,
    View,
    MaterializedView,
    Foreign,
    Other,
}

impl Kind {
    fn parse(relkind: &str) -> Self {
        match relkind {
            "r" => Self::Table,
            "p" => Self::Partitioned,
            "v" => Self::View,
            "m" => Self::MaterializedView,
            "f" => Self::Foreign,
            _ => Self::Other,
        }
    }

    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Table | Self::Partitioned => "a table",
            Self::View => "a view",
            Self::MaterializedView => "a materialized view",
            Self::Foreign => "a foreign table",
            Self::Other => "not a table",
        }
    }
}

/// A table or a view.
pub(crate) struct Relation {
    pub(crate) oid: Oid,
    /// As SQL names it, with its schema only if that is needed.
    pub(crate) name: String,
    /// Without quotes or a schema.
    pub(crate) bare_name: String,
    pub(crate) schema: String,
    pub(crate) schema_oid: Oid,
    pub(crate) kind: Kind,
    pub(crate) is_temporary: bool,
    pub(crate) has_row_security: bool,
    /// Whether its policies apply to our role.
    pub(crate) hides_rows: bool,
    /// Whether our role may read all its columns.
    pub(crate) is_readable: bool,
    pub(crate) is_partition: bool,
    /// Whether it can get a child without a change to its own row in the catalog.
    pub(crate) is_parent: bool,
    /// One of the same name in another schema.
    pub(crate) namesake: Option<String>,
    /// Its partitions, or the tables that inherit from it.
    pub(crate) children: Vec<Oid>,
    /// For a view, the tables and views that it reads.
    pub(crate) view_reads: Vec<Oid>,
    pub(crate) columns: Vec<Column>,
    /// The columns of each unique index.
    pub(crate) unique_keys: Vec<Vec<String>>,
    pub(crate) primary_key: Vec<String>,
    /// Its triggers that are named like ours.
    pub(crate) triggers: Vec<Trigger>,
}

impl Relation {
    pub(crate) fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    pub(crate) fn column_at(&self, number: i16) -> Option<&Column> {
        self.columns.iter().find(|column| column.number == number)
    }

    fn read(row: &PgRow) -> Result<Self, sqlx::Error> {
        let mut children: Vec<Oid> = row.try_get("children")?;
        children.sort_unstable_by_key(|oid| oid.0);
        let kind = Kind::parse(row.try_get("relkind")?);
        Ok(Self {
            oid: row.try_get("oid")?,
            name: row.try_get("name")?,
            bare_name: row.try_get("relname")?,
            schema_oid: row.try_get("relnamespace")?,
            schema: row.try_get("schema")?,
            kind,
            is_temporary: row.try_get("is_temporary")?,
            hides_rows: row.try_get("hides_rows")?,
            is_readable: row.try_get("is_readable")?,
            is_parent: kind == Kind::Partitioned || row.try_get("relhassubclass")?,
            has_row_security: row.try_get("relrowsecurity")?,
            is_partition: row.try_get("relispartition")?,
            namesake: row.try_get("namesake")?,
            children,
            view_reads: row.try_get("view_reads")?,
            columns: Vec::new(),
            unique_keys: Vec::new(),
            primary_key: Vec::new(),
            triggers: Vec::new(),
        })
    }
}

pub(crate) struct Column {
    pub(crate) number: i16,
    pub(crate) name: String,
    pub(crate) type_oid: Oid,
    /// Whether it is computed when it is read. A trigger sees NULL in its place.
    pub(crate) is_virtual: bool,
    /// Whether its collation, if any, calls only identical texts equal.
    pub(crate) is_deterministic: bool,
}

impl Column {
    fn read(row: &PgRow) -> Result<Self, sqlx::Error> {
        Ok(Self {
            number: row.try_get("attnum")?,
            name: row.try_get("attname")?,
            type_oid: row.try_get("atttypid")?,
            is_virtual: row.try_get("is_virtual")?,
            is_deterministic: row.try_get("is_deterministic")?,
        })
    }
}

pub(crate) struct Trigger {
    pub(crate) name: String,
    pub(crate) always_fires: bool,
    pub(crate) is_for_rows: bool,
    pub(crate) fires_on_insert: bool,
    /// The body of its function.
    pub(crate) source: String,
    /// It changes whenever the trigger or its function does.
    pub(crate) version: String,
}

impl Trigger {
    fn read(row: &PgRow) -> Result<Self, sqlx::Error> {
        Ok(Self {
            name: row.try_get("tgname")?,
            always_fires: row.try_get("always_fires")?,
            is_for_rows: row.try_get("is_for_rows")?,
            fires_on_insert: row.try_get("fires_on_insert")?,
            source: row.try_get("prosrc")?,
            version: row.try_get("version")?,
        })
    }
}

pub(crate) struct Type {
    pub(crate) oid: Oid,
    pub(crate) name: String,
    pub(crate) is_enum: bool,
    /// For a domain, the type that it restricts.
    pub(crate) base: Option<Oid>,
    /// For a composite type, the relation that has its fields as columns.
    pub(crate) fields: Option<Oid>,
    /// The types that it is made of.
    pub(crate) parts: Vec<Oid>,
}

impl Type {
    pub(crate) fn is_built_in(&self) -> bool {
        is_built_in(self.oid)
    }
}

/// The facts on each of `oids` that exists.
pub(super) async fn read_relations(
    connection: &mut PgConnection,
    oids: &[Oid],
) -> Result<HashMap<Oid, Relation>, sqlx::Error> {
    let mut relations = HashMap::default();
    for row in ask(connection, RELATIONS_SQL, oids).await? {
        let relation = Relation::read(&row)?;
        relations.insert(relation.oid, relation);
    }
    for row in ask(connection, COLUMNS_SQL, oids).await? {
        if let Some(relation) = relations.get_mut(&row.try_get("attrelid")?) {
            relation.columns.push(Column::read(&row)?);
        }
    }
    for row in ask(connection, UNIQUE_KEYS_SQL, oids).await? {
        if let Some(relation) = relations.get_mut(&row.try_get("indrelid")?) {
            relation.unique_keys.push(row.try_get("columns")?);
            if row.try_get("indisprimary")? {
                relation.primary_key = row.try_get("columns")?;
            }
        }
    }
    for row in ask(connection, TRIGGERS_SQL, oids).await? {
        if let Some(relation) = relations.get_mut(&row.try_get("tgrelid")?) {
            relation.triggers.push(Trigger::read(&row)?);
        }
    }
    Ok(relations)
}

pub(super) async fn read_types(
    connection: &mut PgConnection,
    oids: &[Oid],
) -> Result<Vec<Type>, sqlx::Error> {
    let mut types = Vec::with_capacity(oids.len());
    for row in ask(connection, TYPES_SQL, oids).await? {
        types.push(Type {
            oid: row.try_get("oid")?,
            name: row.try_get("typname")?,
            is_enum: row.try_get("is_enum")?,
            base: row.try_get("base")?,
            fields: row.try_get("fields")?,
            parts: row.try_get("parts")?,
        });
    }
    Ok(types)
}

async fn ask(
    connection: &mut PgConnection,
    sql: &'static str,
    oids: &[Oid],
) -> Result<Vec<PgRow>, sqlx::Error> {
    let statement = sqlx::query(sql).bind(oids).persistent(false);
    statement.fetch_all(connection).await
}
