//! The tables that a tree reads, their columns, and the conditions on their rows.

use std::collections::BTreeSet;

use sqlx::postgres::types::Oid;

use super::callees::{Callees, oid_in};
use super::condition::Condition;
use super::tree::{Item, Node};

/// The values of `rtekind` and `jointype`.
const RELATION: i64 = 0;
const INNER_JOIN: i64 = 0;
const LEFT_JOIN: i64 = 1;
const RIGHT_JOIN: i64 = 3;

/// One mention of a table or a view. A table that is joined to itself has two.
pub(crate) struct Scan {
    pub(crate) relation: Oid,
    /// The numbers of the columns that are read. Zero is the whole row, and system columns are less.
    pub(crate) columns: BTreeSet<i16>,
    /// A row that does not meet this cannot change the result.
    pub(crate) condition: Condition,
}

/// The scans in and below `query`.
///
/// Its outputs at the positions `unkept` are not part of the result. So their columns count as read
/// only if the query also sorts, groups or filters by them.
pub(super) fn scans_of_query(query: &Node<'_>, unkept: &[usize], callees: &Callees) -> Vec<Scan> {
    let mut walk = Walk::new(callees);
    walk.visit_query(query, None, unkept);
    walk.scans
}

/// The scan of `table` that its `policy` amounts to, and then those of the policy's subqueries.
pub(super) fn scans_of_policy(table: Oid, policy: &Node<'_>, callees: &Callees) -> Vec<Scan> {
    let mut walk = Walk::new(callees);
    let only_source = walk.add_scan(table);
    walk.levels.push(Level {
        outer: None,
        sources: vec![only_source],
    });
    walk.visit(policy, 0);
    walk.scans
}

/// One entry of a query's range table, to which its columns refer by number.
#[derive(Clone, Copy)]
enum Source<'a> {
    /// The scan at this position.
    Scan(usize),
    /// A join, a subquery or the like.
    Other(&'a Node<'a>),
}

/// One query or subquery.
struct Level<'a> {
    outer: Option<usize>,
    sources: Vec<Source<'a>>,
}

struct Walk<'a> {
    callees: &'a Callees,
    levels: Vec<Level<'a>>,
    scans: Vec<Scan>,
}

impl<'a> Walk<'a> {
    fn new(callees: &'a Callees) -> Self {
        Self {
            callees,
            levels: Vec::new(),
            scans: Vec::new(),
        }
    }

    fn add_scan(&mut self, relation: Oid) -> Source<'a> {
        self.scans.push(Scan {
            relation,
            columns: BTreeSet::new(),
            condition: Condition::UNKNOWN,
        });
        Source::Scan(self.scans.len() - 1)
    }

    fn visit_query(&mut self, query: &'a Node<'a>, outer: Option<usize>, unkept: &[usize]) {
        let mut sources = Vec::new();
        for entry in query.children("rtable") {
            let is_relation = entry.number("rtekind") == Some(RELATION);
            sources.push(match oid_in(entry, "relid") {
                Some(relation) if is_relation => self.add_scan(relation),
                _ => Source::Other(entry),
            });
        }
        let level = self.levels.len();
        self.levels.push(Level { outer, sources });

        if let Some(from) = query.child("jointree") {
            self.restrict(from, level, &[]);
        }
        for (position, output) in query.children("targetList").into_iter().enumerate() {
            let is_only_passed_on = output.number("ressortgroupref") == Some(0);
            if !(is_only_passed_on && unkept.contains(&position)) {
                self.visit(output, level);
            }
        }
        self.visit_fields(query, level, "targetList");
    }

    fn visit(&mut self, node: &'a Node<'a>, level: usize) {
        match node.kind {
            "QUERY" => self.visit_query(node, Some(level), &[]),
            "VAR" => self.visit_column(node, level),
            // A join lists all columns of its tables there, whether they are read or not.
            _ => self.visit_fields(node, level, "joinaliasvars"),
        }
    }

    fn visit_fields(&mut self, node: &'a Node<'a>, level: usize, except: &str) {
        for (_, items) in node.fields.iter().filter(|(name, _)| *name != except) {
            for child in items.iter().flat_map(Item::nodes) {
                self.visit(child, level);
            }
        }
    }

    fn visit_column(&mut self, column: &Node<'_>, mut level: usize) {
        for _ in 0..column.number("varlevelsup").unwrap_or(0) {
            level = self.levels[level].outer.unwrap_or(level);
        }
        let number = column.number("varattno").unwrap_or(0);
        match self.source(level, column.number("varno")) {
            Some(Source::Scan(scan)) => {
                let number = number.try_into().unwrap_or(0);
                self.scans[scan].columns.insert(number);
            }
            // All that a subquery gives counts as read, so only a join leads any further.
            Some(Source::Other(entry)) => {
                let [Item::List(meanings)] = entry.items("joinaliasvars") else {
                    return;
                };
                for (own_number, meaning) in (1..).zip(meanings) {
                    if (number == 0 || number == own_number)
                        && let Some(meaning) = meaning.as_node()
                    {
                        self.visit(meaning, level);
                    }
                }
            }
            None => {}
        }
    }

    /// Gives each scan within `from` its condition. `filters` are those that apply from above.
    ///
    /// `WHERE` applies to every scan, also on the nullable side of an outer join. There, a row that
    /// fails it can only keep a row of NULLs from being made, and no equality holds for those
    /// either. `ON` applies only to a side whose rows are dropped if they fail it.
    fn restrict(&mut self, from: &'a Node<'a>, level: usize, filters: &[&'a Node<'a>]) {
        let with_own = [filters, &from.children("quals")].concat();
        for item in from.children("fromlist") {
            self.restrict(item, level, &with_own);
        }

        let join = from.number("jointype");
        for (side, dropping_join) in [("larg", RIGHT_JOIN), ("rarg", LEFT_JOIN)] {
            let drops_rows = join == Some(INNER_JOIN) || join == Some(dropping_join);
            if let Some(side) = from.child(side) {
                self.restrict(side, level, if drops_rows { &with_own } else { filters });
            }
        }

        if let Some(table) = from.number("rtindex")
            && let Some(Source::Scan(scan)) = self.source(level, Some(table))
        {
            let demands = |filter: &&Node<'_>| Condition::of(filter, table, self.callees);
            self.scans[scan].condition = Condition::All(filters.iter().map(demands).collect());
        }
    }

    /// Sources are numbered from 1.
    fn source(&self, level: usize, number: Option<i64>) -> Option<Source<'a>> {
        let position = usize::try_from(number? - 1).ok()?;
        self.levels[level].sources.get(position).copied()
    }
}
