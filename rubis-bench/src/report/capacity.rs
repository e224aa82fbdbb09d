//! The offered load at which each policy gives way, from runs at several fixed rates.

use super::case::Case;
use super::metric::THROUGHPUT;
use super::prose::Paragraph;
use crate::flags::distinct;

/// A policy keeps up if it serves this share of the offered rate. It never serves quite all, since
/// a run's time includes the wait for its last answers.
const KEEPING_UP: f64 = 0.95;

/// A paragraph for each cluster and limit at which some of the `cases` had a fixed rate.
pub(super) fn capacities(cases: &[Case<'_>]) -> Vec<Paragraph> {
    let title_of = |case: &Case<'_>| case.cluster_and_clients() + &case.limit_clause();
    let mut at_a_rate: Vec<_> = cases.iter().filter(|case| case.rate.is_some()).collect();
    at_a_rate.sort_by_key(|case| case.rate);

    let mut all = Vec::new();
    for title in distinct(at_a_rate.iter().map(|case| title_of(case))) {
        let mut sweep = at_a_rate.clone();
        sweep.retain(|case| title_of(case) == title);
        let policies = sweep[0].policies().into_iter();
        all.push(Paragraph {
            heading: format!("The load that each policy takes: {title}"),
            sentences: policies.map(|policy| sentence(policy, &sweep)).collect(),
        });
    }
    all
}

/// `sweep` is in ascending order of rate.
fn sentence(policy: &str, sweep: &[&Case<'_>]) -> String {
    let mut kept_up_with = None;
    for case in sweep {
        let Some((rate, served)) = case.rate.zip(case.centre(policy, THROUGHPUT)) else {
            continue;
        };
        if served >= KEEPING_UP * f64::from(rate) {
            kept_up_with = Some(rate);
            continue;
        }
        return match kept_up_with {
            Some(lower) => format!(
                "{policy} keeps up with {lower} requests/s, and gives way at {rate}, \
                 where it serves {served:.0}."
            ),
            None => {
                format!("{policy} gives way at {rate} requests/s, where it serves {served:.0}.")
            }
        };
    }
    let highest = kept_up_with.unwrap_or(0);
    format!("{policy} keeps up with {highest} requests/s, the most that was offered.")
}
