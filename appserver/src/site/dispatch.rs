//! Reads a request into a [`Visit`], and calls the page for its state.

use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use axum::extract::Request;
use axum::http::Method;
use calb_cache::Session;
use maud::{Markup, html};
use tokio::time::timeout;

use super::fields::Fields;
use super::login;
use super::mode::Mode;
use super::page::Page;
use super::pages::{about_me, browse, forms, item, search, user};
use super::problem::{Answer, Problem};
use super::visit::Visit;
use super::writes::{comment, register, trade};
use crate::rivals::{self, Rival};
use crate::states::{Flavour, State};
use crate::store::Store;

/// This leaves room for the longest description, even if each character takes 12 bytes to encode.
const MAX_FORM_BYTES: usize = 256 << 10;

/// Without this, a client that never finishes its form would keep its request open for good.
const FORM_TIMEOUT: Duration = Duration::from_secs(30);

/// A problem, and what its page offers the user beside the message.
pub(super) struct Failure {
    pub(super) problem: Problem,
    pub(super) way_out: Markup,
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        let way_out = html! {};
        Self { problem, way_out }
    }
}

pub(super) async fn answer(
    mode: Mode,
    rival: Option<&'static Rival>,
    flavour: Flavour,
    state: State,
    request: Request,
) -> Result<Page, Failure> {
    let (mut head, body) = request.into_parts();
    check_method(&head.method, mode, state)?;
    let form = if head.method == Method::POST {
        read_form(body).await?
    } else {
        Bytes::new()
    };

    let store = match (head.extensions.remove::<Session>(), rival) {
        (Some(session), _) => Store::Ours(session),
        (None, Some(rival)) => Store::Rival(Box::new(rivals::Session::new(rival))),
        (None, None) => return Err(Problem::Failed("the member layer is missing".into()).into()),
    };
    let fields = Fields::parse(head.uri.query().unwrap_or_default().as_bytes(), &form)?;
    let mut visit = Visit {
        mode,
        flavour,
        store,
        fields,
        headers: &head.headers,
        is_post: head.method == Method::POST,
        cookie_key: None,
        writer: None,
    };
    if uses_login_cookie(&visit, state) {
        visit.cookie_key = Some(login::cookie_key(&visit.store).await?);
    }

    match log_in_and_call_page(&mut visit, state).await {
        Err(problem @ Problem::NotLoggedIn(_)) if mode == Mode::Default => {
            let way_out = forms::log_in_and_repeat(&visit, state);
            Err(Failure { problem, way_out })
        }
        answer => Ok(answer?),
    }
}

/// A write comes with a nickname and a password if it was first sent without a login.
async fn log_in_and_call_page(visit: &mut Visit<'_>, state: State) -> Answer {
    let needs_user = state.writes() && state != State::RegisterUser;
    if needs_user && !visit.is_classic() && visit.fields.has_value("nickname") {
        visit.writer = Some(login::authenticate(visit).await?);
    }

    let page = call_page(visit, state).await?;
    match visit.writer {
        Some(writer) => Ok(login::with_cookie(visit, writer, page)),
        None => Ok(page),
    }
}

/// Every page takes POST. A write takes nothing else, except that the Java client writes by GET.
fn check_method(method: &Method, mode: Mode, state: State) -> Result<(), Problem> {
    match *method {
        Method::POST => Ok(()),
        Method::GET if mode == Mode::Classic => Ok(()),
        _ if state.writes() => Err(Problem::WrongMethod { allowed: "POST" }),
        Method::GET | Method::HEAD => Ok(()),
        _ => Err(Problem::WrongMethod {
            allowed: "GET, HEAD, POST",
        }),
    }
}

async fn read_form(body: Body) -> Result<Bytes, Problem> {
    match timeout(FORM_TIMEOUT, to_bytes(body, MAX_FORM_BYTES)).await {
        Ok(Ok(form)) => Ok(form),
        _ => Err(Problem::bad_field(
            "form",
            "is cut short or larger than 256 KiB",
        )),
    }
}

/// Whether the page may check or set the login cookie, and so needs its key.
fn uses_login_cookie(visit: &Visit<'_>, state: State) -> bool {
    if visit.is_classic() {
        return false;
    }
    let is_login_form = matches!(
        state,
        State::Sell
            | State::AboutMeAuth
            | State::BuyNowAuth
            | State::PutBidAuth
            | State::PutCommentAuth
    );
    if is_login_form {
        return visit.is_from_browser();
    }
    // A seller logs in at the URL of `BrowseCategories`, so there only the field shows a login.
    state.writes() || state.logs_in() || visit.fields.contains("nickname")
}

async fn call_page(visit: &Visit<'_>, state: State) -> Answer {
    match state {
        State::Home => Ok(browse::home(visit)),
        State::Browse => Ok(browse::choices(visit)),
        State::Register => Ok(forms::register(visit)),
        State::Sell => Ok(forms::log_in_to_sell(visit)),
        State::AboutMeAuth => Ok(forms::log_in_for_about_me(visit)),
        State::BuyNowAuth => forms::log_in_to_buy(visit),
        State::PutBidAuth => forms::log_in_to_bid(visit),
        State::PutCommentAuth => forms::log_in_to_comment(visit),
        State::SellItemForm => forms::sell_item(visit),

        State::BrowseCategories
        | State::BrowseCategoriesInRegion
        | State::SelectCategoryToSellItem => browse::categories(visit).await,
        State::BrowseRegions => browse::regions(visit).await,
        State::SearchItemsInCategory | State::SearchItemsInRegion => {
            search::listing(visit, state).await
        }
        State::ViewItem => item::view(visit).await,
        State::ViewBidHistory => item::bid_history(visit).await,
        State::BuyNow => item::buy_now(visit).await,
        State::PutBid => item::put_bid(visit).await,
        State::ViewUserInfo => user::view(visit).await,
        State::PutComment => user::put_comment(visit).await,

        // This function's future is as large as the largest one that it awaits, and every request
        // pays for that size. These are large and rare, so they go on the heap.
        State::AboutMe => Box::pin(about_me::view(visit)).await,
        State::RegisterUser => Box::pin(register::user(visit)).await,
        State::RegisterItem => Box::pin(register::item(visit)).await,
        State::StoreBid => Box::pin(trade::bid(visit)).await,
        State::StoreBuyNow => Box::pin(trade::buy(visit)).await,
        State::StoreComment => Box::pin(comment::store(visit)).await,
    }
}
