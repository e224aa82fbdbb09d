//! Item pages that are reached from outside the site, as from a search engine or a mail.
//!
//! Such a link leads to an item that somebody came across a good while ago. So when a visitor's
//! request for an item is to become a deep link, that item is put aside, and one that was put aside
//! earlier is asked for in its place. Items thus keep their popularity. They lose only the listing
//! that was shown just before.

use rand::RngExt;
use rand_pcg::Pcg32;

/// An item waits for about this many of its visitor's deep links.
const WAITING_ITEMS: usize = 256;

#[derive(Default)]
pub(super) struct DeepLinks {
    waiting: Vec<i64>,
}

impl DeepLinks {
    /// Puts `item_id` aside, and returns the item to ask for.
    pub(super) fn exchange(&mut self, item_id: i64, rng: &mut Pcg32) -> i64 {
        self.waiting.push(item_id);
        let position = rng.random_range(0..self.waiting.len());
        if self.waiting.len() > WAITING_ITEMS {
            self.waiting.swap_remove(position)
        } else {
            self.waiting[position]
        }
    }
}
