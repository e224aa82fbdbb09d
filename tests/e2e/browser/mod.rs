//! The site's forms and the status page in Chromium.
//!
//! The files, in reading order:
//! - `webdriver`: driving the browser.
//! - `auction`: one auction, from registering to the sale.
//! - `status`: what an operator sees of a region that is not cached.

mod auction;
mod status;
mod webdriver;
