//! Reads one line of an access log, whichever server has written it.
//!
//! Each line's format is recognised by itself. So a file may change its format halfway, as it does
//! when a server is reconfigured, and logs of several servers may be joined.
//!
//! - `line.rs`: a request, in a form that no longer shows its format.
//! - `times.rs`: the ways of writing a time.
//! - `positional.rs`: the common and combined formats, and those of HAProxy, Envoy and AWS ALB.
//! - `named.rs`: JSON, and the W3C format of IIS and CloudFront.
//! - `layout.rs`: any other format, as the user describes it.
//! - this file: telling them apart.
//! - `tests.rs`: one request in every format.

mod layout;
mod line;
mod named;
mod positional;
#[cfg(test)]
mod tests;
mod times;

use serde_json::{Map, Value};

pub(crate) use self::layout::Layout;
use self::line::BACKSLASH_X;
pub(crate) use self::line::{Cause, Line};
use self::named::Fields;
use self::positional::AfterStatus;

/// The parser of one file.
#[derive(Default)]
pub(crate) struct Parser {
    /// The names under which a log may have the tag header. There are none if it is not wanted.
    tag_header_names: Vec<String>,
    /// The names in the last `#Fields` line, if there has been one.
    w3c_names: Vec<String>,
    after_status: AfterStatus,
    /// With this, no format is recognised by itself.
    layout: Option<Layout>,
}

impl Parser {
    pub(crate) fn new(tag_header: Option<&str>, layout: Option<&Layout>) -> Self {
        Self {
            tag_header_names: tag_header.map(named::names_of_header).unwrap_or_default(),
            layout: layout.cloned(),
            ..Self::default()
        }
    }

    /// Returns `None` for a line that is empty, a comment or a directive.
    pub(crate) fn parse(&mut self, text: &str) -> Result<Option<Line>, Cause> {
        if text.contains('\0') {
            return Err("is not plain text; unpack the file, or save it as UTF-8");
        }
        // The first request would otherwise pass for the whole file.
        if text.contains('\r') {
            return Err("ends in CR alone; save the file with LF or CRLF line ends");
        }
        // Joining files leaves their byte-order marks at the starts of lines.
        let text = text.trim_start_matches('\u{feff}').trim_ascii();
        if let Some(names) = text.strip_prefix("#Fields:") {
            self.w3c_names = names
                .split_ascii_whitespace()
                .map(named::normalised)
                .collect();
        }
        if text.is_empty() || text.starts_with('#') {
            return Ok(None);
        }
        match &self.layout {
            Some(layout) => layout.split(text)?.to_line(&self.tag_header_names),
            None => self.parse_request(text),
        }
        .map(Some)
    }

    fn parse_request(&mut self, text: &str) -> Result<Line, Cause> {
        // This is how `gcloud logging read` and Google's console export a log.
        if text == "[" || text.starts_with("[{") {
            return Err("begins a JSON array; put each entry on a line, as `jq -c '.[]'` does");
        }
        if let Some(json) = json_in(text) {
            let object = parse_json(json)?;
            // Docker wraps each line that a container prints. Each wrapping doubles the backslashes,
            // so the limit on a line's length bounds this recursion.
            if let Some(Value::String(inner)) = object.get("log")
                && object.contains_key("stream")
            {
                return self.parse_request(inner.trim());
            }
            return Fields::of_json(&object).to_line(&self.tag_header_names);
        }

        let by_position = positional::parse(
            text,
            !self.tag_header_names.is_empty(),
            &mut self.after_status,
        );
        if by_position.is_ok() || self.w3c_names.is_empty() {
            return by_position;
        }
        Fields::of_w3c(&self.w3c_names, text)?.to_line(&self.tag_header_names)
    }
}

/// The JSON object that `text` ends with. Syslog or Docker may have put words in front of it.
fn json_in(text: &str) -> Option<&str> {
    if text.starts_with('{') {
        return Some(text);
    }
    let (before, _) = text.split_once('"')?;
    let start = before.trim_end().strip_suffix('{')?.len();
    text.ends_with('}').then(|| &text[start..])
}

fn parse_json(text: &str) -> Result<Map<String, Value>, Cause> {
    if let Ok(object) = serde_json::from_str(text) {
        return Ok(object);
    }
    // Without `escape=json`, nginx writes `\x22`, which JSON does not know.
    serde_json::from_str(&text.replace(BACKSLASH_X, "\\\\x")).map_err(|_| "is not valid JSON")
}
