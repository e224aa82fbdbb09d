//! A bound on how often the same kind of trouble is logged.
//!
//! Clients decide how many requests fail, so a line for each could fill the disk. Each kind of
//! trouble has an allowance of lines, which grows back by one a second. So a flood of one kind does
//! not hide a single case of another.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;

/// So many lines of one kind may come at once.
const BURST: u32 = 10;

const TIME_PER_LINE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Throttle {
    /// The kinds are constants in the code, so there are only a few.
    allowances: Mutex<HashMap<&'static str, Allowance>>,
}

struct Allowance {
    /// When the allowance will be whole again, if no more lines are written.
    whole_at: Instant,
    left_out: u64,
}

impl Throttle {
    /// Returns `None` if a line of this `kind` is to be left out. Otherwise it returns how many
    /// have been left out since the last one.
    pub(super) fn admit(&self, kind: &'static str, now: Instant) -> Option<u64> {
        let mut allowances = self.allowances.lock();
        let allowance = allowances.entry(kind).or_insert(Allowance {
            whole_at: now,
            left_out: 0,
        });

        let whole_at = allowance.whole_at.max(now) + TIME_PER_LINE;
        if whole_at > now + BURST * TIME_PER_LINE {
            allowance.left_out += 1;
            return None;
        }
        allowance.whole_at = whole_at;
        Some(std::mem::take(&mut allowance.left_out))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_a_burst_and_then_a_line_a_second_and_hides_nothing_else() {
        let throttle = Throttle::default();
        let start = Instant::now();

        let admitted = (0..100).filter_map(|_| throttle.admit("flood", start));

        assert_eq!(admitted.count(), 10);
        assert_eq!(throttle.admit("other", start), Some(0));
        let later = start + TIME_PER_LINE;
        assert_eq!(throttle.admit("flood", later), Some(90));
        assert_eq!(throttle.admit("flood", later), None);
    }
}
