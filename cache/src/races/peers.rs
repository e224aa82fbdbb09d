//! A peer's answer against an invalidation.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use futures_util::future::{BoxFuture, poll_fn};
use shuttle::future::block_on;

use super::schedules::{check_what_is_left, under_many_schedules};
use super::server::{PAGES, Read, Server};
use super::table::{ID, Table};
use crate::cooperation::{Peers, SharedKey};
use crate::engine::answer_peer;
use crate::store::Eviction;

/// So many reads make an entry hot, so that whoever asks for it stores a copy.
const MANY_READS: u32 = 100;

/// The peers of a server that is home to every key.
struct NoOtherHome;

impl Peers for NoOtherHome {
    fn home(&self, _key: &SharedKey<'_>) -> Option<u64> {
        None
    }

    fn ask(&self, _peer: u64, _question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>> {
        unreachable!("a home passes no question on")
    }
}

/// The peers of a server that must ask this one for every key.
struct OneHome(Arc<Server>);

impl Peers for OneHome {
    fn home(&self, _key: &SharedKey<'_>) -> Option<u64> {
        Some(1)
    }

    /// The home polls only while an answer waits for something. So it is as far behind as it can
    /// be, and an answer that did not wait for it would be stale.
    fn ask(&self, _peer: u64, question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>> {
        let home = &self.0;
        Box::pin(async move {
            let mut answering = pin!(answer_peer(&home.second_level, &question));
            let first_try = poll_fn(|context| Poll::Ready(answering.as_mut().poll(context)));
            if let Poll::Ready(answer) = first_try.await {
                return Some(answer);
            }
            home.poll();
            Some(answering.await)
        })
    }
}

/// A server that has the page cached, and finds it hot.
fn warm_home(table: &Arc<Table>, read: Read) -> Arc<Server> {
    let home = Server::new(table, Eviction::default());
    home.second_level.cooperate(Arc::new(NoOtherHome));
    block_on(home.read_and_check(read)).unwrap();

    let cooperation = home.second_level.cooperation.get().unwrap();
    let hash = cooperation.hash(PAGES, &ID).unwrap();
    assert!(cooperation.count_reads(hash, MANY_READS));
    home
}

fn explore_a_question_against_a_write(read: Read) {
    under_many_schedules(move || {
        let table = Table::new();
        let home = warm_home(&table, read);
        let asker = Server::new(&table, Eviction::default());
        asker.second_level.cooperate(Arc::new(OneHome(home)));

        let early_reader = asker.spawn_reader(read);
        table.write();
        asker.poll();
        block_on(asker.read_and_check(read)).unwrap();
        block_on(early_reader).unwrap().unwrap();
        check_what_is_left(&asker, read);

        // Going to the database instead would be right too, but would test nothing.
        let cooperation = asker.second_level.cooperation.get().unwrap();
        assert!(cooperation.calls.get() > 0);
        assert_eq!(cooperation.failures.get(), 0);
    });
}

#[test]
fn a_home_that_is_behind_gives_no_stale_entity() {
    explore_a_question_against_a_write(Read::Entity);
}

#[test]
fn a_home_that_is_behind_gives_no_stale_element_of_a_list() {
    explore_a_question_against_a_write(Read::Element);
}
