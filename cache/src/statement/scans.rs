//! The tables that a tree reads, their columns, and the conditions on their rows.

use std::collections::BTreeSet;

use sqlx::postgres::types::Oid;

use super::callees::{Callees, oid_in};
use super::condition::{Condition, conditions_in};
use super::levels::{Level, Levels, Source};
use super::tree::{Item, Node};

/// One mention of a table or a view. A table that is joined to itself has two.
pub(crate) struct Scan {
    pub(crate) relation: Oid,
    /// The numbers of the columns that are read. Zero is the whole row, and system columns are less.
    pub(crate) columns: BTreeSet<i16>,
    /// A row that does not meet this cannot change the result.
    pub(crate) condition: Condition,
}

/// The scans in and below the statement `query`, with their conditions.
///
/// Its outputs at the positions `unkept` are not part of the result. So their columns count as read
/// only if the query also sorts, groups or filters by them.
pub(super) fn scans_of_query(query: &Node<'_>, unkept: &[usize], callees: &Callees) -> Vec<Scan> {
    let mut walk = Walk::default();
    walk.visit_query(query, None, unkept);
    for (scan, condition) in conditions_in(&walk.levels, callees) {
        walk.scans[scan].condition = condition;
    }
    walk.finish()
}

/// The scans of a view's `query`. A view has no parameters, so they get no conditions.
pub(super) fn scans_of_view(query: &Node<'_>) -> Vec<Scan> {
    let mut walk = Walk::default();
    walk.visit_query(query, None, &[]);
    walk.finish()
}

/// The scan of `table` that its `policy` amounts to, and then those of the policy's subqueries.
pub(super) fn scans_of_policy(table: Oid, policy: &Node<'_>) -> Vec<Scan> {
    let mut walk = Walk::default();
    let only_source = walk.add_scan(table);
    walk.levels.0.push(Level {
        query: policy,
        outer: None,
        sources: vec![only_source],
        only_fills_rows: false,
    });
    walk.visit(policy, Place::in_level(0));
    walk.finish()
}

/// Where a node stands.
#[derive(Clone, Copy)]
struct Place {
    level: usize,
    /// As a [`Level`] has it.
    only_fills_rows: bool,
}

impl Place {
    fn in_level(level: usize) -> Self {
        Self {
            level,
            only_fills_rows: false,
        }
    }
}

#[derive(Default)]
struct Walk<'a> {
    levels: Levels<'a>,
    scans: Vec<Scan>,
    /// Whether there is a column whose table we cannot tell.
    has_stray_column: bool,
}

impl<'a> Walk<'a> {
    fn finish(mut self) -> Vec<Scan> {
        if self.has_stray_column {
            for scan in &mut self.scans {
                scan.columns.insert(0);
            }
        }
        self.scans
    }

    fn add_scan(&mut self, relation: Oid) -> Source<'a> {
        self.scans.push(Scan {
            relation,
            columns: BTreeSet::new(),
            condition: Condition::UNKNOWN,
        });
        Source::Scan(self.scans.len() - 1)
    }

    fn visit_query(&mut self, query: &'a Node<'a>, outer: Option<Place>, unkept: &[usize]) {
        let mut sources = Vec::new();
        for entry in query.children("rtable") {
            sources.push(match oid_in(entry, "relid") {
                Some(relation) => self.add_scan(relation),
                None => Source::Other(entry),
            });
        }
        let place = Place {
            level: self.levels.0.len(),
            only_fills_rows: outer.is_some_and(|outer| outer.only_fills_rows),
        };
        self.levels.0.push(Level {
            query,
            outer: outer.map(|outer| outer.level),
            sources,
            only_fills_rows: place.only_fills_rows,
        });

        // A function such as `unnest` among the outputs makes rows, or none, of what it is given.
        let outputs_only_fill = outer.is_none() && query.has("hasTargetSRFs", "false");
        for (position, output) in query.children("targetList").into_iter().enumerate() {
            // `ORDER BY`, `GROUP BY` and `DISTINCT` refer to an output by this number.
            let is_only_passed_on = output.number("ressortgroupref") == Some(0);
            let mut place = place;
            place.only_fills_rows |= outputs_only_fill && is_only_passed_on;
            if !(is_only_passed_on && unkept.contains(&position)) {
                self.visit(output, place);
            }
        }
        self.visit_fields(query, place, "targetList");
    }

    fn visit(&mut self, node: &'a Node<'a>, place: Place) {
        match node.kind {
            "QUERY" => self.visit_query(node, Some(place), &[]),
            "VAR" => self.visit_column(node, place.level),
            // Their arguments are also worked out for rows that are not returned.
            "AGGREF" | "WINDOWFUNC" => self.visit_fields(node, Place::in_level(place.level), ""),
            // A join lists all columns of its tables there, whether they are read or not.
            _ => self.visit_fields(node, place, "joinaliasvars"),
        }
    }

    fn visit_fields(&mut self, node: &'a Node<'a>, place: Place, except: &str) {
        for (_, items) in node.fields.iter().filter(|(name, _)| *name != except) {
            for child in items.iter().flat_map(Item::nodes) {
                self.visit(child, place);
            }
        }
    }

    fn visit_column(&mut self, column: &Node<'_>, level: usize) {
        let number = column.number("varattno").unwrap_or(0);
        match self.levels.source_of(column, level) {
            Some((Source::Scan(scan), _)) => {
                let number = number.try_into().unwrap_or(0);
                self.scans[scan].columns.insert(number);
            }
            // All that a subquery gives counts as read, so only a join leads any further.
            Some((Source::Other(entry), level)) => {
                let [Item::List(meanings)] = entry.items("joinaliasvars") else {
                    return;
                };
                for (own_number, meaning) in (1..).zip(meanings) {
                    if (number == 0 || number == own_number)
                        && let Some(meaning) = meaning.as_node()
                    {
                        self.visit(meaning, Place::in_level(level));
                    }
                }
            }
            None => self.has_stray_column = true,
        }
    }
}

