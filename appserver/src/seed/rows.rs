//! The rows, in COPY's text format. Each auction has a random stream of its own, so any table can
//! be written in one pass with nothing held in memory.

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use time::{Duration, OffsetDateTime, Time};

use super::scale::Sizes;
use super::{CATEGORIES, RATINGS, REGIONS, words};
use crate::password::hash_at_minimal_cost;

const DAY: i64 = 86_400;
/// The stock proportions of RUBiS.
const MAX_BIDS: u32 = 20;
pub const MAX_QUANTITY: u32 = 10;
pub const SINGLE_ITEMS: f64 = 0.8;
pub const WITH_RESERVE: f64 = 0.4;
pub const WITH_BUY_NOW: f64 = 0.1;

pub(super) type Rows<'a> = Box<dyn Iterator<Item = Result<String>> + Send + 'a>;

pub(super) struct Generator {
    sizes: Sizes,
    seed: u64,
    /// The start of the day in UTC. Every date is counted from it.
    today: OffsetDateTime,
}

struct Auction {
    id: u32,
    name: String,
    description_length: usize,
    /// Initial, reserve and buy-now.
    prices: [u32; 3],
    quantity: u32,
    /// In seconds from today.
    start: i64,
    end: i64,
    seller: u32,
    category: usize,
    bids: Vec<Bid>,
    commenter: u32,
    rating: i32,
    comment_length: usize,
}

struct Bid {
    user: u32,
    quantity: u32,
    amount: u32,
    ceiling: u32,
}

impl Generator {
    pub(super) fn new(sizes: Sizes, seed: u64) -> Self {
        Self {
            sizes,
            seed,
            today: OffsetDateTime::now_utc().replace_time(Time::MIDNIGHT),
        }
    }

