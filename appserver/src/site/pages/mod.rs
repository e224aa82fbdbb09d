//! The pages that only read.
//!
//! - `forms`: the forms that need no data, for registering, logging in and selling.
//! - `browse`: from the home page to the lists of categories and regions.
//! - `search`: the open auctions of a category.
//! - `item`: an item, its bids, and the forms for bidding and buying.
//! - `user`: a user, and the form for commenting on one.
//! - `about_me`: a user's own bids, sales and purchases.

pub(super) mod about_me;
pub(super) mod browse;
pub(super) mod forms;
pub(super) mod item;
pub(super) mod search;
pub(super) mod user;
