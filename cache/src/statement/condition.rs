//! What the rows of a scan must equal, if they are to matter to the result.
//!
//! A condition says that the result stays the same if all rows that fail it are taken away. It is
//! made only of equalities on the scan's own columns, joined by `AND` and `OR`. That matters below
//! an outer join. There, taking a row away can only leave a row of NULLs in its place, for which no
//! such equality holds either.

use sqlx::postgres::types::Oid;

use super::callees::types::{INTEGERS, TEXT};
use super::callees::{Callees, oid_in, parameter_number, type_of};
use super::levels::{Levels, Source};
use super::tree::Node;

/// The comparisons that hold only between values which a tag spells alike. None holds for a NULL.
#[rustfmt::skip]
const EQUALITIES: &[&str] = &[
    "int2eq", "int24eq", "int28eq", "int42eq", "int4eq", "int48eq", "int82eq", "int84eq", "int8eq",
    "booleq", "byteaeq", "date_eq", "enum_eq", "texteq", "time_eq", "timestamp_eq",
    "timestamptz_eq", "uuid_eq",
];
const INTEGER_CASTS: &[&str] = &["int2", "int4", "int8"];

/// The values of `jointype`, of `subLinkType` and of `paramkind`.
const INNER_JOIN: i64 = 0;
const LEFT_JOIN: i64 = 1;
const RIGHT_JOIN: i64 = 3;
const EXISTS: i64 = 0;
const ANY: i64 = 2;
const SCALAR: i64 = 4;
const OUTPUT_OF_SUBQUERY: i64 = 2;

#[derive(Clone)]
pub(crate) enum Condition {
    /// The column with this number equals the operand.
    Equals { column: i16, operand: Operand },
    /// Each of these holds. With none, nothing is known.
    All(Vec<Condition>),
    /// At least one of these holds.
    Any(Vec<Condition>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operand {
    /// The parameter with this number, which counts from 1.
    Parameter(usize),
    /// An element of that parameter, which is an array.
    ElementOf(usize),
    /// This column, in a row of the scan at this position that meets that scan's own condition.
    Column { scan: usize, column: i16 },
    /// The output at this position, in one of the rows that the statement returns.
    Returned { position: usize, of_type: Oid },
}

impl Condition {
    pub(super) const UNKNOWN: Self = Self::All(Vec::new());

    /// Whether each row that meets it has one of `keys`, each a column and the parameter it equals.
    pub(crate) fn implies_one_of(&self, keys: &[(i16, usize)]) -> bool {
        match self {
            Self::Equals { column, operand } => {
                matches!(operand, Operand::Parameter(number) if keys.contains(&(*column, *number)))
            }
            Self::All(parts) => parts.iter().any(|part| part.implies_one_of(keys)),
            Self::Any(parts) => parts.iter().all(|part| part.implies_one_of(keys)),
        }
    }
}

/// The condition of each scan that has one, with the scan's position.
pub(super) fn conditions_in<'a>(
    levels: &'a Levels<'a>,
    callees: &'a Callees,
) -> Vec<(usize, Condition)> {
    let mut conditions = Vec::new();
    for (level, own) in levels.0.iter().enumerate() {
        let mut filtered = Vec::new();
        if let Some(from) = own.query.child("jointree") {
            collect_filters(from, &[], &mut filtered);
        }
        for (number, filters) in filtered {
            let Some(Source::Scan(scan)) = levels.source(level, number) else {
                continue;
            };
            let reader = FilterReader {
                levels,
                callees,
                scan,
                only_fills_rows: own.only_fills_rows,
                level,
                compared_with: None,
            };
            conditions.push((scan, reader.all_of(&filters)));
        }
    }
    conditions
}

/// Adds each source within `from` by its number, with the filters that drop its rows. `filters` are
/// those that apply from above. `WHERE` applies to every source, and `ON` only to a side whose rows
/// are dropped if they fail it.
fn collect_filters<'a>(
    from: &'a Node<'a>,
    filters: &[&'a Node<'a>],
    filtered: &mut Vec<(i64, Vec<&'a Node<'a>>)>,
) {
    let with_own = [filters, &from.children("quals")].concat();
    for item in from.children("fromlist") {
        collect_filters(item, &with_own, filtered);
    }

    let join = from.number("jointype");
    for (side, dropping_join) in [("larg", RIGHT_JOIN), ("rarg", LEFT_JOIN)] {
        let drops_rows = join == Some(INNER_JOIN) || join == Some(dropping_join);
        if let Some(side) = from.child(side) {
            collect_filters(side, if drops_rows { &with_own } else { filters }, filtered);
        }
    }

    if let Some(number) = from.number("rtindex") {
        filtered.push((number, filters.to_vec()));
    }
}

