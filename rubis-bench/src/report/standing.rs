//! How our policies stand against those that a reader knows: round robin and LARD, no cache and Redis.

use super::case::{Case, format_cores};
use super::metric::STALEST;
use super::ratio::{Verdict, format_factor};
use super::verdict::{
    Aspect, Finding, RESPONSE_TIME, ROUND_ROBIN, STATEMENTS, THROUGHPUT, best, candidates, is_ours,
    without_settings,
};
use crate::results::Run;

const LARD: &str = "lard";
/// The thesis's own policy, in its two forms.
const CALB: [&str; 2] = ["calb", "calb-tables"];
/// These do without our cache.
const RIVALS: [&str; 2] = ["no-cache", "redis"];

/// A line for each pair worth naming, and then one for each policy that served stale pages.
pub(super) fn standings(unlimited: &Case<'_>, limited: Option<&Case<'_>>) -> Vec<String> {
    let policies = candidates(unlimited);
    let is_rival = |policy: &str| RIVALS.contains(&without_settings(policy));
    let deciding = limited.unwrap_or(unlimited);
    let ours = best(deciding, is_ours).or_else(|| best(deciding, |policy| !is_rival(policy)));
    let calb = CALB.into_iter().find(|name| policies.contains(name));

    let mut pairs = vec![
        (calb, ROUND_ROBIN),
        (Some(LARD), ROUND_ROBIN),
        (calb, LARD),
        (ours, LARD),
    ];
    let rivals = policies.iter().filter(|policy| is_rival(policy));
    pairs.extend(rivals.map(|&rival| (ours, rival)));

    let pairs = pairs.into_iter();
    let lines = pairs.filter_map(|(subject, other)| standing(unlimited, limited, subject?, other));
    let stale = policies
        .iter()
        .filter_map(|policy| staleness(unlimited, policy));
    lines.chain(stale).collect()
}

/// None unless both ran.
pub(super) fn standing(
    unlimited: &Case<'_>,
    limited: Option<&Case<'_>>,
    subject: &str,
    other: &str,
) -> Option<String> {
    let speed_in = |case: &Case<'_>| {
        let (aspect, finding) = speed(case, subject, other).filter(|_| subject != other)?;
        let word = direction(finding, aspect, ["faster", "slower", "as fast"]);
        let doubt = if finding.verdict == Verdict::Undecided {
            "not clearly "
        } else {
            ""
        };
        let factor = format_factor(finding.ratio.value);
        Some(format!(
            "{doubt}{word} ({} ×{factor})",
            aspect.name.to_lowercase()
        ))
    };
    let mut line = format!("Against {other}, {subject} is {}", speed_in(unlimited)?);
    if let Some(finding) = STATEMENTS.judge(unlimited, subject, other) {
        let word = direction(finding, STATEMENTS, ["fewer", "more", "as many"]);
        let factor = format_factor(finding.ratio.value);
        let sends = match finding.verdict {
            Verdict::Undecided => "does not clearly send",
            _ => "sends",
        };
        line += &format!(" and {sends} {word} statements (×{factor})");
    }
    if let Some(case) = limited
        && let Some(speed) = speed_in(case)
    {
        let cores = format_cores(case.database_cpu.unwrap_or_default());
        line += &format!(". With the database limited to {cores} it is {speed}");
    }
    Some(line + ".")
}

/// The finding on the throughput. At a fixed rate that both keep up with, it is on the response time.
fn speed(case: &Case<'_>, subject: &str, other: &str) -> Option<(Aspect, Finding)> {
    let throughput = THROUGHPUT.judge(case, subject, other)?;
    let both_keep_up = case.rate.is_some() && matches!(throughput.verdict, Verdict::Same { .. });
    Some(match RESPONSE_TIME.judge(case, subject, other) {
        Some(time) if both_keep_up => (RESPONSE_TIME, time),
        _ => (THROUGHPUT, throughput),
    })
}

/// The word for the way in which `finding` points, however sure it is.
fn direction(finding: Finding, aspect: Aspect, [better, worse, same]: [&str; 3]) -> &str {
    match finding.verdict {
        Verdict::Same { .. } => same,
        _ if (finding.ratio.value > 1.0) == aspect.more_is_better => better,
        _ => worse,
    }
}

fn staleness(case: &Case<'_>, policy: &str) -> Option<String> {
    let total =
        |count: fn(&Run) -> u64| case.runs_of(policy).map(count).fold(0, u64::saturating_add);
    let stale = total(|run| run.stale_reads.unwrap_or(0));
    let pages = total(|run| run.requests);
    let age = case.centre(policy, STALEST).filter(|_| stale > 0)?;
    Some(format!(
        "Stale pages under {policy}: {stale} of {pages}, by at most {age:.1} ms."
    ))
}
