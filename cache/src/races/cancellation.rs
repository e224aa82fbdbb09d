//! Readers that share a load, and readers and loads that are cancelled.

use shuttle::future::block_on;

use super::schedules::{check_what_is_left, under_many_schedules};
use super::server::{Read, Server};
use super::table::Table;
use crate::error::Error;
use crate::store::Eviction;
use crate::sync::explored::cancel_spawned;
use crate::sync::switch_point;

/// Lets the other tasks get some way, so that what the caller does next can hit any of their steps.
fn let_others_run() {
    const STEPS: usize = 30;
    for _ in 0..STEPS {
        switch_point();
    }
}

#[test]
fn concurrent_misses_cost_one_statement() {
    under_many_schedules(|| {
        let table = Table::new();
        let server = Server::new(&table, Eviction::default());

        let readers = [(); 3].map(|()| server.spawn_reader(Read::Entity));
        for reader in readers {
            block_on(reader).unwrap().unwrap();
        }

        check_what_is_left(&server, Read::Entity);
        assert_eq!(table.statements(), 1);
    });
}

#[test]
fn a_load_goes_on_for_the_others_when_its_reader_is_cancelled() {
    under_many_schedules(|| {
        let table = Table::new();
        let server = Server::new(&table, Eviction::default());

        let cancelled = server.spawn_reader(Read::Entity);
        let other = server.spawn_reader(Read::Entity);
        let_others_run();
        cancelled.abort();

        block_on(other).unwrap().unwrap();
        let _ended_or_cancelled = block_on(cancelled);
        check_what_is_left(&server, Read::Entity);
        assert_eq!(table.statements(), 1);
    });
}

#[test]
fn a_cancelled_load_strands_no_reader_and_leaves_nothing_stale() {
    under_many_schedules(|| {
        let table = Table::new();
        let server = Server::new(&table, Eviction::default());

        let readers = [(); 2].map(|()| server.spawn_reader(Read::Entity));
        let_others_run();
        cancel_spawned();
        table.write();
        server.poll();

        // If a reader were left waiting, shuttle would report a deadlock here.
        for reader in readers {
            let result = block_on(reader).unwrap();
            let is_answered = matches!(result, Ok(()) | Err(Error::Interrupted));
            assert!(is_answered, "{result:?}");
        }
        check_what_is_left(&server, Read::Entity);
    });
}
