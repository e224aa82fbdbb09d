//! The formats whose fields are known by their places. Each has a time and a quoted request, and the
//! words between those two tell the formats apart:
//!
//! ```text
//! common   HOST? CLIENT - USER [TIME] HOST? "REQUEST" STATUS UPSTREAM_STATUS? SIZE ...
//! Envoy    [TIME] "REQUEST" STATUS FLAGS RECEIVED SIZE DURATION UPSTREAM_TIME "FORWARDED_FOR" ...
//! HAProxy  CLIENT:PORT [TIME] FRONTEND BACKEND/SERVER T/T/T/T/T STATUS SIZE ... {} {} "REQUEST"
//! AWS ALB  TYPE TIME BALANCER CLIENT:PORT TARGET T T T STATUS STATUS RECEIVED SIZE "REQUEST" ...
//! ```
//!
//! Splitting the whole line at spaces would not do. A user's name or a target may hold spaces, and
//! syslog or Docker may put words of their own in front.

use std::iter;
use std::net::{IpAddr, SocketAddr};

use super::line::{
    BACKSLASH_X, Cause, Line, checked_target, client_key, host_key, parse_size, referrer_target,
    split_request, split_url, unescape, verb_of,
};
use super::times::parse_date_and_time;

/// In the combined format, the referrer and the user agent come before any fields of the user's own.
const COMBINED_FIELDS: usize = 2;

/// The time is looked for in only so many brackets, or a line of nothing else would take seconds.
const MAX_BRACKETS: usize = 16;

/// So many lines in a row overturn what earlier lines have shown of the field after the status.
const MAX_EVIDENCE: i8 = 8;

/// What a file's lines in the common format have shown of the field after the status.
///
/// That field is the size, unless nginx has been told to log `$upstream_status` there. One line
/// cannot always tell: `200 200 512` may be a response of 200 bytes that took 512 µs. But an
/// upstream's status nearly always repeats the status, and a size nearly never does.
#[derive(Default)]
pub(super) struct AfterStatus {
    /// Above 0 it speaks for an upstream's status, and below 0 for the size.
    evidence: i8,
}

impl AfterStatus {
    /// The words from the size on, given those that follow the `status`.
    fn skip_to_size<'w, 'a>(&mut self, status: &str, words: &'w [Word<'a>]) -> &'w [Word<'a>] {
        let after_statuses = skip_statuses(words);
        let could_be_upstream = after_statuses.len() < words.len()
            && after_statuses.first().is_some_and(|word| word.is_number());
        if !could_be_upstream {
            self.note(-1);
            return words;
        }

        let first = words[0].text();
        let is_list = words.len() - after_statuses.len() > 1;
        if is_list || first == status {
            self.note(1);
        }
        // Apache writes a dash for an empty body, which a 200 seldom has.
        let is_likely = first == "-" && status == "200";
        if is_list || self.evidence > 0 || (self.evidence == 0 && is_likely) {
            after_statuses
        } else {
            words
        }
    }

    fn note(&mut self, evidence: i8) {
        self.evidence = (self.evidence + evidence).clamp(-MAX_EVIDENCE, MAX_EVIDENCE);
    }
}

/// The rest of `words`, after any that could be `$upstream_status`. That is a dash if no upstream
/// was asked, and a list such as `502, 404 : 200` if several were.
fn skip_statuses<'w, 'a>(mut words: &'w [Word<'a>]) -> &'w [Word<'a>] {
    let is_status = |text: &str| text == "-" || matches!(text.parse::<u16>(), Ok(100..600));
    while let [first, rest @ ..] = words {
        let mut parts = first.text().split([',', ':', ' ']);
        if !parts.all(|part| part.is_empty() || is_status(part)) {
            break;
        }
        words = rest;
        let goes_on = first.text().ends_with([',', ':'])
            || rest.first().is_some_and(|next| next.text() == ":");
        if !goes_on {
            break;
        }
    }
    words
}

/// A line, cut at its time and at its request.
struct Parts<'a> {
    before_time: &'a str,
    seconds: i64,
    between: &'a str,
    /// A word in quotes right before the request, which is where nginx's `"$host"` stands.
    quoted_host: Option<&'a str>,
    request: &'a str,
    after_request: &'a str,
}

/// What each format says in its own way.
struct Facts<'a> {
    client: &'a str,
    host: Option<&'a str>,
    status: &'a str,
    size: &'a str,
    referrer: Option<&'a str>,
    /// How a byte that cannot stand in the log is escaped.
    escape: &'static str,
    /// These formats do not name their fields, so any added one may hold response tags.
    added_fields: Vec<&'a str>,
}

