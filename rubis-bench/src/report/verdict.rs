//! Setting the policies of a case against each other, and saying what a reader should be wary of.
//!
//! Every policy is set against the *baseline*, which is round robin if that ran, and otherwise the
//! first policy. Those whose name starts with `calb` are also set against all the others. `pooled`
//! is a limit and not a way to route, so it is used only to say how near to it they come.

use super::case::{Case, policies_of};
use super::metric::{self, Metric};
use super::ratio::{Ratio, Verdict};
use crate::results::Run;

/// The policy that takes no account of the caches.
pub(super) const ROUND_ROBIN: &str = "round-robin";
/// One server with all the cache memory, which is the limit for the hit rate.
const POOLED: &str = "pooled";

/// A respect in which two policies are compared.
#[derive(Clone, Copy)]
pub(super) struct Aspect {
    pub(super) name: &'static str,
    metric: fn(&Case<'_>) -> Metric,
    /// A run counts as having had at least so much in all its requests, since 0 gives no ratio.
    least: f64,
    pub(super) more_is_better: bool,
}

pub(super) const THROUGHPUT: Aspect = Aspect {
    name: "Throughput",
    metric: |_| metric::THROUGHPUT,
    least: 0.0,
    more_is_better: true,
};

pub(super) const RESPONSE_TIME: Aspect = Aspect {
    name: "Response time",
    metric: |_| metric::MEAN,
    least: 0.0,
    more_is_better: false,
};

pub(super) const STATEMENTS: Aspect = Aspect {
    name: "Statements",
    metric: |case| case.statements(),
    least: 0.5,
    more_is_better: false,
};

pub(super) const ASPECTS: [Aspect; 3] = [THROUGHPUT, RESPONSE_TIME, STATEMENTS];

#[derive(Clone, Copy)]
pub(super) struct Finding {
    pub(super) ratio: Ratio,
    pub(super) verdict: Verdict,
}

impl Aspect {
    /// How `subject` did against `other`. None if no round measured this for both.
    pub(super) fn judge(self, case: &Case<'_>, subject: &str, other: &str) -> Option<Finding> {
        let metric = (self.metric)(case);
        let value = |run: &Run| Some(metric.of(run)?.max(self.least / run.requests as f64));
        let pairs = case.runs_of(subject).filter_map(|own| {
            let theirs = case.runs_of(other).find(|run| run.round == own.round)?;
            Some((value(own)?, value(theirs)?))
        });
        let mut ratio = Ratio::of_pairs(pairs)?;
        if case.results.is_simulated() {
            ratio = ratio.exact();
        }
        Some(Finding {
            ratio,
            verdict: ratio.verdict(self.more_is_better),
        })
    }

    pub(super) fn verdict(self, case: &Case<'_>, subject: &str, other: &str) -> Verdict {
        let finding = self.judge(case, subject, other);
        finding.map_or(Verdict::Undecided, |finding| finding.verdict)
    }
}

/// Whether `subject` is clearly better than `other` in any respect.
pub(super) fn beats(case: &Case<'_>, subject: &str, other: &str) -> bool {
    let is_better = |aspect: &Aspect| aspect.verdict(case, subject, other) == Verdict::Better;
    ASPECTS.iter().any(is_better)
}

/// The best of the candidates that are `wanted`. Of those that the fastest does not clearly beat, it
/// is the one with the fewest statements, since that leaves the database the most room.
pub(super) fn best<'a>(case: &Case<'a>, wanted: impl Fn(&str) -> bool) -> Option<&'a str> {
    let mut policies = candidates(case);
    policies.retain(|policy| wanted(policy));

    let by = |metric: Metric| {
        move |left: &&str, right: &&str| {
            let value = |policy| case.centre(policy, metric).unwrap_or(0.0);
            value(left).total_cmp(&value(right))
        }
    };
    let fastest = policies.iter().copied().max_by(by(metric::THROUGHPUT))?;
    policies.retain(|policy| THROUGHPUT.verdict(case, policy, fastest) != Verdict::Worse);
    policies.into_iter().min_by(by(case.statements()))
}

/// The policies of `case` that are ways to route.
pub(super) fn candidates<'a>(case: &Case<'a>) -> Vec<&'a str> {
    let mut policies = case.policies();
    policies.retain(|policy| without_settings(policy) != POOLED);
    policies
}

pub(super) fn baseline<'a>(case: &Case<'a>) -> Option<&'a str> {
    let candidates = candidates(case);
    let named = |wanted: fn(&str) -> bool| candidates.iter().copied().find(|name| wanted(name));
    named(|name| name == ROUND_ROBIN)
        .or_else(|| named(|name| without_settings(name) == ROUND_ROBIN))
        .or(candidates.first().copied())
}

/// A name may go on with cache settings after a `+`, or with a simulated mechanism after a `/`.
pub(super) fn without_settings(policy: &str) -> &str {
    policy.split(['+', '/']).next().unwrap_or(policy)
}

