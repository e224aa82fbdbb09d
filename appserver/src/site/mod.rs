//! The site: from a URL to a page.

mod fields;
mod layout;
mod login;
mod pages;
mod problem;
mod writes;

use axum::Router;
use axum::extract::Request;
use axum::http::header::{ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{any, get};
use calb_cache::Session;

use self::fields::Fields;
use self::layout::Page;
use self::problem::Problem;
use crate::states::{Flavour, State};

const MAX_FORM_BYTES: usize = 256 << 10;
const FORM_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(30);

/// One request.
struct Visit<'a> {
    is_classic: bool,
    /// None in classic mode, and on pages that need no login.
    cookie_key: Option<cookie::Key>,
    flavour: Flavour,
    session: Session,
    fields: Fields<'a>,
    headers: &'a HeaderMap,
}

type Answer = Result<Page, Problem>;

/// It must be wrapped in the member layer, which supplies each request's session.
pub(crate) fn router(is_classic: bool) -> Router {
    let handler =
        |flavour, state| move |request: Request| serve(is_classic, flavour, state, request);
    let style = [(CONTENT_TYPE, "text/css"), (CACHE_CONTROL, "max-age=3600")];
    let mut router = Router::new().route("/style.css", get((style, include_str!("style.css"))));
    for flavour in Flavour::ALL {
        router = router.route(flavour.html_path, any(handler(flavour, State::Home)));
        // These two share BrowseCategories's URL.
        let shares_url = |state: &State| {
            matches!(
                state,
                State::BrowseCategoriesInRegion | State::SelectCategoryToSellItem
            )
        };
        for state in State::ALL.into_iter().filter(|state| !shares_url(state)) {
            router = router.route(&flavour.path(state).concat(), any(handler(flavour, state)));
        }
    }
    let no_such_page = async || {
        respond(
            StatusCode::NOT_FOUND,
            Problem::Unknown("page").page(false),
            Flavour::PHP,
        )
    };
    router.fallback(no_such_page)
}

async fn serve(is_classic: bool, flavour: Flavour, state: State, request: Request) -> Response {
    match answer(is_classic, flavour, state, request).await {
        Ok(page) => respond(StatusCode::OK, page, flavour),
        Err(problem) => {
            if let Problem::Failed(error) = &problem {
                tracing::error!(page = state.name(), error, "request failed");
            }
            // The Java client repeats a request that gets an error status, a write included.
            let status = if is_classic {
                StatusCode::OK
            } else {
                problem.status()
            };
            let mut response = respond(status, problem.page(is_classic), flavour);
            if let Problem::Method(allowed) = problem {
                response
                    .headers_mut()
                    .insert(ALLOW, HeaderValue::from_static(allowed));
            }
            response
        }
    }
}

fn respond(status: StatusCode, mut page: Page, flavour: Flavour) -> Response {
    let cookie = page.cookie.take();
    let mut response = (status, Html(page.render(flavour))).into_response();
    let policy = const {
        HeaderValue::from_static("default-src 'none'; style-src 'self'; frame-ancestors 'none'")
    };
    response
        .headers_mut()
        .insert(CONTENT_SECURITY_POLICY, policy);
    response
        .headers_mut()
        .extend(cookie.map(|cookie| (SET_COOKIE, cookie)));
    response
}

async fn answer(is_classic: bool, flavour: Flavour, state: State, request: Request) -> Answer {
    let (mut head, body) = request.into_parts();
    let form = match head.method {
        Method::POST => {
            let form =
                tokio::time::timeout(FORM_TIMEOUT, axum::body::to_bytes(body, MAX_FORM_BYTES))
                    .await;
            form.ok()
                .and_then(Result::ok)
                .ok_or_else(|| Problem::field("form", "is cut short or larger than 256 KiB"))?
        }
        Method::GET if is_classic => Default::default(),
        _ if state.writes() => return Err(Problem::Method("POST")),
        Method::GET | Method::HEAD => Default::default(),
        _ => return Err(Problem::Method("GET, HEAD, POST")),
    };
    let session: Session = head
        .extensions
        .remove()
        .ok_or_else(|| Problem::Failed("the member layer is missing".into()))?;
    let fields = Fields::parse(head.uri.query().unwrap_or_default().as_bytes(), &form)?;
    let needs_login =
        !is_classic && (state.writes() || state.logs_in() || fields.is_named("nickname"));
    let cookie_key = if needs_login {
        Some(login::cookie_key(&session).await?)
    } else {
        None
    };
    let visit = &Visit {
        is_classic,
        cookie_key,
        flavour,
        session,
        fields,
        headers: &head.headers,
    };
    match state {
        State::Home => Ok(pages::plain::home(visit)),
        State::Register => Ok(pages::plain::register(visit)),
        State::Browse => Ok(pages::plain::browse(visit)),
        State::Sell => Ok(pages::plain::log_in(
            visit,
            "Sell an item",
            State::SelectCategoryToSellItem,
            "?nickname",
        )),
        State::AboutMeAuth => Ok(pages::plain::log_in(visit, "About me", State::AboutMe, "")),
        State::BuyNowAuth => pages::plain::log_in_for_item(visit, "Buy now", State::BuyNow),
        State::PutBidAuth => pages::plain::log_in_for_item(visit, "Place a bid", State::PutBid),
        State::PutCommentAuth => {
            pages::plain::log_in_for_item(visit, "Leave a comment", State::PutComment)
        }
        State::SellItemForm => pages::plain::sell_item(visit),
        State::BrowseCategories
        | State::BrowseCategoriesInRegion
        | State::SelectCategoryToSellItem => pages::browse::categories(visit).await,
        State::BrowseRegions => pages::browse::regions(visit).await,
        State::SearchItemsInCategory | State::SearchItemsInRegion => {
            pages::search::listing(visit, state).await
        }
        State::ViewItem => pages::item::view(visit).await,
        State::ViewBidHistory => pages::item::bid_history(visit).await,
        State::BuyNow => pages::item::buy_now(visit).await,
        State::PutBid => pages::item::put_bid(visit).await,
        State::ViewUserInfo => pages::user::view(visit).await,
        State::PutComment => pages::user::put_comment(visit).await,
        // Boxed, so that the future of every cached page need not have room for these.
        State::AboutMe => Box::pin(pages::about_me::view(visit)).await,
        State::RegisterUser => Box::pin(writes::register::user(visit)).await,
        State::RegisterItem => Box::pin(writes::register::item(visit)).await,
        State::StoreBid => Box::pin(writes::trade::bid(visit)).await,
        State::StoreBuyNow => Box::pin(writes::trade::buy(visit)).await,
        State::StoreComment => Box::pin(writes::comment::store(visit)).await,
    }
}
