//! A colour for each of some names. Policies, tiers and classes each have colours of their own, so a
//! colour means one thing on the whole page.

use maud::{Markup, html};
use plotters::style::{Color, HSLColor, RGBColor};

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and a few more.
pub(super) const POLICIES: [u32; 10] = [
    0xe69f00, 0x56b4e9, 0x009e73, 0x0072b2, 0xd55e00, 0xcc79a7, 0x882255, 0x999933, 0x332288,
    0xf0e442,
];
/// Greys, of which neighbours differ most.
pub(super) const TIERS: [u32; 6] = [0xdddddd, 0x777777, 0xb4b4b4, 0x4c4c4c, 0x111111, 0x969696];
pub(super) const CLASSES: [u32; 7] = [
    0xfbb4ae, 0xb3cde3, 0xccebc5, 0xdecbe4, 0xfed9a6, 0xa6e6e0, 0xe5d8bd,
];

pub(super) struct Palette<'a> {
    /// A name's position here gives it its colour.
    pub(super) names: Vec<&'a str>,
    colours: &'static [u32],
}

impl<'a> Palette<'a> {
    pub(super) fn new(names: Vec<&'a str>, colours: &'static [u32]) -> Self {
        Self { names, colours }
    }

    pub(super) fn colour(&self, name: &str) -> RGBColor {
        /// Steps of this part of a turn never come back to the same hue.
        const GOLDEN_TURN: f64 = 0.381_966;

        let position = self.names.iter().position(|&known| known == name);
        let position = position.unwrap_or(0);
        let [_, red, green, blue] = match self.colours.get(position) {
            Some(listed) => listed.to_be_bytes(),
            None => {
                let hue = (position as f64 * GOLDEN_TURN).fract();
                let (red, green, blue) = HSLColor(hue, 0.6, 0.35).rgb();
                [0, red, green, blue]
            }
        };
        RGBColor(red, green, blue)
    }

    /// The `name`, after a square of its colour if it has one.
    pub(super) fn label(&self, name: &str) -> Markup {
        let RGBColor(red, green, blue) = self.colour(name);
        html! {
            @if self.names.contains(&name) {
                span.key style=(format!("background:#{red:02x}{green:02x}{blue:02x}")) {}
            }
            (name)
        }
    }

    pub(super) fn legend(&self, names: &[&str]) -> Markup {
        html! {
            p.legend { @for name in names { span { (self.label(name)) } " " } }
        }
    }
}
