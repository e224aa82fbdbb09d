//! Who is asking: passwords, and the signed cookie that a login earns.

use axum::http::HeaderValue;
use axum::http::header::COOKIE;
use calb_cache::Session;
use cookie::{Cookie, CookieJar, SameSite};
use time::{Duration, OffsetDateTime};

use super::Visit;
use super::layout::Page;
use super::problem::Problem;
use crate::entities::{CookieKey, Login};
use crate::password;

const COOKIE_NAME: &str = "rubis_login";
const LOGIN_LIFETIME: Duration = Duration::hours(24);

pub(super) async fn cookie_key(session: &Session) -> Result<cookie::Key, Problem> {
    let key = session
        .get::<CookieKey>(1)
        .await?
        .and_then(|row| cookie::Key::try_from(&*row.key).ok());
    key.ok_or_else(|| Problem::Failed("the table cookie_key is empty; a restart fills it".into()))
}

impl Visit<'_> {
    /// The user whose nickname and password the request gives, or else whose cookie it has.
    pub(super) async fn log_in(&self) -> Result<i32, Problem> {
        let Some(nickname) = self.fields.optional("nickname") else {
            return self.cookie_user();
        };
        let password = self.fields.optional("password").unwrap_or_default();
        match self.session.get::<Login>(nickname).await? {
            Some(login) if password::verify(password, &login.password).await? => Ok(login.user),
            _ => Err(Problem::NotLoggedIn(
                "The nickname or the password is wrong.",
            )),
        }
    }

    /// `page`, with a login cookie for `user`.
    pub(super) fn logged_in(&self, user: i32, mut page: Page) -> Page {
        if let Some(key) = &self.cookie_key {
            let value = format!(
                "{user}:{}",
                (OffsetDateTime::now_utc() + LOGIN_LIFETIME).unix_timestamp()
            );
            // Lax keeps it off a POST from another site.
            let cookie = Cookie::build((COOKIE_NAME, value))
                .path("/")
                .http_only(true)
                .same_site(SameSite::Lax);
            let mut jar = CookieJar::new();
            jar.signed_mut(key).add(cookie);
            page.cookie = jar
                .get(COOKIE_NAME)
                .and_then(|signed| HeaderValue::try_from(signed.to_string()).ok());
        }
        page
    }

    fn cookie_user(&self) -> Result<i32, Problem> {
        let jar = CookieJar::new();
        let headers = self
            .headers
            .get_all(COOKIE)
            .iter()
            .map(|header| String::from_utf8_lossy(header.as_bytes()));
        let mut cookies = headers
            .flat_map(Cookie::split_parse)
            .flatten()
            .filter(|cookie| cookie.name() == COOKIE_NAME);
        let user = cookies.find_map(|cookie| {
            let verified = jar
                .signed(self.cookie_key.as_ref()?)
                .verify(cookie.into_owned())?;
            let (user, expiry) = verified.value().split_once(':')?;
            user.parse().ok().filter(|_| {
                expiry
                    .parse()
                    .is_ok_and(|expiry: i64| OffsetDateTime::now_utc().unix_timestamp() < expiry)
            })
        });
        user.ok_or(Problem::NotLoggedIn("Log in first."))
    }

    /// The user who makes a write. `field` is where the original names that user.
    pub(super) fn actor(&self, field: &str) -> Result<i32, Problem> {
        if self.is_classic {
            return self.row_id(field);
        }
        match self.cookie_user()? {
            user if self.fields.optional(field).is_none() || self.fields.id(field)? == user => {
                Ok(user)
            }
            _ => Err(Problem::NotLoggedIn("You are logged in as someone else.")),
        }
    }

    /// The Java client counts from 0 where rows count from 1, so its 0 is taken for the first row.
    pub(super) fn row_id(&self, field: &str) -> Result<i32, Problem> {
        self.fields
            .id(field)
            .map(|id| if id == 0 && self.is_classic { 1 } else { id })
    }
}
