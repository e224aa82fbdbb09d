//! The cluster's shared secret.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{env, fmt, fs};

use http::HeaderMap;
use http::header::AUTHORIZATION;
use subtle::ConstantTimeEq;

/// The secret that lets a member register and an operator change things. It never prints.
#[derive(Clone)]
pub struct Token(String);

/// Why there is no token.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    /// The text cannot be sent as a bearer token.
    #[error("a token is 1 to 256 ASCII characters, without spaces")]
    Malformed,
    /// The token file could not be read or made.
    #[error("cannot keep a token in {} ({}); set CALB_TOKEN", .0.display(), .1)]
    File(PathBuf, io::Error),
}

impl Token {
    /// A new token of 128 random bits.
    pub fn random() -> Self {
        Self(format!("{:032x}", rand::random::<u128>()))
    }

    /// `CALB_TOKEN` if it is set, else the token in `~/.local/state/calb/token`, which is made on
    /// first use. So one user's balancer and members on one machine find the same token.
    pub fn from_environment() -> Result<Self, TokenError> {
        if let Some(token) = env::var_os("CALB_TOKEN") {
            return token.to_str().ok_or(TokenError::Malformed)?.parse();
        }
        let state = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
        let state = state.or_else(|| Some(env::home_dir()?.join(".local/state")));
        let no_home = || TokenError::File("~".into(), io::ErrorKind::NotFound.into());
        let path = state.ok_or_else(no_home)?.join("calb/token");
        read_or_create(&path)
            .map_err(|error| TokenError::File(path, error))?
            .trim()
            .parse()
    }

    /// The secret itself.
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

/// Whether `headers` carry `token` as `Authorization: Bearer`.
pub fn is_authorized(headers: &HeaderMap, token: &Token) -> bool {
    let offered = headers
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    offered.is_some_and(|(scheme, secret)| {
        scheme.eq_ignore_ascii_case("bearer")
            && bool::from(secret.as_bytes().ct_eq(token.0.as_bytes()))
    })
}

fn read_or_create(path: &Path) -> io::Result<String> {
    if let Some(directory) = path.parent().filter(|_| !path.exists()) {
        fs::create_dir_all(directory)?;
        // Private to the user, and whole before it has its name: others may be starting too.
        let mut file = tempfile::NamedTempFile::new_in(directory)?;
        writeln!(file, "{}", Token::random().0)?;
        drop(file.persist_noclobber(path));
    }
    fs::read_to_string(path)
}

impl FromStr for Token {
    type Err = TokenError;

    fn from_str(text: &str) -> Result<Self, TokenError> {
        let is_valid =
            (1..=256).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
        is_valid
            .then(|| Self(text.to_owned()))
            .ok_or(TokenError::Malformed)
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Token(hidden)")
    }
}
