//! Lets each client read its own writes, on any member.
//!
//! We cannot see what a handler does without its session. So any request with an unsafe method
//! counts as a write, and three things follow from a write, each for one kind of client:
//!
//! | The client | After its write | Before its next request, on any member |
//! |---|---|---|
//! | keeps cookies | It gets a new commit in a cookie | The cache polls once for that commit |
//! | sends a credential | The answer is held back for a moment | The cache needs a poll no older than that moment |
//! | does neither | This member's cache polls | Nothing, since we cannot tell it from any other client |

use calb_cache::__internals::{self, ANSWER_DELAY};
use calb_cache::{Cache, Commit, Session};
use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};
use tokio::time::{Instant, sleep_until};

use super::commit_cookie;

/// Many APIs take their credential in this header, in place of `Authorization`.
const API_KEY: HeaderName = HeaderName::from_static("x-api-key");

/// What one request shows of its client.
pub(super) struct Client {
    commits: Vec<Commit>,
    credential: Option<HeaderValue>,
    has_cookies: bool,
}

impl Client {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let credential = headers.get(AUTHORIZATION).or_else(|| headers.get(API_KEY));
        Self {
            commits: commit_cookie::find(headers),
            credential: credential.cloned(),
            has_cookies: headers.contains_key(COOKIE),
        }
    }

    /// A session that sees all that this client has written.
    pub(super) async fn session(&self, cache: &Cache) -> Session {
        if self.commits.is_empty() && self.credential.is_none() {
            return cache.session();
        }
        let credential = self.credential.as_ref().map(HeaderValue::as_bytes);
        // This is boxed so that it does not enlarge the future of every request.
        Box::pin(__internals::session_for(cache, &self.commits, credential)).await
    }

    /// Makes the client's next request see whatever the handler has written, by `session` or not.
    /// The handler must have returned, and `headers` are those of its response.
    pub(super) async fn follow_write(&self, session: &Session, headers: &mut HeaderMap) {
        let written_by = Instant::now();

        let commit = match session.last_commit() {
            None => __internals::catch_up(session).await,
            Some(commit) => {
                // The commit has polled, but the handler may have written without the session after
                // it. A cookie or a credential covers that, on this member too.
                if !self.has_cookies && self.credential.is_none() {
                    __internals::catch_up(session).await;
                }
                commit
            }
        };
        commit_cookie::set(headers, commit);
        if self.credential.is_some() {
            sleep_until(written_by + ANSWER_DELAY).await;
        }
    }
}
