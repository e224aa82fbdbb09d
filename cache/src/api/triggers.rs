//! The calls of `Builder` that put the change feed into a database, and take it out again.

use sqlx::{AssertSqlSafe, PgPool};

use super::builder::Builder;
use crate::db::BEGIN_OWN_WORK;
use crate::error::Error;
use crate::schema::install;

impl Builder {
    /// Returns the SQL that [`install_triggers`](Self::install_triggers) runs, for a migration of
    /// your own. It fails, and installs nothing, if a column that a trigger needs does not exist.
    ///
    /// # Errors
    ///
    /// [`Error::Configuration`] or [`Error::Undeclared`] if the declarations and options do not fit
    /// together, as for [`build`](Self::build).
    pub fn trigger_sql(&self) -> Result<String, Error> {
        Ok(install::install_sql(&self.regions()?))
    }

    /// Creates the change feed's tables, and the triggers that these declarations need.
    ///
    /// What is already there is left alone, so every server may call it at start. The role that
    /// calls it must own the tables that get triggers.
    ///
    /// A new trigger must wait for the writes that are open on its table. So that other writes do
    /// not queue behind it, it waits only 100 ms at a time, and tries again for up to 30 s.
    ///
    /// # Errors
    ///
    /// Those of [`trigger_sql`](Self::trigger_sql), [`Error::Configuration`] if a declaration does
    /// not fit the database, and [`Error::Database`] if the SQL fails, as when a table does not
    /// exist. It installs either everything or nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// use calb_cache::Error;
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let pool = database.pool().await;
    /// let declarations = || Cache::builder().entity::<Book>();
    /// let too_early = declarations().build(pool.clone()).await;
    /// assert!(matches!(too_early, Err(Error::NotInstalled(_))));
    ///
    /// declarations().install_triggers(&pool).await?;
    /// assert!(declarations().build(pool).await.is_ok());
    /// # Ok(()) }
    /// ```
    pub async fn install_triggers(&self, pool: &PgPool) -> Result<(), Error> {
        let (_, regions) = self.checked_regions(pool.clone()).await?;
        run_script(pool, install::install_sql(&regions)).await
    }

    /// Removes every trigger of this feed that these declarations do not need, and its function.
    ///
    /// Each trigger slows writes, so call this once no server with older declarations is running.
    /// If several applications share the feed, declare what all of them use. A server whose trigger
    /// is removed reads that region from the database, and says so.
    ///
    /// It first installs what these declarations need.
    ///
    /// # Errors
    ///
    /// Those of [`trigger_sql`](Self::trigger_sql), and [`Error::Database`] if the SQL fails. It
    /// waits for locks as [`install_triggers`](Self::install_triggers) does.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # use calb_cache::NaturalKey;
    /// static BY_ISBN: NaturalKey<Book, String> = NaturalKey::new("by_isbn", "isbn");
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let pool = database.pool().await;
    /// let last_release = Cache::builder().entity::<Book>().declare(&BY_ISBN);
    /// last_release.install_triggers(&pool).await?;
    ///
    /// Cache::builder().entity::<Book>().remove_unused_triggers(&pool).await?;
    ///
    /// let diagnoses = last_release.doctor(&pool).await?;
    /// assert!(diagnoses[0].read_through.is_none());
    /// assert!(diagnoses[1].read_through.is_some());
    /// # Ok(()) }
    /// ```
    pub async fn remove_unused_triggers(&self, pool: &PgPool) -> Result<(), Error> {
        run_script(pool, install::remove_unused_sql(&self.regions()?)).await
    }

    /// Returns the SQL that [`uninstall`](Self::uninstall) runs, for a migration of your own.
    pub fn uninstall_sql(&self) -> String {
        install::uninstall_sql()
    }

    /// Removes the feed's tables, and every trigger and function that writes to them, whichever
    /// declarations installed it. Servers that are still running then read from the database.
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the SQL fails. It removes either everything or nothing, and waits for
    /// locks as [`install_triggers`](Self::install_triggers) does.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let pool = database.pool().await;
    /// let builder = Cache::builder().entity::<Book>();
    /// builder.install_triggers(&pool).await?;
    /// builder.uninstall(&pool).await?;
    /// assert!(builder.build(pool).await.is_err());
    /// # Ok(()) }
    /// ```
    pub async fn uninstall(&self, pool: &PgPool) -> Result<(), Error> {
        run_script(pool, self.uninstall_sql()).await
    }
}

/// A script must see what another server has done while it waited for its turn, so it cannot run at
/// a stricter isolation level.
async fn run_script(pool: &PgPool, script: String) -> Result<(), Error> {
    let mut transaction = pool.begin_with(BEGIN_OWN_WORK).await?;
    let script = sqlx::raw_sql(AssertSqlSafe(script));
    script.execute(&mut *transaction).await?;
    transaction.commit().await?;
    Ok(())
}
