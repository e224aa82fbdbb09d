//! Runs gathered into medians over rounds, and the verdict that follows from them.

use super::metric::{MEAN, Metric, STATEMENTS, THROUGHPUT};
use crate::flags::distinct;
use crate::results::Run;

/// A metric over the rounds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Figure {
    pub(crate) median: f64,
    pub(crate) min: f64,
    pub(crate) max: f64,
    pub(crate) rounds: usize,
}

impl Figure {
    pub(crate) fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<_> = values.filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        let (min, max, rounds) = (*values.first()?, *values.last()?, values.len());
        Some(Self {
            median: values[(rounds - 1) / 2].midpoint(values[rounds / 2]),
            min,
            max,
            rounds,
        })
    }

    pub(crate) fn spread(self) -> f64 {
        self.max - self.min
    }

    /// The relative difference from `other`, or None if it is within the spread of either.
    fn lead_over(self, other: Self) -> Option<f64> {
        ((self.median - other.median).abs() > self.spread().max(other.spread()))
            .then(|| self.median / other.median - 1.0)
    }
}

/// The runs that can be set side by side: one cluster, one number of clients.
pub(crate) struct Case<'a> {
    pub(crate) servers: u32,
    pub(crate) cache_size: &'a str,
    pub(crate) clients: u32,
    runs: Vec<&'a Run>,
}

pub(crate) fn policies(runs: &[Run]) -> Vec<&str> {
    distinct(runs.iter().map(|run| run.policy.as_str()))
}

pub(crate) fn cases(runs: &[Run]) -> Vec<Case<'_>> {
    fn key(run: &Run) -> (u32, &str, u32) {
        (run.cluster_servers, &run.cache_size, run.clients)
    }
    let case = |wanted @ (servers, cache_size, clients)| Case {
        servers,
        cache_size,
        clients,
        runs: runs.iter().filter(|run| key(run) == wanted).collect(),
    };
    distinct(runs.iter().map(key))
        .into_iter()
        .map(case)
        .collect()
}

impl<'a> Case<'a> {
    pub(crate) fn title(&self) -> String {
        match self.servers {
            0 => format!("{} clients", self.clients),
            servers => format!(
                "{servers} × {} cache, {} clients",
                self.cache_size, self.clients
            ),
        }
    }