    /// Each table's columns and rows, in an order that foreign keys allow.
    pub(super) fn tables(&self) -> [(&'static str, Rows<'_>); 7] {
        let names = |names: Vec<&'static str>| -> Rows<'_> {
            Box::new(names.into_iter().map(|name| Ok(format!("{name}\n"))))
        };
        let (old, all) = (self.sizes.old_items, self.sizes.items());
        let each = |ids, row: fn(&Self, &Auction) -> String| -> Rows<'_> {
            Box::new(
                std::ops::RangeInclusive::into_iter(ids)
                    .map(move |id| Ok(row(self, &self.auction(id)))),
            )
        };
        [
            (
                "categories (name)",
                names(CATEGORIES.map(|(name, _)| name).into()),
            ),
            ("regions (name)", names(REGIONS.into())),
            (
                "users (firstname, lastname, nickname, password, email, rating, creation_date, region)",
                self.users(),
            ),
            ("old_items", each(1..=old, Self::item_row)),
            ("items", each(old + 1..=all, Self::item_row)),
            (
                "bids (user_id, item_id, qty, bid, max_bid, date)",
                each(1..=all, Self::bid_rows),
            ),
            (
                "comments (from_user_id, to_user_id, item_id, rating, date, comment)",
                each(1..=all, Self::comment_row),
            ),
        ]
    }

    fn rng(&self, stream: u64, id: u32) -> Pcg32 {
        Pcg32::seed_from_u64(
            self.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ (stream << 32 | u64::from(id)),
        )
    }

    fn date(&self, seconds: i64) -> String {
        let date = self.today + Duration::seconds(seconds);
        format!("{} {}+00", date.date(), date.time())
    }

    fn users(&self) -> Rows<'_> {
        let mut ratings = vec![0; self.sizes.users as usize];
        for auction in (1..=self.sizes.items()).map(|id| self.auction(id)) {
            ratings[auction.seller as usize - 1] += auction.rating;
        }
        Box::new(ratings.into_iter().zip(1u32..).map(|(rating, id)| {
            let mut rng = self.rng(1, id);
            let hash = hash_at_minimal_cost(&format!("password{id}"), &rng.random())?;
            let (since, region) =
                (self.date(-rng.random_range(15 * DAY..400 * DAY)), (id as usize - 1) % REGIONS.len() + 1);
            Ok(format!(
                "Great{id}\tUser{id}\tuser{id}\t{hash}\tuser{id}@example.com\t{rating}\t{since}\t{region}\n"
            ))
        }))
    }

    fn auction(&self, id: u32) -> Auction {
        let (rng, users) = (&mut self.rng(0, id), self.sizes.users);
        let seller = rng.random_range(1..=users);
        let someone_else =
            |rng: &mut Pcg32| (seller + rng.random_range(0..users.max(2) - 1)) % users + 1;
        let initial = rng.random_range(1..=5000);
        let reserve = if rng.random_bool(WITH_RESERVE) {
            initial + rng.random_range(0..1000)
        } else {
            0
        };
        let buy_now = if rng.random_bool(WITH_BUY_NOW) {
            initial + reserve + rng.random_range(0..1000)
        } else {
            0
        };
        let quantity = if rng.random_bool(SINGLE_ITEMS) {
            1
        } else {
            rng.random_range(1..=MAX_QUANTITY)
        };
        let (category, end) = match id.checked_sub(self.sizes.old_items + 1) {
            // Open for a day at least, whatever the time of day is now.
            Some(position) => (
                self.category_at(position),
                rng.random_range(2 * DAY..8 * DAY),
            ),
            None => (
                id as usize % CATEGORIES.len(),
                -rng.random_range(DAY..7 * DAY),
            ),
        };
        let mut amount = initial;
        let bids = (0..rng.random_range(0..MAX_BIDS)).map(|_| {
            let step = rng.random_range(1..=10);
            amount += step;
            Bid {
                user: someone_else(rng),
                quantity: rng.random_range(1..=quantity),
                amount,
                ceiling: amount + step,
            }
        });
        Auction {
            bids: bids.collect(),
            id,
            name: words::item_name(rng, id),
            description_length: rng.random_range(1..=self.sizes.max_description),
            prices: [initial, reserve, buy_now],
            quantity,
            start: end.min(0) - rng.random_range(DAY / 24..DAY),
            end,
            seller,
            category: category + 1,
            commenter: someone_else(rng),
            rating: RATINGS[rng.random_range(0..RATINGS.len())].0,
            comment_length: rng.random_range(1..=self.sizes.max_comment),
        }
    }

    /// Open auctions go round the categories, passing over those that are full.
    fn category_at(&self, position: u32) -> usize {
        let quotas = &self.sizes.open_by_category;
        let before_round = |round: u32| quotas.iter().map(|quota| round.min(*quota)).sum::<u32>();
        let (mut round, mut beyond) = (0, position + 1);
        while beyond - round > 1 {
            let middle = round.midpoint(beyond);
            *(if before_round(middle) <= position {
                &mut round
            } else {
                &mut beyond
            }) = middle;
        }
        let mut in_round = (0..quotas.len()).filter(|&category| quotas[category] > round);
        in_round
            .nth((position - before_round(round)) as usize)
            .unwrap_or(0)
    }

    fn item_row(&self, auction: &Auction) -> String {
        let Auction {
            id,
            name,
            prices: [initial, reserve, buy_now],
            quantity,
            seller,
            category,
            bids,
            ..
        } = auction;
        let (description, top) = (
            words::description(auction.description_length),
            bids.last().map_or(0, |bid| bid.amount),
        );
        let (count, start, end) = (bids.len(), self.date(auction.start), self.date(auction.end));
        format!(
            "{id}\t{name}\t{description}\t{initial}\t{quantity}\t{reserve}\t{buy_now}\t{count}\t{top}\t{start}\t{end}\t{seller}\t{category}\n"
        )
    }

    fn bid_rows(&self, auction: &Auction) -> String {
        let row = |(
            Bid {
                user,
                quantity,
                amount,
                ceiling,
            },
            minute,
        ): (&Bid, i64)| {
            format!(
                "{user}\t{}\t{quantity}\t{amount}\t{ceiling}\t{}\n",
                auction.id,
                self.date(auction.start + 60 * minute)
            )
        };
        auction.bids.iter().zip(1..).map(row).collect()
    }

    fn comment_row(&self, auction: &Auction) -> String {
        let Auction {
            id,
            seller,
            commenter,
            rating,
            ..
        } = auction;
        let (date, text) = (
            self.date(auction.start + 1800),
            words::comment(auction.comment_length),
        );
        format!("{commenter}\t{seller}\t{id}\t{rating}\t{date}\t{text}\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::seed::Scale;

    #[test]
    fn thesis_scale_has_the_proportions_of_rubis() {
        let generator = Generator::new(Scale::Thesis.sizes(), 1);
        let open: Vec<_> = (1..=generator.sizes.items())
            .map(|id| generator.auction(id))
            .filter(|auction| auction.end > 0)
            .collect();
        assert_eq!(open.len(), 32_667);
        for (position, (_, expected)) in CATEGORIES.iter().enumerate() {
            assert_eq!(
                open.iter()
                    .filter(|auction| auction.category == position + 1)
                    .count(),
                *expected as usize
            );
        }
        let mean =
            |figure: fn(&Auction) -> f64| open.iter().map(figure).sum::<f64>() / open.len() as f64;
        assert!((mean(|auction| auction.bids.len() as f64) - 9.5).abs() < 0.1);
        assert!((mean(|auction| f64::from(auction.prices[1] > 0)) - 0.4).abs() < 0.01);
        assert!((mean(|auction| f64::from(auction.prices[2] > 0)) - 0.1).abs() < 0.01);
        assert!(
            open.iter()
                .all(|auction| auction.bids.iter().all(|bid| bid.user != auction.seller))
        );
    }

    #[test]
    fn the_seed_alone_decides_the_data() {
        let today = OffsetDateTime::UNIX_EPOCH;
        let rows = |seed| {
            let generator = Generator {
                today,
                ..Generator::new(Scale::Tiny.sizes(), seed)
            };
            generator
                .tables()
                .into_iter()
                .flat_map(|(_, rows)| rows.map(Result::unwrap))
                .collect::<String>()
        };
        assert!(rows(1) == rows(1) && rows(1) != rows(2));
    }
}
