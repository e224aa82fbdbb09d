//! Encodes the fields of a request, for its query or its body.

use std::fmt::{Display, Write};

/// Fields as `name=value&name=value`.
#[derive(Default)]
pub(super) struct Fields(String);

impl Fields {
    pub(super) fn new() -> Self {
        Self::default()
    }

    /// Adds a value that needs no escaping, such as a number.
    pub(super) fn plain(mut self, name: &str, value: impl Display) -> Self {
        if !self.0.is_empty() {
            self.0.push('&');
        }
        // Writing to a string cannot fail.
        _ = write!(self.0, "{name}={value}");
        self
    }

    /// Adds any text, escaped.
    pub(super) fn text(self, name: &str, text: &str) -> Self {
        let Self(mut encoded) = self.plain(name, "");
        encoded.extend(form_urlencoded::byte_serialize(text.as_bytes()));
        Self(encoded)
    }

    /// Adds a price, rounded to cents. A whole price ends in `.0`, as Java prints a float.
    pub(super) fn price(self, name: &str, price: f64) -> Self {
        let rounded = (price * 100.0).round() / 100.0;
        self.plain(name, format_args!("{rounded:?}"))
    }

    pub(super) fn into_string(self) -> String {
        self.0
    }
}
