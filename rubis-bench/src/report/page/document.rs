//! The page as a whole: its introduction, the order of its sections, and the list of settings.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::Value;

use super::palette::Palette;
use super::{case_section, curves, evidence};
use crate::report::capacity::capacities;
use crate::report::case::{Case, cases, policies_of};
use crate::report::conclusion::Focus;
use crate::report::metric::STATEMENTS;
use crate::report::verdict::PARTIAL;
use crate::results::Results;

const STYLE_SHEET: &str = include_str!("page.css");

pub(crate) struct Page<'a> {
    results: &'a Results,
    cases: Vec<Case<'a>>,
    palette: Palette<'a>,
}

impl<'a> Page<'a> {
    pub(crate) fn new(results: &'a Results) -> Self {
        let names = policies_of(results.all_runs());
        Self {
            results,
            cases: cases(results),
            palette: Palette { names },
        }
    }

    pub(crate) fn render(&self) -> Result<String> {
        let title = if self.results.is_simulated() {
            "Load balancing policies, simulated"
        } else {
            "Load balancing policies under RUBiS"
        };
        let has_one_case = self.cases.len() == 1;
        let data_bytes = self.results.settings["data_bytes"].as_u64();

        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) }
                    style { (PreEscaped(STYLE_SHEET)) }
                }
                body {
                    h1 { (title) }
                    @if self.results.is_partial {
                        p.caution { (PARTIAL) }
                    }
                    @if let Some(focus) = Focus::of(&self.cases) {
                        (conclusion(focus))
                        (evidence::render(focus, &self.results.warm_ups, &self.palette)?)
                    }
                    (self.introduction())
                    @for capacities in capacities(&self.cases) {
                        h2 { (capacities.title) }
                        ul {
                            @for sentence in capacities.sentences {
                                li { (sentence) }
                            }
                        }
                    }
                    @if self.cases.len() > 1 {
                        (curves::render(&self.cases, data_bytes, &self.palette)?)
                    }
                    @for case in &self.cases {
                        (case_section::render(case, &self.palette, has_one_case)?)
                    }
                    @if self.could_have_curves() {
                        (how_to_get_curves())
                    }
                    (self.settings_list())
                    p.quiet {
                        "Made by calb. RUBiS is by E. Cecchet and J. Marguerite, Rice University."
                    }
                }
            }
        };
        Ok(page.into_string())
    }

    /// The first case's statements per request, as SVG for use on its own. None if it has none.
    pub(crate) fn statements_chart(&self) -> Result<Option<String>> {
        let Some(case) = self.cases.first().filter(|case| case.has(STATEMENTS)) else {
            return Ok(None);
        };
        case_section::bar_chart(case, &self.palette, STATEMENTS).map(Some)
    }

    fn could_have_curves(&self) -> bool {
        let unlimited = self.cases.iter().filter(|case| case.database_cpu.is_none());
        unlimited.count() == 1 && !self.results.is_simulated()
    }

    fn introduction(&self) -> Markup {
        html! {
            p.quiet {
                @if self.results.is_simulated() {
                    "These are predictions, from a trace and the costs under Settings. "
                    "A statement stands for any read of the storage. "
                } @else {
                    "Figures are medians over the rounds, with the lowest and highest beneath. "
                    @if self.results.averages_misses {
                        "The statements and the hit rate are means. "
                    }
                    "A verdict rests on the ratio of two policies' figures within each round, "
                    "and gives that ratio with its 99 % confidence interval. "
                }
                @if self.palette.names.contains(&"pooled") {
                    "“pooled” is one server that holds all the cache memory: "
                    "the limit for the hit rate."
                }
            }
        }
    }

    fn settings_list(&self) -> Markup {
        html! {
            h2 { "Settings" }
            dl {
                @if let Some(settings) = self.results.settings.as_object() {
                    @for (name, value) in settings {
                        @if !value.is_null() {
                            dt.quiet { (name.replace('_', " ")) }
                            dd { (format_setting(value)) }
                        }
                    }
                }
            }
        }
    }
}

fn conclusion(focus: Focus<'_>) -> Markup {
    let Some([advice, margin, reason]) = focus.conclusion() else {
        return Markup::default();
    };
    html! {
        p.conclusion {
            strong { (advice) } " " (margin) " " (reason)
        }
    }
}

fn how_to_get_curves() -> Markup {
    html! {
        h2 { "Curves" }
        p {
            "One number of clients was run. For the thesis's figures 4-6 and 4-7, give several: "
            code { "--clients 8,32,128" }
            ". For response time against offered load, give several rates: "
            code { "--rate 1000,2000,4000,8000" }
            "."
        }
    }
}

/// Shows a text without its quotes, and a list without its brackets.
fn format_setting(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(format_setting)).join(", "),
        other => other.to_string(),
    }
}
