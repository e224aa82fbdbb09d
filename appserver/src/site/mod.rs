//! The site as an axum handler: which URLs it has, and how a page or a problem becomes a response.
//!
//! - `mode`: the default and the classic mode.
//! - `limits`: the bounds on what users can enter.
//! - `attempts`: the limit on wrong passwords.
//! - `markup`: pieces of HTML that many pages use.
//! - `page`: the frame around every page.
//! - `problem`: why a request gets no ordinary page.
//! - `fields`: a request's query and form.
//! - `visit`: everything that a page knows about its request.
//! - `paging`: showing a long list a part at a time.
//! - `links`: links to the pages that have such lists.
//! - `login`: which user is asking.
//! - `lookup`: finding the item, user or region that a request names.
//! - `pages`: the pages that only read.
//! - `writes`: the pages that change the database.
//! - `dispatch`: reading a request, and calling its page.

mod attempts;
mod dispatch;
mod fields;
mod limits;
mod links;
mod login;
mod lookup;
mod markup;
mod mode;
mod page;
mod pages;
mod paging;
mod problem;
mod visit;
mod writes;

use std::sync::LazyLock;

use axum::extract::Request;
use axum::http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, LOCATION, RETRY_AFTER, SET_COOKIE,
};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{Html, IntoResponse, Response};
use foldhash::HashMap;

use self::dispatch::Failure;
pub(crate) use self::mode::Mode;
use self::page::Page;
use self::problem::Problem;
use crate::rivals::Rival;
use crate::states::{Flavour, State};

const STYLE_SHEET: &str = include_str!("style.css");

/// A page may load our style sheet and nothing else, and no other site may put it in a frame.
const SECURITY_POLICY: HeaderValue =
    HeaderValue::from_static("default-src 'none'; style-src 'self'; frame-ancestors 'none'");

/// For a response that depends on who is logged in, or changes that. No shared cache may store it.
const PRIVATE: HeaderValue = HeaderValue::from_static("private");

const STYLE_SHEET_PATH: &str = "/style.css";

/// The flavour and the state of each page, by its path. No path has a parameter, so one look-up
/// does what a router would need several steps for.
static PAGES: LazyLock<HashMap<String, (Flavour, State)>> = LazyLock::new(|| {
    let mut pages = HashMap::default();
    for flavour in Flavour::ALL {
        pages.insert(flavour.html_path.to_owned(), (flavour, State::Home));
        for state in State::ALL.into_iter().filter(|&state| has_own_url(state)) {
            pages.insert(flavour.path(state).concat(), (flavour, state));
        }
    }
    pages
});

/// Answers any request. Without a `rival`, it must have passed the member layer, which gives it a
/// session of our cache.
pub(crate) async fn respond(
    mode: Mode,
    rival: Option<&'static Rival>,
    request: Request,
) -> Response {
    let path = request.uri().path();
    if let Some(&(flavour, state)) = PAGES.get(path) {
        return serve(mode, rival, flavour, state, request).await;
    }

    let problem = match *request.method() {
        _ if path != STYLE_SHEET_PATH => Problem::Unknown("page"),
        Method::GET | Method::HEAD => {
            let headers = [(CONTENT_TYPE, "text/css"), (CACHE_CONTROL, "max-age=3600")];
            return (headers, STYLE_SHEET).into_response();
        }
        _ => Problem::WrongMethod {
            allowed: "GET, HEAD",
        },
    };
    // These get their status in both modes.
    problem_response(problem.into(), Mode::Default, Flavour::PHP)
}

/// Two states use the URL of `BrowseCategories`, whose page tells them apart by their fields.
fn has_own_url(state: State) -> bool {
    !matches!(
        state,
        State::BrowseCategoriesInRegion | State::SelectCategoryToSellItem
    )
}

async fn serve(
    mode: Mode,
    rival: Option<&'static Rival>,
    flavour: Flavour,
    state: State,
    request: Request,
) -> Response {
    match dispatch::answer(mode, rival, flavour, state, request).await {
        Ok(page) => page_response(StatusCode::OK, page, flavour),
        Err(failure) => {
            if let Problem::Failed(error) = &failure.problem {
                tracing::error!(page = state.name(), error, "request failed");
            }
            problem_response(failure, mode, flavour)
        }
    }
}

fn problem_response(failure: Failure, mode: Mode, flavour: Flavour) -> Response {
    let Failure { problem, way_out } = failure;
    let status = match mode {
        Mode::Default => problem.status(),
        // The Java client repeats a request that gets an error status, even if it is a write.
        Mode::Classic => StatusCode::OK,
    };
    let mut response = page_response(status, problem.page(mode, way_out), flavour);
    let headers = response.headers_mut();
    match problem {
        Problem::WrongMethod { allowed } => {
            headers.insert(ALLOW, HeaderValue::from_static(allowed));
        }
        Problem::TooManyLogins => {
            headers.insert(RETRY_AFTER, attempts::WINDOW.as_secs().into());
        }
        _ => {}
    }
    response
}

fn page_response(status: StatusCode, mut page: Page, flavour: Flavour) -> Response {
    if let Some(location) = page.redirect.take() {
        let headers = [(LOCATION, location), (CACHE_CONTROL, PRIVATE)];
        return (StatusCode::SEE_OTHER, headers).into_response();
    }
    let cookie = page.cookie.take();
    let mut response = (status, Html(page.render(flavour))).into_response();

    let headers = response.headers_mut();
    headers.insert(CONTENT_SECURITY_POLICY, SECURITY_POLICY);
    if let Some(cookie) = cookie {
        headers.insert(SET_COOKIE, cookie);
        headers.insert(CACHE_CONTROL, PRIVATE);
    }
    response
}
