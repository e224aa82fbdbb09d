//! Two promises hold from one release to the next: a program written against a release keeps
//! working, and what users stored with it opens whole. These tests hold today's code against what
//! the releases offered and wrote, which is kept in `tests/released/`.
//!
//! - `recorded`: reads those files, and compares JSON with them.
//! - `library`: the public interface of `calb-cache` and `calb-member`.
//! - `commands`: flags, variables, routes, JSON fields and metrics.
//! - `files`: results, the balancer's file, mixes and WARD plans.
//! - `database`: the site's database, with the feed's tables and triggers.
//! - `upgrade`: the first start on such a database, while it is read and written.

mod commands;
mod database;
mod files;
mod library;
mod recorded;
mod upgrade;
