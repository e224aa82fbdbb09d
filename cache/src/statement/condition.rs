//! Which parameters the rows of a scan must equal, if they are to matter to the result.

use super::callees::types::{INTEGERS, TEXT};
use super::callees::{Callees, oid_in, parameter_number, type_of};
use super::tree::Node;

/// The comparisons that hold only between values which a tag spells alike. None holds for a NULL.
#[rustfmt::skip]
const EQUALITIES: &[&str] = &[
    "int2eq", "int24eq", "int28eq", "int42eq", "int4eq", "int48eq", "int82eq", "int84eq", "int8eq",
    "booleq", "byteaeq", "date_eq", "enum_eq", "texteq", "time_eq", "timestamp_eq",
    "timestamptz_eq", "uuid_eq",
];
const INTEGER_CASTS: &[&str] = &["int2", "int4", "int8"];

#[derive(Clone)]
pub(crate) enum Condition {
    /// The column with this number equals the parameter with this one, which counts from 1.
    Equals { column: i16, parameter: usize },
    /// Each of these holds. With none, nothing is known.
    All(Vec<Condition>),
    /// At least one of these holds.
    Any(Vec<Condition>),
}

impl Condition {
    pub(super) const UNKNOWN: Self = Self::All(Vec::new());

    /// What `filter` demands of the table with the number `table` in its query's range table.
    pub(super) fn of(filter: &Node<'_>, table: i64, callees: &Callees) -> Self {
        let arguments = filter.children("args");
        let of_each = arguments.iter().map(|own| Self::of(own, table, callees));
        let equality = |left, right| Self::equality(left, right, table, callees);
        let is_equality = callees.is_call_of(filter, EQUALITIES);
        match (filter.kind, &arguments[..]) {
            ("BOOL", _) if filter.has("boolop", "and") => Self::All(of_each.collect()),
            ("BOOL", _) if filter.has("boolop", "or") => Self::Any(of_each.collect()),
            ("OP", &[left, right]) if is_equality => {
                Self::All(vec![equality(left, right), equality(right, left)])
            }
            // This is `column IN ($1, $2)`.
            ("SCALARARRAYOP", &[left, list])
                if is_equality && filter.has("useOr", "true") && list.kind == "ARRAY" =>
            {
                let elements = list.children("elements").into_iter();
                Self::Any(elements.map(|right| equality(left, right)).collect())
            }
            _ => Self::UNKNOWN,
        }
    }

    fn equality(column: &Node<'_>, parameter: &Node<'_>, table: i64, callees: &Callees) -> Self {
        let column = without_casts(column, callees);
        let parameter = without_casts(parameter, callees);
        let is_own_column = column.kind == "VAR"
            && column.number("varno") == Some(table)
            && column.number("varlevelsup") == Some(0);
        if is_own_column
            && let Some(Ok(column)) = column.number("varattno").map(i16::try_from)
            && let Some(parameter) = parameter_number(parameter)
        {
            return Self::Equals { column, parameter };
        }
        Self::UNKNOWN
    }

    /// Whether each row that meets it has one of `keys`, each a column and the parameter it equals.
    pub(crate) fn implies_one_of(&self, keys: &[(i16, usize)]) -> bool {
        match self {
            Self::Equals { column, parameter } => keys.contains(&(*column, *parameter)),
            Self::All(parts) => parts.iter().any(|part| part.implies_one_of(keys)),
            Self::Any(parts) => parts.iter().all(|part| part.implies_one_of(keys)),
        }
    }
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
