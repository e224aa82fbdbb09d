//! The roles that a session may take, and whether their rights differ from ours.

use foldhash::HashMap;
use sqlx::postgres::types::Oid;
use sqlx::{PgConnection, Row};

/// The login, and the roles that it has been granted. `$1` tells whether the pool is known to set
/// roles, and adds all that a superuser can take.
///
/// Otherwise we pass over the roles that run the server: those that make roles or databases, or have
/// one of PostgreSQL's own. Managed databases grant one to every owner, and no request takes it.
const ROLES_SQL: &str = "
    WITH RECURSIVE granted (id) AS (
        SELECT oid FROM pg_roles WHERE rolname = session_user
        UNION SELECT roleid FROM granted JOIN pg_auth_members own ON member = id
        WHERE to_jsonb(own) ->> 'set_option' IS DISTINCT FROM 'false')
    SELECT oid, oid >= 16384 AND ($1 OR NOT (rolname = session_user OR rolsuper OR rolcreaterole
        OR rolcreatedb OR oid IN (SELECT member FROM pg_auth_members WHERE roleid < 16384)))
    FROM pg_roles
    WHERE oid IN (TABLE granted) OR $1 AND pg_has_role(session_user, oid, 'MEMBER')
    ORDER BY rolname";

/// For each of the relations `$1`, the first of the roles `$2` that may read other columns than we.
const OTHER_RIGHTS_SQL: &str = "
    SELECT own.oid, other::regrole::text FROM pg_class own, LATERAL (
        SELECT other FROM unnest($2::oid[]) other
        WHERE has_schema_privilege(other, relnamespace, 'USAGE')
                <> has_schema_privilege(relnamespace, 'USAGE')
            OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = own.oid AND attnum > 0
                AND has_column_privilege(other, own.oid, attnum, 'SELECT')
                    <> has_column_privilege(own.oid, attnum, 'SELECT'))
        LIMIT 1) first
    WHERE own.oid = ANY($1)";

#[derive(Default)]
pub(super) struct Roles {
    /// All whose grants can change what a session may read.
    pub(super) all: Vec<Oid>,
    /// Those that a request might take.
    pub(super) for_requests: Vec<Oid>,
}

impl Roles {
    pub(super) async fn read(
        connection: &mut PgConnection,
        pool_sets_roles: bool,
    ) -> Result<Self, sqlx::Error> {
        let statement = sqlx::query(ROLES_SQL).bind(pool_sets_roles);
        let mut roles = Self::default();
        for row in statement.persistent(false).fetch_all(connection).await? {
            let role = row.try_get(0)?;
            roles.all.push(role);
            if row.try_get(1)? {
                roles.for_requests.push(role);
            }
        }
        Ok(roles)
    }

    /// For each of `relations` that has one, the name of a role with other rights than ours.
    pub(super) async fn with_other_rights(
        &self,
        connection: &mut PgConnection,
        relations: &[Oid],
    ) -> Result<HashMap<Oid, String>, sqlx::Error> {
        let statement = sqlx::query_as(OTHER_RIGHTS_SQL)
            .bind(relations)
            .bind(&self.for_requests);
        let rows: Vec<(Oid, String)> = statement.persistent(false).fetch_all(connection).await?;
        Ok(rows.into_iter().collect())
    }
}