pub(super) fn is_ours(policy: &str) -> bool {
    policy.starts_with("calb")
}

/// The policies that are set against each other, each as the subject and the other.
pub(super) fn pairs<'a>(case: &Case<'a>) -> Vec<(&'a str, &'a str)> {
    let Some(baseline) = baseline(case) else {
        return Vec::new();
    };
    let mut others = candidates(case);
    others.retain(|&policy| policy != baseline);

    let mut pairs: Vec<_> = others.iter().map(|&policy| (policy, baseline)).collect();
    for (position, &subject) in others.iter().enumerate() {
        for (other_position, &other) in others.iter().enumerate() {
            // Two of ours are set against each other once, as the later against the earlier.
            let has_its_turn = !is_ours(other) || other_position < position;
            if is_ours(subject) && has_its_turn {
                pairs.push((subject, other));
            }
        }
    }
    pairs
}

/// Sentences on how near our policies come to `pooled`.
pub(super) fn remarks(case: &Case<'_>) -> Vec<String> {
    let mut sentences = Vec::new();
    for policy in candidates(case) {
        if is_ours(policy)
            && let Some(percent) = percent_of_gap_closed(case, policy)
        {
            sentences.push(format!(
                "{policy} closes {percent:.0} % of the distance \
                 from round-robin to pooled in statements."
            ));
        }
    }
    sentences
}

/// Places the subject's statements per request on a scale from round robin, at 0, to `pooled`, at
/// 100. Returns None unless both ran and `pooled` needed fewer.
fn percent_of_gap_closed(case: &Case<'_>, subject: &str) -> Option<f64> {
    let statements = |policy| case.centre(policy, case.statements());
    let round_robin = statements(ROUND_ROBIN)?;
    let pooled = statements(POOLED)?;
    if round_robin <= pooled {
        return None;
    }
    Some(100.0 * (round_robin - statements(subject)?) / (round_robin - pooled))
}

/// What the tables' short names mean, for those of them that `cases` have.
pub(super) fn legend(cases: &[Case<'_>]) -> Vec<String> {
    let has = |metric| cases.iter().any(|case| case.has(metric));
    let ran = |policy| cases.iter().any(|case| case.policies().contains(&policy));
    let sentences = [
        (
            cases.iter().any(|case| case.servers > 0),
            "A cluster is named by its number of servers, and the size of each one's cache.",
        ),
        (
            has(metric::IMBALANCE),
            "Busiest/mean is the requests of the busiest server over those of the average one.",
        ),
        (
            has(metric::ALL_STATEMENTS),
            "Statements in all are those for pages, and those of the change feed and of housekeeping.",
        ),
        (
            has(metric::STALE),
            "A stale page lacks a write that was acknowledged before the page was asked for. \
            Stalest is the greatest age of such a write.",
        ),
        (
            has(metric::ADDED_DELAY),
            "Added delay is what a round trip really got of the delay that was asked for. \
            Delay µs is the CPU time that adding it took.",
        ),
        (
            ran(POOLED),
            "pooled is one server with all the cache memory, which shows what routing could reach.",
        ),
    ];
    let shown = sentences.into_iter().filter(|(is_shown, _)| *is_shown);
    shown.map(|(_, sentence)| sentence.to_owned()).collect()
}

/// The caution for results that are partial.
pub(super) const PARTIAL: &str =
    "The command did not come to its end. These figures are only of what had finished.";

/// A reason to doubt a run's figures.
struct Caution {
    /// The names of the policies that it applies to follow this.
    opening: &'static str,
    applies_to: fn(&Run) -> bool,
    remedy: Option<&'static str>,
}

const CAUTIONS: [Caution; 3] = [
    Caution {
        opening: "Requests failed under",
        applies_to: |run| run.errors > 0,
        remedy: None,
    },
    Caution {
        opening: "The emulator was near its limit and may have held back",
        applies_to: |run| run.emulator_was_saturated == Some(true),
        remedy: None,
    },
    Caution {
        opening: "The hit rate was not yet level when measuring began for",
        applies_to: |run| run.hit_rate_was_level == Some(false),
        remedy: Some("A longer warm-up, by --warm-up-requests, would give other figures."),
    },
];

/// What a reader should know before trusting the figures of `case`, and any remedy.
pub(super) fn cautions(case: &Case<'_>) -> Vec<String> {
    let mut warnings = Vec::new();
    for caution in &CAUTIONS {
        let runs = case.runs.iter().copied();
        let policies = policies_of(runs.filter(|run| (caution.applies_to)(run)));
        let policies = Vec::from_iter(policies.into_iter().map(|policy| case.name_of(policy)));
        if policies.is_empty() {
            continue;
        }
        let mut warning = format!("{}: {}.", caution.opening, policies.join(", "));
        if let Some(remedy) = caution.remedy {
            warning += &format!(" {remedy}");
        }
        warnings.push(warning);
    }
    warnings
}
