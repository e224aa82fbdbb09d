//! When a request goes to another server than the first choice, and when it never does.
//!
//! Most tests run under round robin and list the faulty server first, so it gets the first request.
//!
//! The files, in reading order:
//! - `repeating`: which requests are sent again after a failure.
//! - `health`: servers that are taken out, and come back.
//! - `spilling`: requests that leave their entity's server because it has too many.

mod health;
mod repeating;
mod spilling;
