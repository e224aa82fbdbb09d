//! The pages that lead to a listing: from the home page to the lists of categories and regions.

use maud::{Markup, html};

use crate::rivals::Key;
use crate::site::markup::Text;
use crate::site::page::Page;
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;
use crate::site::{login, lookup};
use crate::states::State;

pub(in crate::site) fn home(visit: &Visit<'_>) -> Page {
    let logs_out = !visit.is_classic() && visit.is_post && visit.fields.contains("logout");
    let body = html! {
        @if logs_out {
            p { "You are logged out." }
        }
        p {
            "An auction site to measure caches and load balancers with. "
            "Nothing here is really for sale."
        }
        p {
            "Anyone can "
            a href=(visit.path(State::Browse)) { "browse" }
            ". To bid, buy, sell or comment, "
            a href=(visit.path(State::Register)) { "register" }
            " first."
        }
    };
    let mut page = Page::new("Welcome", body);
    if logs_out {
        page.cookie = Some(login::LOGGED_OUT);
    }
    page
}

pub(in crate::site) fn choices(visit: &Visit<'_>) -> Page {
    let body = html! {
        p.links {
            a href=(visit.path(State::BrowseCategories)) { "By category" }
            a href=(visit.path(State::BrowseRegions)) { "By region" }
        }
    };
    Page::new("Browse", body)
}

pub(in crate::site) async fn regions(visit: &Visit<'_>) -> Answer {
    let regions = visit.store.all_regions().await?;

    let path = visit.path(State::BrowseCategoriesInRegion);
    let body = html! {
        ul {
            @for region in &regions {
                li {
                    a href={ (path) "?region=" (url_encoded(&region.name)) } {
                        (Text(&region.name))
                    }
                }
            }
        }
    };
    Ok(Page::new("Regions", body))
}

fn url_encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// The list of categories. Three states share this URL, and their fields tell what the list is for:
/// to sell an item, to search one region, or to search everywhere.
pub(in crate::site) async fn categories(visit: &Visit<'_>) -> Answer {
    visit.store.expect(Key::AllCategories);
    if visit.fields.contains("nickname") {
        let seller = login::authenticate(visit).await?;
        let parameters = format!("user={seller}&");
        let links = category_links(visit, State::SellItemForm, &parameters).await?;
        let page = Page::new("Choose a category to sell in", links);
        return Ok(login::with_cookie(visit, seller, page));
    }

    if visit.fields.has_value("region") {
        let region = lookup::requested_region(visit).await?;
        let parameters = format!("region={}&", region.id);
        let links = category_links(visit, State::SearchItemsInRegion, &parameters).await?;
        return Ok(Page::new(&format!("Categories in {}", region.name), links));
    }

    let links = category_links(visit, State::SearchItemsInCategory, "").await?;
    Ok(Page::new("Categories", links))
}

/// For each category, a link to the page `next`. `parameters` stand before the category in the
/// link's query, so they must be empty or end in `&`.
async fn category_links(
    visit: &Visit<'_>,
    next: State,
    parameters: &str,
) -> Result<Markup, Problem> {
    let categories = visit.store.all_categories().await?;

    let path = visit.path(next);
    Ok(html! {
        ul {
            @for category in &categories {
                li {
                    a href={ (path) "?" (parameters) "category=" (category.id) } {
                        (Text(&category.name))
                    }
                }
            }
        }
    })
}
