//! Making a client's text fit for a log.

use std::fmt::Write;

use memchr::memmem;

/// A URL, a referrer or a user agent is cut to this length, which bounds the size of a line.
pub(crate) const MAX_FIELD_BYTES: usize = 4096;
/// A query parameter with one of these in its name is logged without its value.
const SECRET_NAMES: [&str; 13] = [
    "pass",
    "pwd",
    "secret",
    "token",
    "apikey",
    "api_key",
    "api-key",
    "sessid",
    "session",
    "jwt",
    "authorization",
    "credential",
    "signature",
];

/// A client's `text` [without secrets](without_secrets), and with nothing that could end a quoted
/// field or a line.
pub(crate) fn log_field(text: &[u8]) -> String {
    let mut field = String::new();
    for byte in without_secrets(text) {
        let is_printable = matches!(byte, b' '..=b'~');
        if is_printable && byte != b'"' && byte != b'\\' {
            field.push(byte.into());
        } else {
            _ = write!(field, "\\x{byte:02x}");
        }
    }
    field
}

/// A client's `text`, cut to length and without the values of secret query parameters.
///
/// The text is taken in parts, each of which ends with an `&` or with the first `?`. A later `?`
/// does not end a part, because it may stand in the middle of a password.
pub(super) fn without_secrets(text: &[u8]) -> Vec<u8> {
    let mut field = Vec::new();
    let mut rest = &text[..text.len().min(MAX_FIELD_BYTES)];
    let mut is_in_query = false;
    while !rest.is_empty() {
        let ends_part = |&byte: &u8| byte == b'&' || (byte == b'?' && !is_in_query);
        let length = match rest.iter().position(ends_part) {
            Some(separator) => separator + 1,
            None => rest.len(),
        };
        let (part, after) = rest.split_at(length);
        if is_in_query {
            push_part(&mut field, part);
        } else {
            push_part(&mut field, &without_session_id(part));
        }

        if part.ends_with(b"?") {
            is_in_query = true;
        }
        rest = after;
    }
    field
}

/// `path` without the value of a parameter such as `;jsessionid=ID`, with which a reader of the log
/// could take over the session.
fn without_session_id(path: &[u8]) -> Vec<u8> {
    let mut pieces = path.split(|&byte| byte == b';');
    let mut kept = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        kept.push(b';');
        let equals = piece.iter().position(|&byte| byte == b'=');
        let (name, mut rest) = piece.split_at(equals.map_or(0, |equals| equals + 1));
        if memmem::find(&name.to_ascii_lowercase(), b"sess").is_some() {
            let end = rest.iter().position(|byte| b"/? ".contains(byte));
            rest = &rest[end.unwrap_or(rest.len())..];
        }
        kept.extend_from_slice(name);
        kept.extend_from_slice(rest);
    }
    kept
}

/// Appends `part`, but leaves out its value if it is a secret parameter.
fn push_part(field: &mut Vec<u8>, part: &[u8]) {
    if let Some(equals) = part.iter().position(|&byte| byte == b'=')
        && is_secret(&part[..=equals])
    {
        field.extend_from_slice(&part[..=equals]);
        if part.ends_with(b"&") {
            field.push(b'&');
        }
    } else {
        field.extend_from_slice(part);
    }
}

/// The name is decoded first, as the server will decode it: `Pass%77ord` is a password too.
fn is_secret(encoded_name: &[u8]) -> bool {
    form_urlencoded::parse(encoded_name).any(|(name, _)| {
        let name = name.to_lowercase();
        SECRET_NAMES.iter().any(|secret| name.contains(secret))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn passwords_go_and_the_rest_stays() {
        let target = br#"/pass?nickname=a&Pass%77ord=s?e=cret&x="1"&new_pwd=2"#;

        let logged = log_field(target);

        let expected = r"/pass?nickname=a&Pass%77ord=&x=\x221\x22&new_pwd=";
        assert_eq!(logged, expected);
    }

    #[test]
    fn session_ids_and_signatures_in_the_query_go() {
        let logged = log_field(b"/?PHPSESSID=1&api-key=2&X-Amz-Signature=3&author=4");

        assert_eq!(logged, "/?PHPSESSID=&api-key=&X-Amz-Signature=&author=4");
    }

    #[test]
    fn a_session_id_in_the_path_goes() {
        let logged = log_field(b"/a;x=1;JSESSIONID=0F.node1/b;jsessionid=2?c=3;sess=4");

        assert_eq!(logged, "/a;x=1;JSESSIONID=/b;jsessionid=?c=3;sess=4");
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn no_text_breaks_out_of_its_field(text: Vec<u8>) {
            let logged = log_field(&text);

            for byte in logged.bytes() {
                prop_assert!((b' '..=b'~').contains(&byte));
                prop_assert_ne!(byte, b'"');
            }
        }
    }
}
