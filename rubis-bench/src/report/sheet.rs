//! The tables of a report, in a form that both the terminal and the page can lay out.

use super::case::Case;
use super::figure::Figure;
use super::metric::{ALL_STATEMENTS, HEADLINE, Metric, PARTS_OF_COST, WHOLE_COST};
use super::verdict::{ASPECTS, Finding, pairs};
use crate::flags::distinct;
use crate::results::{Run, TypeFigures};

pub(super) struct Sheet {
    /// The first is that of the rows' labels.
    pub(super) headings: Vec<String>,
    /// Each has a label. A row without cells is the heading of those below it.
    pub(super) rows: Vec<(String, Vec<Cell>)>,
}

pub(super) enum Cell {
    Text(String),
    /// With its number of decimals.
    Figure(Figure, usize),
    Finding(Finding),
    Unmeasured,
}

/// A case, and the heading under which its policies stand. That is empty if it stands alone.
pub(super) type Part<'a> = (String, &'a Case<'a>);

impl Sheet {
    pub(super) fn new<'a>(corner: &'a str, headings: impl IntoIterator<Item = &'a str>) -> Self {
        let headings = [corner].into_iter().chain(headings).map(str::to_owned);
        Self {
            headings: headings.collect(),
            rows: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, label: &str, cells: impl IntoIterator<Item = Option<Cell>>) {
        let cells = cells
            .into_iter()
            .map(|cell| cell.unwrap_or(Cell::Unmeasured));
        self.rows.push((label.to_owned(), cells.collect()));
    }
}

/// The tables that come first wherever cases are shown.
pub(super) fn main_figures(parts: &[Part<'_>]) -> Vec<Sheet> {
    if parts.iter().any(|(_, case)| case.has(ALL_STATEMENTS)) {
        return vec![figures(parts, WHOLE_COST), figures(parts, PARTS_OF_COST)];
    }
    let mut sheet = figures(parts, HEADLINE);
    if let [(_, case)] = parts
        && case.runs.iter().any(|run| run.bottleneck.is_some())
    {
        sheet.headings.push("Bottleneck".to_owned());
        for (policy, cells) in sheet.rows.iter_mut().filter(|(_, cells)| !cells.is_empty()) {
            cells.push(case.bottleneck(policy).map_or(Cell::Unmeasured, Cell::Text));
        }
    }
    vec![sheet]
}

/// A row for each policy, and a column for each of the `metrics` that any run measured.
pub(super) fn figures(parts: &[Part<'_>], metrics: &[Metric]) -> Sheet {
    let mut metrics = metrics.to_vec();
    metrics.retain(|&metric| parts.iter().any(|(_, case)| case.has(metric)));
    let are_sites = parts.iter().all(|(_, case)| case.results.site().is_some());
    let corner = if are_sites { "Site" } else { "Policy" };

    let mut sheet = Sheet::new(corner, metrics.iter().map(|metric| metric.name));
    for (heading, case) in parts.iter().filter(|_| !metrics.is_empty()) {
        if !heading.is_empty() {
            sheet.add(heading, []);
        }
        for policy in case.policies() {
            let cell = |&metric: &Metric| {
                Some(Cell::Figure(case.figure(policy, metric)?, metric.decimals))
            };
            sheet.add(case.name_of(policy), metrics.iter().map(cell));
        }
    }
    sheet
}

/// A row for each pair of policies.
pub(super) fn verdicts(case: &Case<'_>) -> Sheet {
    let mut sheet = Sheet::new("Verdict", ASPECTS.map(|aspect| aspect.name));
    for (subject, other) in pairs(case) {
        let cells = ASPECTS.map(|aspect| aspect.judge(case, subject, other).map(Cell::Finding));
        sheet.add(&format!("{subject} against {other}:"), cells);
    }
    sheet
}

/// A row for each transaction type of one run.
pub(super) fn types_of(run: &Run) -> Sheet {
    let mut sheet = Sheet::new(
        "Type",
        ["Requests", "Share %", "Min ms", "Mean ms", "Max ms"],
    );
    for each in &run.types {
        let share = 100.0 * each.requests as f64 / run.requests as f64;
        let numbers = [share, each.min_ms, each.mean_ms, each.max_ms];
        let texts = numbers.map(|number| format!("{number:.2}"));
        let texts = [each.requests.to_string()].into_iter().chain(texts);
        sheet.add(&each.name, texts.map(|text| Some(Cell::Text(text))));
    }
    sheet
}

/// A row for each transaction type and a column for each policy. A cell has the mean response time,
/// with the fastest and the slowest single request as its range.
pub(super) fn times_by_type(case: &Case<'_>) -> Sheet {
    let policies = case.policies();
    let mut sheet = Sheet::new("Type", policies.iter().copied());
    let types = case.runs.iter().flat_map(|run| &run.types);
    for name in distinct(types.map(|each| &each.name)) {
        let cell = |policy: &&str| {
            let over_rounds = |time: fn(&TypeFigures) -> f64| {
                let types = case.runs_of(policy).flat_map(|run| &run.types);
                Figure::of(types.filter(|each| each.name == *name).map(time))
            };
            let figure = Figure {
                centre: over_rounds(|each| each.mean_ms)?.centre,
                min: over_rounds(|each| each.min_ms)?.min,
                max: over_rounds(|each| each.max_ms)?.max,
                // The range is shown even after one round.
                rounds: usize::MAX,
            };
            Some(Cell::Figure(figure, 2))
        };
        sheet.add(name, policies.iter().map(cell));
    }
    sheet
}

/// A row for each group that a policy had after its last round.
pub(super) fn groups(case: &Case<'_>) -> Sheet {
    let mut sheet = Sheet::new("Policy", ["Servers", "Types"]);
    for policy in case.policies() {
        let last = case.runs_of(policy).last();
        for group in last.into_iter().flat_map(|run| &run.groups) {
            let lists = [&group.servers, &group.types];
            sheet.add(
                policy,
                lists.map(|names| Some(Cell::Text(names.join(", ")))),
            );
        }
    }
    sheet
}
