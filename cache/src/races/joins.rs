//! The late tags of a join against changes to both its tables.
//!
//! The result is a page with its author. The first write changes that author, the second gives the
//! page another one, and the third changes the other. So each write changes the result.

use std::sync::Arc;

use shuttle::future::block_on;

use super::schedules::{check_what_is_left, under_many_schedules};
use super::server::{JOIN, Read, Server};
use super::table::{Table, author_at};
use crate::db::shared_sql;
use crate::region::{Derived, Filter, Layout, Probes, ScanDependency, Values};
use crate::store::Eviction;
use crate::sync::switch_point;

/// Both tables have one column, which is a key.
fn layout() -> Layout {
    Layout::of_function("-- layout 0 1 6964").unwrap()
}

fn all_pages() -> Filter {
    Filter::new("pages", Vec::new(), None, false)
}

fn one_author() -> Filter {
    Filter::new("authors", vec![0], None, true)
}

fn server_with_a_join() -> Arc<Server> {
    let scan = |table: &'static str, whole, keyed| ScanDependency {
        table,
        watch_id: table.to_owned(),
        layout: layout(),
        whole,
        keyed,
    };
    let all_authors = Filter::new("authors", Vec::new(), None, true);
    let derived = Derived {
        scans: vec![
            scan("pages", all_pages(), Vec::new()),
            scan(
                "authors",
                all_authors,
                vec![(one_author(), Values::Probed(0))],
            ),
        ],
        probes: Some(Probes {
            sql: shared_sql(String::new()),
            sources: vec![Vec::new()],
        }),
        ..Derived::default()
    };

    let server = Server::new(&Table::new(), Eviction::default());
    let cacheability = &server.second_level.store.regions[JOIN].cacheability;
    *cacheability.derived.lock() = Some(Arc::new(derived));
    server
}

/// Applies a poll that has seen the write of this `revision`, and no later one.
fn poll_up_to(server: &Server, revision: u64) {
    let filter = if revision == 2 {
        all_pages()
    } else {
        one_author()
    };
    let author_tag = one_author().tag([&author_at(revision)]);
    let (_, hash) = author_tag.split_once('=').unwrap();
    let text = format!("0,t,{hash}");
    let change = layout().read(&text).unwrap();
    server.apply_poll(revision, || {
        server.second_level.store.invalidate_rows(&filter, &change);
    });
}

/// Two readers miss, while so many `writes` are committed before any is polled.
fn explore(writes: u64) {
    under_many_schedules(move || {
        let server = server_with_a_join();
        let readers = [(); 2].map(|()| server.spawn_reader(Read::Join));
        for _ in 0..writes {
            // A load takes many steps, and a write only one.
            (0..8).for_each(|_| switch_point());
            server.second_level.database.write();
        }
        for revision in 1..=writes {
            poll_up_to(&server, revision);
            block_on(server.read_and_check(Read::Join)).unwrap();
        }

        for reader in readers {
            block_on(reader).unwrap().unwrap();
        }
        check_what_is_left(&server, Read::Join);
    });
}

#[test]
fn a_change_to_a_joined_row_overtakes_a_load_that_does_not_hold_its_tag_yet() {
    explore(1);
}

#[test]
fn a_join_that_moves_to_another_row_misses_no_change_to_either() {
    explore(3);
}
