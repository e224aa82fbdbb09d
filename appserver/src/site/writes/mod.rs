//! The five pages that change the database.
//!
//! By default they obey the auction's rules as the database has them. In classic mode they check
//! only what the original checked, and against the figures that the request itself gives.
//!
//! - `register`: new users and new items.
//! - `trade`: bids and purchases.
//! - `comment`: comments on users.

pub(super) mod comment;
pub(super) mod register;
pub(super) mod trade;
