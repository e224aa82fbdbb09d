//! The file's table `[health]`: how backends are checked.

use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use http::uri::Authority;
use serde::Deserialize;

use super::tables::table;
use super::values::{Parsed, UrlPath, duration, number, port, timeout};

table!(Health {
    /// Read it with [`Health::kind`], which knows the default.
    kind: Option<CheckKind> = None,

    /// What an HTTP check requests.
    path: Option<Parsed<UrlPath>> = None,

    /// The `Host` of an HTTP check, in place of the backend's name.
    host: Option<Parsed<Authority>> = None,

    /// The port that is checked, in place of the one that serves requests.
    #[serde(deserialize_with = "port")]
    port: Option<u16> = None,

    /// The statuses with which an HTTP check passes.
    expect: Option<Statuses> = None,

    /// The time from one round of checks to the next.
    #[serde(deserialize_with = "timeout")]
    interval: Duration = Duration::from_secs(1),

    /// How long resolving a name may take, and also how long checking one address may.
    #[serde(deserialize_with = "timeout")]
    timeout: Duration = Duration::from_secs(1),

    /// How many failed checks in a row take a backend down.
    #[serde(deserialize_with = "number::<_, 1, 100>")]
    fall: u32 = 3,

    /// How many passed checks in a row bring it back.
    #[serde(deserialize_with = "number::<_, 1, 100>")]
    rise: u32 = 2,

    /// How long a server that returns from a failure takes to get its whole share again.
    #[serde(deserialize_with = "duration")]
    slow_start: Duration = Duration::from_secs(10),

    /// How often the name of a healthy backend is resolved again.
    #[serde(deserialize_with = "timeout")]
    resolve_interval: Duration = Duration::from_secs(5),
});

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum CheckKind {
    /// The backend passes if it accepts a connection.
    Tcp,
    /// The backend passes if it answers a GET with an expected status.
    Http,
    /// The backend passes if its name has an address.
    None,
}

impl Health {
    /// The default only connects. A page would wait behind the requests at a busy server, and the
    /// server would then be taken for dead just when it is needed most.
    pub(crate) fn kind(&self) -> CheckKind {
        match self.kind {
            Some(kind) => kind,
            None if self.has_http_keys() => CheckKind::Http,
            None => CheckKind::Tcp,
        }
    }

    /// Whether a key is set that only an HTTP check uses.
    pub(super) fn has_http_keys(&self) -> bool {
        self.path.is_some() || self.host.is_some() || self.expect.is_some()
    }

    pub(crate) fn path(&self) -> &str {
        match &self.path {
            Some(Parsed(UrlPath(path))) => path.as_str(),
            None => "/",
        }
    }

    /// Unless the file says otherwise, any status below 500 passes, since a 404 or a redirect still
    /// shows that the server works.
    pub(crate) fn accepts(&self, status: u16) -> bool {
        match &self.expect {
            Some(Statuses(ranges)) => ranges.iter().any(|range| range.contains(&status)),
            None => status < 500,
        }
    }
}

/// A set of statuses, written as `200`, `"200-399"` or `"200, 301-302"`.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "NumberOrText")]
pub(crate) struct Statuses(Vec<RangeInclusive<u16>>);

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected statuses such as \"200\" or \"200-399\""
)]
enum NumberOrText {
    Number(u16),
    Text(String),
}

impl TryFrom<NumberOrText> for Statuses {
    type Error = NotStatuses;

    fn try_from(written: NumberOrText) -> Result<Self, NotStatuses> {
        match written {
            NumberOrText::Number(status) => status.to_string().parse(),
            NumberOrText::Text(text) => text.parse(),
        }
    }
}

impl FromStr for Statuses {
    type Err = NotStatuses;

    fn from_str(text: &str) -> Result<Self, NotStatuses> {
        let mut ranges = Vec::new();
        for item in text.split(',') {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let range = parse_status(first)?..=parse_status(last)?;
            if range.is_empty() {
                return Err(NotStatuses);
            }
            ranges.push(range);
        }
        Ok(Self(ranges))
    }
}

fn parse_status(text: &str) -> Result<u16, NotStatuses> {
    match text.trim().parse() {
        Ok(status @ 100..=599) => Ok(status),
        _ => Err(NotStatuses),
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error(r#"expected statuses from 100 to 599, such as "200", "200-399" or "200, 301-302""#)]
pub(crate) struct NotStatuses;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn what_is_no_set_of_statuses_is_refused() {
        for text in ["", "2xx", "399-200", "200-", "99", "600", "200,,204"] {
            assert_eq!(text.parse::<Statuses>(), Err(NotStatuses), "{text}");
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn a_list_accepts_just_what_it_names(
            single in 100..600u16,
            first in 100..500u16,
            width in 0..100u16,
            status in 100..600u16,
        ) {
            let last = first + width;
            let health = Health {
                expect: Some(format!("{single}, {first} - {last}").parse().unwrap()),
                ..Health::default()
            };

            prop_assert!(health.accepts(single));
            let is_named = status == single || (first..=last).contains(&status);
            prop_assert_eq!(health.accepts(status), is_named);
        }
    }
}
