//! A WARD plan as a file: a table with the columns `target` and `member`.
//!
//! We write it as plain CSV, but people edit it in spreadsheets. So reading allows for what those
//! save: semicolons or tabs as the delimiter, a title above the header, other columns, the columns
//! in another order, and empty rows. A line that starts with `#` is a comment.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use calb_support::text;

use super::bounds::MAX_SERVERS;
use crate::policy::ward::Plan;

/// The size of the largest plan that a balancer reads.
pub const MAX_BYTES: u64 = 64 << 20;

/// What stands in the column `member` for a target of the core, which every member serves.
const CORE: &str = "*";

const DELIMITERS: [u8; 3] = [b',', b';', b'\t'];

/// The header must be among this many lines, not counting comments. Without a limit, a large file
/// that is no plan would be searched to its end, once for each delimiter.
const MAX_LINES_TO_HEADER: usize = 100;

/// A CSV reader is made for each line that has a quote, and its default buffer is far larger than a
/// line. A line that is longer than this is still read whole.
const LINE_BUFFER_BYTES: usize = 512;

/// Writes a plan. Each of `rows` is a target with its member, or with `None` if it is in the core.
pub fn render<'a>(rows: impl Iterator<Item = (&'a str, Option<&'a str>)>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["target", "member"])?;
    for (target, member) in rows {
        writer.write_record([target, member.unwrap_or(CORE)])?;
    }
    Ok(writer.into_inner()?)
}

/// Reads a plan. An error names the file, and the line if one is at fault.
pub fn read(path: &Path) -> Result<Plan> {
    let text = text::read(path, MAX_BYTES)?;
    parse(&text).with_context(|| path.display().to_string())
}

fn parse(text: &str) -> Result<Plan> {
    let mut numbered_lines = (1..)
        .zip(text.lines())
        .filter(|(_, line)| !line.trim_start().starts_with('#'));

    let layout = numbered_lines
        .by_ref()
        .take(MAX_LINES_TO_HEADER)
        .find_map(|(_, line)| Layout::from_header(line))
        .context("no line names the columns `target` and `member`")?;

    let mut builder = PlanBuilder::default();
    for (number, line) in numbered_lines {
        let cells = split_into_cells(line, layout.delimiter);
        if cells.iter().all(|cell| cell.trim().is_empty()) {
            continue;
        }
        let target = cell_at(&cells, layout.target_column);
        let member = cell_at(&cells, layout.member_column);
        builder
            .add(target, member)
            .map_err(|reason| anyhow!("line {number}: {reason}"))?;
    }
    Ok(builder.plan)
}

/// How the rows of one file are laid out.
struct Layout {
    delimiter: u8,
    target_column: usize,
    member_column: usize,
}

impl Layout {
    /// The layout that `line` shows, if it is the header.
    fn from_header(line: &str) -> Option<Self> {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let cells = split_into_cells(line, delimiter);
            Some(Self {
                delimiter,
                target_column: column_named("target", &cells)?,
                member_column: column_named("member", &cells)?,
            })
        })
    }
}

fn column_named(name: &str, header: &[String]) -> Option<usize> {
    header
        .iter()
        .position(|cell| cell.trim().eq_ignore_ascii_case(name))
}

/// A row that is too short has empty cells at its end.
fn cell_at(cells: &[String], column: usize) -> &str {
    cells.get(column).map_or("", |cell| cell.trim())
}

/// Each line is parsed by itself, so that a stray quote cannot swallow the rest of the file.
fn split_into_cells(line: &str, delimiter: u8) -> Vec<String> {
    // Most lines have no quote, and splitting them is much quicker than making a reader.
    if !line.contains('"') {
        let cells = line.split(char::from(delimiter));
        return cells.map(str::to_owned).collect();
    }

    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .buffer_capacity(LINE_BUFFER_BYTES)
        .from_reader(line.as_bytes());
    // The reader takes its one line for a header.
    match reader.headers() {
        Ok(cells) => cells.iter().map(str::to_owned).collect(),
        Err(_) => Vec::new(),
    }
}

#[derive(Default)]
struct PlanBuilder {
    plan: Plan,
    /// The member of each target so far. Unlike the plan, this has the core too.
    member_by_target: HashMap<String, String>,
}

impl PlanBuilder {
    /// Adds one row, or says what is wrong with it. A row may be repeated.
    fn add(&mut self, target: &str, member: &str) -> Result<(), String> {
        text::require_decoded(target)?;
        text::require_decoded(member)?;
        if !target.starts_with('/') || member.is_empty() {
            return Err("expected a target that starts with / and a member's name or *".to_owned());
        }

        let earlier_member = self
            .member_by_target
            .insert(target.to_owned(), member.to_owned());
        if earlier_member.is_some_and(|earlier| earlier != member) {
            return Err("this target was given to another member before".to_owned());
        }

        if member != CORE {
            let position = self.find_or_add_member(member)?;
            self.plan.place(target, position);
        }
        Ok(())
    }

    /// Returns the position of `name` among the plan's members.
    fn find_or_add_member(&mut self, name: &str) -> Result<usize, String> {
        let members = &mut self.plan.members;
        if let Some(position) = members.iter().position(|known| known == name) {
            return Ok(position);
        }
        if members.len() == MAX_SERVERS {
            return Err(format!("there are more than {MAX_SERVERS} members"));
        }
        members.push(name.to_owned());
        Ok(members.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spreadsheet_exports_read_as_our_own_file_does() {
        let rows = [
            ("/hot", None),
            ("/a?x=1,2;3", Some("app-1")),
            ("/b", Some("app-2")),
        ];
        let own_file = String::from_utf8(render(rows.into_iter()).unwrap()).unwrap();
        let with_a_title_and_semicolons = concat!(
            "Our plan;;\n",
            "\n",
            "Target;Member;\n",
            "/hot;*;\n",
            ";;\n",
            "\"/a?x=1,2;3\";app-1;\n",
            "/b;app-2;\n",
        );
        let with_tabs_and_other_columns = concat!(
            "member\tnote\ttarget\n",
            "*\t\t/hot\n",
            "app-1\t1,5\t/a?x=1,2;3\n",
            " app-2 \t\t/b",
        );

        let plan = parse(&own_file).unwrap();

        assert_eq!(plan.target_count(), 2);
        assert_eq!(plan.members, ["app-1", "app-2"]);
        assert_eq!(parse(with_a_title_and_semicolons).unwrap(), plan);
        assert_eq!(parse(with_tabs_and_other_columns).unwrap(), plan);
    }

    #[test]
    fn mistakes_are_named_by_line() {
        let cases = [
            ("/a,app-1", "no line names the columns"),
            ("target,member\n\n/a\n", "line 3: expected"),
            ("target,member\n/a,x\n/a,y", "line 3: this target was given"),
            (
                "target,member\n/caf\u{fffd},x",
                "line 2: \"/caf\u{fffd}\" is in a legacy code page",
            ),
        ];
        for (text, expected) in cases {
            let message = parse(text).unwrap_err().to_string();

            assert!(message.contains(expected), "{text:?} gave {message:?}");
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn no_rows_panic(rows in "[/a*,;\"\n é]{0,40}") {
            let parsed = parse(&format!("target,member\n{rows}"));

            if let Ok(plan) = parsed {
                prop_assert!(plan.target_count() <= rows.lines().count());
            }
        }
    }
}
