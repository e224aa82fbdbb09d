//! Making a case from a seed.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::variants::{
    CHUNK_LINES, ENCODINGS, FIELDS, HOSTS, INTERIM_HEADS, LENGTHS, METHODS, REQUEST_LINES,
    STATUS_LINES, TARGETS, TRAILERS,
};

/// The header by which an origin learns the seed. A response from an origin has it too.
pub(super) const SEED_HEADER: &str = "x-seed";

/// How often a part of a message is written in an unusual way. Most cases then have one or two such
/// parts, so that one refusal does not hide all the others.
const UNUSUAL: f64 = 0.14;

/// The largest is beyond what either proxy holds at once.
const BODY_SIZES: [usize; 6] = [0, 1, 40, 40, 3000, 200_000];

/// A message as it is sent. The text is Latin-1.
#[derive(Debug)]
pub(super) struct Script {
    pub(super) head: String,
    pub(super) body: String,
    /// After this many bytes, the sender pauses for a moment.
    pub(super) pause_at: Option<usize>,
    /// Whether the end of the body has been left out.
    pub(super) is_cut: bool,
}

impl Script {
    /// Whether a chunk's size line or a trailer is one that a strict parser refuses.
    pub(super) fn has_odd_chunks(&self) -> bool {
        let is_chunked = self.head.to_lowercase().contains("chunked");
        let first_line = self.body.split_inclusive('\n').next().unwrap_or("");
        let has_odd_start = ["0x", " ", "-", "ffff"]
            .iter()
            .any(|odd| first_line.starts_with(odd));
        let has_bare_lf = !first_line.ends_with("\r\n") || self.body.ends_with("3\n\r\n");
        is_chunked && (has_odd_start || has_bare_lf)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum ClientManner {
    Plain,
    /// It closes its sending side after the request.
    HalfCloses,
    /// It sends its next request at once, without waiting for the response.
    Pipelines,
    /// It sends its body only after `100 Continue`.
    Expects,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum OriginManner {
    Plain,
    /// It answers after the head, and reads the body afterwards.
    AnswersEarly,
    /// It closes the connection after its answer.
    Closes,
    /// It closes the connection without an answer.
    Dies,
}

#[derive(Debug)]
pub(super) struct Case {
    pub(super) method: &'static str,
    pub(super) request: Script,
    pub(super) client: ClientManner,
    pub(super) interim_heads: &'static str,
    pub(super) response: Script,
    pub(super) origin: OriginManner,
}

impl Case {
    pub(super) fn new(seed: u64) -> Self {
        let mut maker = Maker(StdRng::seed_from_u64(seed));
        let method = *METHODS.choose(&mut maker.0).unwrap();
        let (request, client) = maker.request(seed, method);
        let (mut response, mut origin) = maker.response(seed, method);
        // Whether the answer or the flaw in the body reaches the proxy first would be chance.
        if origin == OriginManner::AnswersEarly && (request.is_cut || request.has_odd_chunks()) {
            origin = OriginManner::Plain;
        }

        // HAProxy 2.6 breaks a response if it reads an interim head together with the final one,
        // but without the whole body. So only a response that arrives at once follows such a head.
        // `protocol/early_answers.rs` tries the other case on our proxy alone.
        let arrives_at_once = response.body.len() < 4000 && origin != OriginManner::Closes;
        let mut interim_heads = "";
        if arrives_at_once {
            interim_heads = INTERIM_HEADS.choose(&mut maker.0).unwrap();
        } else if origin == OriginManner::AnswersEarly && client == ClientManner::Expects {
            origin = OriginManner::Plain;
        }
        if !interim_heads.is_empty() || origin == OriginManner::AnswersEarly {
            response.pause_at = None;
        }
        Self {
            method,
            request,
            client,
            interim_heads,
            response,
            origin,
        }
    }
}

struct Maker(StdRng);

impl Maker {
    /// Usually the first of the `variants`.
    fn pick<T: Copy>(&mut self, variants: &[T]) -> T {
        if self.0.random_bool(UNUSUAL) {
            *variants[1..].choose(&mut self.0).unwrap()
        } else {
            variants[0]
        }
    }

    fn request(&mut self, seed: u64, method: &str) -> (Script, ClientManner) {
        let line = self.pick(REQUEST_LINES);
        let (before_target, after_target) = line.split_once('T').unwrap();
        let start: [&str; 4] = [
            &before_target.replace('M', method),
            self.pick(TARGETS),
            after_target,
            self.pick(HOSTS),
        ];
        let has_body = self.0.random_bool(if method == "GET" { 0.1 } else { 0.7 });
        let mut script = self.script(start.concat(), seed, has_body);

        use ClientManner::{Expects, HalfCloses, Pipelines, Plain};
        let mut manner = *[Plain, Plain, Plain, HalfCloses, Pipelines, Expects]
            .choose(&mut self.0)
            .unwrap();
        let is_last = line.contains("1.0") || script.head.contains("Connection: close");
        let is_impossible = match manner {
            Pipelines => is_last,
            Expects => script.body.is_empty() || line.contains("1.0"),
            Plain | HalfCloses => false,
        };
        if script.is_cut {
            manner = HalfCloses;
        } else if is_impossible {
            manner = Plain;
        } else if manner == Expects {
            script.head += "Expect: 100-continue\r\n";
        }
        script.head += self.pick(&["\r\n", "\n"]);
        (script, manner)
    }

    fn response(&mut self, seed: u64, method: &str) -> (Script, OriginManner) {
        let line = self.pick(STATUS_LINES);
        let is_framed = self.0.random_bool(0.9);
        let mut script = self.script(line.to_owned(), seed, is_framed);
        if !is_framed {
            script.body = "until the close".to_owned();
        }
        if method == "HEAD" || line.contains("204") || line.contains("304") {
            script.body.clear();
            script.is_cut = false;
        }

        use OriginManner::{AnswersEarly, Closes, Dies, Plain};
        let mut manner = self.pick(&[Plain, AnswersEarly, AnswersEarly, Closes, Closes, Dies]);
        if script.is_cut || !is_framed || script.head.contains("identity") {
            manner = Closes;
        }
        // An origin that closed without notice would race with the proxy's next request.
        if manner == Closes {
            script.head += "Connection: close\r\n";
        }
        script.head += self.pick(&["\r\n", "\n"]);
        (script, manner)
    }

    /// A message that begins with `head`, and whose head still lacks its empty line.
    fn script(&mut self, mut head: String, seed: u64, has_body: bool) -> Script {
        head += &format!("{SEED_HEADER}: {seed}\r\n");
        for _ in 0..3 {
            head += self.pick(FIELDS);
        }

        let mut body = String::new();
        if has_body {
            let size = *BODY_SIZES.choose(&mut self.0).unwrap();
            let mut content = "abcdefghijklmnopqrstuvw".repeat(size / 20 + 1);
            content.truncate(size);
            if self.0.random() {
                head += &self.pick(LENGTHS).replace('N', &size.to_string());
                body = content;
            } else {
                head += self.pick(ENCODINGS);
                body = self.chunks(&content);
            }
        }

        let is_cut = body.len() > 30 && self.0.random_bool(0.05);
        if is_cut {
            body.truncate(body.len() - 30);
        }
        let pauses = self.0.random_bool(0.4);
        Script {
            pause_at: pauses.then(|| self.0.random_range(0..head.len() + body.len().min(400))),
            head,
            body,
            is_cut,
        }
    }

    fn chunks(&mut self, content: &str) -> String {
        let line = self.pick(CHUNK_LINES);
        let (first, second) = content.split_at(self.0.random_range(0..=content.len()));
        let mut body = String::new();
        for chunk in [first, second] {
            if !chunk.is_empty() {
                body += &line.replace('N', &format!("{:X}", chunk.len()));
                body += chunk;
                body += "\r\n";
            }
        }
        let trailers = self.pick(TRAILERS);
        format!("{body}0\r\n{trailers}\r\n")
    }
}