    pub(crate) fn policies(&self) -> Vec<&'a str> {
        distinct(self.runs.iter().map(|run| run.policy.as_str()))
    }

    pub(crate) fn runs_of(&self, policy: &str) -> impl Iterator<Item = &'a Run> {
        self.runs
            .iter()
            .copied()
            .filter(move |run| run.policy == policy)
    }

    pub(crate) fn figure(&self, policy: &str, metric: Metric) -> Option<Figure> {
        Figure::of(self.runs_of(policy).filter_map(metric.of))
    }

    /// Those of `metrics` that some run has.
    pub(crate) fn measured(&self, metrics: &[Metric]) -> Vec<Metric> {
        metrics
            .iter()
            .copied()
            .filter(|metric| self.runs.iter().any(|run| (metric.of)(run).is_some()))
            .collect()
    }

    /// Each `calb` policy, or else the last one, against each other policy.
    pub(crate) fn verdict(&self) -> Vec<String> {
        let contenders: Vec<_> = self
            .policies()
            .into_iter()
            .filter(|policy| *policy != "pooled")
            .collect();
        let mut subjects: Vec<_> = contenders
            .iter()
            .copied()
            .filter(|policy| policy.starts_with("calb"))
            .collect();
        if subjects.is_empty() {
            subjects.extend(contenders.last());
        }
        let mut lines = Vec::new();
        for (position, subject) in subjects.iter().enumerate() {
            let others = contenders
                .iter()
                .filter(|other| !subjects[position..].contains(other));
            lines.extend(others.map(|other| self.contrast(subject, other)));
            let statements = |policy| Some(self.figure(policy, STATEMENTS)?.median);
            if let (Some(worst), Some(best), Some(own)) = (
                statements("round-robin"),
                statements("pooled"),
                statements(subject),
            ) && worst > best
            {
                let closed = 100.0 * (worst - own) / (worst - best);
                lines.push(format!(
                    "{subject} closes {closed:.0} % of the distance from round-robin to pooled in statements."
                ));
            }
        }
        lines
    }

    fn contrast(&self, subject: &str, other: &str) -> String {
        let aspects = [
            ("throughput", THROUGHPUT, true),
            ("response time", MEAN, false),
            ("statements", STATEMENTS, false),
        ];
        let clauses = aspects
            .iter()
            .filter_map(|&(name, metric, more_is_better)| {
                let (own, theirs) = (self.figure(subject, metric)?, self.figure(other, metric)?);
                Some(match own.lead_over(theirs) {
                    None => format!("{name} a tie"),
                    Some(lead) if !lead.is_finite() => format!("{name} against none"),
                    Some(lead) if own.rounds.min(theirs.rounds) == 1 => {
                        format!("{name} {:+.1} %", 100.0 * lead)
                    }
                    Some(lead) => format!(
                        "{name} {:+.1} % ({})",
                        100.0 * lead,
                        if (lead > 0.0) == more_is_better {
                            "better"
                        } else {
                            "worse"
                        }
                    ),
                })
            });
        format!(
            "{subject} against {other}: {}.",
            clauses.collect::<Vec<_>>().join(", ")
        )
    }

    /// What a reader should know before trusting these figures.
    pub(crate) fn cautions(&self) -> Vec<String> {
        let of_policies = |caution: &str, applies: fn(&Run) -> bool| {
            let policies = distinct(
                self.runs
                    .iter()
                    .filter(|run| applies(run))
                    .map(|run| run.policy.as_str()),
            );
            (!policies.is_empty()).then(|| format!("{caution}: {}.", policies.join(", ")))
        };
        let is_timed = self.runs.iter().any(|run| run.warm_up_seconds.is_some());
        let is_single =
            is_timed && self.policies().len() > 1 && self.runs.iter().all(|run| run.round == 1);
        [
            is_single.then(|| {
                "One round has no spread, so any of these differences may be chance.".to_owned()
            }),
            of_policies("Requests failed under", |run| run.errors > 0),
            of_policies(
                "The emulator was near its limit and may have held back",
                |run| run.emulator_was_saturated == Some(true),
            ),
            of_policies(
                "The hit rate was not yet level when measuring began for",
                |run| run.hit_rate_was_level == Some(false),
            ),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(policy: &str, rounds: &[(f64, u64)]) -> Vec<Run> {
        let run = |(&(throughput, statements), round)| Run {
            policy: policy.into(),
            round,
            throughput,
            mean_ms: 1.0,
            requests: 100,
            db_statements: Some(statements),
            ..Run::default()
        };
        rounds.iter().zip(1..).map(run).collect()
    }

    #[test]
    fn a_difference_within_the_spread_is_a_tie_and_a_loss_is_called_one() {
        let all = [
            runs("round-robin", &[(100.0, 60), (90.0, 60), (110.0, 61)]),
            runs("lard", &[(150.0, 20), (151.0, 20), (149.0, 20)]),
            runs("calb", &[(115.0, 30), (116.0, 30), (114.0, 30)]),
            runs("pooled", &[(200.0, 10), (200.0, 10), (200.0, 10)]),
        ]
        .concat();
        assert_eq!(
            cases(&all)[0].verdict(),
            [
                "calb against round-robin: throughput a tie, response time a tie, statements -50.0 % (better).",
                "calb against lard: throughput -23.3 % (worse), response time a tie, statements +50.0 % (worse).",
                "calb closes 60 % of the distance from round-robin to pooled in statements.",
            ]
        );
    }

    #[test]
    fn the_median_of_an_even_number_lies_between() {
        assert_eq!(
            Figure::of([4.0, 1.0, 2.0, 9.0].into_iter()),
            Some(Figure {
                median: 3.0,
                min: 1.0,
                max: 9.0,
                rounds: 4
            })
        );
    }
}
