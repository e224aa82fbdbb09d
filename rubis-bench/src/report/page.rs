//! `report.html`: one file, with no script and nothing to fetch.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::chart::{self, Bar, Line};
use super::metric::{self, BYTES_TO_DATABASE, HIT_RATE, MEAN, Metric, STATEMENTS, THROUGHPUT};
use super::summary::{self, Case, Figure};
use crate::flags::distinct;
use crate::results::{Results, TypeFigures};

pub(super) struct Page<'a> {
    results: &'a Results,
    /// A policy's position here gives it its colour.
    policies: Vec<&'a str>,
    cases: Vec<Case<'a>>,
}

/// One of the three things that differ between cases.
struct Axis {
    name: &'static str,
    step: fn(&Case<'_>) -> String,
    /// The two others.
    rest: fn(&Case<'_>) -> String,
    metrics: &'static [(Metric, &'static str)],
}

const SWEPT: &[(Metric, &str)] = &[
    (STATEMENTS, "Database statements"),
    (THROUGHPUT, "Throughput"),
    (HIT_RATE, "Hit rate"),
    (MEAN, "Response time"),
];

const AXES: [Axis; 3] = [
    Axis {
        name: "Clients",
        step: |case| case.clients.to_string(),
        rest: |case| format!("{} × {} cache", case.servers, case.cache_size),
        metrics: &[
            (MEAN, "Response time (thesis figure 4-6)"),
            (THROUGHPUT, "Throughput (thesis figure 4-7)"),
        ],
    },
    Axis {
        name: "Cache per server",
        step: |case| case.cache_size.to_owned(),
        rest: |case| format!("{} servers", case.servers),
        metrics: SWEPT,
    },
    Axis {
        name: "Servers",
        step: |case| case.servers.to_string(),
        rest: |case| format!("{} cache each", case.cache_size),
        metrics: SWEPT,
    },
];

fn figure(caption: &str, svg: String) -> Markup {
    html! { figure { figcaption { (caption) } (PreEscaped(svg)) } }
}

impl<'a> Page<'a> {
    pub(super) fn new(results: &'a Results) -> Self {
        Self {
            results,
            policies: summary::policies(&results.runs),
            cases: summary::cases(&results.runs),
        }
    }

