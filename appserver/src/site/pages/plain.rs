//! Pages and forms that need no data.

use maud::{Markup, html};

use crate::seed::REGIONS;
use crate::site::layout::{Page, hidden};
use crate::site::writes::register::{
    MAX_DAYS, MAX_DESCRIPTION, MAX_EMAIL, MAX_ITEM_NAME, MAX_NAME, MAX_PASSWORD,
};
use crate::site::{Answer, Visit};
use crate::states::State;

pub(in crate::site) fn home(visit: &Visit<'_>) -> Page {
    let body = html! {
        p { "An auction site to measure caches and load balancers with. Nothing here is really for sale." }
        p {
            "Anyone can " a href=(visit.path(State::Browse)) { "browse" } ". To bid, buy, sell or comment, "
            a href=(visit.path(State::Register)) { "register" } " first."
        }
    };
    Page::new("Welcome", body)
}

pub(in crate::site) fn browse(visit: &Visit<'_>) -> Page {
    let body = html! {
        p.links {
            a href=(visit.path(State::BrowseCategories)) { "By category" }
            a href=(visit.path(State::BrowseRegions)) { "By region" }
        }
    };
    Page::new("Browse", body)
}

fn text_field(label: &str, name: &str, kind: &str, max_characters: usize) -> Markup {
    html! { label { (label) input type=(kind) name=(name) maxlength=(max_characters) required; } }
}

pub(in crate::site) fn register(visit: &Visit<'_>) -> Page {
    let body = html! {
        form method="post" action=(visit.path(State::RegisterUser)) {
            (text_field("First name", "firstname", "text", MAX_NAME))
            (text_field("Last name", "lastname", "text", MAX_NAME))
            (text_field("Nickname", "nickname", "text", MAX_NAME))
            (text_field("Email", "email", "text", MAX_EMAIL))
            (text_field("Password", "password", "password", MAX_PASSWORD))
            label { "Region" select name="region" { @for region in REGIONS { option { (region) } } } }
            button { "Register" }
        }
    };
    Page::new("Register", body)
}

/// `query` goes into the form's URL, where the balancer can see it.
pub(in crate::site) fn log_in(visit: &Visit<'_>, title: &str, next: State, query: &str) -> Page {
    let body = html! {
        form method="post" action={ (visit.path(next)) (query) } {
            (text_field("Nickname", "nickname", "text", MAX_NAME))
            (text_field("Password", "password", "password", MAX_PASSWORD))
            button { "Log in" }
        }
        p { "No account yet? " a href=(visit.path(State::Register)) { "Register." } }
    };
    Page::new(title, body)
}

pub(in crate::site) fn log_in_for_item(visit: &Visit<'_>, title: &str, next: State) -> Answer {
    let recipient = if next == State::PutComment {
        format!("to={}&", visit.fields.id("to")?)
    } else {
        String::new()
    };
    Ok(log_in(
        visit,
        title,
        next,
        &format!("?{recipient}itemId={}", visit.fields.id("itemId")?),
    ))
}

pub(in crate::site) fn sell_item(visit: &Visit<'_>) -> Answer {
    let price = |label: &str, name: &str, is_required: bool| {
        html! { label { (label) input type="number" name=(name) min="0" step="0.01" required[is_required]; } }
    };
    let body = html! {
        form method="post" action=(visit.path(State::RegisterItem)) {
            (hidden("userId", visit.fields.id("user")?))
            (hidden("categoryId", visit.fields.id("category")?))
            (text_field("Name", "name", "text", MAX_ITEM_NAME))
            label { "Description" textarea name="description" rows="6" maxlength=(MAX_DESCRIPTION) {} }
            (price("Starting price", "initialPrice", true))
            (price("Reserve price, if any", "reservePrice", false))
            (price("Buy-now price, if any", "buyNow", false))
            label { "Days" input type="number" name="duration" min="1" max=(MAX_DAYS) value="7" required; }
            label { "Quantity" input type="number" name="quantity" min="1" value="1" required; }
            button { "Start the auction" }
        }
    };
    Ok(Page::new("Sell an item", body))
}
