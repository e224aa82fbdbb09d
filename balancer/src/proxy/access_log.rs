//! The access log, in combined format.
//!
//! A proxy thread only formats a line and puts it in a queue, and a thread of the log's own writes
//! it. When the disk is too slow the queue fills up, and lines are dropped and counted. A request
//! never waits for the log.

use std::fmt::Write as _;
use std::fs::OpenOptions;
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::{iter, mem};

use anyhow::{Context, Result, bail};
use http::header::{REFERER, USER_AGENT};
use http::uri::PathAndQuery;
use http::{HeaderValue, Request};
use time::OffsetDateTime;

use super::counters::Counters;

/// How far the writer may fall behind. Without a bound, a stuck disk would fill our memory.
const QUEUED_LINES: usize = 8192;
/// A URL, a referrer or a user agent is cut to this length, which bounds the size of a line.
pub(super) const MAX_FIELD_BYTES: usize = 4096;
/// A query parameter with one of these in its name is logged without its value.
const SECRET_NAMES: [&str; 6] = ["pass", "pwd", "secret", "token", "apikey", "api_key"];
/// The status that nginx logs for a client that left before the response.
const CLIENT_LEFT: u16 = 499;

type Output = Box<dyn Write + Send>;

enum Message {
    Line(String),
    /// Later lines go to this output.
    Switch(Output),
}

/// A handle to the thread that writes the log.
#[derive(Clone)]
pub(crate) struct AccessLog {
    queue: SyncSender<Message>,
}

impl AccessLog {
    /// Starts the writer's thread. Once the last handle has been dropped, the thread writes what
    /// is left in the queue and ends.
    pub(crate) fn start() -> io::Result<(Self, JoinHandle<()>)> {
        let (queue, messages) = sync_channel(QUEUED_LINES);
        let writer = thread::Builder::new()
            .name("access-log".into())
            .spawn(move || run_writer(&messages))?;
        Ok((Self { queue }, writer))
    }

    /// Sends later lines to `path`, to standard output for `-`, or nowhere for `None`. Opening the
    /// same path again after a log rotation starts the new file.
    pub(crate) fn open(&self, path: Option<&Path>) -> Result<()> {
        let output: Output = match path {
            None => Box::new(io::sink()),
            Some(path) if path == Path::new("-") => Box::new(io::stdout()),
            Some(path) => {
                let file = OpenOptions::new()
                    .append(true)
                    .create(true)
                    .open(path)
                    .with_context(|| format!("access_log: cannot open {}", path.display()))?;
                Box::new(file)
            }
        };
        if self.queue.try_send(Message::Switch(output)).is_err() {
            bail!("access_log: the writer is behind; try again");
        }
        Ok(())
    }
}

fn run_writer(messages: &Receiver<Message>) {
    let mut output = BufWriter::new(Box::new(io::sink()) as Output);
    let mut was_failing = false;
    while let Ok(first) = messages.recv() {
        let batch = iter::once(first).chain(messages.try_iter());
        let result = write_batch(&mut output, batch);
        // A full disk fails every write, and is reported only once.
        if let Err(error) = &result
            && !was_failing
        {
            tracing::error!(%error, "cannot write the access log");
        }
        was_failing = result.is_err();
    }
}

fn write_batch(
    output: &mut BufWriter<Output>,
    batch: impl Iterator<Item = Message>,
) -> io::Result<()> {
    for message in batch {
        match message {
            Message::Line(line) => output.write_all(line.as_bytes())?,
            Message::Switch(next) => {
                let mut previous = mem::replace(output, BufWriter::new(next));
                previous.flush()?;
            }
        }
    }
    output.flush()
}

/// The access log as one proxy thread uses it.
pub(super) struct ThreadLog {
    log: AccessLog,
    counters: Arc<Counters>,
}

impl ThreadLog {
    pub(super) fn new(log: AccessLog, counters: Arc<Counters>) -> Self {
        Self { log, counters }
    }

    /// Begins the line for a request that has just arrived from `peer`.
    pub(super) fn begin<B>(self: &Rc<Self>, peer: IpAddr, request: &Request<B>) -> Box<Entry> {
        let now = OffsetDateTime::now_utc();
        let day = now.day();
        let month = now.month().to_string();
        let year = now.year();
        let (hour, minute, second) = now.to_hms();

        let method = request.method();
        let target = request.uri().path_and_query();
        let target = log_field(target.map_or("/", PathAndQuery::as_str).as_bytes());
        let version = request.version();
        let referrer = header_field(request.headers().get(REFERER));
        let agent = header_field(request.headers().get(USER_AGENT));

        Box::new(Entry {
            before_status: format!(
                "{peer} - - [{day:02}/{month:.3}/{year}:{hour:02}:{minute:02}:{second:02} +0000] \
                 \"{method} {target} {version:?}\""
            ),
            status: CLIENT_LEFT,
            bytes: 0,
            after_bytes: format!("\"{referrer}\" \"{agent}\""),
            log: self.clone(),
        })
    }

    fn write(&self, line: String) {
        if self.log.queue.try_send(Message::Line(line)).is_err() {
            self.counters.lost_log_lines.fetch_add(1, Relaxed);
        }
    }
}

/// One request's line. It is written when this is dropped, so a cancelled request has one too.
pub(super) struct Entry {
    before_status: String,
    pub(super) status: u16,
    /// How much of the response's body has been passed on.
    pub(super) bytes: u64,
    after_bytes: String,
    log: Rc<ThreadLog>,
}

impl Drop for Entry {
    fn drop(&mut self) {
        let line = format!(
            "{} {} {} {}\n",
            self.before_status, self.status, self.bytes, self.after_bytes
        );
        self.log.write(line);
    }
}

fn header_field(value: Option<&HeaderValue>) -> String {
    match value {
        Some(value) => log_field(value.as_bytes()),
        None => "-".to_owned(),
    }
}

/// Makes a client's `text` fit for the log: cut to length, without the values of secret query
/// parameters, and with nothing that could end the quoted field or the line.
///
/// The text is taken in parts, each of which ends with an `&` or with the first `?`. A later `?`
/// does not end a part, because it may stand in the middle of a password.
pub(super) fn log_field(text: &[u8]) -> String {
    let mut field = String::new();
    let mut rest = &text[..text.len().min(MAX_FIELD_BYTES)];
    let mut is_in_query = false;
    while !rest.is_empty() {
        let ends_part = |&byte: &u8| byte == b'&' || (byte == b'?' && !is_in_query);
        let length = match rest.iter().position(ends_part) {
            Some(separator) => separator + 1,
            None => rest.len(),
        };
        let (part, after) = rest.split_at(length);
        push_part(&mut field, part);

        if part.ends_with(b"?") {
            is_in_query = true;
        }
        rest = after;
    }
    field
}

/// Appends `part`, but leaves out its value if it is a secret parameter.
fn push_part(field: &mut String, part: &[u8]) {
    if let Some(equals) = part.iter().position(|&byte| byte == b'=')
        && is_secret(&part[..=equals])
    {
        push_escaped(field, &part[..=equals]);
        if part.ends_with(b"&") {
            field.push('&');
        }
    } else {
        push_escaped(field, part);
    }
}

fn push_escaped(field: &mut String, text: &[u8]) {
    for &byte in text {
        let is_printable = matches!(byte, b' '..=b'~');
        if is_printable && byte != b'"' && byte != b'\\' {
            field.push(byte.into());
        } else {
            _ = write!(field, "\\x{byte:02x}");
        }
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
