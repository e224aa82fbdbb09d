//! What the emulated users do.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, ensure};
use calb_appserver::seed::{self, CATEGORIES, REGIONS, Scale};
use calb_appserver::states::State;
use rand::RngExt;
use rand_pcg::Pcg32;

use crate::flags;
use crate::mix::{Mix, Step};

/// TPC-W's rule: a draw below this, which would mean over ten times the mean, means no wait.
const LEAST_DRAW: f64 = 4.54e-5;

/// The flags that describe a workload.
#[derive(Clone, clap::Args)]
pub(crate) struct WorkloadFlags {
    /// browsing, the usual one; bidding; or a file: a mix of ours or an original transition table
    #[arg(long)]
    pub(crate) mix: Option<String>,
    /// The same seed gives the same data and the same clients
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(crate) seed: u64,
    /// A Zipf exponent for the choice of category, region, item and user
    #[arg(long, value_name = "EXPONENT", default_value_t = 0.0, value_parser = flags::exponent)]
    pub(crate) skew: f64,
    /// The share of all requests that are for one and the same item
    #[arg(long, value_name = "SHARE", default_value = "0%", value_parser = flags::share)]
    pub(crate) flash_crowd: f64,
}

impl WorkloadFlags {
    pub(crate) fn mix_name(&self) -> &str {
        self.mix.as_deref().unwrap_or("browsing")
    }

    /// With the stock settings of RUBiS, for a site of ours with data of this `scale`.
    pub(crate) fn workload(&self, scale: Scale, think_time: ThinkTime) -> Result<Workload> {
        ensure!(
            scale != Scale::Empty,
            "--scale empty has nothing to browse; it is for `calb seed`"
        );
        let paths = State::ALL.map(|state| {
            calb_appserver::states::Flavour::SERVLETS
                .path(state)
                .concat()
        });
        Ok(Workload {
            mix: Mix::load(self.mix_name())?,
            think_time,
            seed: self.seed,
            skew: self.skew,
            flash_crowd: self.flash_crowd,
            flash_item: None,
            is_classic: false,
            paths,
            users: scale.sizes().users,
            items: scale.sizes().items(),
            regions: REGIONS.map(str::to_owned).into(),
            categories: CATEGORIES.map(|(name, _)| name.to_owned()).into(),
            page_size: 20,
            max_session_requests: 1000,
            new_items: NewItems {
                single: seed::SINGLE_ITEMS,
                with_reserve: seed::WITH_RESERVE,
                with_buy_now: seed::WITH_BUY_NOW,
                max_quantity: seed::MAX_QUANTITY,
            },
        })
    }
}

#[derive(Clone)]
pub(crate) struct Workload {
    pub(crate) mix: Mix,
    pub(crate) think_time: ThinkTime,
    pub(crate) seed: u64,
    pub(crate) skew: f64,
    pub(crate) flash_crowd: f64,
    pub(crate) flash_item: Option<i64>,
    /// Send exactly what the original client sends.
    pub(crate) is_classic: bool,
    pub(crate) paths: [String; State::ALL.len()],
    pub(crate) users: u32,
    pub(crate) items: u32,
    pub(crate) regions: Vec<String>,
    pub(crate) categories: Vec<String>,
    pub(crate) page_size: u32,
    pub(crate) max_session_requests: u32,
    pub(crate) new_items: NewItems,
}

/// The shares of new items that are of each kind.
#[derive(Clone)]
pub(crate) struct NewItems {
    pub(crate) single: f64,
    pub(crate) with_reserve: f64,
    pub(crate) with_buy_now: f64,
    pub(crate) max_quantity: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ThinkTime {
    /// The mean of a negative exponential distribution.
    Mean(Duration),
    /// The mix's wait for each state.
    Table,
}

impl ThinkTime {
    pub(crate) const TPC_W: Self = Self::Mean(Duration::from_secs(7));
}

impl Workload {
    pub(crate) fn target(&self, state: State, fields: &str) -> String {
        [
            self.paths[state as usize].as_str(),
            if fields.is_empty() { "" } else { "?" },
            fields,
        ]
        .concat()
    }

    pub(super) fn think(&self, step: Step, rng: &mut Pcg32) -> Duration {
        match (self.think_time, step) {
            (ThinkTime::Mean(mean), _) => Some(rng.random::<f64>())
                .filter(|draw| *draw >= LEAST_DRAW)
                .map_or(Duration::ZERO, |draw| mean.mul_f64(-draw.ln())),
            (ThinkTime::Table, Step::To(state)) => self.mix.wait_before(state),
            (ThinkTime::Table, _) => Duration::ZERO,
        }
    }

    /// A position below `count`: any alike, or with skew the earlier ones more often.
    pub(super) fn choose(&self, count: usize, rng: &mut Pcg32) -> usize {
        match rand_distr::Zipf::new(count as f64, self.skew) {
            Ok(zipf) if self.skew > 0.0 => (rng.sample(zipf) as usize).clamp(1, count) - 1,
            _ => rng.random_range(0..count.max(1)),
        }
    }
}

impl FromStr for ThinkTime {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "table" {
            Ok(Self::Table)
        } else {
            flags::duration(text)
                .map(Self::Mean)
                .map_err(|error| error + ", or `table`")
        }
    }
}

impl fmt::Display for ThinkTime {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mean(mean) => humantime::format_duration(*mean).fmt(formatter),
            Self::Table => formatter.write_str("table"),
        }
    }
}

#[cfg(test)]
impl Workload {
    pub(crate) fn stock(mix: &str) -> Self {
        let flags = WorkloadFlags {
            mix: Some(mix.to_owned()),
            seed: 1,
            skew: 0.0,
            flash_crowd: 0.0,
        };
        flags.workload(Scale::Tiny, ThinkTime::TPC_W).unwrap()
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn think_times_have_their_mean_and_tpc_ws_ceiling() {
        let (workload, rng) = (Workload::stock("browsing"), &mut Pcg32::seed_from_u64(1));
        let times: Vec<_> = (0..200_000)
            .map(|_| workload.think(Step::Back, rng).as_secs_f64())
            .collect();
        assert!((times.iter().sum::<f64>() / 200_000.0 - 7.0).abs() < 0.05);
        assert!(times.iter().all(|time| *time <= 70.01) && times.iter().any(|time| *time > 50.0));
    }

    #[test]
    fn skew_makes_the_first_twice_as_likely_as_the_second() {
        let (workload, rng) = (
            Workload {
                skew: 1.0,
                ..Workload::stock("browsing")
            },
            &mut Pcg32::seed_from_u64(1),
        );
        let mut counts = [0.0f64; 20];
        (0..100_000).for_each(|_| counts[workload.choose(20, rng)] += 1.0);
        assert!(
            (counts[0] / counts[1] - 2.0).abs() < 0.1 && counts[19] > 0.0,
            "{counts:?}"
        );
    }
}
