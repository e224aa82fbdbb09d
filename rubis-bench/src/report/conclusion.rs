//! The three sentences that open a report: which policy to use, by how much it wins, and why.
//!
//! Throughput comes first, and where there is a limited database, the throughput with that: it is
//! the condition in which the choice matters. Of the policies that the fastest does not clearly
//! beat, the one with the fewest statements is named, since it leaves the database the most room.

use std::cmp::Reverse;

use super::case::{Case, format_cores};
use super::metric::{self, Metric};
use super::ratio::{Verdict, format_factor};
use super::verdict::{
    ASPECTS, Aspect, RESPONSE_TIME, STATEMENTS, THROUGHPUT, baseline, candidates,
};

/// The cases that the conclusion and its charts are about.
#[derive(Clone, Copy)]
pub(super) struct Focus<'a> {
    pub(super) unlimited: &'a Case<'a>,
    /// The same cluster and load, with the first limit on the database.
    pub(super) limited: Option<&'a Case<'a>>,
}

impl<'a> Focus<'a> {
    /// Of several cases it takes the largest cluster under the highest load, with the first cache
    /// size. Returns None if there is nothing to choose between.
    pub(super) fn of(cases: &'a [Case<'a>]) -> Option<Self> {
        let unlimited = cases
            .iter()
            .filter(|case| case.database_cpu.is_none())
            .min_by_key(|case| Reverse((case.servers, case.clients, case.rate)))?;
        if candidates(unlimited).len() < 2 {
            return None;
        }
        let limited = cases.iter().find(|case| {
            case.database_cpu.is_some()
                && case.cluster_and_clients() == unlimited.cluster_and_clients()
                && case.rate == unlimited.rate
                // An interrupted comparison may have measured only some policies under the limit.
                && case.policies().len() == unlimited.policies().len()
        });
        Some(Self { unlimited, limited })
    }

    fn deciding_case(self) -> &'a Case<'a> {
        self.limited.unwrap_or(self.unlimited)
    }

    pub(super) fn conclusion(self) -> Option<[String; 3]> {
        let case = self.deciding_case();
        let baseline = baseline(case)?;
        let best = self.best_except(&[])?;
        let setting = self.unlimited.cluster_and_clients() + &self.unlimited.rate_clause();

        let wins = ASPECTS
            .iter()
            .any(|&aspect| verdict(case, aspect, best, baseline) == Verdict::Better);
        if wins {
            let qualification = self.qualification(best, baseline).unwrap_or_default();
            return Some([
                format!("Use {best} here ({setting}){qualification}."),
                capitalised(&self.margin(best, baseline)) + ".",
                self.reason(best, baseline),
            ]);
        }

        let other = self.best_except(&[baseline])?;
        let is_undecided = |&aspect: &Aspect| {
            let finding = aspect.judge(case, other, baseline);
            finding.is_some_and(|finding| finding.verdict == Verdict::Undecided)
        };
        let opening = if ASPECTS.iter().any(is_undecided) {
            format!(
                "There are not enough rounds to say that any policy beats {baseline} here ({setting})."
            )
        } else {
            format!("Stay with {baseline} here ({setting}), since no policy beats it.")
        };
        Some([
            opening,
            format!("The nearest is {other}: {}.", self.margin(other, baseline)),
            self.reason(other, baseline),
        ])
    }

    /// The best of the policies that are not `excluded`.
    fn best_except(self, excluded: &[&str]) -> Option<&'a str> {
        let case = self.deciding_case();
        let mut policies = candidates(case);
        policies.retain(|policy| !excluded.contains(policy));

        let by = |metric: Metric| {
            move |left: &&str, right: &&str| {
                let value = |policy| centre(case, policy, metric).unwrap_or(0.0);
                value(left).total_cmp(&value(right))
            }
        };
        let fastest = policies.iter().copied().max_by(by(metric::THROUGHPUT))?;
        policies.retain(|policy| verdict(case, THROUGHPUT, policy, fastest) != Verdict::Worse);
        policies.into_iter().min_by(by(metric::STATEMENTS))
    }

    /// The end of the first sentence, if the next best policy is close to `best`.
    fn qualification(self, best: &str, baseline: &str) -> Option<String> {
        let case = self.deciding_case();
        let next = self.best_except(&[best, baseline])?;
        let is_ahead_in = |aspect| verdict(case, aspect, best, next) == Verdict::Better;

        if !ASPECTS.into_iter().any(is_ahead_in) {
            return Some(format!(
                ", or {next}, which these rounds cannot tell from it"
            ));
        }
        if is_ahead_in(STATEMENTS) && !is_ahead_in(THROUGHPUT) {
            return Some(format!(
                ": it is not clearly faster than {next}, but it leaves the database more room"
            ));
        }
        None
    }

    /// How the throughput of `subject` compares, in both conditions.
    fn margin(self, subject: &str, baseline: &str) -> String {
        let Some(limited) = self.limited else {
            return speed(self.unlimited, subject, baseline, baseline);
        };
        format!(
            "with the database limited to {} {}, and with no limit {}",
            format_cores(limited.database_cpu.unwrap_or_default()),
            speed(limited, subject, baseline, baseline),
            speed(self.unlimited, subject, baseline, "")
        )
    }

    /// The third sentence.
    fn reason(self, subject: &str, baseline: &str) -> String {
        let case = self.deciding_case();
        let statements = |policy| centre(case, policy, metric::STATEMENTS);
        let hit_rate = centre(case, subject, metric::HIT_RATE);
        let (Some(hit_rate), Some(own), Some(theirs)) =
            (hit_rate, statements(subject), statements(baseline))
        else {
            return "These results have no figures from the caches that would say why.".to_owned();
        };

        let condition = match self.limited {
            Some(_) => "with the limit ",
            None => "",
        };
        let mut figures = format!(
            "{condition}its caches answer {hit_rate:.2} % of the reads, so a request takes {own:.3} \
             database statements, against {theirs:.3} under {baseline}"
        );
        if let Some(next) = self.best_except(&[subject, baseline])
            && let Some(next_best) = statements(next)
        {
            figures += &format!(" and {next_best:.3} under {next}, the next best");
        }
        match verdict(case, STATEMENTS, subject, baseline) {
            Verdict::Better => format!("The reason is that {figures}."),
            Verdict::Worse | Verdict::Same { .. } => {
                format!("It saves the database nothing: {figures}.")
            }
            Verdict::Undecided => format!("So far, {figures}."),
        }
    }
}

