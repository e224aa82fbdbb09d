//! Locks, atomics and tasks that let shuttle choose who runs next, while it explores schedules on
//! this thread. On any other thread they act as the ordinary ones, so other tests are unaffected.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{self, Ordering};
use std::time::Duration;

use parking_lot::MutexGuard;
use shuttle::future::JoinHandle;
use shuttle::scheduler::Scheduler;
use shuttle::{Config, MaxSteps, Runner};

/// Unoptimised, moka and the load's futures overflow shuttle's default stack.
const STACK_BYTES: usize = 1 << 20;
/// A schedule takes some hundred steps. Tasks that wait for each other's locks spin until this.
const MAX_STEPS: usize = 20_000;

thread_local! {
    static IS_EXPLORING: Cell<bool> = const { Cell::new(false) };
    /// The tasks that `spawn` has started in the current schedule.
    static SPAWNED: RefCell<Vec<JoinHandle<()>>> = const { RefCell::new(Vec::new()) };
}

/// Runs `scenario` once for each schedule that `scheduler` makes.
///
/// It panics if the scenario does, or if a task is left waiting for ever.
pub(crate) fn explore(
    scheduler: impl Scheduler + 'static,
    scenario: impl Fn() + Send + Sync + 'static,
) {
    let mut config = Config::new();
    config.stack_size = STACK_BYTES;
    config.max_steps = MaxSteps::FailAfter(MAX_STEPS);

    let _exploring = Exploring::begin();
    Runner::new(scheduler, config).run(move || {
        scenario();
        join_spawned();
    });
}

/// Marks this thread as exploring, until it is dropped.
struct Exploring;

impl Exploring {
    fn begin() -> Self {
        IS_EXPLORING.set(true);
        Self
    }
}

impl Drop for Exploring {
    fn drop(&mut self) {
        IS_EXPLORING.set(false);
        // A failed schedule leaves handles behind, and shuttle's cannot be dropped outside one.
        std::mem::forget(SPAWNED.take());
    }
}

/// Starts a task that nobody awaits.
pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
    if IS_EXPLORING.get() {
        let handle = shuttle::future::spawn(task);
        SPAWNED.with_borrow_mut(|spawned| spawned.push(handle));
    } else {
        tokio::spawn(task);
    }
}

/// Cancels the tasks that [`spawn`] has started so far, as a runtime does when it shuts down.
pub(crate) fn cancel_spawned() {
    let tasks: Vec<_> =
        SPAWNED.with_borrow(|spawned| spawned.iter().map(JoinHandle::abort_handle).collect());
    for task in tasks {
        task.abort();
    }
}

/// Waits until every task that [`spawn`] has started has ended or been cancelled.
pub(crate) fn join_spawned() {
    while let Some(task) = SPAWNED.with_borrow_mut(Vec::pop) {
        let _ended_or_cancelled = shuttle::future::block_on(task);
    }
}

/// Lets shuttle run another task before the caller's next step.
pub(crate) fn switch_point() {
    if IS_EXPLORING.get() && !std::thread::panicking() {
        // Shuttle has no clock, so this only switches. `yield_now` would also lower the task's
        // priority, and no task would ever run far ahead of the others.
        shuttle::thread::sleep(Duration::ZERO);
    }
}

/// A lock that may be held across a [`switch_point`].
#[derive(Default)]
pub(crate) struct Mutex<T>(parking_lot::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        if !IS_EXPLORING.get() {
            return self.0.lock();
        }
        switch_point();
        loop {
            if let Some(guard) = self.0.try_lock() {
                return guard;
            }
            // The holder is on this thread too, so blocking would stop it for ever.
            shuttle::thread::yield_now();
        }
    }
}

/// Defines an atomic that has a [`switch_point`] before `load` and before each of the `writes`.
macro_rules! explored_atomic {
    ($name:ident($value:ty), writes: $($write:ident -> $result:ty),*) => {
        pub(crate) struct $name(atomic::$name);

        impl $name {
            pub(crate) fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            pub(crate) fn load(&self, ordering: Ordering) -> $value {
                switch_point();
                self.0.load(ordering)
            }

            $(
                pub(crate) fn $write(&self, value: $value, ordering: Ordering) -> $result {
                    switch_point();
                    self.0.$write(value, ordering)
                }
            )*
        }
    };
}

explored_atomic!(AtomicBool(bool), writes: store -> (), swap -> bool);
explored_atomic!(AtomicU32(u32), writes: fetch_add -> u32);
explored_atomic!(AtomicU64(u64), writes: fetch_add -> u64);
