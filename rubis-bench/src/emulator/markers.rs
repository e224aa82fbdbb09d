//! Reads a page as the original client does: by plain substring search.

use std::str::FromStr;
use std::sync::LazyLock;

use memchr::memmem::Finder;

/// What ends a number in a link or in a form's field.
const NUMBER_ENDS: &[u8] = b"\"?&>";

/// A piece of text to look for in a page.
pub(crate) struct Marker(LazyLock<Finder<'static>>);

macro_rules! markers {
    ($($(#[$doc:meta])* $name:ident = $text:literal;)*) => {
        $(
            $(#[$doc])*
            pub(crate) static $name: Marker = Marker(LazyLock::new(|| Finder::new($text)));
        )*
    };
}

markers! {
    ITEM = "itemId=";
    USER = "userId=";
    /// In the links to the previous and the next page of a list.
    PAGE = "&page=";
    MAX_QUANTITY = "name=maxQty value=";
    MIN_BID = "name=minBid value=";
    /// The user whom a comment is about, in a link.
    RECIPIENT = "to=";
    /// The same user, in the form for the comment.
    RECIPIENT_FIELD = "name=to value=";
    IMAGE = "<IMG SRC=\"";
    ERROR = "ERROR";
    /// A search found nothing.
    SORRY = "Sorry";
    /// Our site declined a write by the auction's rules.
    REFUSAL = "class=\"refusal\"";
}

impl Marker {
    pub(crate) fn is_in(&self, page: &[u8]) -> bool {
        self.0.find(page).is_some()
    }

    /// The text after each occurrence, up to the first byte that is in `ends`.
    pub(super) fn texts<'a>(
        &'a self,
        page: &'a [u8],
        ends: &'a [u8],
    ) -> impl Iterator<Item = &'a str> {
        self.0.find_iter(page).filter_map(move |start| {
            let rest = &page[start + self.0.needle().len()..];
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
