//! The listing of a category's open auctions, everywhere or in one region.

use std::hint::black_box;
use std::sync::Arc;

use maud::{Markup, PreEscaped, Render, html};

use crate::entities::Item;
use crate::rivals::{Key, ListingKey};
use crate::site::markup::{Date, is_empty, table};
use crate::site::page::Page;
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;
use crate::states::State;

const DEFAULT_PAGE_SIZE: i32 = 25;
const MAX_PAGE_SIZE: i32 = 500;
/// Times the largest size of a page, this still fits an `i32`.
const MAX_PAGE_NUMBER: i32 = 1_000_000;

/// Listings are the largest pages and the most frequent, so each is built in one buffer. These say
/// how much room that gets for each row, and for the rest of the page.
const USUAL_ROW_BYTES: usize = 230;
const USUAL_FRAME_BYTES: usize = 1200;

/// What a request for a listing asks for.
struct Search {
    state: State,
    category: i32,
    /// The region where the sellers live, or `None` for all regions.
    region: Option<i32>,
    /// It counts from 0.
    page_number: i32,
    page_size: i32,
}

impl Search {
    fn from_fields(visit: &Visit<'_>, state: State) -> Result<Self, Problem> {
        let fields = &visit.fields;
        let category = fields.integer("category")?;
        let region = if state == State::SearchItemsInRegion {
            Some(fields.integer("region")?)
        } else {
            None
        };
        let page_number = fields.integer_or("page", 0..=MAX_PAGE_NUMBER, 0)?;
        let page_size = fields.integer_or("nbOfItems", 1..=MAX_PAGE_SIZE, DEFAULT_PAGE_SIZE)?;
        Ok(Self {
            state,
            category,
            region,
            page_number,
            page_size,
        })
    }
}

pub(in crate::site) async fn listing(visit: &Visit<'_>, state: State) -> Answer {
    let search = Search::from_fields(visit, state)?;
    visit.store.expect(Key::Category(search.category));
    if let Some(region) = search.region {
        visit.store.expect(Key::Region(region));
    }

    let mut ids = ids_with_one_extra(visit, &search).await?;
    let page_size = search.page_size as usize;
    let has_next_page = if visit.is_classic() {
        // The original links onward from every page that is not empty.
        !ids.is_empty()
    } else {
        ids.len() > page_size
    };
    ids.truncate(page_size);
    let items = visit.store.listed_items(&ids).await?;
    let title = title(visit, &search).await?;

    let rows = item_rows(visit, &items);
    let mut body = if is_empty(&rows) {
        // RUBiS clients recognise an empty listing by the word `Sorry`.
        html! { p { "Sorry, no auction is open here." } }
    } else {
        table(&["Item", "Price", "Bids", "Ends", ""], rows)
    };
    let links = html! {
        p.links {
            @if search.page_number > 0 {
                (page_link(visit, &search, search.page_number - 1, "Previous page"))
            }
            @if has_next_page {
                (page_link(visit, &search, search.page_number + 1, "Next page"))
            }
        }
    };
    links.render_to(&mut body.0);
    Ok(Page::new(&title, body))
}

/// The ids of the page's items. If there is a next page, the id of its first item follows them.
async fn ids_with_one_extra(visit: &Visit<'_>, search: &Search) -> Result<Vec<i32>, Problem> {
    let key = ListingKey {
        category: search.category,
        region: search.region,
        limit: search.page_size + 1,
        offset: search.page_number * search.page_size,
    };
    Ok(visit.store.listing(key).await?)
}

/// Names the category and the region, as far as they exist. An unknown one is no error: its listing
/// is just empty.
async fn title(visit: &Visit<'_>, search: &Search) -> Result<String, Problem> {
    let mut title = match visit.store.category(search.category).await? {
        Some(category) => category.name.clone(),
        None => "Items".to_owned(),
    };
    if let Some(id) = search.region
        && let Some(region) = visit.store.region(id).await?
    {
        title.push_str(" in ");
        title.push_str(&region.name);
    }
    Ok(title)
}

/// An item that was deleted after its id was listed is `None`, and gets no row.
fn item_rows(visit: &Visit<'_>, items: &[Option<Arc<Item>>]) -> Markup {
    // The items are all over the heap. Touching them in a loop of their own lets the processor wait
    // for all of them at once.
    for item in items.iter().flatten() {
        black_box((item.name.bytes().next(), item.price(), item.end_date));
    }

    let mut rows = String::with_capacity(items.len() * USUAL_ROW_BYTES + USUAL_FRAME_BYTES);
    for item in items.iter().flatten() {
        rows.push_str("<tr><td>");
        let name = visit.item_link(State::ViewItem, item.id, &item.name);
        name.render_to(&mut rows);
        rows.push_str("</td><td>$");
        item.price().render_to(&mut rows);
        rows.push_str("</td><td>");
        item.nb_of_bids.render_to(&mut rows);
        rows.push_str("</td><td>");
        Date(item.end_date).render_to(&mut rows);
        rows.push_str("</td><td>");
        let bid = visit.item_link(State::PutBidAuth, item.id, "Bid");
        bid.render_to(&mut rows);
        rows.push_str("</td></tr>");
    }
    PreEscaped(rows)
}

/// A link to another page of the same search.
fn page_link(visit: &Visit<'_>, search: &Search, page_number: i32, label: &str) -> Markup {
    html! {
        a href={
            (visit.path(search.state))
            "?category=" (search.category)
            @if let Some(region) = search.region {
                "&region=" (region)
            }
            // RUBiS clients search for `&page=`, and would not find `&amp;page=`.
            (PreEscaped("&page=")) (page_number)
            "&nbOfItems=" (search.page_size)
        } {
            (label)
        }
    }
}
