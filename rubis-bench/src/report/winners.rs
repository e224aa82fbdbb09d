//! Which policy wins at each point of a sweep.

use super::case::{Case, clients_follow_cluster, format_cores};
use super::prose::Paragraph;
use super::verdict::{baseline, beats, best, candidates};
use crate::flags::distinct;

/// Nothing, unless the `cases` have several points or several limits.
pub(super) fn winners(cases: &[Case<'_>]) -> Vec<Paragraph> {
    let limits = distinct(cases.iter().map(|case| case.database_cpu));
    let is_sweep =
        limits.iter().flatten().count() > 1 || distinct(cases.iter().map(Case::point)).len() > 1;
    let mut paragraphs = Vec::new();
    for limit in limits.into_iter().filter(|_| is_sweep) {
        let points = cases.iter().filter(|case| case.database_cpu == limit);
        let outcomes = points.filter_map(|case| Some((outcome(case)?, name(case, cases))));
        let outcomes: Vec<_> = outcomes.collect();

        let mut sentences = Vec::new();
        for outcome in distinct(outcomes.iter().map(|(outcome, _)| outcome)) {
            let alike = outcomes.iter().filter(|(own, _)| own == outcome);
            let names: Vec<_> = alike.map(|(_, name)| name.as_str()).collect();
            sentences.push(format!("{outcome} at {}.", names.join("; at ")));
        }
        let condition =
            limit.map(|cores| format!(" with the database limited to {}", format_cores(cores)));
        let heading = format!("Where each policy wins{}", condition.unwrap_or_default());
        paragraphs.push(Paragraph { heading, sentences });
    }
    paragraphs.retain(|paragraph| !paragraph.sentences.is_empty());
    paragraphs
}

/// The start of a sentence. None if there is nothing to choose between.
fn outcome(case: &Case<'_>) -> Option<String> {
    let mut policies = candidates(case);
    let baseline = baseline(case).filter(|_| policies.len() > 1)?;
    let best = best(case, |_| true)?;
    policies.retain(|policy| !beats(case, best, policy));
    Some(match &policies[..] {
        [first @ .., last] if !first.is_empty() && !policies.contains(&baseline) => {
            format!("{} and {last} tie for the lead", first.join(", "))
        }
        [_] => format!("{best} wins"),
        _ => format!("No policy clearly beats {baseline}"),
    })
}

/// The point of `case`, without the clients if they do not tell it from the other `cases`.
fn name(case: &Case<'_>, cases: &[Case<'_>]) -> String {
    match case.rate {
        None if clients_follow_cluster(cases) => {
            format!("{} × {} cache", case.servers, case.cache_size)
        }
        _ => case.point(),
    }
}
