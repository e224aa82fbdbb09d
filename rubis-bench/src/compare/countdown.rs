//! Estimates the time that a comparison still needs, from the speed that it has had so far.

use std::collections::BTreeMap;
use std::time::Duration;

use super::experiment::{Condition, Experiment};
use crate::emulator::Length;
use crate::results::Run;

/// What a request took in a contender's latest step of the warm-up, in seconds.
#[derive(Clone, Copy)]
struct Speed {
    in_all: f64,
    of_database_cpu: f64,
}

/// The windows of one contender under one condition.
struct Series<'a> {
    contender: &'a str,
    condition: Condition,
    windows_left: usize,
    last_seconds: Option<f64>,
}

pub(super) struct Countdown<'a> {
    experiment: &'a Experiment,
    speeds: BTreeMap<&'a str, Speed>,
    series: Vec<Series<'a>>,
    /// The warm-ups that have not begun.
    warm_ups_left: usize,
    /// What is left of those under way, in whole warm-ups.
    warm_ups_under_way: f64,
}

impl<'a> Countdown<'a> {
    /// It expects each contender to be warmed up once for each cluster and load.
    pub(super) fn new(experiment: &'a Experiment) -> Self {
        let clusters = experiment.cluster_sizes().len();
        let mut series = Vec::new();
        for contender in &experiment.contenders {
            for condition in experiment.conditions() {
                series.push(Series {
                    contender: &contender.name,
                    condition,
                    windows_left: clusters * experiment.rounds as usize,
                    last_seconds: None,
                });
            }
        }
        Self {
            experiment,
            speeds: BTreeMap::new(),
            series,
            warm_ups_left: clusters * experiment.loads().len() * experiment.contenders.len(),
            warm_ups_under_way: 0.0,
        }
    }

    pub(super) fn expect_a_warm_up_in_every_round(&mut self) {
        self.warm_ups_left *= self.experiment.rounds as usize;
    }

    pub(super) fn begin_warm_ups(&mut self, count: usize) {
        self.warm_ups_left = self.warm_ups_left.saturating_sub(count);
        self.warm_ups_under_way = count as f64;
    }

    pub(super) fn end_warm_ups(&mut self) {
        self.warm_ups_under_way = 0.0;
    }

    pub(super) fn note_warm_up_step(&mut self, contender: &str, step: &Run) {
        let done = match self.experiment.warm_up {
            Length::Requests(requests) => step.requests as f64 / requests.max(1) as f64,
            Length::Time(time) => step.seconds / time.as_secs_f64(),
        };
        self.warm_ups_under_way = (self.warm_ups_under_way - done).max(0.0);

        let in_all = step.seconds / step.requests.max(1) as f64;
        let speed = Speed {
            in_all,
            of_database_cpu: in_all * step.cpu_database.unwrap_or(0.0),
        };
        let mut all_series = self.series.iter();
        if let Some(series) = all_series.find(|series| series.contender == contender) {
            self.speeds.insert(series.contender, speed);
        }
    }

    /// The window `took` so long, with all that was done around it.
    pub(super) fn note_window(&mut self, contender: &str, condition: Condition, took: Duration) {
        for series in &mut self.series {
            if series.contender == contender && series.condition == condition {
                series.windows_left = series.windows_left.saturating_sub(1);
                series.last_seconds = Some(took.as_secs_f64());
            }
        }
    }

    /// In words, such as `about 3 min left`.
    pub(super) fn time_left(&self) -> String {
        let seconds = self.seconds_left();
        if seconds < 90.0 {
            let tens = (seconds / 10.0).ceil().max(1.0);
            format!("about {tens}0 s left")
        } else if seconds < 3.0 * 3600.0 {
            format!("about {:.0} min left", seconds / 60.0)
        } else {
            format!("about {:.0} hours left", seconds / 3600.0)
        }
    }

    fn seconds_left(&self) -> f64 {
        let warm_up_seconds = match self.experiment.warm_up {
            Length::Requests(requests) => requests as f64 * self.mean_speed().in_all,
            Length::Time(time) => time.as_secs_f64(),
        };
        let mut seconds = (self.warm_ups_left as f64 + self.warm_ups_under_way) * warm_up_seconds;
        for series in &self.series {
            let each = series.last_seconds.unwrap_or_else(|| self.foresee(series));
            seconds += series.windows_left as f64 * each;
        }
        seconds
    }

    /// A window takes as long as its schedule, the machine or the limited database makes it.
    fn foresee(&self, series: &Series<'_>) -> f64 {
        let known_speed = self.speeds.get(series.contender).copied();
        let speed = known_speed.unwrap_or_else(|| self.mean_speed());
        let per_request = match series.condition.database_cpu {
            Some(cores) => speed.in_all.max(speed.of_database_cpu / cores),
            None => speed.in_all,
        };

        let window = self.experiment.window_under(series.condition.load);
        let working = window.requests().unwrap_or(0) as f64 * per_request;
        working.max(window.least_time().as_secs_f64())
    }

    fn mean_speed(&self) -> Speed {
        let count = self.speeds.len().max(1) as f64;
        let mean = |part: fn(&Speed) -> f64| self.speeds.values().map(part).sum::<f64>() / count;
        Speed {
            in_all: mean(|speed| speed.in_all),
            of_database_cpu: mean(|speed| speed.of_database_cpu),
        }
    }
}