/// Reads what filters demand of one scan.
#[derive(Clone, Copy)]
struct FilterReader<'a> {
    levels: &'a Levels<'a>,
    callees: &'a Callees,
    scan: usize,
    /// That of the scan's level.
    only_fills_rows: bool,
    /// The level that the filters stand in.
    level: usize,
    /// Within `column IN (SELECT ...)`, the subquery.
    compared_with: Option<&'a Node<'a>>,
}

impl<'a> FilterReader<'a> {
    fn all_of(self, filters: &[&'a Node<'a>]) -> Condition {
        Condition::All(filters.iter().map(|filter| self.read(filter)).collect())
    }

    fn read(self, filter: &'a Node<'a>) -> Condition {
        let arguments = filter.children("args");
        let is_equality = self.callees.is_call_of(filter, EQUALITIES);
        match (filter.kind, &arguments[..]) {
            ("BOOL", _) if filter.has("boolop", "and") => self.all_of(&arguments),
            ("BOOL", _) if filter.has("boolop", "or") => {
                Condition::Any(arguments.iter().map(|own| self.read(own)).collect())
            }
            ("OP", &[left, right]) if is_equality => Condition::All(vec![
                self.equality(filter, left, self.operands(right)),
                self.equality(filter, right, self.operands(left)),
            ]),
            ("SCALARARRAYOP", &[left, list]) if is_equality && filter.has("useOr", "true") => {
                self.membership(filter, left, list)
            }
            ("SUBLINK", _) => self.subquery(filter).unwrap_or(Condition::UNKNOWN),
            _ => Condition::UNKNOWN,
        }
    }

    /// For `column IN ($1, $2)`, and for `column = ANY($1)`.
    fn membership(self, filter: &Node<'_>, column: &'a Node<'a>, list: &'a Node<'a>) -> Condition {
        if list.kind == "ARRAY" {
            let elements = list.children("elements").into_iter();
            let equality = |element| self.equality(filter, column, self.operands(element));
            return Condition::Any(elements.map(equality).collect());
        }
        let operand = parameter_number(list).map(Operand::ElementOf);
        self.equality(filter, column, Vec::from_iter(operand))
    }

    /// For `column IN (SELECT ...)`, and for `EXISTS (SELECT ... WHERE ...)`.
    fn subquery(mut self, link: &'a Node<'a>) -> Option<Condition> {
        let query = link.child("subselect")?;
        match link.number("subLinkType")? {
            ANY => {
                self.compared_with = Some(query);
                Some(self.read(link.child("testexpr")?))
            }
            EXISTS if !has_a_row_for_nothing(query) => {
                self.level = self.levels.of_query(query)?;
                Some(self.read(query.child("jointree")?.child("quals")?))
            }
            _ => None,
        }
    }

    /// That `column` equals each of `operands`, if it is the scan's own.
    fn equality(
        self,
        filter: &Node<'_>,
        column: &'a Node<'a>,
        operands: Vec<Operand>,
    ) -> Condition {
        let column = without_casts(column, self.callees);
        // The other side may bring a collation in which different texts are equal.
        let collation = column.number("varcollid");
        let has_own_collation = collation == Some(0) || collation == filter.number("inputcollid");
        match self.scan_of(column) {
            Some((scan, column)) if scan == self.scan && has_own_collation => {
                let equals = |operand| Condition::Equals { column, operand };
                Condition::All(operands.into_iter().map(equals).collect())
            }
            _ => Condition::UNKNOWN,
        }
    }

