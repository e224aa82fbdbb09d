//! Saying in words which policy did better in a case, and what a reader should be wary of.
//!
//! The verdict is about its *subjects*: the policies whose name starts with `calb`, or the last
//! policy if there is none of those. Each subject is set against every other policy, and two
//! subjects are set against each other once. `pooled` is a limit and not a way to route, so it is
//! used only to say how near to it a subject comes.
//!
//! Two policies are compared by their medians over the rounds. The spread of a policy's own rounds
//! shows how much a figure varies by chance, so a difference is a tie unless it exceeds the spread
//! of both policies. This is a rule of thumb and not a test of significance. With a single round
//! there is no spread to go by, so the difference is given without calling it better or worse.

use super::case::{Case, policies_of};
use super::figure::Figure;
use super::metric::{MEAN, Metric, STATEMENTS, THROUGHPUT};
use crate::results::Run;

/// The policy that takes no account of the caches.
const BASELINE: &str = "round-robin";
/// One server with all the cache memory, which is the limit for the hit rate.
const POOLED: &str = "pooled";

/// A respect in which two policies are compared.
struct Aspect {
    name: &'static str,
    metric: Metric,
    more_is_better: bool,
}

const ASPECTS: [Aspect; 3] = [
    Aspect {
        name: "throughput",
        metric: THROUGHPUT,
        more_is_better: true,
    },
    Aspect {
        name: "response time",
        metric: MEAN,
        more_is_better: false,
    },
    Aspect {
        name: "statements",
        metric: STATEMENTS,
        more_is_better: false,
    },
];

/// A reason to doubt a run's figures.
struct Caution {
    /// The names of the policies that it applies to follow this.
    opening: &'static str,
    applies_to: fn(&Run) -> bool,
}

const CAUTIONS: [Caution; 3] = [
    Caution {
        opening: "Requests failed under",
        applies_to: |run| run.errors > 0,
    },
    Caution {
        opening: "The emulator was near its limit and may have held back",
        applies_to: |run| run.emulator_was_saturated == Some(true),
    },
    Caution {
        opening: "The hit rate was not yet level when measuring began for",
        applies_to: |run| run.hit_rate_was_level == Some(false),
    },
];

/// The sentences of the verdict.
pub(super) fn verdict(case: &Case<'_>) -> Vec<String> {
    let mut policies = case.policies();
    policies.retain(|&policy| policy != POOLED);
    let subjects = subjects(&policies);

    let mut sentences = Vec::new();
    for (position, subject) in subjects.iter().enumerate() {
        // A later subject is set against this one when its own turn comes.
        let this_and_later = &subjects[position..];
        for other in &policies {
            if !this_and_later.contains(other) {
                sentences.push(contrast(case, subject, other));
            }
        }
        if let Some(percent) = percent_of_gap_closed(case, subject) {
            sentences.push(format!(
                "{subject} closes {percent:.0} % of the distance \
                 from round-robin to pooled in statements."
            ));
        }
    }
    sentences
}

fn subjects<'a>(policies: &[&'a str]) -> Vec<&'a str> {
    let mut subjects = policies.to_vec();
    subjects.retain(|policy| policy.starts_with("calb"));
    if subjects.is_empty()
        && let Some(last) = policies.last()
    {
        subjects.push(last);
    }
    subjects
}

/// A sentence with a clause for each aspect that was measured for both policies.
fn contrast(case: &Case<'_>, subject: &str, other: &str) -> String {
    let mut clauses = Vec::new();
    for aspect in &ASPECTS {
        if let Some(own) = case.figure(subject, aspect.metric)
            && let Some(theirs) = case.figure(other, aspect.metric)
        {
            clauses.push(aspect.judge(own, theirs));
        }
    }
    format!("{subject} against {other}: {}.", clauses.join(", "))
}

impl Aspect {
    fn judge(&self, own: Figure, theirs: Figure) -> String {
        let name = self.name;
        let difference = (own.median - theirs.median).abs();
        if difference <= own.spread().max(theirs.spread()) {
            return format!("{name} a tie");
        }

        let change = own.median / theirs.median - 1.0;
        // The other policy's figure is zero, so there is no percentage.
        if !change.is_finite() {
            return format!("{name} against none");
        }

        let percent = 100.0 * change;
        if own.rounds == 1 || theirs.rounds == 1 {
            return format!("{name} {percent:+.1} %");
        }
        let is_more = change > 0.0;
        let judgement = if is_more == self.more_is_better {
            "better"
        } else {
            "worse"
        };
        format!("{name} {percent:+.1} % ({judgement})")
    }
}

/// Places the subject's statements per request on a scale from the baseline, at 0, to `pooled`, at
/// 100. Returns None unless both ran and `pooled` needed fewer.
fn percent_of_gap_closed(case: &Case<'_>, subject: &str) -> Option<f64> {
    let baseline = case.figure(BASELINE, STATEMENTS)?.median;
    let pooled = case.figure(POOLED, STATEMENTS)?.median;
    let own = case.figure(subject, STATEMENTS)?.median;
    if baseline <= pooled {
        return None;
    }
    Some(100.0 * (baseline - own) / (baseline - pooled))
}

/// What a reader should know before trusting the figures of `case`, a sentence each.
pub(super) fn cautions(case: &Case<'_>) -> Vec<String> {
    let mut sentences = Vec::new();
    if compares_on_one_live_round(case) {
        let sentence = "One round has no spread, so any of these differences may be chance.";
        sentences.push(sentence.to_owned());
    }
    for caution in &CAUTIONS {
        let runs = case.runs.iter().copied();
        let policies = policies_of(runs.filter(|run| (caution.applies_to)(run)));
        if !policies.is_empty() {
            sentences.push(format!("{}: {}.", caution.opening, policies.join(", ")));
        }
    }
    sentences
}

fn compares_on_one_live_round(case: &Case<'_>) -> bool {
    // A simulated run has no timed warm-up, and would give the same figures in a second round.
    let is_live = case.runs.iter().any(|run| run.warm_up_seconds.is_some());
    let is_one_round = case.runs.iter().all(|run| run.round == 1);
    is_live && is_one_round && case.policies().len() > 1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::case::cases;

    /// Three rounds of 100 requests, which all have the same response time.
    fn three_rounds(policy: &str, throughputs: [f64; 3], statements: [u64; 3]) -> [Run; 3] {
        std::array::from_fn(|position| Run {
            policy: policy.into(),
            round: position as u32 + 1,
            throughput: throughputs[position],
            mean_ms: 1.0,
            requests: 100,
            db_statements: Some(statements[position]),
            ..Run::default()
        })
    }

    #[test]
    fn a_difference_within_the_spread_is_a_tie_and_a_loss_is_called_one() {
        // calb leads round robin by 15 requests a second, but round robin's rounds spread over 20.
        let runs = [
            three_rounds("round-robin", [100.0, 90.0, 110.0], [60, 60, 61]),
            three_rounds("lard", [150.0, 151.0, 149.0], [20, 20, 20]),
            three_rounds("calb", [115.0, 116.0, 114.0], [30, 30, 30]),
            three_rounds("pooled", [200.0, 200.0, 200.0], [10, 10, 10]),
        ]
        .concat();

        let sentences = verdict(&cases(&runs)[0]);

        let expected = [
            "calb against round-robin: \
             throughput a tie, response time a tie, statements -50.0 % (better).",
            "calb against lard: \
             throughput -23.3 % (worse), response time a tie, statements +50.0 % (worse).",
            "calb closes 60 % of the distance from round-robin to pooled in statements.",
        ];
        assert_eq!(sentences, expected);
    }
}