/// `wants_response_tags` says whether fields that may hold response tags are to be kept.
pub(super) fn parse(
    text: &str,
    wants_response_tags: bool,
    after_status: &mut AfterStatus,
) -> Result<Line, Cause> {
    let parts = Parts::of(text)?;
    let between: Vec<_> = parts.between.split_ascii_whitespace().collect();
    let after: Vec<_> = words(parts.after_request).collect();

    let facts = if let Some(facts) = of_haproxy(&parts, &between) {
        facts
    } else if let Some(facts) = of_aws(&between) {
        facts
    } else if let Some(facts) = of_envoy(&parts, &after) {
        facts
    } else {
        of_common(&parts, &after, after_status)?
    };

    let (method, target) = split_request(parts.request)?;
    let mut response_tags = Vec::new();
    if wants_response_tags {
        let added = facts.added_fields.iter();
        response_tags.extend(added.map(|field| unescape(field, facts.escape).into_owned()));
    }
    let host_in_target = split_url(target).map(|(host, _)| host);
    let host = host_in_target.or(facts.host).and_then(host_key);
    let referrer = facts.referrer.map(|url| unescape(url, facts.escape));
    Ok(Line {
        client: client_key(facts.client),
        host,
        referrer: referrer.and_then(|url| referrer_target(&url, host)),
        seconds: parts.seconds,
        target: checked_target(&unescape(target, facts.escape))?,
        verb: verb_of(method, facts.status)?,
        bytes: Some(parse_size(facts.size)?),
        response_tags,
    })
}

impl<'a> Parts<'a> {
    fn of(text: &'a str) -> Result<Self, Cause> {
        const CUT_SHORT: Cause = "is cut short in its request";

        let (before_time, seconds, rest) = split_at_time(text)?;
        let (between, rest) = rest
            .split_once('"')
            .ok_or("has no \"request\" after its time")?;
        let (mut request, mut after_request) = split_at_quote(rest).ok_or(CUT_SHORT)?;
        let mut quoted_host = None;
        if !request.contains(' ')
            && let Some(next) = after_request.trim_ascii_start().strip_prefix('"')
        {
            quoted_host = Some(request);
            (request, after_request) = split_at_quote(next).ok_or(CUT_SHORT)?;
        }
        Ok(Self {
            before_time,
            seconds,
            between,
            quoted_host,
            request,
            after_request,
        })
    }
}

/// Returns what stands before the time, the time, and what follows it.
///
/// A time in brackets is preferred, since one without may be that of syslog or Docker. Of those
/// without, the last before the request is the server's own.
fn split_at_time(text: &str) -> Result<(&str, i64, &str), Cause> {
    // Apache writes `""` for an empty user name, which is not yet the request.
    let is_request = |&(quote, _): &(usize, &str)| !text[quote..].starts_with(" \"\"");
    let request_start = text.match_indices(" \"").find(is_request);
    let head = &text[..request_start.map_or(text.len(), |(quote, _)| quote)];

    for (bracket, _) in head.match_indices('[').take(MAX_BRACKETS) {
        if let Some((time, rest)) = text[bracket + 1..].split_once(']')
            && let Some(seconds) = parse_date_and_time(time)
        {
            return Ok((&text[..bracket], seconds, rest));
        }
    }

    let mut end = head.len();
    for word in head.rsplit(' ') {
        let start = end - word.len();
        if let Some(seconds) = parse_date_and_time(word) {
            return Ok((&text[..start], seconds, &text[end..]));
        }
        end = start.saturating_sub(1);
    }

    if head.contains('[') && request_start.is_some() {
        return Err(
            "has a time like neither [10/Oct/2000:13:55:36 -0700] nor 2000-10-10T13:55:36Z",
        );
    }
    Err("is in none of the formats that calb reads")
}

/// Splits `text` at the quote that ends a quoted field. The byte after a backslash never does.
fn split_at_quote(text: &str) -> Option<(&str, &str)> {
    let mut is_escaped = false;
    for (position, byte) in text.bytes().enumerate() {
        if is_escaped {
            is_escaped = false;
        } else if byte == b'\\' {
            is_escaped = true;
        } else if byte == b'"' {
            return Some((&text[..position], &text[position + 1..]));
        }
    }
    None
}

#[derive(Clone, Copy)]
enum Word<'a> {
    Bare(&'a str),
    Quoted(&'a str),
}

impl<'a> Word<'a> {
    fn text(self) -> &'a str {
        let (Self::Bare(text) | Self::Quoted(text)) = self;
        text
    }

    fn is_number(self) -> bool {
        matches!(self, Self::Bare(text) if text.parse::<u64>().is_ok())
    }
}

fn words(mut rest: &str) -> impl Iterator<Item = Word<'_>> {
    iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        if let Some(quoted) = rest.strip_prefix('"') {
            let (text, after) = split_at_quote(quoted).unwrap_or((quoted, ""));
            rest = after;
            return Some(Word::Quoted(text));
        }
        let (text, after) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
        rest = after;
        (!text.is_empty()).then_some(Word::Bare(text))
    })
}

