//! Lets the database check each region's statement, without running it.

use sqlx::postgres::{PgArguments, PgDatabaseError, PgRow};
use sqlx::{Arguments, AssertSqlSafe, Row, SqlSafeStr};

use crate::db::{Database, Purpose, quote_table, select_list};
use crate::error::Error;
use crate::region::{Lookup, Region};
use crate::row::KeyType;

/// Follows the `PREPARE`, in the same transaction. Preparing has locked every table and view that
/// the statement reads, so the locks tell which those are. PostgreSQL's own have lower numbers.
const AFTER_PREPARE: &str = "
    SELECT cardinality(parameter_types)::int8, NULL FROM pg_prepared_statements
    WHERE name = 'calb_check'
    UNION ALL
    SELECT NULL, relation::regclass::text FROM pg_locks
    WHERE pid = pg_backend_pid() AND locktype = 'relation' AND relation >= 16384;
    DEALLOCATE calb_check";

/// This lasts until the end of the script that it begins.
const NO_SEARCH_PATH: &str = "SELECT set_config('search_path', '', true);";

const COLUMNS_OF_TABLE: &str = "SELECT string_agg(attname, ', ' ORDER BY attnum) FROM pg_attribute
    WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped";

/// The SQLSTATE codes that start with this mean that the statement itself is at fault.
const BAD_STATEMENT: &str = "42";
const UNDEFINED_COLUMN: &str = "42703";
const UNDEFINED_TABLE: &str = "42P01";
const INSUFFICIENT_PRIVILEGE: &str = "42501";

/// Fails if a region's statement cannot work. It also finds its `tables_read`, and whether the
/// search path matters.
pub(crate) async fn check_statements(
    database: &Database,
    regions: &mut [Region],
) -> Result<(), Error> {
    for region in regions {
        let lookup = &region.source.lookup;
        let sql = lookup.one_key_sql().as_str();
        let Some(table) = lookup.table() else {
            continue;
        };
        let tables_read = check(database, region, table, sql, lookup.parameter_types()).await?;
        check_other_columns(database, region, table).await?;
        if is_qualified(database, region, table).await {
            region.cacheability.minds_search_path.set(false);
        }
        if region.is_query() {
            region.tables_read = tables_read;
        }
    }
    Ok(())
}

/// Whether the region's statement can do without a search path.
async fn is_qualified(database: &Database, region: &Region, table: &str) -> bool {
    if !table.contains('.') {
        return false;
    }
    let Lookup::Query(query) = &region.source.lookup else {
        return true;
    };
    let sql = region.source.lookup.one_key_sql().as_str();
    let preparing = prepare(database, NO_SEARCH_PATH, sql, &query.parameter_types);
    preparing.await.is_ok()
}

/// Checks the version column, and the columns that a query's dependencies name.
async fn check_other_columns(
    database: &Database,
    region: &Region,
    own_table: &str,
) -> Result<(), Error> {
    let mut columns_by_table = Vec::new();
    if let Some(column) = region.options.version_column
        && region.source.is_entity_class()
    {
        columns_by_table.push((own_table, vec![column]));
    }
    if let Lookup::Query(_) = &region.source.lookup {
        for watch in region.watches().iter().filter(|own| !own.describes_rows) {
            columns_by_table.push((watch.table, watch.named_columns().collect()));
        }
    }

    for (table, columns) in columns_by_table {
        let columns = select_list(table, &columns);
        let sql = format!("SELECT {columns} FROM {}", quote_table(table));
        check(database, region, table, &sql, &[]).await?;
    }
    Ok(())
}

/// Prepares `sql`, which reads `table`, and returns all tables and views that it reads.
async fn check(
    database: &Database,
    region: &Region,
    table: &str,
    sql: &str,
    parameters: &[KeyType],
) -> Result<Vec<String>, Error> {
    let rows = match prepare(database, "", sql, parameters).await {
        Ok(rows) => rows,
        Err(error) => return Err(explain(database, region, table, error).await),
    };

    let mut tables_read = Vec::new();
    for row in rows {
        let used: Option<i64> = row.try_get(0)?;
        let declared = parameters.len();
        if let Some(used) = used.filter(|&used| used > declared as i64) {
            let name = region.source.name;
            return Err(Error::Configuration(format!(
                "query `{name}` uses ${used}, but has {declared} parameters"
            )));
        }
        tables_read.extend(row.try_get::<Option<String>, _>(1)?);
    }
    tables_read.sort_unstable();
    tables_read.dedup();
    Ok(tables_read)
}

async fn prepare(
    database: &Database,
    settings: &str,
    sql: &str,
    parameters: &[KeyType],
) -> Result<Vec<PgRow>, Error> {
    let types: Vec<_> = parameters.iter().map(KeyType::sql_name).collect();
    let types = match types[..] {
        [] => String::new(),
        _ => format!("({})", types.join(", ")),
    };
    // A load sends it within another statement too. The line break ends any comment that it ends with.
    let script = format!(
        "{settings}PREPARE calb_check{types} AS SELECT * FROM ({sql}\n) found;{AFTER_PREPARE}"
    );
    let send = || sqlx::raw_sql(AssertSqlSafe(script.clone())).fetch_all(&database.pool);
    database.with_retries(send).await
}

/// If the statement is at fault, says whose it is. A missing table or right is left as it is.
async fn explain(database: &Database, region: &Region, table: &str, error: Error) -> Error {
    let Error::Database(cause) = &error else {
        return error;
    };
    let refusal = cause.as_database_error();
    let Some(refusal) = refusal.and_then(|refusal| refusal.try_downcast_ref::<PgDatabaseError>())
    else {
        return error;
    };
    let code = refusal.code();
    if !code.starts_with(BAD_STATEMENT) || [UNDEFINED_TABLE, INSUFFICIENT_PRIVILEGE].contains(&code)
    {
        return error;
    }

    let name = region.source.name;
    let mut reason = format!("`{name}` does not fit the database: {}", refusal.message());
    if code == UNDEFINED_COLUMN
        && let Some(columns) = columns_of(database, table).await
    {
        reason += &format!("; the columns of {table} are {columns}");
    }
    Error::Configuration(reason)
}

/// This only adds to another error's message, so its own failure is not reported.
async fn columns_of(database: &Database, table: &str) -> Option<String> {
    let mut arguments = PgArguments::default();
    arguments.add(quote_table(table)).ok()?;
    let sql = COLUMNS_OF_TABLE.into_sql_str();
    let rows = database.read(&sql, arguments, Purpose::Upkeep).await.ok()?;
    rows.first()?.try_get(0).ok()
}
