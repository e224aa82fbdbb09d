//! The analysis of each region's statement.

use sqlx::PgConnection;
use sqlx::postgres::types::Oid;

use crate::region::Region;
use crate::statement::{Analysis, Hazard, Unparsed};

/// What one region reads and calls.
#[derive(Default)]
pub(crate) struct Reading {
    pub(crate) analysis: Analysis,
    /// Why a query's own statement is not part of the analysis, if it is not.
    pub(crate) unparsed: Option<Unparsed>,
}

impl Reading {
    /// `relations` are those that the region's statement is known to read. There is an `obstacle` if
    /// the transaction of `connection` cannot parse.
    pub(crate) async fn of(
        connection: &mut PgConnection,
        region: &Region,
        relations: &[Oid],
        obstacle: Option<&Unparsed>,
    ) -> Result<Self, sqlx::Error> {
        let unparsed = match (region.statement(), obstacle) {
            (None, _) => None,
            (Some(_), Some(obstacle)) => Some(obstacle.clone()),
            (Some(statement), None) => {
                match Analysis::of_statement(connection, &statement).await? {
                    Ok(analysis) => {
                        let unparsed = None;
                        return Ok(Self { analysis, unparsed });
                    }
                    Err(unparsed) => Some(unparsed),
                }
            }
        };
        let analysis = Analysis::of_relations(connection, relations).await?;
        Ok(Self { analysis, unparsed })
    }

    /// Whether we know all that the statement's result depends on.
    pub(crate) fn is_understood(&self) -> bool {
        let mut hazards = self.analysis.hazards.iter();
        self.unparsed.is_none() && !hazards.any(|own| matches!(own, Hazard::Unknown(_)))
    }

    /// The last step, which must come after the transaction of [`of`](Self::of).
    pub(crate) async fn complete(
        &mut self,
        connection: &mut PgConnection,
        region: &Region,
    ) -> Result<(), sqlx::Error> {
        if let Some(statement) = region.statement()
            && let Err(unparsed) = self.analysis.check_literals(connection, &statement).await?
        {
            self.unparsed = Some(unparsed);
        }
        Ok(())
    }
}