/// A clause on the throughput. At a fixed rate that both keep up with, it is on the response time.
/// The baseline is called by `name`, which is empty if the sentence has named it already.
fn speed(case: &Case<'_>, subject: &str, baseline: &str, name: &str) -> String {
    let Some(throughput) = THROUGHPUT.judge(case, subject, baseline) else {
        return "its requests could not be compared".to_owned();
    };
    let both_keep_up = case.rate.is_some() && matches!(throughput.verdict, Verdict::Same { .. });
    let (finding, verb, measure) = match RESPONSE_TIME.judge(case, subject, baseline) {
        Some(time) if both_keep_up => (time, "takes", "as long to answer"),
        _ => (throughput, "serves", "as many requests"),
    };

    let than = if name.is_empty() {
        String::new()
    } else {
        format!(" as {name}")
    };
    let factor = format_factor(finding.ratio.value);
    let claim = format!("it {verb} {factor} times {measure}{than}");
    match finding.verdict {
        Verdict::Better | Verdict::Worse => claim,
        Verdict::Same { within_percent } => {
            format!("it is as fast{than} to within {within_percent} %")
        }
        Verdict::Undecided => format!("{claim} (which may be chance)"),
    }
}

fn verdict(case: &Case<'_>, aspect: Aspect, subject: &str, other: &str) -> Verdict {
    let finding = aspect.judge(case, subject, other);
    finding.map_or(Verdict::Undecided, |finding| finding.verdict)
}

fn centre(case: &Case<'_>, policy: &str, metric: Metric) -> Option<f64> {
    Some(case.figure(policy, metric)?.centre)
}

fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    let first = letters.next().map(|first| first.to_ascii_uppercase());
    first.into_iter().chain(letters).collect()
}
