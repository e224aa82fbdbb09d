//! Rules of HTTP that several checks share. They are written apart from the proxy's own code, so
//! that a mistake there is not repeated in the check.

/// The fields that a proxy never passes on.
pub(super) const HOP_BY_HOP: [&str; 9] = [
    "calb-entities",
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// The values of all `fields` that are called `name`.
pub(super) fn values<'a>(fields: &[httparse::Header<'a>], name: &str) -> Vec<&'a [u8]> {
    fields
        .iter()
        .filter(|field| field.name.eq_ignore_ascii_case(name))
        .map(|field| field.value)
        .collect()
}

/// The items of the `Connection` fields, in lower case. Each makes the field of that name
/// hop-by-hop.
pub(super) fn connection_options(fields: &[httparse::Header<'_>]) -> Vec<String> {
    values(fields, "connection")
        .into_iter()
        .flat_map(|value| value.split(|&byte| byte == b','))
        .map(|option| String::from_utf8_lossy(option.trim_ascii()).to_ascii_lowercase())
        .collect()
}
