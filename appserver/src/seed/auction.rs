//! Draws one auction, with its bids and its comment, in the proportions of the stock RUBiS data.
//!
//! The order of the draws decides what data a seed gives. Reordering them changes every database.

use rand::RngExt;
use rand_pcg::Pcg32;

use super::lists::{CATEGORIES, RATINGS};
use super::random::{Subject, rng_for};
use super::scale::Sizes;
use super::words;

// Times are in seconds.
pub(super) const MINUTE: i64 = 60;
const HOUR: i64 = 60 * MINUTE;
pub(super) const DAY: i64 = 24 * HOUR;

/// The most units that one auction offers.
pub const MAX_QUANTITY: u32 = 10;
/// The share of auctions that offer one unit without drawing a quantity.
pub const SINGLE_ITEMS: f64 = 0.8;
/// The share of auctions that have a reserve price.
pub const WITH_RESERVE: f64 = 0.4;
/// The share of auctions that have a buy-now price.
pub const WITH_BUY_NOW: f64 = 0.1;

/// An auction has fewer bids than this, which makes 9.5 on average.
const BID_COUNT_LIMIT: u32 = 20;
/// The most dollars that a bid adds to the one before.
const MAX_BID_STEP: u32 = 10;
const MAX_INITIAL_PRICE: u32 = 5000;
/// A reserve or buy-now price is the sum of the lower prices, plus fewer dollars than this.
const PREMIUM_LIMIT: u32 = 1000;

pub(super) struct Auction {
    pub(super) id: u32,
    pub(super) name: String,
    pub(super) description_length: usize,
    pub(super) prices: Prices,
    pub(super) quantity: u32,
    /// In seconds from the start of today, as `end` is.
    pub(super) start: i64,
    pub(super) end: i64,
    pub(super) seller: u32,
    /// The category's id, which counts from 1.
    pub(super) category: usize,
    /// From the first and lowest to the last and highest.
    pub(super) bids: Vec<Bid>,
    pub(super) comment: Comment,
}

/// In dollars. A reserve or buy-now price of 0 means that there is none.
pub(super) struct Prices {
    pub(super) initial: u32,
    pub(super) reserve: u32,
    pub(super) buy_now: u32,
}

pub(super) struct Bid {
    pub(super) bidder: u32,
    pub(super) quantity: u32,
    pub(super) amount: u32,
    /// The most that the bidder would pay.
    pub(super) max_amount: u32,
}

/// A comment on the auction's seller.
pub(super) struct Comment {
    pub(super) author: u32,
    pub(super) rating: i32,
    pub(super) length: usize,
}

impl Auction {
    /// The same arguments always give the same auction.
    pub(super) fn draw(sizes: &Sizes, seed: u64, id: u32) -> Self {
        let rng = &mut rng_for(seed, Subject::Auction, id);
        let is_open = id > sizes.old_items;

        let seller = rng.random_range(1..=sizes.users);
        let prices = draw_prices(rng);
        let quantity = draw_quantity(rng);
        let end = if is_open {
            // Two days from the start of today leaves at least one day, whatever the time is now.
            rng.random_range(2 * DAY..8 * DAY)
        } else {
            -rng.random_range(DAY..7 * DAY)
        };
        let bids = draw_bids(rng, sizes, seller, prices.initial, quantity);
        let name = words::item_name(rng, id);
        let description_length = rng.random_range(1..=sizes.max_description);
        // It starts before it ends and before today, with an hour to spare for its bids.
        let start = end.min(0) - rng.random_range(HOUR..DAY);
        let comment = draw_comment(rng, sizes, seller);

        let category_index = if is_open {
            let position = id - sizes.old_items - 1;
            open_category_index(&sizes.open_by_category, position)
        } else {
            id as usize % CATEGORIES.len()
        };

        Self {
            id,
            name,
            description_length,
            prices,
            quantity,
            start,
            end,
            seller,
            category: category_index + 1,
            bids,
            comment,
        }
    }
}

fn draw_prices(rng: &mut Pcg32) -> Prices {
    let initial = rng.random_range(1..=MAX_INITIAL_PRICE);
    let reserve = if rng.random_bool(WITH_RESERVE) {
        initial + rng.random_range(0..PREMIUM_LIMIT)
    } else {
        0
    };
    let buy_now = if rng.random_bool(WITH_BUY_NOW) {
        initial + reserve + rng.random_range(0..PREMIUM_LIMIT)
    } else {
        0
    };
    Prices {
        initial,
        reserve,
        buy_now,
    }
}

