//! What the catalog says of the functions and types in a tree.

use foldhash::{HashMap, HashSet};
use sqlx::postgres::types::Oid;
use sqlx::{PgConnection, Row};

use super::tree::{Item, Node};

/// The numbers of PostgreSQL's own types, which never change.
pub(super) mod types {
    use sqlx::postgres::types::Oid;

    pub(crate) const NAME: Oid = Oid(19);
    pub(crate) const INTEGERS: [Oid; 3] = [Oid(20), Oid(21), Oid(23)];
    pub(crate) const TEXT: Oid = Oid(25);
    pub(crate) const DATE: Oid = Oid(1082);
    pub(crate) const TIMESTAMP: Oid = Oid(1114);
    pub(crate) const TIMESTAMPTZ: Oid = Oid(1184);
    pub(crate) const RECORDS: [Oid; 2] = [Oid(2249), Oid(2287)];
}

/// The `paramkind` of a statement's own parameter. The others stand for the results of subqueries.
const EXTERNAL_PARAMETER: i64 = 0;

/// The fields that name a function, and those that name an operator.
const FUNCTION_FIELDS: [&str; 5] = [
    "funcid",
    "aggfnoid",
    "winfnoid",
    "startInRangeFunc",
    "endInRangeFunc",
];
const OPERATOR_FIELDS: [&str; 4] = ["opno", "opnos", "eqop", "sortop"];

/// The fields in which nodes have the type of their value.
#[rustfmt::skip]
const RESULT_FIELDS: [&str; 13] = [
    "vartype", "consttype", "paramtype", "funcresulttype", "opresulttype", "aggtype", "wintype",
    "resulttype", "casetype", "coalescetype", "minmaxtype", "array_typeid", "row_typeid",
];

/// All that PostgreSQL itself defines has a number below 16384.
const FUNCTIONS_SQL: &str = "
    SELECT asked, is_operator, own.oid, proname::text, provolatile::text,
        own.oid < 16384 AS is_built_in,
        (lanname = 'c' OR prokind = 'a') AND EXISTS (SELECT FROM pg_depend
            WHERE classid = 'pg_proc'::regclass AND objid = own.oid AND deptype = 'e'
        ) AS is_from_extension,
        (prorettype || proargtypes::oid[])
            && '{timestamptz,timetz,money,tsvector,tsquery}'::regtype[]::oid[] AS has_local_type
    FROM (SELECT oid, false, oid FROM unnest($1::oid[]) oid
        UNION ALL SELECT oid, true, oprcode FROM pg_operator WHERE oid = ANY($2)
    ) callee (asked, is_operator, function)
    JOIN pg_proc own ON own.oid = function JOIN pg_language ON pg_language.oid = prolang";

/// A type is taken apart down to its base types. PostgreSQL marks the output of most whose text
/// depends on a setting as not immutable. Those by name are printed or read by one all the same.
const TYPES_SQL: &str = "
    WITH RECURSIVE part (whole, id) AS (
        SELECT oid, oid FROM unnest($1::oid[]) oid
        UNION SELECT whole, inside FROM part JOIN pg_type ON oid = id, LATERAL (
            VALUES (typbasetype), (typelem)
            UNION ALL SELECT rngsubtype FROM pg_range WHERE id IN (rngtypid, rngmultitypid)
            UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0
        ) parts (inside))
    SELECT whole, bool_or(id = whole AND typtype = 'e') AS is_enum,
        bool_or(typtype = 'b' AND typcategory <> 'A' AND (provolatile <> 'i'
            OR typname IN ('float4', 'float8', 'bytea', 'interval', 'time', 'timetz'))) AS has_local_text
    FROM part JOIN pg_type ON pg_type.oid = id JOIN pg_proc ON pg_proc.oid = typoutput
    GROUP BY whole";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Callee {
    Function(Oid),
    Operator(Oid),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Volatility {
    Immutable,
    Stable,
    Volatile,
}

pub(super) struct Function {
    pub(super) oid: Oid,
    pub(super) name: String,
    pub(super) volatility: Volatility,
    pub(super) is_built_in: bool,
    /// Whether it is an extension's compiled function or aggregate.
    pub(super) is_from_extension: bool,
    /// Whether it takes or gives a type that goes by the session's time zone, currency or language.
    pub(super) has_local_type: bool,
}

/// One of these serves many statements, so that the catalog is asked only for what is new.
#[derive(Default)]
pub(crate) struct Callees {
    functions: HashMap<Callee, Function>,
    known_types: HashSet<Oid>,
    enums: HashSet<Oid>,
    /// The types whose text, printed or read, depends on the session's settings.
    with_local_text: HashSet<Oid>,
}

impl Callees {
    /// Adds the functions and types in and below `root`.
    pub(super) async fn learn(
        &mut self,
        connection: &mut PgConnection,
        root: &Node<'_>,
    ) -> Result<(), sqlx::Error> {
        self.read_functions(connection, root).await?;
        self.read_types(connection, root).await
    }

    /// Keeps only what PostgreSQL itself defines, since all else may have changed.
    pub(crate) fn forget_changeable(&mut self) {
        self.functions.retain(|callee, _| {
            let (Callee::Function(oid) | Callee::Operator(oid)) = callee;
            is_built_in(*oid)
        });
        for types in [
            &mut self.known_types,
            &mut self.enums,
            &mut self.with_local_text,
        ] {
            types.retain(|&oid| is_built_in(oid));
        }
    }

