//! The formats whose fields have names: JSON, and the W3C format of IIS and CloudFront.
//!
//! Each fact is looked for under all the names that any server gives it. Names are compared in
//! lower case and with `_` for `-`. A field of a nested object is called `outer.inner`.

use std::borrow::Cow;

use percent_encoding::{CONTROLS, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

use super::line::{
    BACKSLASH_X, Cause, Line, checked_target, client_key, host_key, parse_size, referrer_target,
    split_request, split_url, unescape, verb_of,
};
use super::times::{parse_any, parse_date_and_time};

// Each list has the best name first.
const CLIENT: &[&str] = &[
    "remote_addr",
    "c_ip",
    "clienthost",
    "request.client_ip",
    "request.remote_ip",
    "request.remote_addr",
    "client",
    "client_ip",
    "remote_ip",
    "clientaddr",
    "httprequest.remoteip",
    "downstream_remote_address",
    "http_x_forwarded_for",
    "x_forwarded_for",
];
const HOST: &[&str] = &[
    "x_host_header",
    "http_host",
    "cs_host",
    "cs(host)",
    "requesthost",
    "request.host",
    "authority",
    ":authority",
    "host",
    "server_name",
];
const TIME: &[&str] = &[
    "startutc",
    "startlocal",
    "time_iso8601",
    "time_local",
    "msec",
    "ts",
    "start_time",
    "time",
    "timestamp",
    "@timestamp",
    "timestamp(ms)",
];
const METHOD: &[&str] = &[
    "request_method",
    "cs_method",
    "requestmethod",
    "request.method",
    "httprequest.requestmethod",
    "method",
];
/// These have the path and the query.
const TARGET: &[&str] = &[
    "request_uri",
    "requestpath",
    "request.uri",
    "target",
    "cs_uri",
    "x_envoy_origin_path",
];
/// Google's load balancer logs the whole URL here.
const GOOGLE_URL: &str = "httprequest.requesturl";
/// These may lack the query.
const PATH: &[&str] = &["uri", "document_uri", "path", "url"];
const QUERY: &[&str] = &["args", "query_string"];
const REFERRER: &[&str] = &[
    "http_referer",
    "referrer",
    "referer",
    "cs(referer)",
    "request_referer",
    "httprequest.referer",
];
const STATUS: &[&str] = &[
    "status",
    "sc_status",
    "downstreamstatus",
    "response_code",
    "status_code",
    "httprequest.status",
];
const SIZE: &[&str] = &[
    "body_bytes_sent",
    "downstreamcontentsize",
    "size",
    "bytes",
    "bytes_sent",
    "sc_bytes",
    "sc_content_len",
    "httprequest.responsesize",
];
/// What stands before and after the name of a response's header.
const HEADER_FORMS: [(&str, &str); 6] = [
    ("sent_http_", ""),
    ("upstream_http_", ""),
    ("resp_headers.", ""),
    ("downstream_", ""),
    ("origin_", ""),
    ("sc(", ")"),
];
/// Where our own log has the response tags.
const OWN_RESPONSE_TAGS: &str = "tags";

pub(super) fn normalised(name: &str) -> String {
    name.to_ascii_lowercase().replace('-', "_")
}

/// The names under which a log may have the response's header `name`.
pub(super) fn names_of_header(name: &str) -> Vec<String> {
    let name = normalised(name);
    let with_form = |(before, after)| format!("{before}{name}{after}");
    let mut names = HEADER_FORMS.map(with_form).to_vec();
    names.extend([name, OWN_RESPONSE_TAGS.to_owned()]);
    names
}

/// What a line with only these `names` would lack, with the variables of nginx that give it.
pub(super) fn first_missing(names: &[&str]) -> Option<&'static str> {
    let has = |wanted: &[&str]| wanted.iter().any(|name| names.contains(name));
    let has_request = has(&["request"]);
    if !(has_request || has(TARGET) || has(PATH)) {
        Some("the URL: $request or $request_uri")
    } else if !(has_request || has(METHOD)) {
        Some("the method: $request or $request_method")
    } else if !has(STATUS) {
        Some("the status: $status")
    } else {
        None
    }
}

