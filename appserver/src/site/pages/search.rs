//! The open auctions of a category, everywhere or in one region.

use maud::{PreEscaped, html};

use crate::entities::{Category, Item, OPEN_IN_CATEGORY, OPEN_IN_REGION, Region};
use crate::site::layout::{Date, ItemLink, Page, table};
use crate::site::{Answer, Visit};
use crate::states::State;

const DEFAULT_PAGE_SIZE: i32 = 25;
const MAX_PAGE_SIZE: i32 = 500;

pub(in crate::site) async fn listing(visit: &Visit<'_>, state: State) -> Answer {
    let Visit {
        fields,
        session,
        flavour,
        ..
    } = visit;
    let category = fields.id("category")?;
    let region = (state == State::SearchItemsInRegion)
        .then(|| fields.id("region"))
        .transpose()?;
    let page = fields.number_or("page", 0..=1_000_000, 0)?;
    let size = fields.number_or("nbOfItems", 1..=MAX_PAGE_SIZE, DEFAULT_PAGE_SIZE)?;

    // One more than fits tells whether there is a next page.
    let (limit, offset) = (i64::from(size) + 1, i64::from(page) * i64::from(size));
    let mut ids = match region {
        Some(region) => {
            session
                .query_ids(&OPEN_IN_REGION, (category, region, limit, offset))
                .await?
        }
        None => {
            session
                .query_ids(&OPEN_IN_CATEGORY, (category, limit, offset))
                .await?
        }
    };
    // The original links onward from every page that is not empty.
    let has_next = ids.len() > if visit.is_classic { 0 } else { size as usize };
    ids.truncate(size as usize);
    let items = session.get_many::<Item>(&ids).await?;

    let mut title = session
        .get::<Category>(category)
        .await?
        .map_or("Items".to_owned(), |category| category.name.clone());
    if let Some(region) = region {
        title.extend(
            session
                .get::<Region>(region)
                .await?
                .iter()
                .flat_map(|region| [" in ", &region.name]),
        );
    }
    let page_link = |page: i32, label: &str| {
        html! {
            a href={
                (visit.path(state)) "?category=" (category) @if let Some(region) = region { "&region=" (region) }
                (PreEscaped("&page=")) (page) "&nbOfItems=" (size)
            } { (label) }
        }
    };
    let rows = html! {
        @for item in items.iter().flatten() {
            tr {
                td { (ItemLink(*flavour, State::ViewItem, item.id, &item.name)) }
                td { "$" (item.price()) }
                td { (item.nb_of_bids) }
                td { (Date(item.end_date)) }
                td { (ItemLink(*flavour, State::PutBidAuth, item.id, "Bid")) }
            }
        }
    };
    let body = html! {
        @if rows.0.is_empty() { p { "Sorry, no auction is open here." } }
        @else { (table(&["Item", "Price", "Bids", "Ends", ""], rows)) }
        p.links {
            @if page > 0 { (page_link(page - 1, "Previous page")) }
            @if has_next { (page_link(page + 1, "Next page")) }
        }
    };
    Ok(Page::new(&title, body))
}
