//! The sum that changes with every fact that concerns us. `mod.rs` explains the idea.

use foldhash::HashMap;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, PgConnection, Row};

use super::facts::may_be_meant;

/// What each of the names in `$1` stands for, or 0. A survey and a poll must ask this alike, or every
/// poll would see a change.
macro_rules! named_relations {
    () => {
        "ARRAY(SELECT coalesce(to_regclass(name)::oid, 0) FROM unnest($1::text[]) name)"
    };
}

/// Each catalog row that concerns us, with the table, type or function that it belongs to. The parameters are
/// those of [`Scope::bind`].
///
/// Triggers are given to no table, since another application's do not concern a region. A verdict
/// has a version of its own for those that do. Namesakes, roles and schemas belong to no table
/// either. They only decide whether a region is cached. Two of a name are enough for that.
macro_rules! catalog_rows {
    () => {
        concat!("(SELECT oid, xmin FROM pg_class WHERE oid = ANY($2)
        UNION ALL SELECT inhparent, xmin FROM pg_inherits WHERE inhparent = ANY($2)
        UNION ALL SELECT attrelid, xmin FROM pg_attribute WHERE attrelid = ANY($3) AND attnum > 0
        UNION ALL SELECT indrelid, xmin FROM pg_index WHERE indrelid = ANY($3) AND indisunique
        UNION ALL SELECT polrelid, xmin FROM pg_policy WHERE polrelid = ANY($3)
        UNION ALL SELECT ev_class, xmin FROM pg_rewrite WHERE ev_class = ANY($3)
        UNION ALL SELECT enumtypid, xmin FROM pg_enum WHERE enumtypid = ANY($4)
        UNION ALL SELECT 0::oid, xmin FROM pg_trigger
            WHERE tgrelid = ANY($2) AND starts_with(tgname, 'calb_')
        UNION ALL SELECT 0::oid, xmin FROM pg_proc WHERE proname = ANY($5::name[])
        UNION ALL SELECT oid, xmin FROM pg_proc WHERE oid = ANY($6)
        UNION ALL SELECT 0::oid, xmin FROM pg_auth_members WHERE member = ANY($7)
        UNION ALL SELECT 0::oid, xmin FROM pg_namespace WHERE oid = ANY($8)
        UNION ALL SELECT 0::oid, oid::text::xid FROM pg_roles WHERE $9
        UNION ALL SELECT 0::oid, writer FROM unnest($10::name[]) name, LATERAL (
            SELECT xmin FROM pg_class other WHERE relname = name AND ", may_be_meant!(), " LIMIT 2
        ) namesake (writer)
        ) catalog_row (owner, writer)")
    };
}

/// The first two columns of a statement that reads the [`CatalogVersion`].
///
/// Tables are found by name each time, since another may take one's place.
pub(crate) const VERSION_COLUMNS: &str = concat!(
    named_relations!(),
    ", (SELECT coalesce(sum(hashtext(writer::text)), 0) FROM ",
    catalog_rows!(),
    ")"
);

const NAMED_SQL: &str = concat!("SELECT ", named_relations!());

const BY_OWNER_SQL: &str = concat!(
    "SELECT owner, sum(hashtext(writer::text)) FROM ",
    catalog_rows!(),
    " GROUP BY owner"
);

/// The part of the catalog that concerns us.
#[derive(Default)]
pub(crate) struct Scope {
    /// The tables and views that are named in declarations, as SQL names them.
    pub(crate) names: Vec<String>,
    /// Those, and all that they consist of.
    pub(crate) relations: Vec<Oid>,
    /// The relations whose columns count. A partition's change only with those of its parent, so
    /// thousands of them need not be read.
    pub(crate) with_columns: Vec<Oid>,
    pub(crate) enums: Vec<Oid>,
    /// The names of our triggers, and so of their functions.
    pub(crate) trigger_names: Vec<String>,
    /// The application's functions that statements call.
    pub(crate) functions: Vec<Oid>,
    /// The roles whose grants count.
    pub(crate) roles: Vec<Oid>,
    /// The schemas whose grants count.
    pub(crate) schemas: Vec<Oid>,
    /// Whether each new role counts.
    pub(crate) has_all_roles: bool,
    /// The names that must not mean several tables.
    pub(crate) unqualified: Vec<String>,
}

impl Scope {
    /// The ten arguments of [`VERSION_COLUMNS`].
    pub(crate) fn bind(&self) -> Result<PgArguments, sqlx::Error> {
        self.encode().map_err(sqlx::Error::Encode)
    }

    fn encode(&self) -> Result<PgArguments, BoxDynError> {
        let mut arguments = PgArguments::default();
        arguments.add(&self.names)?;
        for oids in [&self.relations, &self.with_columns, &self.enums] {
            arguments.add(oids)?;
        }
        arguments.add(&self.trigger_names)?;
        for oids in [&self.functions, &self.roles, &self.schemas] {
            arguments.add(oids)?;
        }
        arguments.add(self.has_all_roles)?;
        arguments.add(&self.unqualified)?;
        Ok(arguments)
    }

    /// What each of the names stands for, or 0.
    pub(crate) async fn read_named(
        &self,
        connection: &mut PgConnection,
    ) -> Result<Vec<Oid>, sqlx::Error> {
        let statement = sqlx::query_scalar(NAMED_SQL).bind(&self.names);
        statement.persistent(false).fetch_one(connection).await
    }

    /// The part of the sum that belongs to each table or type.
    pub(crate) async fn read_versions(
        &self,
        connection: &mut PgConnection,
    ) -> Result<HashMap<Oid, i64>, sqlx::Error> {
        let statement = sqlx::query_as_with(BY_OWNER_SQL, self.bind()?);
        let versions: Vec<(Oid, i64)> = statement.persistent(false).fetch_all(connection).await?;
        Ok(versions.into_iter().collect())
    }
}

/// If two of these are equal, nothing in their [`Scope`] has changed between them.
#[derive(PartialEq, Eq)]
pub(crate) struct CatalogVersion {
    /// What each name stands for, or 0.
    pub(crate) named: Vec<Oid>,
    pub(crate) sum: i64,
}

impl CatalogVersion {
    /// Reads a row that starts with [`VERSION_COLUMNS`].
    pub(crate) fn read(row: &PgRow) -> Result<Self, sqlx::Error> {
        Ok(Self {
            named: row.try_get(0)?,
            sum: row.try_get(1)?,
        })
    }
}
