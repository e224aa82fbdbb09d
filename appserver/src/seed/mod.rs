//! Generates the site's data and loads it into the database.
//!
//! - `lists`: the fixed ratings, regions and categories.
//! - `words`: made-up text.
//! - `scale`: how much data there is.
//! - `random`: a random generator for each auction and each user.
//! - `auction`: drawing one auction, with its bids and its comment.
//! - `rows`: the rows of every table, as text for COPY.
//! - `load`: replacing the database's rows with those.
//! - `command`: `calb seed`.

mod auction;
mod command;
mod lists;
mod load;
mod random;
mod rows;
mod scale;
pub mod words;

pub use self::auction::{MAX_QUANTITY, SINGLE_ITEMS, WITH_BUY_NOW, WITH_RESERVE};
pub use self::command::{SeedOptions, run_seed};
pub use self::lists::{CATEGORIES, RATINGS, REGIONS};
pub use self::load::load;
pub use self::scale::{Scale, Sizes};
