//! Several results side by side, each labelled by what sets it apart from the others.

use std::collections::BTreeSet;
use std::ptr;

use super::case::{Case, cases};
use super::conclusion::conclusion;
use super::facts::{Facts, NONE, facts};
use super::prose::Paragraph;
use super::sheet::{Cell, Part, Sheet};
use super::verdict::{PARTIAL, cautions};
use crate::flags::distinct;
use crate::results::Results;

pub(super) const UNPAIRED: &str = "Different results get no verdict, since their rounds are not pairs. \
    A machine's speed drifts, so trust their counts more than their times.";

/// A label names at most so many of the settings that were chosen differently.
const MAX_CHOICES: usize = 3;
/// A label names the first of these that it needs to differ from the other labels.
const CIRCUMSTANCES: [&str; 7] = [
    "calb version",
    "mix steps",
    "policies",
    "processor",
    "cores",
    "kernel",
    "date",
];
/// No label names these, since they follow from the other settings.
const CONSEQUENCES: [&str; 6] = [
    "command line",
    "connections",
    "data bytes",
    "database limited by",
    "left out",
    "unreadable lines",
];
/// No label names these either, since the heading of each case does.
const POINT: [&str; 4] = ["cache size", "clients", "rate", "servers"];

pub(super) struct Lineup<'a> {
    pub(super) entries: Vec<Entry<'a>>,
    /// Those of all entries.
    pub(super) cases: Vec<Case<'a>>,
}

pub(super) struct Entry<'a> {
    /// It starts with a letter, so no two are alike.
    pub(super) label: String,
    pub(super) results: &'a Results,
    pub(super) facts: Facts,
}

impl<'a> Lineup<'a> {
    pub(super) fn new(all: &'a [Results]) -> Self {
        let facts: Vec<_> = all.iter().map(facts).collect();
        let names = names_for_labels(&facts);
        let mut entries = Vec::new();
        for ((letter, results), facts) in ('A'..).zip(all).zip(facts) {
            let phrase = |name: &String| match facts.get(name)?.as_str() {
                NONE => Some(format!("no {name}")),
                value => Some(format!("{name} {value}")),
            };
            let phrases = names.iter().filter_map(phrase);
            let label = format!("{letter}: {}", Vec::from_iter(phrases).join(", "));
            let label = label.trim_end_matches([':', ' ']).to_owned();
            entries.push(Entry {
                label,
                results,
                facts,
            });
        }
        let cases = all.iter().flat_map(cases).collect();
        Self { entries, cases }
    }

    /// A row for each fact that is not the same in all, and a column for each entry.
    pub(super) fn differences(&self) -> Sheet {
        let letters = self.entries.iter().map(|entry| &entry.label[..1]);
        let mut sheet = Sheet::new("What differs", letters);
        let all = || self.entries.iter().map(|entry| &entry.facts);
        for name in BTreeSet::from_iter(all().flat_map(Facts::keys)) {
            let values = || all().map(|facts| facts.get(name).cloned());
            if name != "command line" && distinct(values()).len() > 1 {
                sheet.add(name, values().map(|value| value.map(Cell::Text)));
            }
        }
        sheet
    }

    /// The cases that share a table, which are those of one limit, each with that table's title.
    pub(super) fn tables(&self) -> Vec<(String, Vec<Part<'_>>)> {
        let points = distinct(self.cases.iter().map(Case::point));
        let mut tables = Vec::new();
        for limit in distinct(self.cases.iter().map(Case::limit_clause)) {
            let mut parts = Vec::new();
            for Entry { label, results, .. } in &self.entries {
                let is_own = |case: &&Case<'_>| ptr::eq(case.results, *results);
                for case in self.cases.iter().filter(is_own) {
                    let heading = match points.len() {
                        1 => label.clone(),
                        _ => format!("{label}; {}", case.point()),
                    };
                    parts.push((heading, case));
                }
            }
            parts.retain(|(_, case)| case.limit_clause() == limit);
            let title = match &points[..] {
                [point] => point,
                _ => "All results",
            };
            tables.push((format!("{title}{limit}"), parts));
        }
        tables
    }

    /// What each entry shows by itself, and what to be wary of in it.
    pub(super) fn conclusions(&self) -> Vec<Paragraph> {
        let mut all = Vec::new();
        for Entry { label, results, .. } in &self.entries {
            let cases = cases(results);
            let mut paragraphs = conclusion(&cases);
            let partial = results.is_partial.then(|| PARTIAL.to_owned());
            let sentences = distinct(partial.into_iter().chain(cases.iter().flat_map(cautions)));
            let heading = "Cautions".to_owned();
            paragraphs.push(Paragraph { heading, sentences });
            paragraphs.retain(|paragraph| !paragraph.sentences.is_empty());
            for paragraph in &mut paragraphs {
                paragraph.heading = format!("{label}. {}", paragraph.heading);
            }
            all.extend(paragraphs);
        }
        all
    }
}

fn names_for_labels(all: &[Facts]) -> Vec<String> {
    // A setting that earlier results did not record is not known to differ.
    let differs = |name: &str| distinct(all.iter().filter_map(|facts| facts.get(name))).len() > 1;
    let not_chosen = [&CIRCUMSTANCES[..], &CONSEQUENCES, &POINT].concat();
    let is_choice = |name: &str| !not_chosen.contains(&name);
    let known = BTreeSet::from_iter(all.iter().flat_map(Facts::keys).map(String::as_str));
    let mut names: Vec<_> = known
        .into_iter()
        .filter(|name| is_choice(name) && differs(name))
        .collect();
    // What was run matters more than how, so it is kept if the label is cut.
    names.sort_by_key(|name| !["command", "log", "mix", "paper"].contains(name));
    names.truncate(MAX_CHOICES);

    let kinds = |names: &[&str]| {
        let values =
            |facts: &Facts| Vec::from_iter(names.iter().map(|&name| facts.get(name).cloned()));
        distinct(all.iter().map(values)).len()
    };
    for name in CIRCUMSTANCES {
        if differs(name) && kinds(&[&names[..], &[name]].concat()) > kinds(&names) {
            names.push(name);
        }
    }
    names.into_iter().map(str::to_owned).collect()
}
