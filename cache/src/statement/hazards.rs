//! What, beside the rows of its tables and its parameters, a result can depend on.

use std::ops::RangeInclusive;

use foldhash::HashSet;

use super::callees::types::{DATE, NAME, RECORDS, TEXT, TIMESTAMP, TIMESTAMPTZ};
use super::callees::{Callees, Function, Volatility, oid_in, parameter_number, type_of, types_in};
use super::tree::{Item, Node};

/// The kinds of node that do nothing but combine their children and call what they name. Left out
/// are, among others, sampling, sequences, XML and the SQL standard's syntax for JSON.
#[rustfmt::skip]
const KNOWN_NODES: &[&str] = &[
    "AGGREF", "ALIAS", "ARRAY", "ARRAYCOERCE", "BOOL", "BOOLEANTEST", "CASE", "CASETEST",
    "CASEWHEN", "COALESCE", "COERCETODOMAIN", "COERCEVIAIO", "COLLATE", "COMMONTABLE", "CONST",
    "CONVERTROWTYPE", "CTESEARCHCLAUSE", "DISTINCT", "FIELDSELECT", "FROM", "FUNC", "GROUPINGFUNC",
    "GROUPINGSET", "JOIN", "MINMAX", "NAMEDARG", "NULLIF", "NULLTEST", "OP", "PARAM", "QUERY",
    "RANGETBLENTRY", "RANGETBLFUNCTION", "RANGETBLREF", "RELABELTYPE", "ROW", "ROWCOMPARE", "RTE",
    "RTEPERMISSIONINFO", "SCALARARRAYOP", "SETOPERATIONSTMT", "SORTGROUPCLAUSE",
    "SQLVALUEFUNCTION", "SUBLINK", "SUBSCRIPTINGREF", "TARGETENTRY", "VAR", "WHEN", "WINDOWCLAUSE",
    "WINDOWFUNC",
];

/// The `commandType` of a SELECT.
const SELECT: i64 = 1;
/// The numbers of `cmin`, `xmax` and `cmax`, which a row lock changes without firing a trigger.
const LOCK_COLUMNS: RangeInclusive<i64> = -5..=-3;

const CLOCKS: &[&str] = &[
    "now",
    "transaction_timestamp",
    "statement_timestamp",
    "clock_timestamp",
];
const DICE: &[&str] = &["random", "gen_random_uuid"];
const SHIFTS: &[&str] = &["timestamptz_pl_interval", "timestamptz_mi_interval"];

/// Not marked immutable, but nothing that a session can set changes their result.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "convert", "convert_from", "convert_to", "enum_first", "enum_last", "enum_range", "pg_sleep",
];

/// How the names of the functions begin that print or read values of any type. They depend on the
/// session only if the text of such a value does.
#[rustfmt::skip]
const PRINTERS: &[&str] = &[
    "anytextcat", "array_to_json", "array_to_string", "concat", "json_agg", "json_build",
    "json_object_agg", "json_populate", "json_to_record", "jsonb_agg", "jsonb_build",
    "jsonb_object_agg", "jsonb_populate", "jsonb_to_record", "quote_literal", "quote_nullable",
    "row_to_json", "textanycat", "to_json",
];

#[rustfmt::skip]
const ABOUT_THE_SESSION: &[&str] = &[
    "current_database", "current_schema", "current_schemas", "current_setting", "current_user",
    "pg_has_role", "row_security_active", "session_user", "system_user", "to_char", "to_date",
    "to_number", "ts_match_tt",
];

