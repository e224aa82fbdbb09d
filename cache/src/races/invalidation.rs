//! Loads against invalidations, evictions and `clear`.

use std::sync::Arc;

use shuttle::future::block_on;
use shuttle::thread;

use super::schedules::{check_what_is_left, under_many_schedules};
use super::server::{PAGES, Read, Server, page_key};
use super::table::Table;
use crate::store::Eviction;
use crate::sync::explored::join_spawned;

/// Two readers miss, while a writer commits and then lets the server know by `invalidate`.
fn race_readers_with_a_write(server: &Arc<Server>, read: Read, invalidate: impl FnOnce()) {
    let readers = [server.spawn_reader(read), server.spawn_reader(read)];
    server.second_level.database.write();
    invalidate();

    // This reader begins after the invalidation, as the client that wrote would.
    block_on(server.read_and_check(read)).unwrap();
    for reader in readers {
        block_on(reader).unwrap().unwrap();
    }
    check_what_is_left(server, read);
}

fn explore_against_a_poll(read: Read) {
    under_many_schedules(move || {
        let server = Server::new(&Table::new(), Eviction::default());
        race_readers_with_a_write(&server, read, || server.poll());
    });
}

#[test]
fn an_overtaken_entity_is_neither_stored_nor_joined() {
    explore_against_a_poll(Read::Entity);
}

#[test]
fn an_overtaken_element_of_a_list_is_neither_stored_nor_joined() {
    explore_against_a_poll(Read::Element);
}

#[test]
fn an_overtaken_query_result_is_neither_served_nor_joined() {
    explore_against_a_poll(Read::Query);
}

#[test]
fn nothing_that_was_read_before_a_clear_is_served_after_it() {
    for read in [Read::Entity, Read::Element, Read::Query] {
        under_many_schedules(move || {
            let server = Server::new(&Table::new(), Eviction::default());
            let clear = || server.second_level.clear();
            race_readers_with_a_write(&server, read, || server.poll_with(clear));
        });
    }
}

#[test]
fn an_eviction_erases_no_record_of_an_invalidation() {
    // One for each of the three maps.
    for eviction in [Eviction::ClockPro, Eviction::Lru, Eviction::LfuAging] {
        under_many_schedules(move || {
            let server = Server::new(&Table::new(), eviction);
            block_on(server.read_and_check(Read::Entity)).unwrap();

            let second_level = server.second_level.clone();
            let evictor = thread::spawn(move || {
                second_level.store.evict(&page_key());
                second_level.store.evict(&page_key());
            });
            race_readers_with_a_write(&server, Read::Entity, || server.poll());
            evictor.join().unwrap();

            join_spawned();
            check_counters_match_the_map(&server);
        });
    }
}

/// However puts and removals were interleaved, each entry was added once and subtracted once.
fn check_counters_match_the_map(server: &Server) {
    let store = &server.second_level.store;
    store.run_pending_evictions();
    let held = store.peek(&page_key());

    let counters = &store.regions[PAGES].counters;
    assert_eq!(counters.entries.get(), u64::from(held.is_some()));
    let weight = held.map_or(0, |entry| entry.weight);
    assert_eq!(counters.bytes.get(), u64::from(weight));
}
