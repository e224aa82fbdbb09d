//! A format that the user describes with `--layout`, in the words of nginx's `log_format`.
//!
//! A variable's value ends where the text that follows it in the layout first appears. The values
//! are then read by their names, as those of a JSON line are.

use std::str::FromStr;

use super::line::{BACKSLASH_X, Cause, unescape};
use super::named::{self, Fields};

const MAX_LAYOUT_BYTES: usize = 4096;
/// These start with a slash, so they can follow another variable directly, as in `$host$request_uri`.
const PATHS: [&str; 3] = ["request_uri", "uri", "document_uri"];
const MISFIT: Cause = "does not fit --layout";

#[derive(Debug, Clone)]
pub(crate) struct Layout {
    /// The text before the first variable.
    opening: String,
    variables: Vec<Variable>,
}

#[derive(Debug, Clone)]
struct Variable {
    name: String,
    /// The text between this variable and the next.
    ending: String,
}

impl FromStr for Layout {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.len() > MAX_LAYOUT_BYTES {
            return Err(format!("it may have at most {MAX_LAYOUT_BYTES} bytes"));
        }
        let format = format_in(text)
            .replace("\\t", "\t")
            .replace("\\\"", "\"")
            .replace("$uri$is_args$args", "$request_uri");
        let mut pieces = format.trim().split('$');
        let opening = pieces.next().unwrap_or_default().to_owned();
        let variables: Vec<_> = pieces.map(Variable::parse).collect::<Result<_, _>>()?;

        for (first, second) in variables.iter().zip(variables.iter().skip(1)) {
            if first.ending.is_empty() && !PATHS.contains(&second.name.as_str()) {
                return Err(format!(
                    "nothing stands between ${} and ${}; write one variable for both",
                    first.name, second.name
                ));
            }
        }
        let names: Vec<_> = variables.iter().map(|each| each.name.as_str()).collect();
        match named::first_missing(&names) {
            Some(missing) => Err(format!(
                "it needs a variable for {missing}. In a shell, put the layout in single quotes"
            )),
            None => Ok(Self { opening, variables }),
        }
    }
}

/// The format itself, also if `text` is the whole directive, whose quoted pieces nginx joins.
fn format_in(text: &str) -> String {
    let text = text.trim();
    let is_directive = text.starts_with("log_format") || text.starts_with('\'');
    if is_directive && text.contains('\'') {
        return text.split('\'').skip(1).step_by(2).collect();
    }
    text.to_owned()
}

impl Layout {
    /// Text after the end of the layout is passed over.
    pub(super) fn split<'a>(&'a self, text: &'a str) -> Result<Fields<'a>, Cause> {
        let mut rest = text.strip_prefix(&self.opening).ok_or(MISFIT)?;
        let mut fields = Vec::with_capacity(self.variables.len());
        for (position, variable) in self.variables.iter().enumerate() {
            let is_last = position + 1 == self.variables.len();
            let length = match variable.ending.as_str() {
                "" if is_last => rest.len(),
                "" => rest.find('/').ok_or(MISFIT)?,
                _ => variable.length_in(rest).ok_or(MISFIT)?,
            };
            let value = unescape(&rest[..length], BACKSLASH_X);
            fields.push((variable.name.as_str().into(), value));
            rest = &rest[length + variable.ending.len()..];
        }
        Ok(Fields(fields))
    }
}

impl Variable {
    /// `piece` is what follows a `$`, up to the next one.
    fn parse(piece: &str) -> Result<Self, String> {
        let is_in_name = |character: char| character.is_ascii_alphanumeric() || character == '_';
        let (name, ending) = match piece.strip_prefix('{') {
            Some(braced) => braced.split_once('}').ok_or("a ${ lacks its }")?,
            None => piece.split_at(piece.find(|next| !is_in_name(next)).unwrap_or(piece.len())),
        };
        if name.is_empty() || !name.chars().all(is_in_name) {
            return Err("a $ must be followed by the name of a variable".to_owned());
        }
        Ok(Self {
            name: name.to_ascii_lowercase(),
            ending: ending.to_owned(),
        })
    }

    /// The length of this variable's value, with which `text` starts.
    fn length_in(&self, text: &str) -> Option<usize> {
        let mut endings = text.match_indices(&self.ending).map(|(at, _)| at);
        if self.ending.starts_with('"') {
            return endings.find(|&at| !is_escaped(text, at));
        }
        if self.ending != " " {
            return endings.next();
        }
        match self.name.as_str() {
            "time_local" => endings.nth(1),
            "request" => endings.nth(2),
            // These are lists, such as `502, 404 : 200`.
            name if name.starts_with("upstream_") || name.ends_with("forwarded_for") => endings
                .find(|&at| !text[..at].ends_with([',', ':']) && !text[at..].starts_with(" : ")),
            _ => endings.next(),
        }
    }
}

fn is_escaped(text: &str, at: usize) -> bool {
    let before = text[..at].bytes().rev();
    before.take_while(|&byte| byte == b'\\').count() % 2 == 1
}
