//! A colour for each of some names. A policy has the same one in every table and chart of a page.

use maud::{Markup, html};
use plotters::style::RGBColor;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and a few more.
const COLOURS: [RGBColor; 10] = [
    RGBColor(0x99, 0x99, 0x99),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x33, 0x33, 0x33),
    RGBColor(0x88, 0x22, 0x55),
    RGBColor(0x99, 0x99, 0x33),
];

pub(super) struct Palette<'a> {
    /// A name's position here gives it its colour.
    pub(super) names: Vec<&'a str>,
}

impl Palette<'_> {
    pub(super) fn colour(&self, name: &str) -> RGBColor {
        let position = self.names.iter().position(|&known| known == name);
        COLOURS[position.unwrap_or(0) % COLOURS.len()]
    }

    /// The `name`, after a square of its colour.
    pub(super) fn label(&self, name: &str) -> Markup {
        let RGBColor(red, green, blue) = self.colour(name);
        let style = format!("background:#{red:02x}{green:02x}{blue:02x}");
        html! {
            span.key style=(style) {}
            (name)
        }
    }

    pub(super) fn legend(&self) -> Markup {
        html! {
            p.legend {
                @for name in &self.names {
                    span { (self.label(name)) }
                    " "
                }
            }
        }
    }
}