fn draw_quantity(rng: &mut Pcg32) -> u32 {
    if rng.random_bool(SINGLE_ITEMS) {
        1
    } else {
        rng.random_range(1..=MAX_QUANTITY)
    }
}

fn draw_bids(
    rng: &mut Pcg32,
    sizes: &Sizes,
    seller: u32,
    initial_price: u32,
    units_offered: u32,
) -> Vec<Bid> {
    let count = rng.random_range(0..BID_COUNT_LIMIT);
    let mut bids = Vec::with_capacity(count as usize);
    let mut amount = initial_price;
    for _ in 0..count {
        let step = rng.random_range(1..=MAX_BID_STEP);
        let bidder = draw_other_user(rng, sizes, seller);
        let quantity = rng.random_range(1..=units_offered);
        amount += step;
        bids.push(Bid {
            bidder,
            quantity,
            amount,
            max_amount: amount + step,
        });
    }
    bids
}

fn draw_comment(rng: &mut Pcg32, sizes: &Sizes, seller: u32) -> Comment {
    let author = draw_other_user(rng, sizes, seller);
    let (rating, _) = RATINGS[rng.random_range(0..RATINGS.len())];
    let length = rng.random_range(1..=sizes.max_comment);
    Comment {
        author,
        rating,
        length,
    }
}

/// Any user but the seller. It counts on from the user after the seller, wraps around at the last
/// id, and never gets far enough to reach the seller again.
fn draw_other_user(rng: &mut Pcg32, sizes: &Sizes, seller: u32) -> u32 {
    let other_users = sizes.users.max(2) - 1;
    let skipped = rng.random_range(0..other_users);
    (seller + skipped) % sizes.users + 1
}

/// The index of the category that gets the open auction at `position`, which counts from 0.
///
/// Open auctions are dealt to the categories in rounds. In each round, every category that is still
/// below its quota gets one. So each category ends up with exactly its quota, and the category of
/// one auction can be computed without dealing out those before it.
fn open_category_index(quotas: &[u32], position: u32) -> usize {
    let round = round_of(quotas, position);
    let position_in_round = position - dealt_before(quotas, round);
    (0..quotas.len())
        .filter(|&index| quotas[index] > round)
        .nth(position_in_round as usize)
        .unwrap_or(0)
}

/// Finds by binary search the last round that begins at or before `position`. Every round deals at
/// least one auction, so round `position + 1` begins too late.
fn round_of(quotas: &[u32], position: u32) -> u32 {
    let mut early_enough = 0;
    let mut too_late = position + 1;
    while too_late - early_enough > 1 {
        let middle = u32::midpoint(early_enough, too_late);
        if dealt_before(quotas, middle) <= position {
            early_enough = middle;
        } else {
            too_late = middle;
        }
    }
    early_enough
}

/// How many auctions the rounds before `round` deal in all.
fn dealt_before(quotas: &[u32], round: u32) -> u32 {
    quotas.iter().map(|&quota| quota.min(round)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::seed::scale::Scale;

    fn mean(auctions: &[Auction], figure: fn(&Auction) -> f64) -> f64 {
        auctions.iter().map(figure).sum::<f64>() / auctions.len() as f64
    }

    #[test]
    fn thesis_scale_has_the_proportions_of_rubis() {
        let sizes = Scale::Thesis.sizes();
        let seed = 1;

        let open: Vec<_> = (1..=sizes.items())
            .map(|id| Auction::draw(&sizes, seed, id))
            .filter(|auction| auction.end > 0)
            .collect();

        assert_eq!(open.len(), 32_667);
        for (category, (name, quota)) in (1..).zip(CATEGORIES) {
            let in_category = open.iter().filter(|auction| auction.category == category);
            assert_eq!(in_category.count(), quota as usize, "{name}");
        }

        let bids_each = mean(&open, |auction| auction.bids.len() as f64);
        let with_reserve = mean(&open, |auction| f64::from(auction.prices.reserve > 0));
        let with_buy_now = mean(&open, |auction| f64::from(auction.prices.buy_now > 0));
        assert!((bids_each - 9.5).abs() < 0.1, "{bids_each}");
        assert!((with_reserve - 0.4).abs() < 0.01, "{with_reserve}");
        assert!((with_buy_now - 0.1).abs() < 0.01, "{with_buy_now}");

        for auction in &open {
            for bid in &auction.bids {
                assert_ne!(bid.bidder, auction.seller, "auction {}", auction.id);
            }
        }
    }
}
