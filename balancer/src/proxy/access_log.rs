//! The access log, in combined format. A thread of its own writes it, so a slow disk costs lines
//! and not requests.

use std::fmt::Write as _;
use std::fs::OpenOptions;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use http::Request;
use http::header::{REFERER, USER_AGENT};
use time::OffsetDateTime;

use super::client::Client;
use super::worker::Worker;

const QUEUED_LINES: usize = 8192;
/// Of a URL, a referrer or a user agent.
const MAX_FIELD_BYTES: usize = 4096;
/// A query parameter with one of these in its name loses its value.
const SECRET_NAMES: [&str; 6] = ["pass", "pwd", "secret", "token", "apikey", "api_key"];
/// What nginx logs for a client that left before the answer.
const CLIENT_LEFT: u16 = 499;

type Output = Box<dyn Write + Send>;

enum Message {
    Line(String),
    Switch(Output),
}

#[derive(Clone)]
pub(crate) struct AccessLog(SyncSender<Message>);

impl AccessLog {
    /// The thread ends, with everything written, after the last clone is dropped.
    pub(crate) fn start() -> io::Result<(Self, JoinHandle<()>)> {
        let (sender, messages) = sync_channel(QUEUED_LINES);
        Ok((
            Self(sender),
            std::thread::Builder::new()
                .name("access-log".into())
                .spawn(move || write_out(&messages))?,
        ))
    }

    /// Opens `path`, or standard output for `-`. After a rotation that is a new file.
    pub(crate) fn open(&self, path: Option<&Path>) -> Result<()> {
        let output: Output = match path {
            None => Box::new(io::sink()),
            Some(path) if path == Path::new("-") => Box::new(io::stdout()),
            Some(path) => {
                let file = OpenOptions::new().append(true).create(true).open(path);
                Box::new(
                    file.with_context(|| format!("access_log: cannot open {}", path.display()))?,
                )
            }
        };
        self.0
            .try_send(Message::Switch(output))
            .ok()
            .context("access_log: the writer is behind; try again")
    }

    pub(super) fn begin<B>(&self, client: &Client, request: &Request<B>) -> Box<Entry> {
        let (now, target) = (
            OffsetDateTime::now_utc(),
            request
                .uri()
                .path_and_query()
                .map_or("/", |target| target.as_str()),
        );
        let (day, month, year, (hour, minute, second)) =
            (now.day(), now.month().to_string(), now.year(), now.to_hms());
        let (method, target, version) = (
            request.method(),
            field(target.as_bytes()),
            request.version(),
        );
        let [referrer, agent] = [REFERER, USER_AGENT].map(|name| {
            request
                .headers()
                .get(name)
                .map_or("-".into(), |value| field(value.as_bytes()))
        });
        Box::new(Entry {
            before: format!(
                "{} - - [{day:02}/{month:.3}/{year}:{hour:02}:{minute:02}:{second:02} +0000] \"{method} {target} {version:?}\"",
                client.peer
            ),
            status: CLIENT_LEFT,
            bytes: 0,
            after: format!("\"{referrer}\" \"{agent}\""),
            worker: client.worker.clone(),
        })
    }
}

fn write_out(messages: &Receiver<Message>) {
    let (mut output, mut was_failing) = (BufWriter::new(Box::new(io::sink()) as Output), false);
    while let Ok(first) = messages.recv() {
        let written = [first]
            .into_iter()
            .chain(messages.try_iter())
            .try_for_each(|message| match message {
                Message::Line(line) => output.write_all(line.as_bytes()),
                Message::Switch(next) => {
                    std::mem::replace(&mut output, BufWriter::new(next)).flush()
                }
            });
        let result = written.and_then(|()| output.flush());
        if let (Err(error), false) = (&result, was_failing) {
            tracing::error!(%error, "cannot write the access log");
        }
        was_failing = result.is_err();
    }
}

/// One line, written when it is dropped.
pub(super) struct Entry {
    before: String,
    pub(super) status: u16,
    pub(super) bytes: u64,
    after: String,
    worker: Rc<Worker>,
}

impl Drop for Entry {
    fn drop(&mut self) {
        let line = format!(
            "{} {} {} {}\n",
            self.before, self.status, self.bytes, self.after
        );
        if self
            .worker
            .access_log
            .0
            .try_send(Message::Line(line))
            .is_err()
        {
            self.worker.counters.lost_log_lines.fetch_add(1, Relaxed);
        }
    }
}

/// `text` without secrets, and with nothing that could end the field or the line.
fn field(text: &[u8]) -> String {
    let mut field = String::new();
    let mut is_in_query = false;
    for part in text[..text.len().min(MAX_FIELD_BYTES)].split_inclusive(|&byte| {
        byte == b'&' || byte == b'?' && !std::mem::replace(&mut is_in_query, true)
    }) {
        let name = part
            .iter()
            .position(|&byte| byte == b'=')
            .map(|equals| &part[..=equals]);
        let (kept, end) = match name.filter(|name| is_secret(name)) {
            Some(name) => (name, if part.ends_with(b"&") { "&" } else { "" }),
            None => (part, ""),
        };
        for &byte in kept {
            match byte {
                b' '..=b'~' if byte != b'"' && byte != b'\\' => field.push(byte.into()),
                _ => drop(write!(field, "\\x{byte:02x}")),
            }
        }
        field.push_str(end);
    }
    field
}

fn is_secret(name: &[u8]) -> bool {
    form_urlencoded::parse(name).any(|(name, _)| {
        SECRET_NAMES
            .iter()
            .any(|secret| name.to_lowercase().contains(secret))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn passwords_go_and_the_rest_stays() {
        let logged = field(b"/pass?nickname=a&Pass%77ord=s?e=cret&x=\"1\"&new_pwd=2");
        assert_eq!(
            logged,
            "/pass?nickname=a&Pass%77ord=&x=\\x221\\x22&new_pwd="
        );
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn no_text_breaks_out_of_its_field(text: Vec<u8>) {
            prop_assert!(field(&text).bytes().all(|byte| (b' '..=b'~').contains(&byte) && byte != b'"'));
        }
    }
}
