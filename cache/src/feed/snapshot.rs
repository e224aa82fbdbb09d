//! PostgreSQL's `pg_snapshot`: which transactions had ended at one moment.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Peers send it to each other, so the order of its fields must stay.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    /// One past the highest transaction that had ended.
    pub(crate) xmax: u64,
    /// The transactions below `xmax` that had not ended, in rising order.
    pub(crate) in_progress: Vec<u64>,
}

impl Snapshot {
    /// The snapshot that sees no transaction.
    pub(super) const BEFORE_ALL: Self = Self {
        xmax: 0,
        in_progress: Vec::new(),
    };

    /// Reads `xmin:xmax:xid,xid`. `xmin` is not kept, since the rest implies it.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (_xmin, rest) = text.split_once(':')?;
        let (xmax, list) = rest.split_once(':')?;
        let in_progress = list.split_terminator(',').map(|xid| xid.parse().ok());
        Some(Self {
            xmax: xmax.parse().ok()?,
            in_progress: in_progress.collect::<Option<_>>()?,
        })
    }

    /// Whether the transaction `xid` had ended, by a commit or a rollback.
    pub(super) fn sees(&self, xid: u64) -> bool {
        xid < self.xmax && !self.in_progress.contains(&xid)
    }

    /// Whether this sees every transaction that `earlier` does.
    ///
    /// `earlier` sees the transaction just below its `xmax`, so our `xmax` must be at least as
    /// high. If it is, the only ones that we can fail to see are those that we list as in progress.
    pub(super) fn covers(&self, earlier: &Self) -> bool {
        if self.xmax < earlier.xmax {
            return false;
        }
        self.in_progress.iter().all(|&xid| !earlier.sees(xid))
    }

    /// The transactions that this sees and `earlier` does not.
    pub(super) fn ended_since(&self, earlier: &Self) -> Vec<Range<u64>> {
        let mut ended = Vec::new();
        for &xid in &earlier.in_progress {
            if self.sees(xid) {
                ended.push(xid..xid + 1);
            }
        }

        // From `earlier.xmax` on, all have ended but those that we list.
        let mut first = earlier.xmax;
        for &not_ended in self.in_progress.iter().chain([&self.xmax]) {
            if first < not_ended {
                ended.push(first..not_ended);
            }
            first = first.max(not_ended + 1);
        }
        ended
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Snapshot;

    /// All generated transaction ids are below this, so that two snapshots often overlap.
    const XID_LIMIT: u64 = 12;

    #[test]
    fn reads_what_postgres_prints() {
        let snapshot = Snapshot::parse("10:20:10,14").unwrap();
        for ended in [9, 13, 19] {
            assert!(snapshot.sees(ended), "{ended}");
        }
        for not_ended in [10, 14, 20] {
            assert!(!snapshot.sees(not_ended), "{not_ended}");
        }

        let none_in_progress = Snapshot {
            xmax: 7,
            in_progress: Vec::new(),
        };
        assert_eq!(Snapshot::parse("7:7:"), Some(none_in_progress));
        assert_eq!(Snapshot::parse("7:x:"), None);
    }

    fn snapshots() -> impl Strategy<Value = Snapshot> {
        let xids = prop::collection::vec(0..XID_LIMIT, 0..4);
        (2..XID_LIMIT, xids).prop_map(|(xmax, mut in_progress)| {
            // `xmax` is one past the last transaction that ended.
            in_progress.retain(|&xid| xid < xmax - 1);
            in_progress.sort_unstable();
            in_progress.dedup();
            Snapshot { xmax, in_progress }
        })
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(512))]

        #[test]
        fn covering_is_seeing_everything(later in snapshots(), earlier in snapshots()) {
            let mut seen_earlier = (0..XID_LIMIT).filter(|&xid| earlier.sees(xid));
            let sees_everything = seen_earlier.all(|xid| later.sees(xid));

            prop_assert_eq!(later.covers(&earlier), sees_everything);
        }

        #[test]
        fn what_has_ended_since_is_what_only_the_later_sees(
            later in snapshots(),
            earlier in snapshots(),
        ) {
            let is_new = |&xid: &u64| later.sees(xid) && !earlier.sees(xid);
            let expected: Vec<_> = (0..XID_LIMIT).filter(is_new).collect();

            let ended: Vec<_> = later.ended_since(&earlier).into_iter().flatten().collect();

            prop_assert_eq!(ended, expected);
        }
    }
}
