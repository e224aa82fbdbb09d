//! The invariants of putting a client's text in the access log.

use crate::proxy::access_log::{MAX_FIELD_BYTES, log_field};

/// Makes a field of the access log. All of `data` is the text: a URL, a referrer or a user agent.
///
/// # Panics
///
/// If the text could break out of its field, is not cut to length, is changed though it has no
/// parameter, or if the value of a password has any effect on the field.
pub fn access_log_field(data: &[u8]) {
    let kept = &data[..data.len().min(MAX_FIELD_BYTES)];
    let logged = unescape(&log_field(data));
    assert!(logged.len() <= kept.len());
    if !kept.contains(&b'=') {
        assert_eq!(logged, kept);
    }

    // The text serves as the password too. Only `&` would end its value.
    let without_password = [data, b"?&password="].concat();
    let mut with_password = without_password.clone();
    with_password.extend(data.iter().filter(|&&byte| byte != b'&'));
    assert_eq!(log_field(&with_password), log_field(&without_password));
}

/// Undoes the escaping, and checks that all which needs escaping has been escaped.
fn unescape(field: &str) -> Vec<u8> {
    let mut text = Vec::new();
    let mut rest = field;
    while let Some(&byte) = rest.as_bytes().first() {
        if let Some(escape) = rest.strip_prefix("\\x") {
            let (digits, after) = escape.split_at(2);
            text.push(u8::from_str_radix(digits, 16).expect("two hexadecimal digits"));
            rest = after;
        } else {
            assert!((b' '..=b'~').contains(&byte));
            assert_ne!(byte, b'"');
            assert_ne!(byte, b'\\');
            text.push(byte);
            rest = &rest[1..];
        }
    }
    text
}
