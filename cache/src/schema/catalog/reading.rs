//! The analysis of each region's statement.

use sqlx::postgres::types::Oid;
use sqlx::{Connection, PgConnection};

use crate::region::Region;
use crate::statement::{Analysis, Callees, Hazard, Unparsed, why_parsing_is_impossible};

/// Parsing makes a temporary function. Compiling our statements would take longer than running them.
pub(super) const BEGIN_TO_PARSE: &str =
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ WRITE; SET LOCAL jit = off";

/// What one region reads and calls.
#[derive(Default)]
pub(crate) struct Reading {
    pub(crate) analysis: Analysis,
    /// Why a query's own statement is not part of the analysis, if it is not.
    pub(crate) unparsed: Option<Unparsed>,
    /// For a statement that was not declared, whether it means the same under any search path.
    pub(crate) is_qualified: bool,
}

impl Reading {
    /// `relations` are those that the region's statement is known to read. There is an `obstacle` if
    /// the transaction of `connection` cannot parse.
    pub(crate) async fn of(
        connection: &mut PgConnection,
        region: &Region,
        relations: &[Oid],
        obstacle: Option<&Unparsed>,
        callees: &mut Callees,
    ) -> Result<Self, sqlx::Error> {
        let mut reading = Self::default();
        match (region.statement(), obstacle) {
            (None, _) => {}
            (Some(_), Some(obstacle)) => reading.unparsed = Some(obstacle.clone()),
            (Some(statement), None) => {
                match Analysis::of_statement(connection, &statement, callees).await? {
                    Ok(analysis) => {
                        return Ok(Self {
                            analysis,
                            ..reading
                        });
                    }
                    Err(unparsed) => reading.unparsed = Some(unparsed),
                }
            }
        }
        reading.analysis = Analysis::of_relations(connection, relations, callees).await?;
        Ok(reading)
    }

    /// All steps for a statement that was not declared, in transactions of their own.
    pub(crate) async fn of_found(
        connection: &mut PgConnection,
        region: &Region,
        callees: &mut Callees,
    ) -> Result<Self, sqlx::Error> {
        if let unparsed @ Some(_) = why_parsing_is_impossible(connection).await? {
            return Ok(Self {
                unparsed,
                ..Self::default()
            });
        }
        callees.forget_changeable();
        let mut transaction = connection.begin_with(BEGIN_TO_PARSE).await?;
        let mut reading = Self::of(&mut transaction, region, &[], None, callees).await?;
        if let Some(statement) = region.statement() {
            let asking = reading.analysis.is_qualified(&mut transaction, &statement);
            reading.is_qualified = asking.await?;
        }
        transaction.rollback().await?;
        reading.complete(connection, region).await?;
        Ok(reading)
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
