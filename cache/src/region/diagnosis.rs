//! Whether a region is cached, and if not, why.

use std::fmt;

use serde::Serialize;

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
    pub(crate) fn healthy(region: &'static str) -> Self {
        Self {
            region,
            read_through: None,
            warnings: Vec::new(),
        }
    }

    /// Logs what is new since the `earlier` diagnosis, so that each finding is told once.
    pub(crate) fn log_changes_since(&self, earlier: &Self) {
        let region = self.region;
        if self.read_through != earlier.read_through {
            match &self.read_through {
                Some(finding) => tracing::warn!(region, "read from the database: {finding}"),
                None => tracing::info!(region, "cached again"),
            }
        }
        for warning in &self.warnings {
            if !earlier.warnings.contains(warning) {
                tracing::warn!(region, "{warning}");
            }
        }
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let region = self.region;
        match &self.read_through {
            Some(finding) => write!(formatter, "{region}: read from the database: {finding}")?,
            None => write!(formatter, "{region}: cached")?,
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
