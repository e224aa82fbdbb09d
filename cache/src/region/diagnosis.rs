//! Whether a region is cached, and if not, why.

use std::fmt;

use serde::Serialize;

/// The codes of the findings that are no news: they are the rule for a statement, and not a fault.
pub(crate) const NOT_ANALYSED_YET: &str = "not-analysed-yet";
pub(crate) const HAS_EFFECT: &str = "has-effect";

/// Whether one region is cached, and if not, why. [`Cache::doctor`](crate::Cache::doctor) and
/// [`Builder::doctor`](crate::Builder::doctor) return one for each region. It prints as a few lines.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The region's name.
    pub region: &'static str,
    /// Why all its reads go to the database, or `None` if it is cached.
    pub read_through: Option<Finding>,
    /// What else its owner should know.
    pub warnings: Vec<Finding>,
    /// For a statement that a request has sent, its SQL. If that was built at run time, this ends
    /// before its first quoted text or number.
    pub statement: Option<String>,
    /// For a statement or a query without a [`Dependency`](crate::Dependency) list, the changes that
    /// drop a result.
    pub depends_on: Vec<String>,
    /// The reads so far that the second level has answered.
    pub hits: u64,
    /// The reads so far that it has not.
    pub misses: u64,
}

/// One thing that is amiss with a region.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// A fixed name for the kind of finding, such as `row-security`.
    pub code: &'static str,
    /// What is amiss, with the names of the tables and columns.
    pub cause: String,
    /// What to do about it.
    pub remedy: &'static str,
}

impl Diagnosis {
    /// That of a region with nothing amiss.
    pub(crate) fn healthy(region: &'static str, statement: Option<String>) -> Self {
        Self {
            region,
            read_through: None,
            warnings: Vec::new(),
            statement,
            depends_on: Vec::new(),
            hits: 0,
            misses: 0,
        }
    }

    /// Logs what is new since the `earlier` diagnosis, so that each finding is told once.
    pub(crate) fn log_changes_since(&self, earlier: &Self) {
        let region = self.region;
        let statement = self.statement.as_deref();
        if self.fault() != earlier.fault() {
            match self.fault() {
                Some(fault) => tracing::warn!(region, statement, "read from the database: {fault}"),
                None if self.read_through.is_none() => tracing::info!(region, "cached again"),
                None => {}
            }
        }
        for warning in &self.warnings {
            if !earlier.warnings.contains(warning) {
                tracing::warn!(region, statement, "{warning}");
            }
        }
    }

    fn fault(&self) -> Option<&Finding> {
        let finding = self.read_through.as_ref();
        finding.filter(|finding| ![NOT_ANALYSED_YET, HAS_EFFECT].contains(&finding.code))
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let region = self.region;
        match &self.read_through {
            Some(finding) => write!(formatter, "{region}: read from the database: {finding}")?,
            None => write!(formatter, "{region}: cached")?,
        }
        if let Some(statement) = &self.statement {
            let Self { hits, misses, .. } = self;
            write!(formatter, "\n  {statement}\n  {hits} hits, {misses} misses")?;
        }
        for change in &self.depends_on {
            write!(formatter, "\n  depends on {change}")?;
        }
        for warning in &self.warnings {
            write!(formatter, "\n  warning: {warning}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}. {}.", self.cause, self.remedy)
    }
}
