//! What all pages share.
//!
//! RUBiS clients search a page for plain strings: `itemId=`, `userId=`, `to=`, `&page=`,
//! `name=maxQty value=`, `ERROR` and `Sorry`. Each must stand exactly where it means something.

use std::fmt::Write;

use axum::http::HeaderValue;
use maud::{DOCTYPE, Markup, PreEscaped, Render, html};
use time::OffsetDateTime;

use crate::entities::User;
use crate::states::{Flavour, State};

pub(super) struct Page {
    title: Markup,
    body: Markup,
    pub(super) cookie: Option<HeaderValue>,
}

impl Page {
    pub(super) fn new(title: &str, body: Markup) -> Self {
        Self {
            title: Text(title).render(),
            body,
            cookie: None,
        }
    }

    pub(super) fn render(self, flavour: Flavour) -> String {
        let menu = [
            ("RUBiS", State::Home),
            ("Browse", State::Browse),
            ("Sell", State::Sell),
            ("Register", State::Register),
            ("About me", State::AboutMeAuth),
        ];
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · RUBiS" }
                    link rel="stylesheet" href="/style.css";
                }
                body {
                    nav { @for (label, state) in menu { a href=(Path(flavour, state)) { (label) } } }
                    main { h1 { (self.title) } (self.body) }
                    footer { "After RUBiS, by E. Cecchet and J. Marguerite, Rice University." }
                }
            }
        };
        page.into_string()
    }
}

/// A user's text: escaped, and spelt so that a RUBiS client cannot take it for a marker.
pub(super) struct Text<'a>(pub(super) &'a str);

impl Render for Text<'_> {
    fn render_to(&self, page: &mut String) {
        // Without a branch for each byte, this check is vectorised. Nearly all text passes it.
        let is_suspect = |byte: u8| matches!(byte, b'<' | b'>' | b'&' | b'"' | b'=' | b'E' | b'S');
        if !self
            .0
            .bytes()
            .fold(false, |found, byte| found | is_suspect(byte))
        {
            return page.push_str(self.0);
        }
        let is_special = |(at, byte): &(usize, u8)| match byte {
            b'E' => self.0[*at..].starts_with("ERROR"),
            b'S' => self.0[*at..].starts_with("Sorry"),
            _ => matches!(byte, b'<' | b'>' | b'&' | b'"' | b'='),
        };
        let mut done = 0;
        for (at, byte) in self.0.bytes().enumerate().filter(is_special) {
            page.push_str(&self.0[done..at]);
            match byte {
                b'<' => page.push_str("&lt;"),
                b'>' => page.push_str("&gt;"),
                b'&' => page.push_str("&amp;"),
                b'"' => page.push_str("&quot;"),
                _ => _ = write!(page, "&#{byte};"),
            }
            done = at + 1;
        }
        page.push_str(&self.0[done..]);
    }
}

pub(super) struct Path(pub(super) Flavour, pub(super) State);

impl Render for Path {
    fn render_to(&self, page: &mut String) {
        page.extend(self.0.path(self.1));
    }
}

pub(super) struct Date(pub(super) OffsetDateTime);

impl Render for Date {
    fn render_to(&self, page: &mut String) {
        let ((year, month, day), (hour, minute, _)) = (self.0.to_calendar_date(), self.0.to_hms());
        year.render_to(page);
        for (separator, number) in [('-', month.into()), ('-', day), (' ', hour), (':', minute)] {
            page.extend([
                separator,
                char::from(b'0' + number / 10),
                char::from(b'0' + number % 10),
            ]);
        }
        page.push_str(" UTC");
    }
}

/// A link to a page about one item.
pub(super) struct ItemLink<'a>(
    pub(super) Flavour,
    pub(super) State,
    pub(super) i32,
    pub(super) &'a str,
);

impl Render for ItemLink<'_> {
    fn render_to(&self, page: &mut String) {
        page.push_str("<a href=\"");
        Path(self.0, self.1).render_to(page);
        page.push_str("?itemId=");
        self.2.render_to(page);
        page.push_str("\">");
        Text(self.3).render_to(page);
        page.push_str("</a>");
    }
}

pub(super) fn user_link(flavour: Flavour, user: Option<&User>) -> Markup {
    html! {
        @if let Some(user) = user { a href={ (Path(flavour, State::ViewUserInfo)) "?userId=" (user.id) } { (Text(&user.nickname)) } }
        @else { "a former user" }
    }
}

/// A hidden field, unquoted as the Java client needs it.
pub(super) fn hidden(name: &'static str, number: impl std::fmt::Display) -> Markup {
    PreEscaped(format!("<input type=hidden name={name} value={number}>"))
}

pub(super) fn table(headings: &[&str], rows: Markup) -> Markup {
    html! {
        @if rows.0.is_empty() { p { "None." } }
        @else { table { thead { tr { @for heading in headings { th { (heading) } } } } tbody { (rows) } } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn users_text_holds_neither_markup_nor_markers() {
        let text = Text("<b>Sorry, \"ERROR\" & itemId=7 日本 Sue").render().0;
        assert_eq!(
            text,
            "&lt;b&gt;&#83;orry, &quot;&#69;RROR&quot; &amp; itemId&#61;7 日本 Sue"
        );
    }
}
