//! Answers a statement from the cache if it may, and else runs it as sqlx would.
//!
//! A statement that is run may write, and its session must then read that write. If its analysis
//! says so, or without one its words, the session catches up at once, as after a commit. But words
//! prove nothing, since a `SELECT` can call a function that writes. So after any other statement
//! without an analysis, the session catches up before its next read from the cache.

use std::any::{TypeId, type_name};
use std::io;
use std::panic::Location;
use std::slice;
use std::sync::Arc;

use sqlx::postgres::{PgArguments, PgQueryResult, PgRow};
use sqlx::{PgConnection, SqlStr};

use super::first_level::FirstLevel;
use super::own_writes;
use super::statement_list::Call;
use crate::db::Purpose;
use crate::error::Error;
use crate::region::{Decoder, Found, ReadRow, Region, Rows};
use crate::row::{Arguments, Value};
use crate::schema::findings;

/// The SQLSTATE codes that start with these may be caused by the form in which a load sends a
/// statement: within another, and with its arguments encoded anew.
const MAY_BE_OUR_FAULT: [&str; 5] = ["42", "22P02", "22P03", "08P01", "0A000"];
/// Those that are sure to come again, if the statement works as the application has sent it.
const SYNTAX_OR_TYPE: [&str; 4] = ["42601", "42804", "22P02", "22P03"];

/// One run of a statement whose rows are each an `R`.
pub(crate) struct Run<R> {
    pub(crate) sql: SqlStr,
    pub(crate) arguments: Arguments,
    pub(crate) is_for_first_row: bool,
    pub(crate) is_literal: bool,
    pub(crate) place: &'static Location<'static>,
    pub(crate) read_row: ReadRow<R>,
}

impl<R> Run<R> {
    fn call(&self) -> Call<'_> {
        Call {
            sql: self.sql.as_str(),
            parameter_types: &self.arguments.types,
            row_type: type_name::<R>(),
            is_for_first_row: self.is_for_first_row,
            is_literal: self.is_literal,
            place: self.place,
        }
    }
}

/// The rows of `run`, as `take` makes them the caller's own.
pub(crate) async fn fetch<R: Send + Sync + 'static, T>(
    first_level: &FirstLevel,
    run: Run<R>,
    take: fn(&[R]) -> T,
) -> Result<T, sqlx::Error> {
    let second_level = &first_level.second_level;
    let regions = &second_level.store.regions;
    let position = second_level.statements.region_for(&run.call(), regions);
    let key = run.arguments.to_key();

    let mut refusal = None;
    if let Some(position) = position
        && let Some(decoder) = decoder_of(&regions[position], run.read_row)
        && first_level.uses_store(position)
        && !key.contains_nul()
    {
        match first_level.read(position, slice::from_ref(&key)).await {
            Ok(values) => return Ok(take(rows_in(&values[0], decoder)?)),
            Err(error) => refusal = code_unless_final(error)?,
        }
    } else if let Some(position) = position {
        regions[position].counters.misses.add(1);
    }

    // This is boxed, so that the future of a read that hits stays small.
    let rows = Box::pin(fetch_uncached(first_level, run, position, refusal)).await?;
    Ok(take(&rows))
}

/// Returns `None` if the region holds another type of the same name.
#[inline]
fn decoder_of<R: Send + Sync + 'static>(region: &Region, read_row: ReadRow<R>) -> Option<&Decoder> {
    let decoder = region
        .source
        .decoder()?
        .get_or_init(|| Decoder::of(read_row));
    (decoder.row_type == TypeId::of::<R>()).then_some(decoder)
}