fn of_haproxy<'a>(parts: &Parts<'a>, between: &[&'a str]) -> Option<Facts<'a>> {
    let [_frontend, _server, timers, status, size, ..] = between[..] else {
        return None;
    };
    if timers.matches('/').count() != 4 {
        return None;
    }
    // The response's captured headers are in the last pair of braces.
    let captured = parts
        .between
        .rsplit_once('{')
        .map(|(_, rest)| rest.trim_end());
    let captured = captured.and_then(|rest| rest.strip_suffix('}'));
    Some(Facts {
        client: without_port(parts.before_time.split_ascii_whitespace().next_back()?),
        host: None,
        status,
        size,
        referrer: None,
        escape: "#",
        added_fields: captured
            .into_iter()
            .flat_map(|all| all.split('|'))
            .collect(),
    })
}

/// The Classic Load Balancer has the same fields after the time.
fn of_aws<'a>(between: &[&'a str]) -> Option<Facts<'a>> {
    let [
        _balancer,
        client,
        _target,
        _,
        _,
        _,
        status,
        _,
        _received,
        size,
    ] = between[..]
    else {
        return None;
    };
    Some(Facts {
        client: without_port(client),
        host: None,
        status,
        size,
        referrer: None,
        escape: BACKSLASH_X,
        added_fields: Vec::new(),
    })
}

/// An IPv6 address has no brackets here, so only its place shows that the last part is a port.
fn without_port(client: &str) -> &str {
    client
        .rsplit_once(':')
        .map_or(client, |(address, _port)| address)
}

/// Istio adds further fields between the flags and the counts of bytes.
fn of_envoy<'a>(parts: &Parts<'a>, after: &[Word<'a>]) -> Option<Facts<'a>> {
    let [status, flags, rest @ ..] = after else {
        return None;
    };
    if flags.is_number() || address_in(parts.before_time).is_some() {
        return None;
    }
    let counts = rest
        .windows(3)
        .position(|three| three.iter().all(|word| word.is_number()))?;
    let [
        _received,
        size,
        _duration,
        _upstream_time,
        Word::Quoted(forwarded_for),
        later @ ..,
    ] = &rest[counts..]
    else {
        return None;
    };

    let mut client = forwarded_for.split(',').next()?.trim();
    if client == "-" {
        // Istio's last address without quotes is the client's.
        let is_address = |word: &&Word<'_>| matches!(word, Word::Bare(text) if text.parse::<SocketAddr>().is_ok());
        client = later
            .iter()
            .rfind(is_address)
            .map_or(client, |word| word.text());
    }
    Some(Facts {
        client,
        // It follows the user agent and the request's id.
        host: later.get(2).map(|word| word.text()),
        status: status.text(),
        size: size.text(),
        referrer: None,
        escape: BACKSLASH_X,
        added_fields: Vec::new(),
    })
}

fn of_common<'a>(
    parts: &Parts<'a>,
    after: &[Word<'a>],
    after_status: &mut AfterStatus,
) -> Result<Facts<'a>, Cause> {
    let (status, rest) = after.split_first().ok_or("has no status")?;
    let from_size = after_status.skip_to_size(status.text(), rest);
    let (size, rest) = from_size.split_first().ok_or("has no size")?;
    let added_fields = rest.iter().skip(COMBINED_FIELDS);
    let address = address_in(parts.before_time).or_else(|| address_in(parts.between));
    let hosts = [
        parts.quoted_host,
        address.and_then(|address| host_before(address, parts.before_time)),
        parts.between.split_ascii_whitespace().next_back(),
    ];
    let mut hosts = hosts.into_iter().flatten();
    Ok(Facts {
        client: address.unwrap_or(parts.before_time),
        host: hosts.find(|host| host_key(host).is_some()),
        status: status.text(),
        size: size.text(),
        referrer: rest.first().map(|word| word.text()),
        escape: BACKSLASH_X,
        added_fields: added_fields.map(|word| word.text()).collect(),
    })
}

/// The word right before the client's `address` in `text`, which is where a virtual host stands.
fn host_before<'a>(address: &str, text: &'a str) -> Option<&'a str> {
    let (before, _) = text.rsplit_once(address)?;
    let word = before.split_ascii_whitespace().next_back()?;
    Some(word.trim_matches('"'))
}

/// The last IP address in `text`. That is better than the whole text, because syslog and Docker put
/// a time of their own in front, which would make each line another client.
fn address_in(text: &str) -> Option<&str> {
    text.rsplit(' ').find(|word| word.parse::<IpAddr>().is_ok())
}