    /// The scan and the number of `column`, if that is plainly a column of a table.
    fn scan_of(self, column: &Node<'_>) -> Option<(usize, i16)> {
        match self.levels.source_of(column, self.level)? {
            (Source::Scan(scan), _) => Some((scan, column.number("varattno")?.try_into().ok()?)),
            (Source::Other(_), _) => None,
        }
    }

    /// All that we can tell of where the value of `node` comes from.
    fn operands(self, node: &'a Node<'a>) -> Vec<Operand> {
        let node = without_casts(node, self.callees);
        let parameter = parameter_number(node).map(Operand::Parameter);
        let operands = [parameter, self.returned(node), self.column_behind(node)];
        operands.into_iter().flatten().collect()
    }

    fn returned(self, column: &Node<'_>) -> Option<Operand> {
        let level = self.levels.meant_by(column, "varlevelsup", self.level)?;
        if !self.only_fills_rows || level != 0 {
            return None;
        }
        let wanted = [column.number("varno")?, column.number("varattno")?].map(Some);
        let is_that_column = |output: &Node<'_>| {
            let value = output.child("expr");
            let numbers = ["varno", "varattno"].map(|name| value?.number(name));
            numbers == wanted && output.has("resjunk", "false")
        };
        let mut outputs = self.levels.0[0].query.children("targetList").into_iter();
        Some(Operand::Returned {
            position: outputs.position(is_that_column)?,
            of_type: type_of(column)?,
        })
    }

    /// The column of a table that every value of `node` is from, unless that value is NULL.
    fn column_behind(mut self, node: &'a Node<'a>) -> Option<Operand> {
        if let Some((scan, column)) = self.scan_of(node) {
            return Some(Operand::Column { scan, column });
        }
        let (query, number) = match node.kind {
            "PARAM" if node.number("paramkind")? == OUTPUT_OF_SUBQUERY => {
                (self.compared_with?, node.number("paramid")?)
            }
            "SUBLINK" if node.number("subLinkType")? == SCALAR => (node.child("subselect")?, 1),
            _ => {
                let (Source::Other(entry), level) = self.levels.source_of(node, self.level)? else {
                    return None;
                };
                (
                    self.levels.query_behind(entry, level)?,
                    node.number("varattno")?,
                )
            }
        };

        // The outputs of a `UNION` refer to its first branch alone.
        if !query.lacks("setOperations") {
            return None;
        }
        let mut outputs = query.children("targetList").into_iter();
        let output = outputs.find(|own| own.number("resno") == Some(number))?;
        self.level = self.levels.of_query(query)?;
        self.column_behind(without_casts(output.child("expr")?, self.callees))
    }
}

/// Whether `query` may give a row though none passes its `WHERE`, as `SELECT count(*)` does.
fn has_a_row_for_nothing(query: &Node<'_>) -> bool {
    !query.has("hasAggs", "false") || !query.lacks("havingQual") || !query.lacks("groupingSets")
}

/// What is inside the casts of `node` that keep a value as it is spelt, or else fail.
fn without_casts<'a, 't>(node: &'a Node<'t>, callees: &Callees) -> &'a Node<'t> {
    let inner = match node.kind {
        "RELABELTYPE" => node.child("arg"),
        "COERCEVIAIO" => node.child("arg").filter(|inner| {
            let types = [type_of(inner), oid_in(node, "resulttype")];
            let has_enum = types.iter().flatten().any(|&oid| callees.is_enum(oid));
            has_enum && types.contains(&Some(TEXT))
        }),
        "FUNC" if callees.is_call_of(node, INTEGER_CASTS) => {
            let inner = node.children("args").into_iter().next();
            inner.filter(|inner| type_of(inner).is_some_and(|oid| INTEGERS.contains(&oid)))
        }
        _ => None,
    };
    inner.map_or(node, |inner| without_casts(inner, callees))
}
