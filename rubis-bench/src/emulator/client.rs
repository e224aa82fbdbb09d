//! One client at work. A client has at most one request under way.
//!
//! # The closed loop
//!
//! A client thinks, sends a request, and waits for the page: that is one *cycle*. A period starts
//! with empty queues, so its first pages come faster than they would under a lasting load. A cycle
//! is therefore *timed* only if it begins after the period has settled. The throughput and the
//! response times are those of the timed cycles. No client stops before the last cycle has begun.
//!
//! # The open loop
//!
//! At a fixed rate, the requests are due at even intervals and go to the clients in turn. A client
//! needs each page to choose its next request, so one that is still waiting sends that request
//! late. Its response time counts from when it was due all the same. If it counted from when it was
//! sent, a site that stalls would seem to have delayed only one request for each client, and not
//! all those that were due meanwhile.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::period::{Period, due_after};
use super::tally::Tally;
use super::user::User;
use super::user_queue::UserQueue;

/// The timer wakes a task up to this much too late. That must not count as the site's time, so a
/// client of an open loop asks to be woken this much too early.
const TIMER_LATENESS: Duration = Duration::from_millis(2);

/// A period as all its clients share it.
pub(super) struct SharedPeriod {
    pub(super) period: Period,
    pub(super) began: Instant,
    pub(super) clients: usize,
    pub(super) tally: Mutex<Tally>,
}

impl SharedPeriod {
    /// Sends the requests of an open loop that fall to `user`.
    pub(super) async fn keep_schedule(&self, user: &mut User, rate: u32) {
        let numbers = user.position..self.period.requests().unwrap_or(0);
        for number in numbers.step_by(self.clients) {
            let request = user.next_request();
            let offset = due_after(number, rate);
            wait_until(self.began + offset.saturating_sub(TIMER_LATENESS)).await;
            let since = Instant::now().min(self.began + offset);
            let outcome = user.send(request, since).await;
            self.tally.lock().count_timed(outcome);
        }
    }

    /// Plays `user` in a closed loop that lasts for `time`.
    pub(super) async fn cycle_for(&self, user: &mut User, time: Duration) {
        let deadline = self.began + time;
        let settled = self.began + time.mul_f64(self.period.pace.settling_share());
        let factor = self.period.pace.think_factor();
        loop {
            let cycle_began = Instant::now();
            let is_timed = cycle_began >= settled;
            let mut request = user.next_request();
            let ready = cycle_began + request.wait.mul_f64(factor);
            if ready >= deadline {
                // The thinking up to the deadline belongs to this period, and the rest to the next.
                let thinking = deadline.saturating_duration_since(cycle_began);
                self.tally.lock().add_client_time(thinking);
                request.wait = unscaled(ready - deadline, factor);
                user.postpone(request);
                return;
            }

            wait_until(ready).await;
            let outcome = user.send(request, Instant::now()).await;
            let cycle = is_timed.then(|| cycle_began.elapsed());
            self.tally.lock().count_cycle(outcome, cycle);
        }
    }

    /// Plays the users of `queue` in a closed loop, until it has no request left.
    pub(super) async fn cycle_through(&self, queue: &Mutex<UserQueue>) {
        let pace = self.period.pace;
        loop {
            let cycle_began = Instant::now();
            let Some(mut turn) = queue.lock().next_turn() else {
                return;
            };
            let is_timed = turn.progress >= pace.settling_share();
            let request = turn.user.next_request();
            wait_until(cycle_began + request.wait.mul_f64(pace.think_factor())).await;
            let outcome = turn.user.send(request, Instant::now()).await;
            let cycle = is_timed.then(|| cycle_began.elapsed());
            self.tally.lock().count_cycle(outcome, cycle);
            queue.lock().put_back(turn.user);
        }
    }
}

/// The timer works in whole milliseconds, so it could delay even a moment that has just passed.
async fn wait_until(moment: Instant) {
    if moment > Instant::now() {
        sleep_until(moment).await;
    }
}

/// The think time that would last for `wait` under this `factor`.
fn unscaled(wait: Duration, factor: f64) -> Duration {
    Duration::try_from_secs_f64(wait.as_secs_f64() / factor).unwrap_or_default()
}
