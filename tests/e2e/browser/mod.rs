//! The site's forms in Chromium.
//!
//! The files, in reading order:
//! - `webdriver`: driving the browser.
//! - `auction`: one auction, from registering to the sale.

mod auction;
mod webdriver;