#[cfg(test)]
mod tests {
    use calb_testkit::Postgres;
    use sqlx::Connection;

    use super::*;
    use crate::statement::parse::{Statement, parse};

    const SQL: &str = "SELECT a.id, (SELECT count(*) FROM t WHERE id = a.id) FROM t a
        LEFT JOIN t b ON b.id = a.other AND a.id = $1 JOIN t c ON c.id = $1
        WHERE EXISTS (SELECT count(*) FROM t WHERE id = a.id AND other = $1)
            AND a.id IN (SELECT id FROM t WHERE id = $1 UNION SELECT 1) ORDER BY 2";

    fn equalities(condition: &Condition) -> usize {
        match condition {
            Condition::Equals { .. } => 1,
            Condition::All(parts) | Condition::Any(parts) => parts.iter().map(equalities).sum(),
        }
    }

    /// A later PostgreSQL may rename any field of its trees.
    #[tokio::test]
    async fn a_tree_in_an_unknown_form_is_never_narrower_than_in_the_known_one() {
        let database = Postgres::start();
        database.psql("CREATE TABLE t (id int, other int)");
        let mut connection = sqlx::PgConnection::connect(database.url()).await.unwrap();
        let mut transaction = connection.begin().await.unwrap();
        let statement = Statement {
            sql: SQL,
            parameter_types: vec!["int4"],
            unkept_outputs: Vec::new(),
            expiry_output: None,
        };
        let text = parse(&mut transaction, &statement)
            .await
            .unwrap()
            .ok()
            .unwrap();
        let tree = Item::parse(&text).unwrap();
        let mut callees = Callees::default();
        callees
            .learn(&mut transaction, tree.nodes()[0])
            .await
            .unwrap();
        let scans_in =
            |text: &str| scans_of_query(Item::parse(text).unwrap().nodes()[0], &[], &callees);
        let known = scans_in(&text);

        let nodes = tree.nodes()[0].all().into_iter();
        let fields: BTreeSet<_> = nodes
            .flat_map(|node| node.fields.iter().map(|own| own.0))
            .collect();
        let mut widened = 0;
        for field in fields {
            let mut scans = scans_in(&text.replace(&format!(":{field} "), ":unknown "));
            // A statement without any table is not cached at all.
            if scans.is_empty() {
                continue;
            }
            assert_eq!(scans.len(), known.len(), "{field}");
            for own in &known {
                let covers = |scan: &Scan| {
                    (scan.columns.contains(&0) || scan.columns.is_superset(&own.columns))
                        && equalities(&scan.condition) <= equalities(&own.condition)
                };
                // The order of the walk follows that of the fields.
                let position = scans
                    .iter()
                    .position(covers)
                    .unwrap_or_else(|| panic!("{field}"));
                let scan = scans.remove(position);
                widened += usize::from(equalities(&scan.condition) < equalities(&own.condition));
            }
        }
        assert!(widened > 10, "{widened}");
    }
}
