//! The flags that several commands have.

use std::time::Duration;

use calb_cache::Budget;
use clap::builder::RangedI64ValueParser;

const MAX_DURATION: Duration = Duration::from_secs(30 * 86_400);
pub(crate) const MAX_CLIENTS: u32 = 100_000;

pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(text)
        .ok()
        .filter(|duration| *duration <= MAX_DURATION);
    duration.ok_or_else(|| {
        "expected a duration with its unit, such as 500ms or 30s, of at most 30 days".to_owned()
    })
}

pub(crate) fn positive_duration(text: &str) -> Result<Duration, String> {
    Some(duration(text)?)
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| "it must be longer than zero".to_owned())
}

pub(crate) fn cost(text: &str) -> Result<Duration, String> {
    let cost = humantime::parse_duration(text)
        .ok()
        .filter(|cost| *cost <= Duration::from_secs(10));
    cost.ok_or_else(|| {
        "expected a duration with its unit, such as 250us, of at most 10s".to_owned()
    })
}

pub(crate) fn count(max: u32) -> RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(max))
}

/// `given` without repeats, or else `default`.
pub(crate) fn or<T: Clone + PartialEq>(given: &[T], default: &[T]) -> Vec<T> {
    distinct(
        if given.is_empty() { default } else { given }
            .iter()
            .cloned(),
    )
}

/// `items` in the order of their first appearance, each once.
pub(crate) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

pub(crate) fn size_name(size: Budget) -> String {
    match size {
        Budget::Bytes(bytes) if bytes % 1_000_000 == 0 => format!("{}MB", bytes / 1_000_000),
        Budget::Bytes(bytes) if bytes % (1 << 20) == 0 => format!("{}MiB", bytes >> 20),
        other => other.to_string(),
    }
}

/// `50%` as 0.5.
pub(crate) fn share(text: &str) -> Result<f64, String> {
    let percent = text
        .strip_suffix('%')
        .and_then(|number| number.trim().parse::<f64>().ok());
    let percent = percent.filter(|percent| (0.0..100.0).contains(percent));
    percent
        .map(|percent| percent / 100.0)
        .ok_or_else(|| "expected a share below 100%, such as 50%".to_owned())
}

pub(crate) fn exponent(text: &str) -> Result<f64, String> {
    let exponent = text
        .parse()
        .ok()
        .filter(|exponent| (0.0..=5.0).contains(exponent));
    exponent.ok_or_else(|| "expected a number from 0, for none, to 5".to_owned())
}