/// The fields of one line. A name may repeat.
#[derive(Default)]
pub(super) struct Fields<'a>(pub(super) Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl<'a> Fields<'a> {
    /// Tabs divide CloudFront's fields, and spaces those of IIS. `names` must be normalised.
    pub(super) fn of_w3c(names: &'a [String], text: &'a str) -> Result<Self, Cause> {
        let values: Vec<_> = if text.contains('\t') {
            text.split('\t').collect()
        } else {
            split_at_spaces(text, names.len())?
        };
        if values.len() < names.len() {
            return Err("has fewer fields than the #Fields line before it");
        }
        let pairs = names.iter().zip(values);
        Ok(Self(
            pairs
                .map(|(name, value)| (name.into(), unquoted(value)))
                .collect(),
        ))
    }

    pub(super) fn of_json(object: &'a serde_json::Map<String, Value>) -> Self {
        let mut fields = Self::default();
        for (name, value) in object {
            let name = normalised(name);
            let Value::Object(inner) = value else {
                fields.add(name, value);
                continue;
            };
            for (inner_name, value) in inner {
                fields.add(format!("{name}.{}", normalised(inner_name)), value);
            }
        }
        fields
    }

    fn add(&mut self, name: String, value: &'a Value) {
        match value {
            Value::String(text) => self.0.push((name.into(), text.into())),
            Value::Number(number) => self.0.push((name.into(), number.to_string().into())),
            // Caddy gives a header as the list of its values.
            Value::Array(values) => {
                for text in values.iter().filter_map(Value::as_str) {
                    self.0.push((name.clone().into(), text.into()));
                }
            }
            Value::Null | Value::Bool(_) | Value::Object(_) => {}
        }
    }

    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = self.0.iter().filter(move |(own, _)| own == name);
        named.map(|(_, value)| &**value)
    }

    /// The value under the first of `names` that has one. Servers write `-` or nothing for none.
    fn value(&self, names: &[&str]) -> Option<&str> {
        let mut values = names.iter().flat_map(|name| self.all(name));
        values.find(|value| !matches!(*value, "" | "-"))
    }

    /// As [`value`](Self::value), but a field that is there and has no value gives `-`.
    fn value_or_dash(&self, names: &[&str]) -> Option<&str> {
        let is_there = || names.iter().any(|name| self.all(name).next().is_some());
        self.value(names).or_else(|| is_there().then_some("-"))
    }

    /// `tag_header_names` are those under which the tag header may be.
    pub(super) fn to_line(&self, tag_header_names: &[String]) -> Result<Line, Cause> {
        let request = self.value(&["request"]).map(split_request).transpose()?;
        let target = self.target(request.map(|(_, target)| target));
        let target = target.ok_or("has no field with the URL, such as request_uri")?;
        let method = self.value(METHOD).or(request.map(|(method, _)| method));
        let method = method.ok_or("has no field with the method, such as request_method")?;
        // Google leaves the status out if no response was sent.
        let unanswered = self.value(&[GOOGLE_URL]).map(|_| "-");
        let status = self.value_or_dash(STATUS).or(unanswered);
        let status = status.ok_or("has no status")?;

        let tag_name = tag_header_names
            .iter()
            .find(|name| self.value(&[name]).is_some());
        let tags = tag_name.into_iter().flat_map(|name| self.all(name));
        let client = self.value(CLIENT).unwrap_or_default();
        let host_in_target = split_url(&target).map(|(host, _)| host);
        let host = self.value(HOST).or(host_in_target).and_then(host_key);
        let referrer = self.value(REFERRER);
        Ok(Line {
            host,
            referrer: referrer.and_then(|url| referrer_target(url, host)),
            client: client_key(client.split(',').next().unwrap_or_default()),
            seconds: self.seconds()?,
            target: checked_target(&target)?,
            verb: verb_of(method, status)?,
            bytes: self.value_or_dash(SIZE).map(parse_size).transpose()?,
            response_tags: tags.map(str::to_owned).collect(),
        })
    }

    fn target(&self, in_request: Option<&str>) -> Option<String> {
        if let Some(stem) = self.value(&["cs_uri_stem"]) {
            return Some(self.w3c_target(stem));
        }
        if let Some(url) = self.value(&[GOOGLE_URL]) {
            // Where nginx imitates this format, it writes `$host$request_uri`.
            let lacks_scheme = !url.starts_with('/') && split_url(url).is_none();
            let scheme = if lacks_scheme { "http://" } else { "" };
            return Some(format!("{scheme}{url}"));
        }
        let target = match self.value(TARGET).or(in_request) {
            Some(whole) => whole.to_owned(),
            None => with_query(self.value(PATH)?, self.value(QUERY)),
        };
        // Unless it is told to write JSON, nginx escapes as it does in its other formats.
        if target.contains(BACKSLASH_X) {
            return Some(unescape(&target, BACKSLASH_X).into_owned());
        }
        Some(target)
    }

    /// CloudFront encodes a URL once more than the client did, and IIS decodes its path.
    fn w3c_target(&self, stem: &str) -> String {
        let query = self.value(&["cs_uri_query"]);
        let is_cloudfront = self.value_or_dash(&["x_edge_location"]).is_some();
        if !is_cloudfront {
            return with_query(&utf8_percent_encode(stem, CONTROLS).to_string(), query);
        }
        let target = with_query(stem, query);
        match percent_decode_str(&target).decode_utf8() {
            Ok(decoded) => decoded.into_owned(),
            Err(_) => target.clone(),
        }
    }

    /// A log without times still tells what was asked for. Only its connections are then too long.
    fn seconds(&self) -> Result<i64, Cause> {
        let Some(time) = self.value(TIME) else {
            return Ok(0);
        };
        // IIS may give the date only in a directive, and then all lines count as of one day.
        let date = self.value(&["date"]).unwrap_or("2000-01-01");
        let seconds = parse_any(time).or_else(|| parse_date_and_time(&format!("{date} {time}")));
        seconds.ok_or("has a time like neither 2000-10-10T13:55:36Z nor a Unix time")
    }
}

