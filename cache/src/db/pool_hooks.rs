//! Finds out whether the pool gives each request a role or a search path of its own.
//!
//! A hit takes no connection, so the pool's hooks do not run for it. If they would have given the
//! request other rights or other tables, a shared entry is the wrong answer. The catalog shows most
//! such cases: the login has been granted a lesser role, or a table has a namesake. But a superuser
//! can take any role without a grant, and a tenant's schema may lack a table. sqlx does not show a
//! pool's hooks, so for these cases we go by what the hooks do, in two ways.
//!
//! A hook that serves some requests without a role must undo the last request's. The probe at the
//! start sees that. A hook that sets up every request may do nothing outside a request, and then
//! shows only in a request's own task. So requests that miss take a look now and then.

use std::time::Duration;

use parking_lot::Mutex;
use sqlx::postgres::PgRow;
use sqlx::{PgPool, Row};
use tokio::time::Instant;

const LOOK_INTERVAL: Duration = Duration::from_secs(1);
pub(crate) const LOOK_SQL: &str = "SELECT current_setting('role'), current_setting('search_path')";

/// Two ways to take the login's own role. A hook that sets any role undoes at least one of them.
const MARKS: [&str; 2] = [
    "BEGIN; SELECT set_config('role', session_user, true)",
    "BEGIN; SELECT set_config('role', 'none', true)",
];
const READ_MARK: &str = "SELECT current_setting('role'); ROLLBACK";

/// What a request has been given of its own.
#[derive(Clone, Copy, Default)]
pub(crate) struct Varies {
    pub(crate) role: bool,
    pub(crate) search_path: bool,
}

pub(crate) struct PoolHooks {
    /// What the probe has found.
    pub(crate) sets_roles: bool,
    /// The settings of a connection outside any request.
    usual_role: String,
    usual_search_path: String,
    /// There is none until one look has ended, so nothing is loaded before that.
    last_look: Mutex<Option<Instant>>,
    /// What any look so far has shown, beyond what the probe has found.
    seen: Mutex<Varies>,
}

impl PoolHooks {
    /// Marks the role of the only connection of `pool`, gives it back, and takes it again. The mark
    /// is made in a transaction that stays open meanwhile, so behind a pooler no other client gets it.
    pub(crate) async fn probe(pool: &PgPool) -> Result<Self, sqlx::Error> {
        let ask = |sql: &'static str| sqlx::raw_sql(sql).fetch_one(pool);
        let mut sets_roles = false;
        for mark in MARKS {
            let marked: String = ask(mark).await?.try_get(0)?;
            let found: String = ask(READ_MARK).await?.try_get(0)?;
            sets_roles |= found != marked;
        }

        let usual = ask(LOOK_SQL).await?;
        Ok(Self {
            sets_roles,
            usual_role: usual.try_get(0)?,
            usual_search_path: usual.try_get(1)?,
            last_look: Mutex::new(None),
            seen: Mutex::default(),
        })
    }

    /// Whether the request that asks is to run [`LOOK_SQL`] in its own task.
    pub(crate) fn is_look_due(&self) -> bool {
        match &mut *self.last_look.lock() {
            Some(last) if last.elapsed() < LOOK_INTERVAL => false,
            Some(last) => {
                *last = Instant::now();
                true
            }
            None => true,
        }
    }

    /// Takes note of the `row` of a look.
    pub(crate) fn note_look(&self, row: &PgRow) -> Result<(), sqlx::Error> {
        let role: &str = row.try_get(0)?;
        let search_path: &str = row.try_get(1)?;
        let mut seen = self.seen.lock();
        seen.role |= role != self.usual_role && !self.sets_roles;
        seen.search_path |= search_path != self.usual_search_path;
        Ok(())
    }

    pub(crate) fn seen_to_vary(&self) -> Varies {
        *self.seen.lock()
    }

    /// Called once what a look has shown is in effect.
    pub(crate) fn end_look(&self) {
        *self.last_look.lock() = Some(Instant::now());
    }
}
