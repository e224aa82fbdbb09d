//! The settings that all emulated users share, and the flags that choose them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, ensure};
use calb_appserver::seed::{self, CATEGORIES, REGIONS, Scale};
use calb_appserver::states::{Flavour, State};
use rand::RngExt;
use rand_distr::Zipf;
use rand_pcg::Pcg32;

use crate::flags;
use crate::mix::{Mix, Step};

/// This is e to the power -10. A smaller draw would give a think time of over ten times the mean,
/// which TPC-W does not allow. The original client then does not wait at all.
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
    /// The share of item pages that are reached directly, as from a search engine
    #[arg(long, value_name = "SHARE", default_value = "0%", value_parser = flags::share_or_all)]
    pub(crate) deep_links: f64,
}

impl WorkloadFlags {
    pub(crate) fn mix_name(&self) -> &str {
        self.mix.as_deref().unwrap_or("browsing")
    }

    /// The workload for a site of ours with data of this `scale`. Whatever has no flag gets the
    /// stock setting of RUBiS.
    pub(crate) fn workload(&self, scale: Scale, think_time: ThinkTime) -> Result<Workload> {
        ensure!(
            scale != Scale::Empty,
            "--scale empty has nothing to browse; it is for `calb seed`"
        );
        Ok(Workload {
            mix: Mix::load(self.mix_name())?,
            think_time,
            seed: self.seed,
            skew: self.skew,
            flash_crowd: self.flash_crowd,
            flash_item: None,
            deep_links: self.deep_links,
            is_classic: false,
            paths: State::ALL.map(|state| Flavour::SERVLETS.path(state).concat()),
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
    /// The Zipf exponent of every choice among categories, regions, items or users.
    pub(crate) skew: f64,
    /// The share of all requests that are for `flash_item`.
    pub(crate) flash_crowd: f64,
    /// The id of the flash crowd's item, once the site has been asked for one.
    pub(crate) flash_item: Option<i64>,
    /// The share of item pages that are reached by a client that has not seen the item's listing.
    pub(crate) deep_links: f64,
    /// Whether to send exactly what the original client sends.
    pub(crate) is_classic: bool,
    /// The URL path of each state.
    pub(crate) paths: [String; State::ALL.len()],
    /// How many generated users there are to log in as.
    pub(crate) users: u32,
    /// The numbers in the names of new items start above this.
    pub(crate) items: u32,
    pub(crate) regions: Vec<String>,
    pub(crate) categories: Vec<String>,
    /// How many items a search asks for at a time.
    pub(crate) page_size: u32,
    pub(crate) max_session_requests: u32,
    pub(crate) new_items: NewItems,
}

/// What the items are like that emulated users put up for sale.
#[derive(Clone)]
pub(crate) struct NewItems {
    /// The share that are sold as a single piece.
    pub(crate) single: f64,
    /// The share that have a reserve price.
    pub(crate) with_reserve: f64,
    /// The share that can be bought at once.
    pub(crate) with_buy_now: f64,
    /// The largest quantity of an item that is not single.
    pub(crate) max_quantity: u32,
}

impl Workload {
    pub(crate) fn path(&self, state: State) -> &str {
        &self.paths[state as usize]
    }

    /// The path of `state`, with the form-encoded `fields` as its query.
    pub(crate) fn target(&self, state: State, fields: &str) -> String {
        let separator = if fields.is_empty() { "" } else { "?" };
        [self.path(state), separator, fields].concat()
    }

    /// How long a user thinks before taking `step`.
    pub(super) fn think(&self, step: Step, rng: &mut Pcg32) -> Duration {
        match (self.think_time, step) {
            (ThinkTime::Mean(mean), _) => draw_exponential(mean, rng),
            (ThinkTime::Table, Step::To(state)) => self.mix.wait_before(state),
            (ThinkTime::Table, Step::Back | Step::End) => Duration::ZERO,
        }
    }

    /// A random position below `count`, or 0 if `count` is 0. With skew, the earlier positions
    /// come more often.
    pub(super) fn choose(&self, count: usize, rng: &mut Pcg32) -> usize {
        if self.skew > 0.0
            && let Ok(zipf) = Zipf::new(count as f64, self.skew)
        {
            let rank = rng.sample(zipf) as usize;
            return rank.clamp(1, count) - 1;
        }
        rng.random_range(0..count.max(1))
    }

    /// The id that is sent for the category, region or user at `position`. Ids count from 1, but
    /// the original client sends the position itself.
    pub(super) fn id_at(&self, position: usize) -> usize {
        if self.is_classic {
            position
        } else {
            position + 1
        }
    }
}

fn draw_exponential(mean: Duration, rng: &mut Pcg32) -> Duration {
    let draw: f64 = rng.random();
    if draw < LEAST_DRAW {
        return Duration::ZERO;
    }
    mean.mul_f64(-draw.ln())
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ThinkTime {
    /// The mean of a negative exponential distribution.
    Mean(Duration),
    /// The mix's wait for each state.
    Table,
}

impl ThinkTime {
    /// The think time of the TPC-W benchmark, which RUBiS took over.
    pub(crate) const TPC_W: Self = Self::Mean(Duration::from_secs(7));
    pub(crate) const NONE: Self = Self::Mean(Duration::ZERO);
}

impl FromStr for ThinkTime {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "table" {
            return Ok(Self::Table);
        }
        flags::duration(text)
            .map(Self::Mean)
            .map_err(|error| error + ", or `table`")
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
    /// The workload of `--mix` alone, on the tiny data set.
    pub(crate) fn stock(mix: &str) -> Self {
        let flags = WorkloadFlags {
            mix: Some(mix.to_owned()),
            seed: 1,
            skew: 0.0,
            flash_crowd: 0.0,
            deep_links: 0.0,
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
        const DRAWS: u32 = 200_000;
        let workload = Workload::stock("browsing");
        let mut rng = Pcg32::seed_from_u64(1);

        let mut total = 0.0;
        let mut longest = 0.0_f64;
        for _ in 0..DRAWS {
            let seconds = workload.think(Step::Back, &mut rng).as_secs_f64();
            total += seconds;
            longest = longest.max(seconds);
        }

        let mean = total / f64::from(DRAWS);
        assert!((mean - 7.0).abs() < 0.05, "{mean}");
        assert!(longest > 50.0, "{longest}");
        assert!(longest <= 70.01, "{longest}");
    }

    #[test]
    fn skew_makes_the_first_twice_as_likely_as_the_second() {
        let mut workload = Workload::stock("browsing");
        workload.skew = 1.0;
        let mut rng = Pcg32::seed_from_u64(1);

        let mut counts = [0_u32; 20];
        for _ in 0..100_000 {
            counts[workload.choose(counts.len(), &mut rng)] += 1;
        }

        let [first, second, .., last] = counts;
        let ratio = f64::from(first) / f64::from(second);
        assert!((ratio - 2.0).abs() < 0.1, "{counts:?}");
        assert!(last > 0, "{counts:?}");
    }
}
