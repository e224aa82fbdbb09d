//! Keeps a response that has one of our cookies out of shared caches.
//!
//! A server may mark a page as public, and knows nothing of the cookie that we then add. A CDN would
//! store the cookie with the page, and give it to every visitor. `Cache-Control: private` forbids
//! that, and outranks `Expires` and a cache's own guesses. But some caches have a header of their
//! own that outranks `Cache-Control`, so those headers must change too.
//!
//! What the server has said to the client's own cache stays.

/// The cookie in which members put a client's latest write.
pub const COMMIT_COOKIE: &str = "calb_commit";

const CACHE_CONTROL: &str = "cache-control";
const SURROGATE_CONTROL: &str = "surrogate-control";

/// Whether the header `name`, in lower case, can allow a shared cache to store a response.
pub fn is_about_storing(name: &[u8]) -> bool {
    // RFC 9213 lets each CDN have its own, such as `CDN-Cache-Control` or `Akamai-Cache-Control`.
    name.ends_with(CACHE_CONTROL.as_bytes())
        || name == SURROGATE_CONTROL.as_bytes()
        || name == b"edge-control"
        || name == b"x-accel-expires"
}

/// The headers that take the place of all those [about storing](is_about_storing).
///
/// `headers` are the response's names, in lower case, and values.
pub fn replacements<'a>(
    headers: impl Iterator<Item = (&'a [u8], &'a [u8])>,
) -> Vec<(&'static str, Vec<u8>)> {
    // Our word comes first, where an unclosed quote of the server's cannot swallow it.
    let mut cache_control = b"private".to_vec();
    let mut surrogate_control = None;
    for (name, value) in headers {
        if name == CACHE_CONTROL.as_bytes() {
            // A `private` of the server's may be limited to some fields.
            let dropped = ["public", "private", "s-maxage"];
            let kept = directives(value).filter(|directive| !is_one_of(directive, &dropped));
            append(&mut cache_control, kept);
        } else if name == SURROGATE_CONTROL.as_bytes() {
            // `content` asks the CDN to process the page, as for edge-side includes.
            let kept = directives(value).filter(|directive| is_one_of(directive, &["content"]));
            let list = surrogate_control.get_or_insert_with(|| b"no-store".to_vec());
            append(list, kept);
        }
    }

    let mut replacements = vec![(CACHE_CONTROL, cache_control)];
    replacements.extend(surrogate_control.map(|value| (SURROGATE_CONTROL, value)));
    replacements
}

/// Splits `value` at each comma that is not in quotes.
fn directives(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_in_quotes = false;
    let is_separator = move |&byte: &u8| {
        is_in_quotes ^= byte == b'"';
        byte == b',' && !is_in_quotes
    };
    value
        .split(is_separator)
        .map(<[u8]>::trim_ascii)
        .filter(|directive| !directive.is_empty())
}

fn is_one_of(directive: &[u8], names: &[&str]) -> bool {
    let name = directive.split(|&byte| byte == b'=').next();
    let name = name.unwrap_or_default().trim_ascii();
    names
        .iter()
        .any(|other| name.eq_ignore_ascii_case(other.as_bytes()))
}

fn append<'a>(list: &mut Vec<u8>, directives: impl Iterator<Item = &'a [u8]>) {
    for directive in directives {
        list.extend_from_slice(b", ");
        list.extend_from_slice(directive);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_said_to_the_clients_own_cache_stays() {
        let cases = [
            ("", "private"),
            ("PUBLIC,max-age=5 , S-Maxage=9", "private, max-age=5"),
            ("no-store", "private, no-store"),
            (r#"private="a, b", immutable"#, "private, immutable"),
            (
                r#"no-cache="a, public""#,
                r#"private, no-cache="a, public""#,
            ),
        ];

        for (given, expected) in cases {
            let header = (CACHE_CONTROL.as_bytes(), given.as_bytes());
            let replaced = replacements([header].into_iter());
            assert_eq!(replaced, [(CACHE_CONTROL, expected.into())], "{given}");
        }
    }
}