/// A text here holds words that can follow "the statement", such as "calls now".
#[derive(Clone)]
pub(crate) enum Hazard {
    /// The result depends on the session's role or settings.
    Session(String),
    /// The result changes by itself, with the clock or by chance.
    Time(String),
    /// We cannot tell what the result depends on.
    Unknown(String),
    /// It changes or locks rows, so it must reach the database every time.
    Effect(&'static str),
    /// The parameter with this number is a text that is read as a date. Unless it is written as in
    /// ISO 8601, it may be `today`, or have its day and month in the session's order.
    DateAsText(usize),
}

/// The hazards in and below `root`.
pub(super) fn hazards_in(root: &Node<'_>, callees: &Callees) -> Vec<Hazard> {
    let search = Search { root, callees };
    let nodes = root.all().into_iter();
    nodes.flat_map(|node| search.hazards_of(node)).collect()
}

/// Whether running `root` may change rows. Only a volatile function can.
pub(super) fn may_write(root: &Node<'_>, callees: &Callees) -> bool {
    let is_known_not_to = |name| [CLOCKS, DICE, HARMLESS].concat().contains(&name);
    let mut functions = callees.called_within(root).into_iter();
    root.all().into_iter().any(is_write)
        || functions
            .any(|own| own.volatility == Volatility::Volatile && !is_known_not_to(&own.name))
}

fn is_write(node: &Node<'_>) -> bool {
    node.kind == "QUERY" && node.number("commandType") != Some(SELECT)
}

/// Whether time cannot give `query` a row if it has none. That is so if it reads the clock only to
/// let rows go, as `WHERE ends > now()` does. Its output with the number `expiry` does not count.
pub(super) fn stays_empty(query: &Node<'_>, expiry: usize, callees: &Callees) -> bool {
    let search = Search {
        root: query,
        callees,
    };
    let outputs = query.children("targetList");
    let in_expiry = outputs.get(expiry).map_or(0, |own| search.clocks_in(own));
    let clocks = search.clocks_in(query) - in_expiry;
    if clocks > 0 && query.child("havingQual").is_some() {
        return false;
    }

    let filter = query.child("jointree").and_then(|from| from.child("quals"));
    let conditions = match filter {
        Some(all) if all.has("boolop", "and") => all.children("args"),
        only => only.into_iter().collect(),
    };
    let deadlines = conditions.iter().filter(|own| search.is_deadline(own));
    deadlines.count() == clocks
}

struct Search<'a> {
    root: &'a Node<'a>,
    callees: &'a Callees,
}

impl Search<'_> {
    fn hazards_of(&self, node: &Node<'_>) -> Vec<Hazard> {
        let column = node.number("varattno");
        match node.kind {
            _ if is_write(node) => vec![Hazard::Effect("writes")],
            "ROWMARKCLAUSE" => vec![Hazard::Effect("locks rows")],
            "VAR" if column.is_some_and(|number| LOCK_COLUMNS.contains(&number)) => {
                vec![Hazard::Unknown(
                    "reads a column that locks change".to_owned(),
                )]
            }
            "SQLVALUEFUNCTION" => hazards_of_keyword(node),
            "COERCEVIAIO" if self.has_local_text(node) => vec![hazard_of_cast(node)],
            kind if KNOWN_NODES.contains(&kind) => {
                let called = self.callees.called_by(node).into_iter();
                let hazard_of = |function| self.hazard_of_call(node, function);
                called.filter_map(hazard_of).collect()
            }
            kind => vec![Hazard::Unknown(format!("uses the construct {kind}"))],
        }
    }

    fn hazard_of_call(&self, call: &Node<'_>, function: Option<&Function>) -> Option<Hazard> {
        let Some(function) = function else {
            return Some(Hazard::Unknown("calls a function that is gone".to_owned()));
        };
        let name = function.name.as_str();
        let what = format!("calls {name}");
        let is_immutable = function.volatility == Volatility::Immutable;
        if !function.is_built_in {
            // Anyone can mark a function of their own as immutable, and people do so to index it.
            let is_trusted = function.is_from_extension && is_immutable;
            return (!is_trusted).then_some(Hazard::Unknown(what));
        }

        if name == "format" || PRINTERS.iter().any(|start| name.starts_with(start)) {
            return self.has_local_text(call).then_some(Hazard::Session(what));
        }
        let ignores_zone = self.is_shift_by_hours(call) || self.is_epoch(call);
        if is_immutable || HARMLESS.contains(&name) || ignores_zone {
            return None;
        }
        if CLOCKS.contains(&name) || DICE.contains(&name) {
            return Some(Hazard::Time(what));
        }
        if is_about_the_session(function) {
            return Some(Hazard::Session(what));
        }
        Some(Hazard::Unknown(what))
    }

    /// Whether `node` may print or read a value whose text depends on the session's settings.
    fn has_local_text(&self, node: &Node<'_>) -> bool {
        let mut types = HashSet::default();
        for value in [vec![node], node.children("arg"), node.children("args")].concat() {
            match type_of(value) {
                Some(own) => types.extend([own]),
                None => types.extend(types_in(value)),
            }
        }
        // A record, or an array of them, may hold any value of the statement.
        if RECORDS.iter().any(|record| types.contains(record)) {
            types = types_in(self.root);
        }
        let mut types = types.into_iter();
        types.any(|oid| self.callees.has_local_text(oid))
    }

    /// The length of a day or a month depends on the time zone, but that of an hour does not.
    fn is_shift_by_hours(&self, call: &Node<'_>) -> bool {
        let [_, interval] = call.children("args")[..] else {
            return false;
        };
        if !self.callees.is_call_of(call, SHIFTS) {
            return false;
        }
        // An interval has 8 bytes of time, and then its days and months.
        bytes_of(interval).ends_with(&[0; 8])
    }

    /// Whether `call` is `extract(epoch FROM ...)`, which is the same in every time zone.
    fn is_epoch(&self, call: &Node<'_>) -> bool {
        let arguments = call.children("args");
        self.callees.is_call_of(call, &["extract", "date_part"])
            && arguments
                .first()
                .is_some_and(|field| bytes_of(field).ends_with(b"epoch"))
    }

    fn clocks_in(&self, node: &Node<'_>) -> usize {
        let nodes = node.all().into_iter();
        let hazards = nodes.flat_map(|node| self.hazards_of(node));
        hazards.filter(|own| matches!(own, Hazard::Time(_))).count()
    }

    /// Whether `condition` holds until some moment, and never again.
    fn is_deadline(&self, condition: &Node<'_>) -> bool {
        let [left, right] = condition.children("args")[..] else {
            return false;
        };
        let is_one_of = |names| condition.kind == "OP" && self.callees.is_call_of(condition, names);
        let smaller_side = if is_one_of(&["timestamptz_gt", "timestamptz_ge"]) {
            right
        } else if is_one_of(&["timestamptz_lt", "timestamptz_le"]) {
            left
        } else {
            return false;
        };
        self.clocks_in(condition) == 1 && self.rises_with_time(smaller_side)
    }

    fn rises_with_time(&self, node: &Node<'_>) -> bool {
        match node.children("args")[..] {
            [time, _] if self.callees.is_call_of(node, SHIFTS) => self.rises_with_time(time),
            _ => node.kind == "SQLVALUEFUNCTION" || self.callees.is_call_of(node, CLOCKS),
        }
    }
}