fn rows_in<'v, R: 'static>(value: &'v Value, decoder: &Decoder) -> Result<&'v [R], sqlx::Error> {
    if let Value::Object(object, _) = value
        && let Some(rows) = object.downcast_ref::<Rows>()
        && let Some(rows) = rows.decoded(decoder)?.downcast_ref::<Vec<R>>()
    {
        return Ok(rows);
    }
    Ok(&[])
}

/// Returns the `error` of a load if the caller is to get it. Otherwise the caller is to run the
/// statement itself, and this returns the SQLSTATE code if the database has refused our form of it.
///
/// sqlx's errors cannot be cloned. So of those who have shared a load, only the last gets its error.
fn code_unless_final(error: Error) -> Result<Option<String>, sqlx::Error> {
    let cause = match error {
        Error::Database(cause) => cause,
        Error::Timeout(_) => return Err(into_sqlx(error)),
        _ => return Ok(None),
    };
    let code = cause.as_database_error().and_then(|refusal| refusal.code());
    if let Some(code) = code.filter(|code| MAY_BE_OUR_FAULT.iter().any(|own| code.starts_with(own)))
    {
        return Ok(Some(code.into_owned()));
    }
    Arc::into_inner(cause).map_or(Ok(None), Err)
}

async fn fetch_uncached<R>(
    first_level: &FirstLevel,
    run: Run<R>,
    position: Option<usize>,
    refusal: Option<String>,
) -> Result<Vec<R>, sqlx::Error> {
    let second_level = &first_level.second_level;
    let region = position.map(|position| &second_level.store.regions[position]);
    let found = region.and_then(|region| region.found.as_ref());

    let effect = Effect::of(found, run.sql.as_str());
    let wanted = match run.is_for_first_row {
        true => Wanted::FirstRow,
        false => Wanted::AllRows,
    };
    let arguments = run.arguments.into_encoded()?;
    let (rows, _) = send(first_level, run.sql, arguments, wanted, effect).await?;

    if let (Some(position), Some(feed)) = (position, &second_level.feed)
        && found.is_some_and(|found| found.needs_analysis.take())
    {
        feed.analyses.want(position);
    }
    if let Some(region) = region
        && refusal.is_some_and(|code| SYNTAX_OR_TYPE.contains(&code.as_str()))
    {
        region.cacheability.object(findings::cannot_be_wrapped());
    }
    rows.iter().map(run.read_row).collect()
}

/// Runs a statement for its effect.
pub(crate) async fn execute(
    first_level: &FirstLevel,
    sql: SqlStr,
    arguments: PgArguments,
) -> Result<PgQueryResult, sqlx::Error> {
    let (_, outcome) = send(
        first_level,
        sql,
        arguments,
        Wanted::Outcome,
        Effect::MayWrite,
    )
    .await?;
    Ok(outcome)
}

#[derive(Clone, Copy)]
enum Wanted {
    AllRows,
    FirstRow,
    Outcome,
}

#[derive(Clone, Copy)]
enum Effect {
    OnlyReads,
    SeemsToRead,
    MayWrite,
}

impl Effect {
    fn of(found: Option<&Found>, sql: &str) -> Self {
        let has_word = |word: &str| {
            let mut words = sql.split(|own: char| !own.is_alphanumeric() && own != '_');
            words.any(|own| own.eq_ignore_ascii_case(word))
        };
        let seems_to_read = || {
            has_word("select")
                && !["insert", "update", "delete", "merge"]
                    .into_iter()
                    .any(has_word)
        };
        match found {
            Some(found) if found.only_reads.get() => Self::OnlyReads,
            Some(found) if found.may_write.get() => Self::MayWrite,
            _ if seems_to_read() => Self::SeemsToRead,
            _ => Self::MayWrite,
        }
    }
}

/// Sends a statement once, in the caller's own task, and makes the session see what it has written.
async fn send(
    first_level: &FirstLevel,
    sql: SqlStr,
    arguments: PgArguments,
    wanted: Wanted,
    effect: Effect,
) -> Result<(Vec<PgRow>, PgQueryResult), sqlx::Error> {
    let database = &first_level.second_level.database;
    let statement = sqlx::query_with(sql, arguments).persistent(!database.is_behind_pooler);
    let sending = database.run_once(async |connection: &mut PgConnection| {
        Ok(match wanted {
            Wanted::AllRows => (
                statement.fetch_all(connection).await?,
                PgQueryResult::default(),
            ),
            Wanted::FirstRow => (
                Vec::from_iter(statement.fetch_optional(connection).await?),
                PgQueryResult::default(),
            ),
            Wanted::Outcome => (Vec::new(), statement.execute(connection).await?),
        })
    });
    let result = sending.await.map_err(into_sqlx);
    database.count(
        Purpose::Request,
        result.as_ref().map_or(0, |(rows, _)| rows.len()),
    );

    // After any other error, the statement may have committed and its answer been lost.
    if !matches!(result, Err(sqlx::Error::Database(_))) {
        match effect {
            Effect::OnlyReads => {}
            Effect::SeemsToRead => first_level.poll_before_next_read(),
            Effect::MayWrite => drop(own_writes::catch_up(first_level, None).await),
        }
    }
    result
}

/// For an error that only this caller has.
fn into_sqlx(error: Error) -> sqlx::Error {
    match error {
        Error::Database(cause) => {
            Arc::try_unwrap(cause).unwrap_or_else(|shared| io::Error::other(shared).into())
        }
        other => io::Error::new(io::ErrorKind::TimedOut, other).into(),
    }
}
