//! Finds out which user is asking, by a password or by the cookie that a login earns.
//!
//! The cookie holds `USER:EXPIRY`, an id and a Unix time. It is signed with a key from the
//! database, so every app server can check it, and none keeps any state for a login.

use std::sync::LazyLock;
use std::time::Instant;

use axum::http::HeaderValue;
use axum::http::header::COOKIE;
use cookie::{Cookie, CookieJar, Key, SameSite};
use parking_lot::Mutex;
use time::{Duration, OffsetDateTime};

use super::attempts::Attempts;
use super::page::Page;
use super::problem::Problem;
use super::visit::Visit;
use crate::password;
use crate::store::Store;

const COOKIE_NAME: &str = "rubis_login";
const LOGIN_LIFETIME: Duration = Duration::hours(24);

/// The `Set-Cookie` header that removes the cookie.
pub(super) const LOGGED_OUT: HeaderValue =
    HeaderValue::from_static("rubis_login=; Path=/; Max-Age=0; HttpOnly; SameSite=Lax");

const WRONG_LOGIN: Problem = Problem::NotLoggedIn("The nickname or the password is wrong.");

static ATTEMPTS: LazyLock<Mutex<Attempts>> = LazyLock::new(Mutex::default);

pub(super) async fn cookie_key(store: &Store) -> Result<Key, Problem> {
    if let Some(row) = store.cookie_key().await?
        && let Ok(key) = Key::try_from(row.key.as_slice())
    {
        return Ok(key);
    }
    let cause = "the table cookie_key is empty; a restart fills it";
    Err(Problem::Failed(cause.into()))
}

/// The id of the user whose nickname and password the request gives. If it gives no nickname, the
/// cookie decides.
pub(super) async fn authenticate(visit: &Visit<'_>) -> Result<i32, Problem> {
    let Some(nickname) = visit.fields.optional("nickname") else {
        return user_by_cookie(visit);
    };
    let password = visit.fields.optional("password").unwrap_or_default();

    let login = visit.store.login(nickname).await?;
    let login = login.ok_or(WRONG_LOGIN)?;

    if !visit.is_classic() && !ATTEMPTS.lock().begin(login.user, Instant::now()) {
        return Err(Problem::TooManyLogins);
    }
    if !password::verify(password, &login.password).await? {
        return Err(WRONG_LOGIN);
    }
    ATTEMPTS.lock().succeed(login.user);
    Ok(login.user)
}

/// The id of the user who makes a write. `field` is where the original's form names that user.
///
/// Classic mode believes the field. By default the login decides, and the field must agree with it
/// if it is there, because the user may have logged in as someone else since opening the form.
pub(super) fn acting_user(visit: &Visit<'_>, field: &str) -> Result<i32, Problem> {
    if visit.is_classic() {
        return visit.row_id(field);
    }

    let user = match visit.writer {
        Some(user) => user,
        None => user_by_cookie(visit)?,
    };
    if visit.fields.has_value(field) && visit.fields.integer(field)? != user {
        return Err(Problem::NotLoggedIn("You are logged in as someone else."));
    }
    Ok(user)
}

/// Adds a fresh login cookie for `user` to `page`. In classic mode it adds none.
pub(super) fn with_cookie(visit: &Visit<'_>, user: i32, mut page: Page) -> Page {
    if let Some(key) = &visit.cookie_key {
        page.cookie = signed_cookie(key, user, visit.is_behind_tls());
    }
    page
}

/// The value of the `Set-Cookie` header that logs `user` in.
fn signed_cookie(key: &Key, user: i32, is_secure: bool) -> Option<HeaderValue> {
    let expiry = (OffsetDateTime::now_utc() + LOGIN_LIFETIME).unix_timestamp();
    let cookie = Cookie::build((COOKIE_NAME, format!("{user}:{expiry}")))
        .path("/")
        .http_only(true)
        .secure(is_secure)
        // Browsers leave it off a POST from another site, so no other site can forge a write.
        .same_site(SameSite::Lax);

    // The `cookie` crate signs a cookie only as it goes into a jar.
    let mut jar = CookieJar::new();
    jar.signed_mut(key).add(cookie);
    let signed = jar.get(COOKIE_NAME)?;
    HeaderValue::try_from(signed.to_string()).ok()
}

/// The user of the request's first valid login cookie.
pub(super) fn user_by_cookie(visit: &Visit<'_>) -> Result<i32, Problem> {
    let jar = CookieJar::new();
    for header in visit.headers.get_all(COOKIE) {
        let header = String::from_utf8_lossy(header.as_bytes());
        for cookie in Cookie::split_parse(header).flatten() {
            if cookie.name() == COOKIE_NAME
                && let Some(key) = &visit.cookie_key
                && let Some(verified) = jar.signed(key).verify(cookie.into_owned())
                && let Some(user) = user_unless_expired(verified.value())
            {
                return Ok(user);
            }
        }
    }
    Err(Problem::NotLoggedIn("Log in first."))
}

fn user_unless_expired(cookie_value: &str) -> Option<i32> {
    let (user, expiry) = cookie_value.split_once(':')?;
    let expiry: i64 = expiry.parse().ok()?;
    if OffsetDateTime::now_utc().unix_timestamp() >= expiry {
        return None;
    }
    user.parse().ok()
}
