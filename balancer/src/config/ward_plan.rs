//! A WARD plan as a file: a table with the columns `target` and `member`, where `*` is the core.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use calb_support::text;

use super::MAX_SERVERS;
use crate::policy::ward::Plan;

pub const MAX_BYTES: u64 = 64 << 20;
const CORE: &str = "*";

/// `rows` are targets, each with its member or None for the core.
pub fn render<'a>(rows: impl Iterator<Item = (&'a str, Option<&'a str>)>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["target", "member"])?;
    for (target, member) in rows {
        writer.write_record([target, member.unwrap_or(CORE)])?;
    }
    Ok(writer.into_inner()?)
}

pub fn read(path: &Path) -> Result<Plan> {
    parse(&text::read(path, MAX_BYTES)?).with_context(|| path.display().to_string())
}

/// If `line` is the header: the delimiter, and where the two columns are.
fn header(line: &str) -> Option<(u8, [usize; 2])> {
    b",;\t".iter().find_map(|&delimiter| {
        let cells = cells(line, delimiter);
        let column = |name| {
            cells
                .iter()
                .position(|cell| cell.trim().eq_ignore_ascii_case(name))
        };
        Some((delimiter, [column("target")?, column("member")?]))
    })
}

fn parse(text: &str) -> Result<Plan> {
    let mut lines = text
        .lines()
        .zip(1..)
        .filter(|(line, _)| !line.trim_start().starts_with('#'));
    let (delimiter, columns) = lines
        .by_ref()
        .take(100)
        .find_map(|(line, _)| header(line))
        .context("no line names the columns `target` and `member`")?;
    let (mut plan, mut seen) = (Plan::default(), HashMap::new());
    for (line, number) in lines {
        let cells = cells(line, delimiter);
        let [target, member] =
            columns.map(|column| cells.get(column).map_or("", |cell| cell.trim()));
        if cells.iter().all(|cell| cell.trim().is_empty()) {
            continue;
        }
        [target, member]
            .into_iter()
            .try_for_each(|cell| text::require_decoded(cell).map(drop))
            .map_err(|reason| anyhow!("line {number}: {reason}"))?;
        if !target.starts_with('/') || member.is_empty() {
            bail!("line {number}: expected a target that starts with / and a member's name or *");
        }
        if seen
            .insert(target.to_owned(), member.to_owned())
            .is_some_and(|earlier| earlier != member)
        {
            bail!("line {number}: this target was given to another member before");
        }
        if member != CORE {
            let position = plan
                .members
                .iter()
                .position(|known| known == member)
                .unwrap_or(plan.members.len());
            if position == MAX_SERVERS {
                bail!("line {number}: there are more than {MAX_SERVERS} members");
            } else if position == plan.members.len() {
                plan.members.push(member.to_owned());
            }
            plan.place(target, position);
        }
    }
    Ok(plan)
}

/// One line at a time, so that a stray quote cannot swallow the rest of the file.
fn cells(line: &str, delimiter: u8) -> Vec<String> {
    if !line.contains('"') {
        return line
            .split(char::from(delimiter))
            .map(str::to_owned)
            .collect();
    }
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .buffer_capacity(512)
        .from_reader(line.as_bytes());
    reader
        .headers()
        .into_iter()
        .flatten()
        .map(str::to_owned)
        .collect()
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
        let own = parse(&String::from_utf8(render(rows.into_iter()).unwrap()).unwrap()).unwrap();
        assert_eq!((own.targets(), own.members.len()), (2, 2));
        for saved in [
            "Our plan;;\n\nTarget;Member;\n/hot;*;\n;;\n\"/a?x=1,2;3\";app-1;\n/b;app-2;\n",
            "member\tnote\ttarget\n*\t\t/hot\napp-1\t1,5\t/a?x=1,2;3\n app-2 \t\t/b",
        ] {
            assert_eq!(parse(saved).unwrap(), own, "{saved}");
        }
    }

    #[test]
    fn mistakes_are_named_by_line() {
        for (text, expected) in [
            ("/a,app-1", "no line names the columns"),
            ("target,member\n\n/a\n", "line 3: expected"),
            ("target,member\n/a,x\n/a,y", "line 3: this target was given"),
            (
                "target,member\n/caf\u{fffd},x",
                "line 2: \"/caf\u{fffd}\" is in a legacy code page",
            ),
        ] {
            assert!(
                parse(text).unwrap_err().to_string().contains(expected),
                "{text}"
            );
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn no_rows_panic(rows in "[/a*,;\"\n é]{0,40}") {
            let plan = parse(&format!("target,member\n{rows}"));
            prop_assert!(plan.map_or(0, |plan| plan.targets()) <= rows.lines().count());
        }
    }
}
