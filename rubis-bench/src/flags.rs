//! Parsers and defaults for the flags that several commands have.

use std::time::Duration;

use calb_cache::Budget;
use clap::builder::RangedI64ValueParser;

/// Durations are added to instants and to each other, which panics if they are huge.
const MAX_DURATION: Duration = Duration::from_secs(30 * 86_400);
const MAX_COST: Duration = Duration::from_secs(10);
const MAX_EXPONENT: f64 = 5.0;
pub(crate) const MAX_CLIENTS: u32 = 100_000;
pub(crate) const MAX_RATE: u32 = 10_000_000;
/// With less, PostgreSQL could not even answer the polls of the change feed.
const LEAST_CORES: f64 = 0.01;
const MOST_CORES: f64 = 1024.0;
/// A relay takes about this long by itself.
const LEAST_LATENCY: Duration = Duration::from_micros(100);
/// With more, a question to a peer, which may take it two round trips of its own, would time out.
const MOST_LATENCY: Duration = Duration::from_millis(50);

const MEGABYTE: u64 = 1_000_000;
const MEBIBYTE: u64 = 1 << 20;

/// Parses a duration such as `30s`, which may be zero.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    const EXPECTED: &str =
        "expected a duration with its unit, such as 500ms or 30s, of at most 30 days";
    match humantime::parse_duration(text) {
        Ok(duration) if duration <= MAX_DURATION => Ok(duration),
        _ => Err(EXPECTED.to_owned()),
    }
}

pub(crate) fn positive_duration(text: &str) -> Result<Duration, String> {
    let duration = duration(text)?;
    if duration.is_zero() {
        return Err("it must be longer than zero".to_owned());
    }
    Ok(duration)
}

/// Parses the time that one step takes in the simulator's model, such as `250us`.
pub(crate) fn cost(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(cost) if cost <= MAX_COST => Ok(cost),
        _ => Err("expected a duration with its unit, such as 250us, of at most 10s".to_owned()),
    }
}

/// Parses what is added to each round trip.
pub(crate) fn latency(text: &str) -> Result<Duration, String> {
    match duration(text) {
        Ok(time) if time.is_zero() || (LEAST_LATENCY..=MOST_LATENCY).contains(&time) => Ok(time),
        _ => Err("expected 0s, or a duration from 100us to 50ms, such as 1ms".to_owned()),
    }
}

/// A parser for whole numbers from 1 to `max`.
pub(crate) fn count(max: u32) -> RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(max))
}

/// Parses a percentage below 100 as a fraction, so that `50%` is 0.5.
pub(crate) fn share(text: &str) -> Result<f64, String> {
    if let Some(number) = text.strip_suffix('%')
        && let Ok(percent) = number.trim().parse::<f64>()
        && (0.0..100.0).contains(&percent)
    {
        return Ok(percent / 100.0);
    }
    Err("expected a share below 100%, such as 50%".to_owned())
}

/// As [`share`], but `100%` is allowed too.
pub(crate) fn share_or_all(text: &str) -> Result<f64, String> {
    if text == "100%" {
        return Ok(1.0);
    }
    share(text).map_err(|_| "expected a share from 0% to 100%, such as 30%".to_owned())
}

/// One value of `--database-cpu`: a number of cores, or None for `none`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Allowance(pub(crate) Option<f64>);

pub(crate) fn allowance(text: &str) -> Result<Allowance, String> {
    if text == "none" {
        return Ok(Allowance(None));
    }
    match text.parse() {
        Ok(cores) if (LEAST_CORES..=MOST_CORES).contains(&cores) => Ok(Allowance(Some(cores))),
        _ => Err("expected a number of cores from 0.01 to 1024, such as 0.1, or `none`".to_owned()),
    }
}

/// The numbers of cores among `allowances`, each once.
pub(crate) fn cores_of(allowances: &[Allowance]) -> Vec<f64> {
    distinct(allowances.iter().filter_map(|allowance| allowance.0))
}

/// Parses the exponent of a Zipf distribution.
pub(crate) fn exponent(text: &str) -> Result<f64, String> {
    match text.parse() {
        Ok(exponent) if (0.0..=MAX_EXPONENT).contains(&exponent) => Ok(exponent),
        _ => Err("expected a number from 0, for none, to 5".to_owned()),
    }
}

/// The values of a list flag without repeats: those `given`, or `default` if none was given.
pub(crate) fn given_or<T: Clone + PartialEq>(given: &[T], default: &[T]) -> Vec<T> {
    let values = if given.is_empty() { default } else { given };
    distinct(values.iter().cloned())
}

/// `items` in the order of their first appearance, each once.
pub(crate) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}

/// A cache size as a user would type it, for labels and file names.
pub(crate) fn size_name(size: Budget) -> String {
    match size {
        Budget::Bytes(bytes) if bytes % MEGABYTE == 0 => format!("{}MB", bytes / MEGABYTE),
        Budget::Bytes(bytes) if bytes % MEBIBYTE == 0 => format!("{}MiB", bytes / MEBIBYTE),
        other => other.to_string(),
    }
}
