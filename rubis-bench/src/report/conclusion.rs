//! What a report opens with: which policy to use, by how much it wins, and why.
//!
//! Throughput comes first, and where there is a limited database, the throughput with that: it is
//! the condition in which the choice matters.

use std::cmp::Reverse;

use super::case::Case;
use super::metric::HIT_RATE;
use super::prose::Paragraph;
use super::ratio::Verdict;
use super::standing::{standing, standings};
use super::verdict::{ASPECTS, Aspect, STATEMENTS, THROUGHPUT, baseline, beats, best, candidates};
use super::winners::winners;
use crate::flags::distinct;

/// A log shows URLs, and not what their pages read. So it favours the policies that go by the URL.
const LIMIT_OF_A_LOG: &str = "A log cannot tell which pages share data, beyond their main entities \
    and tags. If yours share more, a policy that sends them to one server will do better than it \
    does here, and may win.";

/// Of a sweep it says where each policy wins, and then goes into one point.
pub(super) fn conclusion(cases: &[Case<'_>]) -> Vec<Paragraph> {
    let mut paragraphs = winners(cases);
    if let Some(focus) = Focus::of(cases)
        && let Some(advice) = focus.advice()
    {
        let heading = if paragraphs.is_empty() {
            "Conclusion".to_owned()
        } else {
            format!("Conclusion for {}", focus.unlimited.point())
        };
        let others = standings(focus.unlimited, focus.limited);
        let mut sentences = distinct(advice.into_iter().chain(others));
        if focus.unlimited.results.settings.get("log").is_some() {
            sentences.push(LIMIT_OF_A_LOG.to_owned());
        }
        paragraphs.push(Paragraph { heading, sentences });
    }
    paragraphs
}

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
                && case.point() == unlimited.point()
                // An interrupted comparison may have measured only some policies under the limit.
                && case.policies().len() == unlimited.policies().len()
        });
        Some(Self { unlimited, limited })
    }

    fn deciding_case(self) -> &'a Case<'a> {
        self.limited.unwrap_or(self.unlimited)
    }

    fn advice(self) -> Option<[String; 3]> {
        let case = self.deciding_case();
        let baseline = baseline(case)?;
        let best = self.best_except(&[])?;
        let setting = self.unlimited.title();

        if beats(case, best, baseline) {
            let qualification = self.qualification(best, baseline).unwrap_or_default();
            return Some([
                format!("Use {best} here ({setting}){qualification}."),
                standing(self.unlimited, self.limited, best, baseline)?,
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
            format!("{opening} The nearest is {other}."),
            standing(self.unlimited, self.limited, other, baseline)?,
            self.reason(other, baseline),
        ])
    }

    fn best_except(self, excluded: &[&str]) -> Option<&'a str> {
        best(self.deciding_case(), |policy| !excluded.contains(&policy))
    }

    /// The end of the first sentence, if the next best policy is close to `best`.
    fn qualification(self, best: &str, baseline: &str) -> Option<String> {
        let case = self.deciding_case();
        let next = self.best_except(&[best, baseline])?;
        let is_ahead_in = |aspect: Aspect| aspect.verdict(case, best, next) == Verdict::Better;

        if !beats(case, best, next) {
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

    /// The third sentence.
    fn reason(self, subject: &str, baseline: &str) -> String {
        let case = self.deciding_case();
        let statements = |policy| case.centre(policy, case.statements());
        let Some((own, theirs)) = statements(subject).zip(statements(baseline)) else {
            return "These results have no figures from the caches that would say why.".to_owned();
        };

        let condition = match self.limited {
            Some(_) => "with the limit ",
            None => "",
        };
        let hits = case
            .centre(subject, HIT_RATE)
            .map_or(String::new(), |hit_rate| {
                format!("its caches answer {hit_rate:.2} % of the reads, so ")
            });
        let mut figures = format!(
            "{condition}{hits}a request takes {own:.3} database statements, against {theirs:.3} \
             under {baseline}"
        );
        if let Some(next) = self.best_except(&[subject, baseline])
            && let Some(next_best) = statements(next).filter(|&next_best| next_best >= own)
        {
            figures += &format!(" and {next_best:.3} under {next}, the next best");
        }
        match STATEMENTS.verdict(case, subject, baseline) {
            Verdict::Better => format!("The reason is that {figures}."),
            Verdict::Worse | Verdict::Same { .. } => {
                format!("It saves the database nothing: {figures}.")
            }
            Verdict::Undecided => format!("So far, {figures}."),
        }
    }
}