/// The fields of a line that should have `count`. One in quotes may hold spaces. IIS quotes nothing
/// and writes `+` for a space, so there a quote is only a character.
fn split_at_spaces(text: &str, count: usize) -> Result<Vec<&str>, Cause> {
    let words: Vec<_> = text.split_ascii_whitespace().collect();
    if words.len() <= count {
        return Ok(words);
    }

    let mut fields = Vec::new();
    let mut rest = text.trim_ascii_start();
    while !rest.is_empty() {
        let is_quoted = rest.starts_with('"');
        // A quote within a quoted field is doubled, so it leaves the quotes and enters them again.
        let mut is_within_quotes = false;
        let is_end = |character: char| {
            is_within_quotes ^= is_quoted && character == '"';
            character == ' ' && !is_within_quotes
        };
        let (field, after) = rest.split_once(is_end).unwrap_or((rest, ""));
        fields.push(field);
        rest = after.trim_ascii_start();
    }
    if fields.len() > count {
        return Err("has more fields than the #Fields line before it; one may hold a bare space");
    }
    Ok(fields)
}

fn unquoted(field: &str) -> Cow<'_, str> {
    match field
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(within) => within.replace("\"\"", "\"").into(),
        None => field.into(),
    }
}

fn with_query(path: &str, query: Option<&str>) -> String {
    match query {
        Some(query) if !path.contains('?') => format!("{path}?{query}"),
        _ => path.to_owned(),
    }
}
