//! Reading a page as the original client does: by plain substring search.

use std::str::FromStr;
use std::sync::LazyLock;

use memchr::memmem::Finder;

pub(crate) struct Marker(LazyLock<Finder<'static>>);

macro_rules! markers {
    ($($name:ident = $text:literal;)*) => {
        $(pub(crate) static $name: Marker = Marker(LazyLock::new(|| Finder::new($text)));)*
    };
}

markers! {
    ITEM = "itemId=";
    USER = "userId=";
    PAGE = "&page=";
    MAX_QUANTITY = "name=maxQty value=";
    MIN_BID = "name=minBid value=";
    RECIPIENT = "to=";
    RECIPIENT_FIELD = "name=to value=";
    IMAGE = "<IMG SRC=\"";
    ERROR = "ERROR";
    SORRY = "Sorry";
    REFUSAL = "class=\"refusal\"";
}

impl Marker {
    pub(crate) fn is_in(&self, page: &[u8]) -> bool {
        self.0.find(page).is_some()
    }

    /// What follows each occurrence, up to the first of `ends`.
    pub(super) fn texts<'a>(
        &'a self,
        page: &'a [u8],
        ends: &'a [u8],
    ) -> impl Iterator<Item = &'a str> {
        self.0.find_iter(page).filter_map(move |at| {
            str::from_utf8(
                page[at + self.0.needle().len()..]
                    .split(|byte| ends.contains(byte))
                    .next()?,
            )
            .ok()
        })
    }

    /// Where the original's thread would die on text that is no number, this passes over it.
    pub(super) fn numbers<'a, N: FromStr>(&'a self, page: &'a [u8]) -> impl Iterator<Item = N> {
        self.texts(page, b"\"?&>")
            .filter_map(|text| text.parse().ok())
    }

    pub(crate) fn first<N: FromStr>(&self, page: &[u8]) -> Option<N> {
        self.numbers(page).next()
    }
}
