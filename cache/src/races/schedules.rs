//! Runs a scenario under many schedules, and checks what it leaves behind.

use std::sync::Arc;

use shuttle::future::block_on;
use shuttle::scheduler::{PctScheduler, RandomScheduler};

use super::server::{Read, Server};
use crate::sync::explored::{explore, join_spawned};

const SEED: u64 = 2011;
/// For each of the two schedulers. That is enough to fail if any one check of the load path is
/// taken out, or if `Store::put` lets go of its lock before it inserts.
const SCHEDULES: usize = 300;
/// The priority scheduler finds faults that need this many steps to come in a certain order.
const FAULT_DEPTH: usize = 3;

/// Runs `scenario` under two kinds of schedule.
///
/// One picks a task at random at every step, so the tasks advance side by side. The other gives
/// them priorities and changes those a few times, so one task can run far ahead while another
/// stands still in the middle of a call.
pub(super) fn under_many_schedules(scenario: impl Fn() + Clone + Send + Sync + 'static) {
    // Waiting for a poll sets a timer, which needs a runtime. Nothing drives this one, so no timer
    // ever fires, and the speed of the machine cannot change a schedule.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    let _in_runtime = runtime.enter();

    let at_random = RandomScheduler::new_from_seed(SEED, SCHEDULES);
    explore(at_random, scenario.clone());
    let by_priority = PctScheduler::new_from_seed(SEED, FAULT_DEPTH, SCHEDULES);
    explore(by_priority, scenario);
}

/// Waits for all loads to end. Then checks that none is still listed, and that none has left a
/// stale entry for the next reader.
pub(super) fn check_what_is_left(server: &Arc<Server>, read: Read) {
    join_spawned();
    assert!(
        server.second_level.pending.is_empty(),
        "a load has ended, and its key is still listed"
    );
    block_on(server.read_and_check(read)).unwrap();
}
