//! The queries within one statement, and what their columns refer to.

use std::ptr;

use super::tree::Node;

/// One entry of a query's range table, to which its columns refer by number.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    /// The scan at this position.
    Scan(usize),
    /// A join, a subquery or the like.
    Other(&'a Node<'a>),
}

/// One query or subquery.
pub(super) struct Level<'a> {
    pub(super) query: &'a Node<'a>,
    pub(super) outer: Option<usize>,
    pub(super) sources: Vec<Source<'a>>,
    /// Whether all that it does is to fill a column of the rows that the statement returns. It then
    /// has no say in which rows those are.
    pub(super) only_fills_rows: bool,
}

/// The statement itself is the first.
#[derive(Default)]
pub(super) struct Levels<'a>(pub(super) Vec<Level<'a>>);

impl<'a> Levels<'a> {
    /// The level that `reference` means, when it stands in `level`. Its field `levels_up` tells.
    pub(super) fn meant_by(
        &self,
        reference: &Node<'_>,
        levels_up: &str,
        mut level: usize,
    ) -> Option<usize> {
        for _ in 0..reference.number(levels_up)? {
            level = self.0[level].outer?;
        }
        Some(level)
    }

    /// The source of `column`, which stands in `level`, and the level of that source.
    pub(super) fn source_of(&self, column: &Node<'_>, level: usize) -> Option<(Source<'a>, usize)> {
        let level = self.meant_by(column, "varlevelsup", level)?;
        Some((self.source(level, column.number("varno")?)?, level))
    }

    /// Sources are numbered from 1.
    pub(super) fn source(&self, level: usize, number: i64) -> Option<Source<'a>> {
        let position = usize::try_from(number - 1).ok()?;
        self.0[level].sources.get(position).copied()
    }

    pub(super) fn of_query(&self, query: &Node<'_>) -> Option<usize> {
        self.0.iter().position(|own| ptr::eq(own.query, query))
    }

    /// The subquery or the `WITH` query that `entry`, a source of `level`, stands for.
    pub(super) fn query_behind(&self, entry: &'a Node<'a>, level: usize) -> Option<&'a Node<'a>> {
        if let Some(subquery) = entry.child("subquery") {
            return Some(subquery);
        }
        let name = entry.word("ctename")?;
        let owner = self.meant_by(entry, "ctelevelsup", level)?;
        let mut definitions = self.0[owner].query.children("cteList").into_iter();
        let definition = definitions.find(|own| own.has("ctename", name))?;
        definition.child("ctequery")
    }
}
