//! Writes the rows of every table in COPY's text format: a line for each row, with tabs between
//! the columns. Rows are made as they are asked for, so no table is ever in memory as a whole.

use std::ops::RangeInclusive;

use anyhow::Result;
use rand::RngExt;
use time::{Duration, OffsetDateTime, Time};

use super::auction::{Auction, Bid, Comment, DAY, MINUTE, Prices};
use super::lists::{CATEGORIES, REGIONS};
use super::random::{Subject, rng_for};
use super::scale::Sizes;
use super::words;
use crate::password::hash_at_minimal_cost;

/// Each string holds any number of whole lines.
type Rows<'a> = Box<dyn Iterator<Item = Result<String>> + Send + 'a>;

pub(super) struct Table<'a> {
    /// What follows the word COPY: the table's name, and its columns unless the rows have them all.
    pub(super) target: &'static str,
    pub(super) rows: Rows<'a>,
}

pub(super) struct Generator {
    sizes: Sizes,
    seed: u64,
    /// The start of the day in UTC. Every date is counted from it.
    today: OffsetDateTime,
}

impl Generator {
    pub(super) fn new(sizes: Sizes, seed: u64) -> Self {
        Self {
            sizes,
            seed,
            today: OffsetDateTime::now_utc().replace_time(Time::MIDNIGHT),
        }
    }

    /// The tables that get rows, in an order that their foreign keys allow.
    pub(super) fn tables(&self) -> [Table<'_>; 7] {
        let last_ended = self.sizes.old_items;
        let last = self.sizes.items();
        [
            Table {
                target: "categories (name)",
                rows: name_rows(CATEGORIES.map(|(name, _)| name).into()),
            },
            Table {
                target: "regions (name)",
                rows: name_rows(REGIONS.into()),
            },
            Table {
                target: "users (firstname, lastname, nickname, password, email, rating, \
                    creation_date, region)",
                rows: self.user_rows(),
            },
            Table {
                target: "old_items",
                rows: self.auction_rows(1..=last_ended, Self::item_row),
            },
            Table {
                target: "items",
                rows: self.auction_rows(last_ended + 1..=last, Self::item_row),
            },
            Table {
                target: "bids (user_id, item_id, qty, bid, max_bid, date)",
                rows: self.auction_rows(1..=last, Self::bid_rows),
            },
            Table {
                target: "comments (from_user_id, to_user_id, item_id, rating, date, comment)",
                rows: self.auction_rows(1..=last, Self::comment_row),
            },
        ]
    }

    fn user_rows(&self) -> Rows<'_> {
        let ids_and_ratings = (1..).zip(self.user_ratings());
        Box::new(ids_and_ratings.map(|(id, rating)| self.user_row(id, rating)))
    }

    /// The rating of each user, in the order of their ids. It is the sum of the ratings in the
    /// comments on that user's auctions.
    fn user_ratings(&self) -> Vec<i32> {
        let mut ratings = vec![0; self.sizes.users as usize];
        for id in 1..=self.sizes.items() {
            let auction = self.auction(id);
            ratings[auction.seller as usize - 1] += auction.comment.rating;
        }
        ratings
    }

    fn user_row(&self, id: u32, rating: i32) -> Result<String> {
        let mut rng = rng_for(self.seed, Subject::User, id);
        let salt = rng.random();
        let hash = hash_at_minimal_cost(&format!("password{id}"), &salt)?;
        // Every user registered before the earliest auction started.
        let created = self.date(-rng.random_range(15 * DAY..400 * DAY));
        let region = (id as usize - 1) % REGIONS.len() + 1;
        Ok(format!(
            "Great{id}\tUser{id}\tuser{id}\t{hash}\tuser{id}@example.com\t\
            {rating}\t{created}\t{region}\n"
        ))
    }

    /// The rows that `format` makes of each auction with one of these ids.
    fn auction_rows(
        &self,
        ids: RangeInclusive<u32>,
        format: fn(&Self, &Auction) -> String,
    ) -> Rows<'_> {
        Box::new(ids.map(move |id| Ok(format(self, &self.auction(id)))))
    }

    fn item_row(&self, auction: &Auction) -> String {
        let Auction {
            id,
            name,
            quantity,
            seller,
            category,
            ..
        } = auction;
        let Prices {
            initial,
            reserve,
            buy_now,
        } = auction.prices;
        let description = words::description(auction.description_length);
        let bid_count = auction.bids.len();
        let highest_bid = auction.bids.last().map_or(0, |bid| bid.amount);
        let start = self.date(auction.start);
        let end = self.date(auction.end);
        format!(
            "{id}\t{name}\t{description}\t{initial}\t{quantity}\t{reserve}\t{buy_now}\t\
            {bid_count}\t{highest_bid}\t{start}\t{end}\t{seller}\t{category}\n"
        )
    }

    /// The bids come a minute apart, from the auction's start on.
    fn bid_rows(&self, auction: &Auction) -> String {
        let item = auction.id;
        let mut rows = String::new();
        for (number, bid) in (1..).zip(&auction.bids) {
            let Bid {
                bidder,
                quantity,
                amount,
                max_amount,
            } = bid;
            let date = self.date(auction.start + number * MINUTE);
            rows += &format!("{bidder}\t{item}\t{quantity}\t{amount}\t{max_amount}\t{date}\n");
        }
        rows
    }

    fn comment_row(&self, auction: &Auction) -> String {
        let Auction { id, seller, .. } = auction;
        let Comment {
            author,
            rating,
            length,
        } = auction.comment;
        let date = self.date(auction.start + 30 * MINUTE);
        let text = words::comment(length);
        format!("{author}\t{seller}\t{id}\t{rating}\t{date}\t{text}\n")
    }

    fn auction(&self, id: u32) -> Auction {
        Auction::draw(&self.sizes, self.seed, id)
    }

    /// The `timestamptz` that lies `seconds` after the start of today.
    fn date(&self, seconds: i64) -> String {
        let date = self.today + Duration::seconds(seconds);
        format!("{} {}+00", date.date(), date.time())
    }
}

fn name_rows(names: Vec<&'static str>) -> Rows<'static> {
    Box::new(names.into_iter().map(|name| Ok(format!("{name}\n"))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::seed::scale::Scale;

    /// The rows of all tables, on a fixed day.
    fn all_rows(seed: u64) -> String {
        let generator = Generator {
            sizes: Scale::Tiny.sizes(),
            seed,
            today: OffsetDateTime::UNIX_EPOCH,
        };
        let tables = generator.tables().into_iter();
        let rows = tables.flat_map(|table| table.rows);
        rows.map(Result::unwrap).collect()
    }

    #[test]
    fn the_seed_alone_decides_the_data() {
        let first = all_rows(1);
        let with_same_seed = all_rows(1);
        let with_other_seed = all_rows(2);

        // `assert_eq!` would print megabytes of rows.
        assert!(first == with_same_seed, "one seed gave different rows");
        assert!(first != with_other_seed, "two seeds gave the same rows");
    }
}
