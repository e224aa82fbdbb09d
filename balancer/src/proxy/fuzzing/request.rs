//! The invariants of checking and rewriting a client's request head.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::LazyLock;

use http::request::Parts;
use http::{Request, Version};
use httparse::Header;
use httparse::Status::Complete;

use super::rules::{HOP_BY_HOP, connection_options, values};
use crate::config::Config;
use crate::proxy::request::{Peer, RawHead, RequestHead};

const TRUSTED: u8 = 1 << 0;
const TLS: u8 = 1 << 1;
const HTTP2: u8 = 1 << 2;

/// hyper refuses a head with more fields.
const MAX_FIELDS: usize = 100;

const TRUSTED_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const OTHER_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let settings = serde_json::json!({ "trusted_proxies": [format!("{TRUSTED_ADDRESS}/32")] });
    serde_json::from_value(settings).expect("the settings are valid")
});

/// Checks a client's request head, and writes the head for a server.
///
/// | Bytes | Meaning |
/// |---|---|
/// | 0 | Bit 0: the client is a trusted proxy. Bit 1: it uses TLS. Bit 2: it speaks HTTP/2 |
/// | 1 and on | A request's head, written as in HTTP/1 in either case |
///
/// # Panics
///
/// If a head with two framings is accepted, or the server's head is not exactly one head, misstates
/// the framing, has a hop-by-hop field of the client's, or lets a client that is not trusted say
/// where the request came from.
pub fn request_head(data: &[u8]) {
    let &[flags, ref wire @ ..] = data else {
        return;
    };
    let is_trusted = flags & TRUSTED != 0;
    let address = if is_trusted {
        TRUSTED_ADDRESS
    } else {
        OTHER_ADDRESS
    };
    let is_tls = flags & TLS != 0;
    let peer = Peer::new(IpAddr::V4(address), is_tls);

    let mut room = [httparse::EMPTY_HEADER; MAX_FIELDS];
    let mut original = httparse::Request::new(&mut room);
    let Ok(Complete(_)) = original.parse(wire) else {
        return;
    };
    let Some(mut parsed) = Parsed::like_hyper(&original, flags & HTTP2 != 0) else {
        return;
    };
    let raw_head = RawHead::default();
    raw_head.record(wire, true);

    let length = parsed.length;
    let Ok(prepared) = RequestHead::prepare(&mut parsed.head, length, &peer, &raw_head, &CONFIG)
    else {
        return;
    };

    let text = [&prepared.text[..], b"\r\n"].concat();
    let mut room = [httparse::EMPTY_HEADER; 2 * MAX_FIELDS];
    let mut written = httparse::Request::new(&mut room);
    assert_eq!(written.parse(&text), Ok(Complete(text.len())));
    assert_eq!(written.method, original.method);
    let hosts = values(written.headers, "host");
    assert_eq!(hosts.len(), usize::from(prepared.has_host));

    assert_eq!(prepared.is_chunked, length.is_none());
    check_framing(original.headers, written.headers, length);
    check_hop_by_hop(original.headers, written.headers, prepared.wants_upgrade);
    if !is_trusted {
        check_origin(written.headers, is_tls);
    }
}

/// A request as hyper would hand it to us.
struct Parsed {
    head: Parts,
    /// The length of the body, or `None` for a chunked one.
    length: Option<u64>,
}

impl Parsed {
    /// Returns `None` for most of the heads that hyper would refuse.
    fn like_hyper(original: &httparse::Request<'_, '_>, is_http2: bool) -> Option<Self> {
        let version = match original.version? {
            _ if is_http2 => Version::HTTP_2,
            0 => Version::HTTP_10,
            _ => Version::HTTP_11,
        };
        // The proxy relies on hyper to refuse `Transfer-Encoding` in any version but HTTP/1.1.
        let is_chunked = !values(original.headers, "transfer-encoding").is_empty();
        if is_chunked && version != Version::HTTP_11 {
            return None;
        }
        let length = match values(original.headers, "content-length").first() {
            _ if is_chunked => None,
            Some(value) => Some(str::from_utf8(value).ok()?.parse().ok()?),
            None => Some(0),
        };

        let mut request = Request::builder()
            .method(original.method?)
            .uri(original.path?)
            .version(version);
        for field in &*original.headers {
            let is_hidden = is_chunked && field.name.eq_ignore_ascii_case("content-length");
            if !is_hidden {
                request = request.header(field.name, field.value);
            }
        }
        let (head, ()) = request.body(()).ok()?.into_parts();
        Some(Self { head, length })
    }
}

fn check_framing(original: &[Header<'_>], written: &[Header<'_>], length: Option<u64>) {
    let lengths = values(written, "content-length");
    let encodings = values(written, "transfer-encoding");
    let Some(length) = length else {
        let stated = values(original, "content-length");
        assert!(stated.is_empty(), "a head with two framings is accepted");
        assert!(lengths.is_empty());
        assert_eq!(encodings, [b"chunked"]);
        return;
    };
    assert!(encodings.is_empty());
    if length > 0 || !lengths.is_empty() {
        assert_eq!(lengths, [length.to_string().as_bytes()]);
    }
}

fn check_hop_by_hop(original: &[Header<'_>], written: &[Header<'_>], wants_upgrade: bool) {
    let options = connection_options(original);
    for field in written {
        match field.name {
            // The proxy writes these itself.
            "host" | "content-length" | "transfer-encoding" | "via" => {}
            "x-forwarded-for" | "x-forwarded-host" | "x-forwarded-proto" => {}
            "connection" if wants_upgrade => assert_eq!(field.value, b"upgrade"),
            "connection" => assert_eq!(field.value, b"te"),
            "te" => assert_eq!(field.value, b"trailers"),
            "upgrade" => {
                assert!(wants_upgrade);
                assert!(!field.value.eq_ignore_ascii_case(b"h2c"));
            }
            name => {
                assert!(!HOP_BY_HOP.contains(&name), "{name} is passed");
                let is_listed = options.iter().any(|option| option == name);
                assert!(!is_listed, "{name} is passed, though Connection lists it");
            }
        }
    }
}

/// Checks that for a client which is not trusted, all that is said of the origin is our own.
fn check_origin(written: &[Header<'_>], is_tls: bool) {
    let address = OTHER_ADDRESS.to_string();
    let scheme = if is_tls { "https" } else { "http" };
    assert_eq!(values(written, "x-forwarded-for"), [address.as_bytes()]);
    assert_eq!(values(written, "x-forwarded-proto"), [scheme.as_bytes()]);
    assert_eq!(values(written, "x-forwarded-host"), values(written, "host"));

    let own = ["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"];
    for field in written {
        let name = field.name.replace('_', "-");
        if name == "forwarded" || name == "x-real-ip" || name.starts_with("x-forwarded-") {
            assert!(own.contains(&field.name), "{} is passed", field.name);
        }
    }
}