    async fn read_functions(
        &mut self,
        connection: &mut PgConnection,
        root: &Node<'_>,
    ) -> Result<(), sqlx::Error> {
        let mut callees: HashSet<_> = root.all().into_iter().flat_map(callees_of).collect();
        callees.retain(|callee| !self.functions.contains_key(callee));
        if callees.is_empty() {
            return Ok(());
        }
        let mut functions = Vec::new();
        let mut operators = Vec::new();
        for callee in callees {
            match callee {
                Callee::Function(oid) => functions.push(oid),
                Callee::Operator(oid) => operators.push(oid),
            }
        }

        let statement = sqlx::query(FUNCTIONS_SQL).bind(functions).bind(operators);
        for row in statement.persistent(false).fetch_all(connection).await? {
            let asked = row.try_get("asked")?;
            let callee = match row.try_get("is_operator")? {
                true => Callee::Operator(asked),
                false => Callee::Function(asked),
            };
            let function = Function {
                oid: row.try_get("oid")?,
                name: row.try_get("proname")?,
                volatility: match row.try_get("provolatile")? {
                    "i" => Volatility::Immutable,
                    "s" => Volatility::Stable,
                    _ => Volatility::Volatile,
                },
                is_built_in: row.try_get("is_built_in")?,
                is_from_extension: row.try_get("is_from_extension")?,
                has_local_type: row.try_get("has_local_type")?,
            };
            self.functions.insert(callee, function);
        }
        Ok(())
    }

    async fn read_types(
        &mut self,
        connection: &mut PgConnection,
        root: &Node<'_>,
    ) -> Result<(), sqlx::Error> {
        let types: Vec<_> = types_in(root)
            .difference(&self.known_types)
            .copied()
            .collect();
        if types.is_empty() {
            return Ok(());
        }
        let statement = sqlx::query(TYPES_SQL).bind(&types);
        for row in statement.persistent(false).fetch_all(connection).await? {
            let oid = row.try_get("whole")?;
            if row.try_get("is_enum")? {
                self.enums.insert(oid);
            }
            if row.try_get("has_local_text")? {
                self.with_local_text.insert(oid);
            }
        }
        self.known_types.extend(types);
        Ok(())
    }

    /// Each function that `node` itself calls, or `None` for one that the catalog does not have.
    pub(super) fn called_by(&self, node: &Node<'_>) -> Vec<Option<&Function>> {
        let callees = callees_of(node).into_iter();
        callees.map(|callee| self.functions.get(&callee)).collect()
    }

    /// Whether `node` is a call of one of PostgreSQL's own functions with one of these `names`.
    pub(super) fn is_call_of(&self, node: &Node<'_>, names: &[&str]) -> bool {
        match self.called_by(node)[..] {
            [Some(only)] => only.is_built_in && names.contains(&only.name.as_str()),
            _ => false,
        }
    }

    /// The functions that are called in and below `root`.
    pub(super) fn called_within(&self, root: &Node<'_>) -> Vec<&Function> {
        let nodes = root.all().into_iter();
        nodes
            .flat_map(|node| self.called_by(node))
            .flatten()
            .collect()
    }

    pub(super) fn is_enum(&self, oid: Oid) -> bool {
        self.enums.contains(&oid)
    }

    pub(super) fn has_local_text(&self, oid: Oid) -> bool {
        self.with_local_text.contains(&oid)
    }
}

/// Whether PostgreSQL itself defines the object with this number.
pub(crate) fn is_built_in(oid: Oid) -> bool {
    const FIRST_USER_OID: u32 = 16_384;
    oid.0 < FIRST_USER_OID
}

fn callees_of(node: &Node<'_>) -> Vec<Callee> {
    let mut callees = Vec::new();
    for name in FUNCTION_FIELDS {
        callees.extend(oids_in(node.items(name)).map(Callee::Function));
    }
    for name in OPERATOR_FIELDS {
        callees.extend(oids_in(node.items(name)).map(Callee::Operator));
    }
    callees
}

/// The types of all values in and below `root`. Fields such as `jointype` add small numbers, which
/// no type has.
pub(super) fn types_in(root: &Node<'_>) -> HashSet<Oid> {
    let mut types = HashSet::default();
    for (name, items) in root.all().into_iter().flat_map(|node| &node.fields) {
        if name.ends_with("type") || name.ends_with("typeid") || name.ends_with("types") {
            types.extend(oids_in(items));
        }
    }
    types
}

/// The type of the value that `node` gives, unless it is a subquery or a kind that does not tell.
pub(super) fn type_of(node: &Node<'_>) -> Option<Oid> {
    if node.kind == "TARGETENTRY" {
        return type_of(node.child("expr")?);
    }
    RESULT_FIELDS.iter().find_map(|name| oid_in(node, name))
}

/// The number, from 1, of the statement's parameter that `node` is, if it is one.
pub(super) fn parameter_number(node: &Node<'_>) -> Option<usize> {
    if node.number("paramkind")? != EXTERNAL_PARAMETER {
        return None;
    }
    node.number("paramid")?.try_into().ok()
}

/// The object that the field `name` of `node` names.
pub(super) fn oid_in(node: &Node<'_>, name: &str) -> Option<Oid> {
    oids_in(node.items(name)).next()
}

/// Zero stands for none.
fn oids_in(items: &[Item<'_>]) -> impl Iterator<Item = Oid> {
    let numbers = items.iter().flat_map(Item::numbers);
    let oids = numbers.filter_map(|number| u32::try_from(number).ok());
    oids.filter(|&number| number != 0).map(Oid)
}
