//! Gives a request of no known type its key, and lets the pool learn from it.

use crate::policy::Request;
use crate::policy::learn::{Sample, Visit};
use crate::proxy::client::Client;
use crate::proxy::message::{Name, RequestHead};
use crate::proxy::worker::Placed;

/// Returns the sample that the pool is to get if the request turns out to be for a real page.
pub(super) fn add_key(
    routing: &mut Request<'_>,
    head: &RequestHead,
    client: &Client,
    placed: &Placed,
) -> Option<Box<Sample>> {
    // A WebSocket holds a connection, and reads no page. Those must be spread by their number.
    if head.wants_upgrade() {
        return None;
    }

    // A browser says where it comes from. Any other client has probably just been at the page that
    // it last asked for on this connection.
    let header = head.fields.named("referer").next();
    let mut last_target = client.last_target.borrow_mut();
    let referrer = match header {
        Some(url) => target_on_site(url, head.host().unwrap_or_default()),
        None => Some(last_target.as_str()).filter(|target| !target.is_empty()),
    };
    let visit = Visit {
        target: &head.target,
        referrer,
        credential: head.fields.first(Name::Authorization),
        only_reads: head.method.is_safe(),
    };

    let mut sample = None;
    let is_known_to_members = placed.view.add_learnt_key(visit, routing);
    if !is_known_to_members && visit.only_reads && placed.servers.pool.learning.wants_sample() {
        sample = Sample::of(visit, client.number).map(Box::new);
    }

    last_target.clear();
    if header.is_none() && head.target.len() <= Sample::MAX_TARGET_BYTES {
        last_target.push_str(&head.target);
    }
    sample
}

/// The path and query of `url`, if it is of this `host`.
fn target_on_site<'a>(url: &'a [u8], host: &[u8]) -> Option<&'a str> {
    let secure = url.strip_prefix(b"https://");
    let after_scheme = secure.or_else(|| url.strip_prefix(b"http://"))?;
    let target = after_scheme.strip_prefix(host)?;
    str::from_utf8(target)
        .ok()
        .filter(|target| target.starts_with('/'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_page_of_the_same_site_is_a_referrer() {
        let on_site = |url: &'static str| target_on_site(url.as_bytes(), b"shop:8");

        assert_eq!(on_site("https://shop:8/a?b"), Some("/a?b"));
        assert_eq!(on_site("http://shop:80/a"), None);
        assert_eq!(on_site("https://search.example/a"), None);
    }
}
