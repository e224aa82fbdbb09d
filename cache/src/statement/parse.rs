//! Gets the parse tree of a statement from PostgreSQL.

use sqlx::{AssertSqlSafe, PgConnection, Row};

const OBSTACLE_SQL: &str = "SELECT CASE
    WHEN pg_is_in_recovery() THEN 'the database is a standby'
    WHEN NOT has_database_privilege(current_database(), 'TEMP')
        THEN 'the role lacks the right TEMP on the database' END";

/// Parsing locks the statement's tables. It must not wait for a migration, since polls wait for it.
const BEFORE: &str = "SAVEPOINT calb_parse; SET LOCAL lock_timeout = '20ms'";
const READ_TREE: &str = "SELECT prosqlbody::text FROM pg_proc
    WHERE proname = 'calb_statement' AND pronamespace = pg_my_temp_schema()";
const AFTER: &str = "ROLLBACK TO calb_parse; RELEASE calb_parse";

/// The SQLSTATE codes that start with these tell of a lock, a timeout or a lack of resources.
const PASSING_FAILURES: [&str; 4] = ["40", "53", "55", "57"];

/// A statement that is to be analysed.
pub(crate) struct Statement<'a> {
    pub(crate) sql: &'a str,
    /// As SQL names them.
    pub(crate) parameter_types: Vec<&'a str>,
    /// The positions of the outputs that are not part of the result that is kept.
    pub(crate) unkept_outputs: Vec<usize>,
    /// The position of the output that says when the result expires.
    pub(crate) expiry_output: Option<usize>,
}

/// Why there is no tree.
#[derive(Clone)]
pub(crate) enum Unparsed {
    /// One of its tables is locked, or the database is busy. A later attempt may succeed.
    Locked,
    /// For this reason.
    Refused(String),
}

/// What keeps this session from making a temporary function, if anything does.
pub(crate) async fn why_parsing_is_impossible(
    connection: &mut PgConnection,
) -> Result<Option<Unparsed>, sqlx::Error> {
    let row = sqlx::raw_sql(OBSTACLE_SQL).fetch_one(connection).await?;
    let obstacle: Option<String> = row.try_get(0)?;
    Ok(obstacle.map(Unparsed::Refused))
}

/// The text of the tree. `connection` must be in a transaction that may write, which stays as it was.
pub(super) async fn parse(
    connection: &mut PgConnection,
    statement: &Statement<'_>,
) -> Result<Result<String, Unparsed>, sqlx::Error> {
    let sql = statement.sql;
    let types = statement.parameter_types.join(", ");
    // The line break ends any comment that `sql` ends with.
    let definition = format!(
        "CREATE FUNCTION pg_temp.calb_statement({types}) RETURNS void LANGUAGE sql
        BEGIN ATOMIC {sql}\n; END"
    );

    sqlx::raw_sql(BEFORE).execute(&mut *connection).await?;
    // Sent in this way it can be only one command, whatever `sql` has in it.
    let define = sqlx::query(AssertSqlSafe(definition)).persistent(false);
    let tree = match define.execute(&mut *connection).await {
        Ok(_) => {
            let row = sqlx::raw_sql(READ_TREE).fetch_one(&mut *connection).await?;
            Ok(row.try_get(0)?)
        }
        Err(sqlx::Error::Database(refusal)) => {
            let code = refusal.code().unwrap_or_default();
            match PASSING_FAILURES.iter().any(|class| code.starts_with(class)) {
                true => Err(Unparsed::Locked),
                false => Err(Unparsed::Refused(refusal.message().to_owned())),
            }
        }
        Err(error) => return Err(error),
    };
    sqlx::raw_sql(AFTER).execute(connection).await?;
    Ok(tree)
}
