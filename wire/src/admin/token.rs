//! The cluster's shared secret: where it comes from, and how a request is checked for it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{env, fmt, fs};

use http::HeaderMap;
use http::header::AUTHORIZATION;
use subtle::ConstantTimeEq;
use tempfile::NamedTempFile;

/// A token travels in a header, and servers limit the size of those.
const MAX_TOKEN_BYTES: usize = 256;

// The example for applications is on the re-export in `calb-member`.
/// A token is a secret of 1 to 256 ASCII characters, without spaces or control characters. It is
/// sent as `Authorization: Bearer TOKEN`.
///
/// So that it cannot reach a log by accident, it has no `Display`, and its `Debug` hides it.
#[derive(Clone)]
pub struct Token(String);

/// Why a [`Token`] could not be parsed or loaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    /// The text is empty, is longer than 256 bytes, or has a character other than visible ASCII.
    #[error("a token is 1 to 256 ASCII characters, without spaces or a byte order mark")]
    Malformed,
    /// The token file at this path could not be read or created. The path is `~` if the user has
    /// no home directory.
    #[error("cannot keep a token in {} ({}); set CALB_TOKEN", .0.display(), .1)]
    File(PathBuf, io::Error),
}

impl Token {
    /// Returns a new token of 128 random bits, written as 32 hexadecimal digits.
    pub fn random() -> Self {
        Self(format!("{:032x}", rand::random::<u128>()))
    }

    /// Returns the token that calb's commands use when they are given none.
    ///
    /// That is the environment variable `CALB_TOKEN`, if it is set. Otherwise it is the content of
    /// the file `calb/token` in `$XDG_STATE_HOME`, by default `~/.local/state`. If the file does
    /// not exist, this call creates it with a random token, readable by this user alone. So one
    /// user's balancer and members on one machine agree without any setup.
    ///
    /// # Errors
    ///
    /// - [`TokenError::Malformed`] if the variable or the file holds no valid token.
    /// - [`TokenError::File`] if the file is needed, and cannot be read or created.
    pub fn from_environment() -> Result<Self, TokenError> {
        if let Some(value) = env::var_os("CALB_TOKEN") {
            let text = value.to_str().ok_or(TokenError::Malformed)?;
            return text.parse();
        }

        let path = state_directory()?.join("calb/token");
        let text = read_or_create(&path).map_err(|error| TokenError::File(path, error))?;
        text.trim().parse()
    }

    /// Returns the secret itself, for a header or for another process. Parsing it gives the same
    /// token again.
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Token {
    type Err = TokenError;

    /// Takes `text` as the secret, without trimming it.
    ///
    /// # Errors
    ///
    /// [`TokenError::Malformed`] unless `text` is 1 to 256 visible ASCII characters.
    fn from_str(text: &str) -> Result<Self, TokenError> {
        let has_valid_length = (1..=MAX_TOKEN_BYTES).contains(&text.len());
        if !has_valid_length || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(TokenError::Malformed);
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Token(hidden)")
    }
}

/// Whether `headers` carry `token` as `Authorization: Bearer`.
pub fn is_authorized(headers: &HeaderMap, token: &Token) -> bool {
    let Some(offered) = bearer_secret(headers) else {
        return false;
    };
    // In constant time, so that the delay does not tell how many bytes of a guess were right.
    offered.as_bytes().ct_eq(token.0.as_bytes()).into()
}

fn bearer_secret(headers: &HeaderMap) -> Option<&str> {
    let value = headers.get(AUTHORIZATION)?.to_str().ok()?;
    let (scheme, secret) = value.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(secret)
}

fn state_directory() -> Result<PathBuf, TokenError> {
    if let Some(directory) = env::var_os("XDG_STATE_HOME") {
        return Ok(directory.into());
    }
    match env::home_dir() {
        Some(home) => Ok(home.join(".local/state")),
        None => Err(TokenError::File("~".into(), io::ErrorKind::NotFound.into())),
    }
}

/// Reads the token file, after creating it if there is none.
///
/// Several processes may start at once and all find no file. Each writes a token to a temporary
/// file, which is private to the user, and gives it the final name only if that name is still
/// free. So no process sees a half-written file, and all read the token of whichever came first.
fn read_or_create(path: &Path) -> io::Result<String> {
    if let Some(directory) = path.parent()
        && !path.exists()
    {
        fs::create_dir_all(directory)?;
        let mut file = NamedTempFile::new_in(directory)?;
        writeln!(file, "{}", Token::random().0)?;
        // If this fails for another reason than losing the race, the read below fails too.
        drop(file.persist_noclobber(path));
    }
    fs::read_to_string(path)
}
