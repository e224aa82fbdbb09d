//! The cookie that carries a client's latest write from one request to the next.
//!
//! The next request may go to another member, whose cache has not yet heard of the write. With the
//! cookie, that member can catch up first, so the client reads what it wrote.

use calb_cache::Commit;
use calb_wire::private::{self, COMMIT_COOKIE};
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};

/// The cookie must outlast the cache's staleness bound, after which every member knows the write.
const ATTRIBUTES: &str = "Path=/; Max-Age=300; HttpOnly; SameSite=Lax";

/// The valid commits among a request's cookies. There are several only if somebody else has set one,
/// for another path or for the whole domain.
pub(super) fn find(headers: &HeaderMap) -> Vec<Commit> {
    // The header is split as bytes, because another cookie in it need not be ASCII.
    headers
        .get_all(COOKIE)
        .iter()
        .flat_map(|header| header.as_bytes().split(|&byte| byte == b';'))
        .filter_map(parse)
        .collect()
}

fn parse(cookie: &[u8]) -> Option<Commit> {
    let after_name = cookie.trim_ascii().strip_prefix(COMMIT_COOKIE.as_bytes())?;
    let value = after_name.strip_prefix(b"=")?;
    str::from_utf8(value).ok()?.parse().ok()
}

/// Adds the cookie to a response's headers, beside any that the application set.
pub(super) fn set(headers: &mut HeaderMap, commit: Commit) {
    let cookie = format!("{COMMIT_COOKIE}={commit}; {ATTRIBUTES}");
    if let Ok(value) = HeaderValue::try_from(cookie) {
        headers.append(SET_COOKIE, value);
    }
    make_private(headers);
}

/// A shared cache that stored the cookie would replace other clients' commits with this one.
fn make_private(headers: &mut HeaderMap) {
    let as_bytes = headers
        .iter()
        .map(|(name, value)| (name.as_str().as_bytes(), value.as_bytes()));
    let replacements = private::replacements(as_bytes);

    let names = headers.keys();
    let replaced = names.filter(|name| private::is_about_storing(name.as_str().as_bytes()));
    for name in replaced.cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
    for (name, value) in replacements {
        if let Ok(value) = HeaderValue::try_from(value) {
            headers.insert(name, value);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn find_in(cookies: &str) -> Vec<Commit> {
        let value = HeaderValue::from_bytes(cookies.as_bytes()).unwrap();
        find(&HeaderMap::from_iter([(COOKIE, value)]))
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn the_commit_is_found_among_any_other_cookies(
            others in "([a-z=; é]|calb_commit=x|xcalb_commit=5){0,12}",
            xid: u64,
        ) {
            prop_assert_eq!(find_in(&others), []);

            let found = find_in(&format!("{others}; calb_commit={xid};{others}"));
            prop_assert_eq!(found, [xid.to_string().parse::<Commit>().unwrap()]);
        }
    }
}
