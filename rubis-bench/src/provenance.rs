//! When, where and by which command results were made, so that someone else can repeat them.

use std::time::SystemTime;
use std::{env, fs, thread};

use serde::{Deserialize, Serialize};

/// The values of these flags are not stored. A shell command may hold a password too.
const SECRET_FLAGS: [&str; 3] = ["--token", "--database-url", "--database-cpu-command"];
const HIDDEN: &str = "HIDDEN";

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Provenance {
    /// In UTC, as RFC 3339 writes it.
    pub(crate) date: String,
    pub(crate) calb_version: String,
    /// Quoted as a shell needs it.
    pub(crate) command_line: String,
    /// The machine on which the command ran. A cluster that it measured may be elsewhere.
    pub(crate) host: Host,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Host {
    /// Those that the command was allowed to use.
    pub(crate) cores: Option<usize>,
    pub(crate) processor: Option<String>,
    pub(crate) kernel: String,
}

impl Provenance {
    pub(crate) fn of_this_process() -> Self {
        let arguments = env::args_os().skip(1);
        let arguments = arguments.map(|argument| argument.to_string_lossy().into_owned());
        let system = rustix::system::uname();
        let kernel = [system.sysname(), system.release(), system.machine()];
        Self {
            date: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            calb_version: env!("CARGO_PKG_VERSION").to_owned(),
            command_line: command_line(arguments),
            host: Host {
                cores: thread::available_parallelism().ok().map(usize::from),
                processor: processor(),
                kernel: kernel.map(|part| part.to_string_lossy()).join(" "),
            },
        }
    }
}

fn processor() -> Option<String> {
    let description = fs::read_to_string("/proc/cpuinfo").ok()?;
    let mut lines = description.lines();
    let (_, name) = lines
        .find(|line| line.starts_with("model name"))?
        .split_once(':')?;
    Some(name.trim().to_owned())
}

/// `calb` and its `arguments`, without their secrets.
fn command_line(arguments: impl Iterator<Item = String>) -> String {
    let mut words = vec!["calb".to_owned()];
    let mut previous = String::new();
    for argument in arguments {
        words.push(match argument.split_once('=') {
            Some((flag, value)) if flag.starts_with("--") && !is_secret_flag(&previous) => {
                format!("{flag}={}", shown(flag, value))
            }
            _ => shown(&previous, &argument).to_owned(),
        });
        previous = argument;
    }
    Vec::from_iter(words.into_iter().map(quoted)).join(" ")
}

fn quoted(word: String) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"%+,-./:=@_".contains(&byte);
    if !word.is_empty() && word.bytes().all(is_plain) {
        return word;
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

fn is_secret_flag(flag: &str) -> bool {
    SECRET_FLAGS.contains(&flag)
}

/// What is stored of a `value` that follows `flag`.
fn shown<'a>(flag: &str, value: &'a str) -> &'a str {
    // A URL can have a password before its host, or in its query.
    let is_url = value.contains("://") || ["--url", "--cluster"].contains(&flag);
    if is_secret_flag(flag) || (is_url && value.contains(['@', '?'])) {
        HIDDEN
    } else {
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_keeps_all_but_its_secrets() {
        for (given, stored) in [
            ("--token s --seed=2", "--token HIDDEN --seed=2"),
            ("--token=s=s --mix a@b", "--token=HIDDEN --mix a@b"),
            ("--token --s=s", "--token HIDDEN"),
            ("--database-url postgres://u:s@h/d", "--database-url HIDDEN"),
            ("--database-url=host=h,password=s", "--database-url=HIDDEN"),
            (
                "--database-cpu-command KEY=s",
                "--database-cpu-command HIDDEN",
            ),
            (
                "--url u:s@h --cluster=http://h?k=s",
                "--url HIDDEN --cluster=HIDDEN",
            ),
            ("--layout $a's", r"--layout '$a'\''s'"),
            ("--url http://h:1", "--url http://h:1"),
        ] {
            let line = command_line(given.split(' ').map(str::to_owned));

            assert_eq!(line, format!("calb {stored}"));
        }
    }
}