    pub(super) fn render(&self) -> Result<String> {
        let is_simulated = self.results.settings["command"] == "simulate";
        let title = if is_simulated {
            "Load balancing policies, simulated"
        } else {
            "Load balancing policies under RUBiS"
        };
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) }
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    h1 { (title) }
                    p.quiet {
                        @if is_simulated { "These are predictions, from a trace and the costs under Settings. A statement stands for any read of the storage. " }
                        @else { "Figures are medians over the rounds, with the lowest and highest beneath. A difference within that spread is a tie. " }
                        @if self.policies.contains(&"pooled") { "“pooled” is one server that holds all the cache memory: the limit for the hit rate." }
                    }
                    @if self.cases.len() > 1 { (self.curves()?) }
                    @for case in &self.cases { (self.case(case)?) }
                    @if self.cases.len() == 1 && !is_simulated {
                        h2 { "Curves" }
                        p { "One number of clients was run. For the thesis's figures 4-6 and 4-7, give several: " code { "--clients 8,32,128" } "." }
                    }
                    (self.settings())
                    p.quiet { "Made by calb. RUBiS is by E. Cecchet and J. Marguerite, Rice University." }
                }
            }
        };
        Ok(page.into_string())
    }

    /// The chart that says most, for use on its own.
    pub(super) fn headline_chart(&self) -> Result<Option<String>> {
        self.cases
            .first()
            .map(|case| self.bars(case, STATEMENTS))
            .transpose()
    }

    fn series(&self, policy: &str) -> usize {
        self.policies
            .iter()
            .position(|known| *known == policy)
            .unwrap_or(0)
    }

    fn name(&self, policy: &str) -> Markup {
        let plotters::style::RGBColor(red, green, blue) = chart::colour(self.series(policy));
        html! { span.key style=(format!("background:#{red:02x}{green:02x}{blue:02x}")) {} (policy) }
    }

    fn legend(&self) -> Markup {
        html! { p.legend { @for policy in &self.policies { span { (self.name(policy)) } " " } } }
    }

    fn curves(&self) -> Result<Markup> {
        let most_clients = self.cases.iter().map(|case| case.clients).max();
        let section = |axis: &Axis| {
            let is_shown = |case: &&Case<'_>| {
                axis.name == "Clients"
                    || Some(case.clients) == most_clients
                    || !self.varies_clients()
            };
            let shown: Vec<_> = self.cases.iter().filter(is_shown).collect();
            let mut figures = Vec::new();
            for rest in distinct(shown.iter().map(|case| (axis.rest)(case))) {
                let along: Vec<_> = shown
                    .iter()
                    .filter(|case| (axis.rest)(case) == rest)
                    .collect();
                let steps: Vec<_> = along.iter().map(|case| (axis.step)(case)).collect();
                for (metric, caption) in axis.metrics.iter().filter(|_| steps.len() > 1) {
                    let points = |policy| {
                        along
                            .iter()
                            .enumerate()
                            .filter_map(|(at, case)| Some((at, case.figure(policy, *metric)?)))
                            .collect()
                    };
                    let lines: Vec<Line> = self
                        .policies
                        .iter()
                        .map(|policy| points(policy))
                        .enumerate()
                        .collect();
                    figures.push(figure(
                        &format!("{caption}: {rest}"),
                        chart::lines(&lines, &steps, axis.name, metric.name)?,
                    ));
                }
            }
            anyhow::Ok(html! {
                @if !figures.is_empty() { h2 { "By " (axis.name.to_lowercase()) } (self.legend()) div.charts { @for figure in figures { (figure) } } }
            })
        };
        Ok(html! { @for axis in &AXES { (section(axis)?) } })
    }

    /// Whether some cluster was run with several numbers of clients.
    fn varies_clients(&self) -> bool {
        distinct(
            self.cases
                .iter()
                .map(|case| (case.servers, case.cache_size)),
        )
        .len()
            < self.cases.len()
    }

    fn case(&self, case: &Case<'_>) -> Result<Markup> {
        let charts = [
            (THROUGHPUT, "Throughput (thesis figure 4-3)"),
            (MEAN, "Response time (thesis figure 4-4)"),
            (STATEMENTS, "Database statements"),
            (
                BYTES_TO_DATABASE,
                "Traffic to the database (thesis figure 4-5)",
            ),
            (HIT_RATE, "Hit rate"),
        ];
        Ok(html! {
            h2 { (case.title()) }
            ul { @for line in case.verdict() { li { (line) } } }
            @for caution in case.cautions() { p.caution { (caution) } }
            (self.table(case, "", metric::HEADLINE))
            details open[self.cases.len() == 1] {
                summary { "Charts and details" }
                div.charts {
                    @for (metric, caption) in charts {
                        @if !case.measured(&[metric]).is_empty() { (figure(caption, self.bars(case, metric)?)) }
                    }
                }
                (self.table(case, "Responses", metric::RESPONSES))
                (self.table(case, "Cache", metric::CACHE))
                (self.table(case, "Network traffic at the database (thesis table 5)", metric::DATABASE_TRAFFIC))
                (self.table(case, "CPU per tier, in cores", metric::CPU))
                (self.by_type(case)?)
            }
        })
    }

    fn bars(&self, case: &Case<'_>, metric: Metric) -> Result<String> {
        let bar = |policy: &str| Bar {
            label: policy.to_owned(),
            series: self.series(policy),
            figure: case.figure(policy, metric),
        };
        chart::bars(
            &case.policies().into_iter().map(bar).collect::<Vec<_>>(),
            metric.name,
            metric.decimals,
        )
    }

    fn table(&self, case: &Case<'_>, title: &str, metrics: &[Metric]) -> Markup {
        let metrics = case.measured(metrics);
        let cell = |policy, metric: &Metric| {
            let decimals = metric.decimals;
            html! {
                @if let Some(Figure { median, min, max, rounds }) = case.figure(policy, *metric) {
                    (format!("{median:.decimals$}")) @if rounds > 1 { small { (format!("{min:.decimals$} – {max:.decimals$}")) } }
                }
            }
        };
        html! {
            @if !metrics.is_empty() {
                @if !title.is_empty() { h3 { (title) } }
                div.scrolls { table {
                    thead { tr { th { "Policy" } @for metric in &metrics { th { (metric.name) } } } }
                    tbody {
                        @for policy in case.policies() {
                            tr { td { (self.name(policy)) } @for metric in &metrics { td { (cell(policy, metric)) } } }
                        }
                    }
                } }
            }
        }
    }

    fn by_type(&self, case: &Case<'_>) -> Result<Markup> {
        let policies = case.policies();
        let names = distinct(
            policies
                .iter()
                .flat_map(|policy| case.runs_of(policy))
                .flat_map(|run| &run.types)
                .map(|figures| figures.name.as_str()),
        );
        let over_rounds = |policy: &str, name: &str, of: fn(&TypeFigures) -> f64| {
            Figure::of(
                case.runs_of(policy)
                    .flat_map(|run| &run.types)
                    .filter(|figures| figures.name == name)
                    .map(of),
            )
        };
        let mut bars = Vec::new();
        for name in &names {
            bars.extend(policies.iter().enumerate().map(|(position, policy)| Bar {
                label: if position == policies.len() / 2 {
                    (*name).to_owned()
                } else {
                    String::new()
                },
                series: self.series(policy),
                figure: over_rounds(policy, name, |figures| figures.mean_ms),
            }));
            bars.push(Bar {
                label: String::new(),
                series: 0,
                figure: None,
            });
        }
        let cell = |policy: &str, name: &str| {
            let (mean, fastest, slowest) = (
                over_rounds(policy, name, |of| of.mean_ms)?,
                over_rounds(policy, name, |of| of.min_ms)?,
                over_rounds(policy, name, |of| of.max_ms)?,
            );
            Some(
                html! { (format!("{:.2}", mean.median)) small { (format!("{:.2} – {:.1}", fastest.min, slowest.max)) } },
            )
        };
        Ok(html! {
            @if !names.is_empty() {
                h3 { "Response time by transaction type (thesis tables 2 to 4)" }
                p.quiet { "The mean in ms, with the fastest and the slowest single request beneath." }
                div.scrolls { table {
                    thead { tr { th { "Type" } @for policy in &policies { th { (self.name(policy)) } } } }
                    tbody {
                        @for name in &names { tr { td { (name) } @for policy in &policies { td { (cell(policy, name).unwrap_or_default()) } } } }
                    }
                } }
                (figure("Response time by type (thesis figure 4-2)", chart::bars(&bars, MEAN.name, 2)?))
                (self.legend())
            }
        })
    }

    fn settings(&self) -> Markup {
        let plain = |value: &serde_json::Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned)
        };
        let text = |value: &serde_json::Value| {
            value.as_array().map_or_else(
                || plain(value),
                |list| list.iter().map(plain).collect::<Vec<_>>().join(", "),
            )
        };
        let settings = self
            .results
            .settings
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(_, value)| !value.is_null());
        html! { h2 { "Settings" } dl { @for (name, value) in settings { dt.quiet { (name.replace('_', " ")) } dd { (text(value)) } } } }
    }
}
