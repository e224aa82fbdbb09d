//! What the URL of a request says before anything is known of the application.

use std::borrow::Cow;
use std::fmt::Write;

/// Links from advertisements and mails carry these, and scripts add `_` to get past caches.
const TRACKING_FIELDS: [&str; 9] = [
    "_", "_ga", "_gl", "fbclid", "gbraid", "gclid", "mc_eid", "msclkid", "wbraid",
];
const TRACKING_PREFIX: &str = "utm_";

/// A hash or a token is this long, or has so many runs of digits. A name such as `oauth2` is neither.
const SHORTEST_TOKEN: usize = 16;
const NUMBERS_IN_A_TOKEN: usize = 3;

/// A request's target in its two parts. Neither is decoded.
#[derive(Clone, Copy)]
pub struct Url<'a> {
    /// It ends before any `;`, after which Java's servers put the id of a session.
    pub path: &'a str,
    /// What follows the `?`.
    pub query: &'a str,
}

impl<'a> Url<'a> {
    /// Splits a path and query.
    pub fn of(target: &'a str) -> Self {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = path.split_once(';').map_or(path, |(before, _)| before);
        Self { path, query }
    }

    /// What stands after each slash of the path.
    pub fn segments(self) -> impl Iterator<Item = &'a str> {
        self.path.split('/').skip(1)
    }

    /// The name and the value of each field that may choose data. One without `=` has no name.
    pub fn fields(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let fields = self.query.split('&');
        fields
            .map(|field| field.split_once('=').unwrap_or(("", field)))
            .filter(|(name, value)| !value.is_empty() && !is_for_tracking(name))
    }

    /// The first value of the field `name`, decoded.
    pub fn field(self, name: &str) -> Option<Cow<'a, str>> {
        query_parameter(self.query, name)
    }

    /// The path as a route, with `{1}`, `{2}` and so on for the segments that [`is_identifier`].
    pub fn route(self) -> String {
        let mut route = String::new();
        let mut variables = 0;
        for segment in self.segments() {
            route.push('/');
            if is_identifier(segment) {
                variables += 1;
                _ = write!(route, "{{{variables}}}");
            } else {
                route.push_str(segment);
            }
        }
        route
    }
}

/// The first value of `name` in a query string, decoded.
pub(super) fn query_parameter<'a>(query: &'a str, name: &str) -> Option<Cow<'a, str>> {
    // Decoding may allocate, so it is kept to the pairs that begin with the name, and those in
    // which an escape could hide it.
    let (_, value) = query
        .split('&')
        .filter(|pair| pair.starts_with(name) || pair.contains('%'))
        .find_map(|pair| form_urlencoded::parse(pair.as_bytes()).find(|(key, _)| key == name))?;
    Some(value)
}

fn is_for_tracking(name: &str) -> bool {
    name.starts_with(TRACKING_PREFIX) || TRACKING_FIELDS.contains(&name)
}

/// Whether a segment of a path looks like the key of a row: `7`, `red-hat_7`, `7.html` a token or
/// a mail address. One with a brace counts too, since it could not stand in a route as it is.
pub fn is_identifier(segment: &str) -> bool {
    let stem = segment.split_once('.').map_or(segment, |(stem, _)| stem);
    let is_number = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_long = stem.len() >= SHORTEST_TOKEN && stem.bytes().any(|byte| byte.is_ascii_digit());
    let numbers = segment.split(|character: char| !character.is_ascii_digit());
    let is_token = is_long || numbers.filter(|run| !run.is_empty()).count() >= NUMBERS_IN_A_TOKEN;
    is_token || stem.split(['-', '_']).any(is_number) || segment.contains(['@', '{', '}'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_looks_like_a_key_becomes_a_variable() {
        let cases = [
            ("/", "/"),
            ("/api/v2/items/7/bids?page=1", "/api/v2/items/{1}/bids"),
            ("/shop/red-hat_7/12.html", "/shop/{1}/{2}"),
            ("/r/0b7e3f6c1d2a4e58/", "/r/{1}/"),
            ("/oauth2/cart.jsp;jsessionid=7", "/oauth2/cart.jsp"),
            ("/{a}", "/{1}"),
            ("/Xk3pQ9zLm2Ab/ya29.a0AfH6SMB/a@b.example", "/{1}/{2}/{3}"),
        ];

        for (target, route) in cases {
            assert_eq!(Url::of(target).route(), route);
        }
    }

    #[test]
    fn fields_that_are_empty_or_only_track_are_left_out() {
        let url = Url::of("/?utm_source=a&id=7&q=&gclid=b&&Main");

        assert_eq!(Vec::from_iter(url.fields()), [("id", "7"), ("", "Main")]);
    }
}
