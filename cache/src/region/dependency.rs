//! The changes that a query depends on, as the application declares them.

/// The changes to one table that drop a [`Query`](crate::Query)'s results.
///
/// The cache works these out by itself. Write a list of your own only to narrow by a column that has
/// no index, or to [vouch](crate::RegionOptions::complete_as_declared) for a query.
///
/// It starts as any change to the table, and each further call narrows it. The cache holds it
/// against what PostgreSQL says that the statement reads. A key that the statement does not demand
/// is ignored. If a table or a column is missing, the query is not cached.
/// [`Cache::doctor`](crate::Cache::doctor) tells of both.
#[derive(Debug, Clone, Copy)]
pub struct Dependency {
    pub(crate) table: &'static str,
    /// A column, and the number of the query's parameter that it must equal.
    pub(crate) key: Option<(&'static str, usize)>,
    pub(crate) columns: &'static [&'static str],
    pub(crate) updates_only: bool,
}

impl Dependency {
    /// Depends on any change to `table`.
    pub const fn on(table: &'static str) -> Self {
        Self {
            table,
            key: None,
            columns: &[],
            updates_only: false,
        }
    }

    /// Counts only rows whose `column` equals, or equalled, the query's `$parameter`. Parameters
    /// are numbered from 1, as in SQL.
    pub const fn key(mut self, column: &'static str, parameter: usize) -> Self {
        self.key = Some((column, parameter));
        self
    }

    /// Counts an update only if it changes the key or one of these columns.
    pub const fn columns(mut self, columns: &'static [&'static str]) -> Self {
        self.columns = columns;
        self
    }

    /// Counts no inserts or deletes. That is right for a table that a foreign key ties to another
    /// dependency, since its rows cannot join or leave a result without a change there.
    ///
    /// The cache cannot prove that, so the query is cached only if its region is
    /// [`complete_as_declared`](crate::RegionOptions::complete_as_declared).
    pub const fn updates_only(mut self) -> Self {
        self.updates_only = true;
        self
    }

    /// The number, from 1, of the parameter that was given to [`key`](Self::key).
    pub(crate) fn parameter_number(&self) -> Option<usize> {
        self.key.map(|(_, number)| number)
    }
}
