//! PostgreSQL's `pg_snapshot`: which transactions had ended at one moment.

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(super) struct Snapshot {
    /// No transaction from this one on had ended.
    pub(super) xmax: u64,
    /// Those below `xmax` that had not either.
    pub(super) in_progress: Vec<u64>,
}

impl Snapshot {
    /// Reads `xmin:xmax:xid,xid`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (xmax, in_progress) = text.split_once(':')?.1.split_once(':')?;
        let in_progress = in_progress
            .split_terminator(',')
            .map(|xid| xid.parse().ok());
        Some(Self {
            xmax: xmax.parse().ok()?,
            in_progress: in_progress.collect::<Option<_>>()?,
        })
    }

    pub(super) fn sees(&self, xid: u64) -> bool {
        xid < self.xmax && !self.in_progress.contains(&xid)
    }

    /// Whether this sees every transaction that `earlier` does.
    pub(super) fn covers(&self, earlier: &Self) -> bool {
        earlier.xmax <= self.xmax && !self.in_progress.iter().any(|&xid| earlier.sees(xid))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn reads_what_postgres_prints() {
        let snapshot = Snapshot::parse("10:20:10,14").unwrap();
        assert_eq!(
            [9, 10, 13, 14, 19, 20].map(|xid| snapshot.sees(xid)),
            [true, false, true, false, true, false]
        );
        assert_eq!(
            Snapshot::parse("7:7:"),
            Some(Snapshot {
                xmax: 7,
                in_progress: Vec::new()
            })
        );
        assert_eq!(Snapshot::parse("7:x:"), None);
    }

    fn snapshots() -> impl Strategy<Value = Snapshot> {
        (2..12u64, prop::collection::vec(0..12u64, 0..4)).prop_map(|(xmax, mut in_progress)| {
            // `xmax` is one past the last transaction that ended.
            in_progress.retain(|&xid| xid < xmax - 1);
            Snapshot { xmax, in_progress }
        })
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(512))]

        #[test]
        fn covering_is_seeing_everything(later in snapshots(), earlier in snapshots()) {
            let sees_everything = (0..12).all(|xid| !earlier.sees(xid) || later.sees(xid));
            prop_assert_eq!(later.covers(&earlier), sees_everything);
        }
    }
}