/// The bytes of a constant. Any other node has none.
fn bytes_of(node: &Node<'_>) -> Vec<u8> {
    // The length comes first, and each byte is printed with a sign.
    let numbers = node.items("constvalue").iter().filter_map(Item::as_number);
    numbers.skip(1).map(|byte| byte as u8).collect()
}

/// For a cast through a text that goes by the session's settings.
fn hazard_of_cast(cast: &Node<'_>) -> Hazard {
    if matches!(oid_in(cast, "resulttype"), Some(DATE | TIMESTAMP))
        && let Some(inner) = cast.child("arg")
        && oid_in(inner, "paramtype") == Some(TEXT)
        && let Some(parameter) = parameter_number(inner)
    {
        return Hazard::DateAsText(parameter);
    }
    Hazard::Session("casts through a text that goes by the session's settings".to_owned())
}

/// For `CURRENT_USER`, `CURRENT_DATE` and the like. Only their types are alike in all versions.
fn hazards_of_keyword(node: &Node<'_>) -> Vec<Hazard> {
    let clock = Hazard::Time("asks for the time".to_owned());
    match oid_in(node, "type") {
        Some(TIMESTAMPTZ) => vec![clock],
        Some(NAME) => vec![Hazard::Session("asks for its user or schema".to_owned())],
        _ => vec![clock, Hazard::Session("asks for the local time".to_owned())],
    }
}

fn is_about_the_session(function: &Function) -> bool {
    let name = function.name.as_str();
    let asks_for_rights = name.starts_with("has_") && name.ends_with("_privilege");
    if asks_for_rights || ABOUT_THE_SESSION.contains(&name) {
        return true;
    }
    // `age` reads the clock too, and the others report on the server.
    let reads_more = name == "age" || name.starts_with("pg_");
    function.volatility == Volatility::Stable && function.has_local_type && !reads_more
}
