//! The cookie that carries a client's latest write from one request to the next.
//!
//! The next request may go to another member, whose cache has not yet heard of the write. With the
//! cookie, that member can catch up first, so the client reads what it wrote.

use calb_cache::Commit;
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};

const PREFIX: &str = "calb_commit=";
/// The cookie must outlast the cache's staleness bound, after which every member knows the write.
const ATTRIBUTES: &str = "Path=/; Max-Age=300; HttpOnly; SameSite=Lax";

/// The first valid commit among a request's cookies.
pub(super) fn find(headers: &HeaderMap) -> Option<Commit> {
    // The header is split as bytes, because another cookie in it need not be ASCII.
    headers
        .get_all(COOKIE)
        .iter()
        .flat_map(|header| header.as_bytes().split(|&byte| byte == b';'))
        .find_map(parse)
}

fn parse(cookie: &[u8]) -> Option<Commit> {
    let cookie = str::from_utf8(cookie).ok()?;
    let value = cookie.trim().strip_prefix(PREFIX)?;
    value.parse().ok()
}

/// Adds the cookie to a response's headers, beside any that the application set.
pub(super) fn set(headers: &mut HeaderMap, commit: Commit) {
    let cookie = format!("{PREFIX}{commit}; {ATTRIBUTES}");
    if let Ok(value) = HeaderValue::try_from(cookie) {
        headers.append(SET_COOKIE, value);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn find_in(cookies: &str) -> Option<Commit> {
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
            prop_assert_eq!(find_in(&others), None);

            let found = find_in(&format!("{others}; calb_commit={xid};{others}"));
            prop_assert_eq!(found.map(|commit| commit.to_string()), Some(xid.to_string()));
        }
    }
}
