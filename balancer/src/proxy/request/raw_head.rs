//! The bytes that an HTTP/1 request's head arrived in.
//!
//! A request with both `Content-Length` and `Transfer-Encoding` must be refused. A proxy in front
//! of us may have believed the other header, and would then disagree with us on where the next
//! request begins. But hyper removes the `Content-Length` before we see the request, so we keep a
//! copy of the bytes and look for it there.
//!
//! Only bytes that are read between requests are copied, so that bodies are not. A head that is
//! pipelined behind a body can therefore be missed. Such a request is passed on as chunked alone,
//! which the server cannot misread, and hyper closes the connection after it.

use std::sync::Arc;

use parking_lot::Mutex;

/// What a connection keeps allocated for its next head. Without this bound, one large head would
/// hold its memory for as long as the connection lasts.
const KEPT_CAPACITY: usize = 1024;

/// The connection's stream writes to this, and its requests read it. They run on one thread; the
/// lock is there because hyper requires a stream that can be upgraded to be `Send`.
#[derive(Clone, Default)]
pub(crate) struct RawHead(Arc<Mutex<Vec<u8>>>);

impl RawHead {
    /// Adds `bytes`, which replace the last head if they begin a new one. hyper stops reading at
    /// its limit for a head, and that bounds this copy too.
    pub(crate) fn record(&self, bytes: &[u8], begins_head: bool) {
        let mut raw = self.0.lock();
        if begins_head {
            raw.clear();
            raw.shrink_to(KEPT_CAPACITY);
        }
        raw.extend_from_slice(bytes);
    }

    pub(super) fn declares_both_framings(&self) -> bool {
        declares_both_framings(&self.0.lock())
    }
}

/// Whether any head among the `raw` bytes has both `Content-Length` and `Transfer-Encoding`.
///
/// One read may have brought several requests and parts of their bodies, and a body may have lines
/// that look like these headers. So only the lines between a request line and the next empty line
/// count. A request line is known by its end, because a body before it need not end in a line
/// break. Inside a head no line is taken for a request line, or a header's value could hide the
/// headers before it.
fn declares_both_framings(raw: &[u8]) -> bool {
    let mut is_in_head = false;
    let mut has_length = false;
    let mut has_encoding = false;

    for line in raw.split(|&byte| byte == b'\n') {
        let line = line.trim_ascii_end();
        if line.is_empty() {
            is_in_head = false;
            continue;
        }
        if !is_in_head {
            if !line.ends_with(b" HTTP/1.1") {
                continue;
            }
            is_in_head = true;
            has_length = false;
            has_encoding = false;
        }

        has_length |= starts_with_ignoring_case(line, b"content-length:");
        has_encoding |= starts_with_ignoring_case(line, b"transfer-encoding:");
        if has_length && has_encoding {
            return true;
        }
    }
    false
}

fn starts_with_ignoring_case(line: &[u8], prefix: &[u8]) -> bool {
    line.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const BOTH: &str = "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\nCONTENT-length: 3\r\n\r\n";

    #[test]
    fn both_framings_count_only_within_one_head() {
        let chunked = "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
        let sized = "POST / HTTP/1.1\r\nContent-Length: 0\r\n\r\n";
        let multipart = "40\r\nContent-Length: 1\r\nTransfer-Encoding: binary\r\n\r\n";

        let both_after_a_body = format!("{sized}body{BOTH}");
        let one_in_each_head = format!("{sized}{chunked}");
        let both_in_a_body = format!("{chunked}{multipart}");

        assert!(declares_both_framings(both_after_a_body.as_bytes()));
        assert!(!declares_both_framings(one_in_each_head.as_bytes()));
        assert!(!declares_both_framings(both_in_a_body.as_bytes()));
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn no_bytes_before_a_head_hide_it(before: Vec<u8>) {
            let raw = [&before, &b"\r\n\r\n"[..], BOTH.as_bytes()].concat();

            prop_assert!(declares_both_framings(&raw));
        }
    }
}
