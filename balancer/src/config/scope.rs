//! Which requests belong to a pool: its host names and its path prefixes.

use std::str::FromStr;

use calb_wire::decoded_segment;

use super::values::Parsed;

/// An empty list stands for any host, or for any path.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub(super) hosts: Vec<Parsed<HostPattern>>,
    pub(super) paths: Vec<Parsed<PathPrefix>>,
}

/// How closely a scope fits a request. The pool that fits most closely gets it, and the host counts
/// before the path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fit {
    host: usize,
    path: usize,
}

impl Scope {
    /// Returns `None` for a request outside the scope. `host` is as in a `Host` header.
    pub(crate) fn fit(&self, host: &[u8], target: &str) -> Option<Fit> {
        let host = without_port(host);
        let host = host.strip_suffix(b".").unwrap_or(host);
        Some(Fit {
            host: closest(&self.hosts, |pattern| pattern.fit(host))?,
            path: closest(&self.paths, |prefix| prefix.fit(target))?,
        })
    }

    /// Whether some request would fit both scopes equally well.
    pub(super) fn ties_with(&self, other: &Self) -> bool {
        overlap(&self.hosts, &other.hosts) && overlap(&self.paths, &other.paths)
    }

    pub(super) fn describe(&self) -> String {
        let hosts = self.hosts.iter().map(|host| host.0.0.clone());
        let paths = self.paths.iter().map(|path| path.0.0.join("/"));
        hosts.chain(paths).collect::<Vec<_>>().join(", ")
    }
}

fn closest<T>(patterns: &[Parsed<T>], fit: impl Fn(&T) -> Option<usize>) -> Option<usize> {
    if patterns.is_empty() {
        return Some(0);
    }
    patterns
        .iter()
        .filter_map(|Parsed(pattern)| fit(pattern))
        .max()
}

fn overlap<T: PartialEq>(left: &[T], right: &[T]) -> bool {
    (left.is_empty() && right.is_empty()) || left.iter().any(|item| right.contains(item))
}

/// The host in a `Host` header.
pub(crate) fn without_port(host: &[u8]) -> &[u8] {
    match host.iter().rposition(|&byte| byte == b':' || byte == b']') {
        Some(colon) if host[colon] == b':' => &host[..colon],
        _ => host,
    }
}

/// A host's name in lower case, or `*.` and a domain for any name under that.
#[derive(Clone, PartialEq)]
pub(super) struct HostPattern(String);

impl FromStr for HostPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.strip_prefix("*.").unwrap_or(text);
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
        if name.is_empty() || !name.bytes().all(is_allowed) {
            return Err(format!(
                "{text:?} is not a host such as shop.example or *.example, in ASCII and without a port"
            ));
        }
        Ok(Self(text.trim_end_matches('.').to_ascii_lowercase()))
    }
}

impl HostPattern {
    fn fit(&self, host: &[u8]) -> Option<usize> {
        let Some(domain) = self.0.strip_prefix('*') else {
            return host
                .eq_ignore_ascii_case(self.0.as_bytes())
                .then_some(usize::MAX);
        };
        let ending = &host[host.len().checked_sub(domain.len())?..];
        ending
            .eq_ignore_ascii_case(domain.as_bytes())
            .then_some(self.0.len())
    }
}

/// Whole segments at the start of a path, so `/shop` fits `/shop/cart` but not `/shopping`.
/// They are decoded, and the first is the empty one before the first slash.
#[derive(Clone, PartialEq)]
pub(super) struct PathPrefix(Vec<String>);

impl FromStr for PathPrefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.starts_with('/') || text.contains(['?', '*', ' ']) {
            return Err(format!(
                "{text:?} is not the start of a path, such as /shop"
            ));
        }
        let segments = text.trim_end_matches('/').split('/').map(decoded_segment);
        Ok(Self(segments.map(String::from).collect()))
    }
}

impl PathPrefix {
    fn fit(&self, target: &str) -> Option<usize> {
        let (path, _) = target.split_once('?').unwrap_or((target, ""));
        let mut segments = path.split('/').map(decoded_segment);
        let (last, earlier) = self.0.split_last()?;
        for own in earlier {
            segments.next().filter(|segment| segment == own)?;
        }
        let segment = segments.next()?;
        let rest = segment.strip_prefix(last)?;
        let length = self.0.iter().map(|own| own.len() + 1).sum();
        (rest.is_empty() || rest.starts_with(';')).then_some(length)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn scope(host: &str, path: &str) -> Scope {
        Scope {
            hosts: host.parse().map(Parsed).into_iter().collect(),
            paths: path.parse().map(Parsed).into_iter().collect(),
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn a_scope_fits_whole_labels_and_segments_and_the_narrower_fits_better(
            label in "[a-z]{1,4}",
            domain in "[a-z]{1,4}",
            segment in "[a-z]{1,4}",
            port in "(:[0-9]{1,4})?",
            rest in "([/?;][a-z/]{0,4})?",
        ) {
            let name = format!("{label}.{domain}");
            let host = format!("{}{port}", name.to_uppercase());
            let path = format!("/{segment}");
            let target = format!("{path}{rest}");
            let widening = [
                scope(&name, &path),
                scope(&name, "/"),
                scope(&format!("*.{domain}"), &path),
                scope("", &format!("{path}/")),
                scope("", ""),
            ];

            let fits = widening.each_ref().map(|scope| scope.fit(host.as_bytes(), &target));

            prop_assert!(fits[4].is_some() && fits.is_sorted_by(|left, right| left > right));
            prop_assert_eq!(widening[0].fit(host.as_bytes(), &format!("{path}x")), None);
            prop_assert_eq!(widening[2].fit(format!("x{domain}").as_bytes(), &target), None);
        }
    }
}
