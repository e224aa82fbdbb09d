//! The lists of categories and regions.

use maud::{Markup, html};

use crate::entities::{ALL_CATEGORIES, ALL_REGIONS};
use crate::site::layout::{Page, Text};
use crate::site::problem::Problem;
use crate::site::{Answer, Visit};
use crate::states::State;

/// One URL for three states: to search everywhere, to search a region, or to sell.
pub(in crate::site) async fn categories(visit: &Visit<'_>) -> Answer {
    if visit.fields.is_named("nickname") {
        let user = visit.log_in().await?;
        let links = category_links(visit, State::SellItemForm, &format!("user={user}&")).await?;
        Ok(visit.logged_in(user, Page::new("Choose a category to sell in", links)))
    } else if visit.fields.optional("region").is_some() {
        let region = visit.region_by_name().await?;
        let links = category_links(
            visit,
            State::SearchItemsInRegion,
            &format!("region={}&", region.id),
        )
        .await?;
        Ok(Page::new(&format!("Categories in {}", region.name), links))
    } else {
        Ok(Page::new(
            "Categories",
            category_links(visit, State::SearchItemsInCategory, "").await?,
        ))
    }
}

async fn category_links(visit: &Visit<'_>, next: State, query: &str) -> Result<Markup, Problem> {
    let categories = visit.session.query(&ALL_CATEGORIES, ()).await?;
    Ok(html! {
        ul {
            @for category in &categories {
                li { a href={ (visit.path(next)) "?" (query) "category=" (category.id) } { (Text(&category.name)) } }
            }
        }
    })
}

pub(in crate::site) async fn regions(visit: &Visit<'_>) -> Answer {
    let regions = visit.session.query(&ALL_REGIONS, ()).await?;
    let body = html! {
        ul {
            @for region in &regions {
                @let name: String = form_urlencoded::byte_serialize(region.name.as_bytes()).collect();
                li { a href={ (visit.path(State::BrowseCategoriesInRegion)) "?region=" (name) } { (Text(&region.name)) } }
            }
        }
    };
    Ok(Page::new("Regions", body))
}
