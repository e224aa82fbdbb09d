//! A WARD plan as a file: a table with the columns `target` and `member`.
//!
//! We write it as plain CSV, but people edit it in spreadsheets. So reading allows for what those
//! save: semicolons or tabs as the delimiter, a title above the header, other columns, the columns
//! in another order, and empty rows. A line that starts with `#` is a comment.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use calb_support::text;
use calb_support::text::table::{self, Row};

use super::bounds::MAX_SERVERS;
use crate::policy::ward::Plan;

/// The size of the largest plan that a balancer reads.
const MAX_BYTES: u64 = 64 << 20;

/// What stands in the column `member` for a target of the core, which every member serves.
const CORE: &str = "*";

/// Writes a plan. Each of `rows` is a target with its member, or with `None` if it is in the core.
/// The last rows are left out if a balancer would not read so many.
pub fn render<'a>(rows: impl Iterator<Item = (&'a str, Option<&'a str>)>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["target", "member"])?;
    let mut fitting_bytes = 0;
    for (target, member) in rows {
        writer.write_record([target, member.unwrap_or(CORE)])?;
        writer.flush()?;
        if writer.get_ref().len() as u64 > MAX_BYTES {
            break;
        }
        fitting_bytes = writer.get_ref().len();
    }
    let mut plan = writer.into_inner()?;
    plan.truncate(fitting_bytes);
    Ok(plan)
}

/// Reads a plan. An error names the file, and the line if one is at fault.
pub fn read(path: &Path) -> Result<Plan> {
    let text = text::read(path, MAX_BYTES)?;
    parse(&text).with_context(|| path.display().to_string())
}

fn parse(text: &str) -> Result<Plan> {
    const NO_HEADER: &str = "no line names the columns `target` and `member`";
    let mut rows = table::rows(text, |row| columns(row).is_some()).context(NO_HEADER)?;
    let header = rows.next().context(NO_HEADER)?;
    let (target, member) = columns(&header).context(NO_HEADER)?;

    let mut builder = PlanBuilder::default();
    for row in rows {
        let line = row.line;
        // A stray quote would otherwise swallow the rows after it.
        ensure!(
            !row.cells.as_slice().contains('\n'),
            "line {line}: a quote is not closed on its line"
        );
        if row.is_comment() {
            continue;
        }
        let cell = |column| row.cells.get(column).unwrap_or_default();
        builder
            .add(cell(target), cell(member))
            .map_err(|reason| anyhow!("line {line}: {reason}"))?;
    }
    Ok(builder.plan)
}

/// The positions of the columns `target` and `member`, if `row` is the header.
fn columns(row: &Row) -> Option<(usize, usize)> {
    let position = |name| {
        row.cells
            .iter()
            .position(|cell| cell.eq_ignore_ascii_case(name))
    };
    position("target").zip(position("member"))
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
            ("target,member\n# A note\n\n/a", "line 4: expected"),
            (
                "target,member,note\n/a,x,\"stray\n/b,y",
                "line 2: a quote is not closed",
            ),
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

    #[test]
    fn rows_beyond_the_limit_are_left_out() {
        let target = format!("/{}", "a".repeat(MAX_BYTES as usize / 2));
        let rows = [(&*target, Some("first")), (&*target, Some("second"))];

        let plan = render(rows.into_iter()).unwrap();

        assert!(plan.ends_with(b",first\n"));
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
