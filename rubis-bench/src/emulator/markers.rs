//! Reads a page as the original client does: by plain substring search.

use std::str::FromStr;

use memchr::memmem;

/// What ends a number in a link or in a form's field.
const NUMBER_ENDS: &[u8] = b"\"?&>";

/// A piece of text to look for in a page.
pub(crate) struct Marker(pub(super) &'static str);

pub(crate) const ITEM: Marker = Marker("itemId=");
pub(crate) const USER: Marker = Marker("userId=");
/// In the links to the previous and the next page of a list.
pub(crate) const PAGE: Marker = Marker("&page=");
pub(crate) const MAX_QUANTITY: Marker = Marker("name=maxQty value=");
pub(crate) const MIN_BID: Marker = Marker("name=minBid value=");
/// The user whom a comment is about, in a link.
pub(crate) const RECIPIENT: Marker = Marker("to=");
/// The same user, in the form for the comment.
pub(crate) const RECIPIENT_FIELD: Marker = Marker("name=to value=");
pub(crate) const IMAGE: Marker = Marker("<IMG SRC=\"");
pub(crate) const ERROR: Marker = Marker("ERROR");
/// A search found nothing.
pub(crate) const SORRY: Marker = Marker("Sorry");
/// Our site declined a write by the auction's rules.
pub(crate) const REFUSAL: Marker = Marker("class=\"refusal\"");

impl Marker {
    pub(crate) fn is_in(&self, page: &[u8]) -> bool {
        memmem::find(page, self.0.as_bytes()).is_some()
    }

    /// The rest of the page after the first occurrence.
    pub(super) fn after<'a>(&self, page: &'a [u8]) -> Option<&'a [u8]> {
        let start = memmem::find(page, self.0.as_bytes())?;
        Some(&page[start + self.0.len()..])
    }

    /// The text after each occurrence, up to the first byte that is in `ends`.
    pub(super) fn texts<'a>(
        &'a self,
        page: &'a [u8],
        ends: &'a [u8],
    ) -> impl Iterator<Item = &'a str> {
        memmem::find_iter(page, self.0).filter_map(move |start| {
            let rest = &page[start + self.0.len()..];
            let text = rest.split(|byte| ends.contains(byte)).next()?;
            str::from_utf8(text).ok()
        })
    }

    /// The number after each occurrence. Text that is no number is passed over, although it would
    /// end the original client's thread.
    pub(super) fn numbers<'a, N: FromStr>(&'a self, page: &'a [u8]) -> impl Iterator<Item = N> {
        self.texts(page, NUMBER_ENDS)
            .filter_map(|text| text.parse().ok())
    }

    pub(crate) fn first_number<N: FromStr>(&self, page: &[u8]) -> Option<N> {
        self.numbers(page).next()
    }
}
