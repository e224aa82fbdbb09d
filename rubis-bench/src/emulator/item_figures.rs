//! The figures of an item that writes only ever raise, and where our site's pages show them.
//!
//! Another implementation's pages have other markup. They give no figures, and so are not judged.

use std::sync::LazyLock;

use calb_appserver::states::State;
use memchr::memmem::Finder;

use super::markers::{self, Marker};

const BIDS: Marker = Marker("<dt>Bids</dt><dd>");
const QUANTITY: Marker = Marker("<dt>Quantity</dt><dd>");
const BID_HISTORY: Marker = Marker("<h1>Bids for ");
const BID_PLACED: Marker = Marker("<h1>Your bid is placed</h1>");
const PURCHASE_MADE: Marker = Marker("<h1>Your purchase is made</h1>");
const QUANTITY_FIELD: Marker = Marker("&qty=");

/// Each row of a listing has one, and so has each row of a bid history. Listings are the largest
/// pages and the most frequent, so the search is prepared once.
static PRICE_CELL: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("</td><td>$"));

/// A figure of the item with this id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Figure {
    Bids(i64),
    /// The quantity that is left, negated, so that a purchase raises it.
    Sales(i64),
}

/// Adds to `figures` those that `page` shows, each with its value. The page answers a request for
/// `state` with these `fields`.
pub(super) fn shown(state: State, fields: &str, page: &[u8], figures: &mut Vec<(Figure, i64)>) {
    match (state, item_in(fields)) {
        (State::SearchItemsInCategory | State::SearchItemsInRegion, _) => {
            let rows = PRICE_CELL.find_iter(page);
            figures.extend(rows.filter_map(|start| listed_bids(&page[start..])));
        }
        (State::ViewItem | State::PutBid | State::BuyNow, Some(item)) => {
            let value = |marker: &Marker| leading_number(marker.after(page)?);
            figures.extend(value(&BIDS).map(|bids| (Figure::Bids(item), bids)));
            figures.extend(value(&QUANTITY).map(|left| (Figure::Sales(item), -left)));
        }
        (State::ViewBidHistory, Some(item)) if BID_HISTORY.is_in(page) => {
            let rows = PRICE_CELL.find_iter(page).count();
            figures.push((Figure::Bids(item), rows as i64));
        }
        _ => {}
    }
}

/// The figure that a request for `state` with these `fields` has raised, and by how much. None
/// unless its `page` says that the write was made.
pub(super) fn raised(state: State, fields: &str, page: &[u8]) -> Option<(Figure, i64)> {
    match state {
        State::StoreBid if BID_PLACED.is_in(page) => Some((Figure::Bids(item_in(fields)?), 1)),
        State::StoreBuyNow if PURCHASE_MADE.is_in(page) => {
            let quantity = QUANTITY_FIELD.first_number(fields.as_bytes())?;
            Some((Figure::Sales(item_in(fields)?), quantity))
        }
        _ => None,
    }
}

fn item_in(fields: &str) -> Option<i64> {
    markers::ITEM.first_number(fields.as_bytes())
}

/// Reads a listing's row from its price on: the bids, the end, and a link with the item's id.
fn listed_bids(row: &[u8]) -> Option<(Figure, i64)> {
    let price = after(b'$', row)?;
    let bids = after(b'<', price)?.strip_prefix(b"/td><td>")?;
    let item = after(b'?', bids)?.strip_prefix(b"itemId=")?;
    Some((Figure::Bids(leading_number(item)?), leading_number(bids)?))
}

fn after(byte: u8, text: &[u8]) -> Option<&[u8]> {
    Some(&text[memchr::memchr(byte, text)? + 1..])
}

fn leading_number(text: &[u8]) -> Option<i64> {
    let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    str::from_utf8(&text[..digits]).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown_by(state: State, page: &str) -> Vec<(Figure, i64)> {
        let mut figures = Vec::new();
        shown(state, "itemId=7", page.as_bytes(), &mut figures);
        figures
    }

    #[test]
    fn each_kind_of_page_gives_its_figures() {
        let row = |id: u32, bids: u32| {
            let link = format!("<a href=\"/x?itemId={id}\">Why?</a>");
            format!("<tr><td>{link}</td><td>$1.50</td><td>{bids}</td><td>May</td><td>{link}</td>")
        };
        let rows = row(3, 12) + &row(4, 0);
        let item = "<dt>Bids</dt><dd>5 (</dd><dt>Quantity</dt><dd>2</dd>";

        let listed = shown_by(State::SearchItemsInRegion, &rows);
        assert_eq!(listed, [(Figure::Bids(3), 12), (Figure::Bids(4), 0)]);
        let history = shown_by(State::ViewBidHistory, &format!("<h1>Bids for x{rows}"));
        assert_eq!(history, [(Figure::Bids(7), 2)]);
        let own = shown_by(State::ViewItem, item);
        assert_eq!(own, [(Figure::Bids(7), 5), (Figure::Sales(7), -2)]);
    }

    #[test]
    fn a_page_that_is_not_ours_gives_none() {
        for state in State::ALL {
            assert_eq!(shown_by(state, "<td>1</td><td>$"), []);
            assert_eq!(raised(state, "itemId=7&qty=1", b"Thank you"), None);
        }
    }
}
