//! Works out which changes a statement depends on.
//!
//! Each scan starts as any change to its table. It is narrowed to the columns that it reads, and
//! then to the rows that its condition allows, if the table's trigger reports that key.
//!
//! A scan that is joined to a narrowed one is narrowed in turn, to the values that the first has in
//! the joined column. A *probe* finds them. It applies only the first scan's key, and none of the
//! statement's other filters or limits. So the values stay the same until a change with that key
//! comes, which drops the result anyway. A scan is never narrowed by one that is narrowed by it.

use super::keys;
use crate::db::{quote, shared_sql};
use crate::region::{
    Derived, Filter, Layout, MAX_TAGS_PER_SCAN, Probes, ScanDependency, Values, Watch,
};
use crate::row::{KeyKind, KeyType};
use crate::schema::catalog::{Column, Relation, Survey};
use crate::statement::{Condition, Operand, Scan};

/// Further scans depend on all their rows. That bounds the tags of a result.
const MAX_NARROWED_SCANS: usize = 16;
/// Further joins depend on all their rows. That bounds the work of the probes.
const MAX_PROBES: usize = 8;

/// A scan of a table, with the watch that reports that table's changes.
pub(super) struct WatchedScan<'a> {
    pub(super) scan: &'a Scan,
    pub(super) table: &'a Relation,
    pub(super) watch: &'a Watch,
    pub(super) layout: Layout,
    /// The position of the region by which the balancer knows the table's rows.
    pub(super) class: Option<usize>,
}

/// One column that equals one operand.
#[derive(Clone, Copy)]
struct Term<'a> {
    column: &'a Column,
    /// The column's position in the layout.
    key: usize,
    kind: KeyKind,
    operand: Operand,
}

/// Terms that all hold. If there are several, each has a parameter as its operand.
type Key<'a> = Vec<Term<'a>>;

/// `scans` has a place for each scan of the statement, which is empty for that of a view.
pub(super) fn derive(
    scans: &[Option<WatchedScan<'_>>],
    parameter_types: &[KeyType],
    survey: &Survey,
) -> Derived {
    let mut narrowing = Narrowing {
        scans,
        parameter_types,
        survey,
        keys: vec![None; scans.len()],
        probes: Vec::new(),
    };
    while narrowing.keys.iter().flatten().count() < MAX_NARROWED_SCANS && narrowing.narrow_one() {}
    narrowing.finish()
}

struct Narrowing<'a> {
    scans: &'a [Option<WatchedScan<'a>>],
    parameter_types: &'a [KeyType],
    survey: &'a Survey,
    /// For each scan that has been narrowed, the keys of which each row that matters has one.
    keys: Vec<Option<Vec<Key<'a>>>>,
    /// The scan and the column that each probe reads. Each comes after those that it starts from.
    probes: Vec<(usize, i16)>,
}

impl<'a> Narrowing<'a> {
    /// Returns whether there was a scan to narrow.
    fn narrow_one(&mut self) -> bool {
        for (position, watched) in self.scans.iter().enumerate() {
            let Some(watched) = watched.as_ref().filter(|_| self.keys[position].is_none()) else {
                continue;
            };
            let Some(keys) = self.keys_by(&watched.scan.condition, watched) else {
                continue;
            };
            let mut probes = self.probes.clone();
            for term in keys.iter().flatten() {
                if let Operand::Column { scan, column } = term.operand
                    && !probes.contains(&(scan, column))
                {
                    probes.push((scan, column));
                }
            }
            if probes.len() <= MAX_PROBES {
                self.probes = probes;
                self.keys[position] = Some(keys);
                return true;
            }
        }
        false
    }

    /// Keys of which each row that meets `condition` has one.
    fn keys_by(&self, condition: &Condition, watched: &WatchedScan<'a>) -> Option<Vec<Key<'a>>> {
        match condition {
            Condition::Equals { column, operand } => {
                Some(vec![vec![self.term(watched, *column, *operand)?]])
            }
            Condition::Any(parts) => {
                let of_each = parts.iter().map(|part| self.keys_by(part, watched));
                Some(of_each.collect::<Option<Vec<_>>>()?.concat()).filter(|keys| !keys.is_empty())
            }
            Condition::All(parts) => {
                let choices = parts.iter().filter_map(|part| self.keys_by(part, watched));
                best_of(choices.collect())
            }
        }
    }

    /// Returns `None` unless the trigger reports the column, and spells it as we spell the operand.
    fn term(&self, watched: &WatchedScan<'a>, number: i16, operand: Operand) -> Option<Term<'a>> {
        let column = watched.table.column_at(number)?;
        let key = watched.layout.position_of_key(&column.name)?;
        let kind = keys::kind_of_column(self.survey, column)?;
        let term = Term {
            column,
            key,
            kind,
            operand,
        };
        (self.kind_of(operand)? == kind).then_some(term)
    }

    /// Returns `None` if we cannot get the values of `operand`.
    fn kind_of(&self, operand: Operand) -> Option<KeyKind> {
        let type_of = |number: usize| self.parameter_types.get(number.checked_sub(1)?);
        match operand {
            Operand::Parameter(number) => Some(type_of(number)?.kind),
            Operand::ElementOf(number) => type_of(number)?.element_kind(),
            Operand::Returned { of_type, .. } => keys::kind_of_type(self.survey, of_type),
            Operand::Column { scan, column } => {
                // A probe runs before the statement, and so cannot start from what that returns.
                let mut terms = self.keys[scan].as_ref()?.iter().flatten();
                if terms.any(|term| matches!(term.operand, Operand::Returned { .. })) {
                    return None;
                }
                let column = self.scans[scan].as_ref()?.table.column_at(column)?;
                keys::kind_of_column(self.survey, column)
            }
        }
    }

    fn finish(self) -> Derived {
        let mut derived = Derived {
            probes: self.probes_statement(),
            ..Derived::default()
        };
        for (watched, keys) in self.scans.iter().zip(&self.keys) {
            let Some(watched) = watched else {
                continue;
            };
            let keys = keys.as_deref().unwrap_or_default();
            let dependency = self.dependency(watched, keys, &mut derived.outputs);
            derived.scans.push(dependency);
            derived.named_rows.extend(named_row(watched, keys));

            let description = self.description(watched, keys);
            if !derived.descriptions.contains(&description) {
                derived.descriptions.push(description);
            }
        }
        derived
    }

    /// Adds to `outputs` those that it needs.
    fn dependency(
        &self,
        watched: &WatchedScan<'_>,
        keys: &[Key<'_>],
        outputs: &mut Vec<(usize, KeyKind)>,
    ) -> ScanDependency {
        let is_late = keys.iter().any(|key| cost_of(key) >= COST_OF_OUTPUT);
        let columns = columns_read(watched);
        let filter = |keys| Filter::new(&watched.watch.id, keys, columns, is_late);

        let mut keyed = Vec::with_capacity(keys.len());
        for key in keys {
            let values = match key[0].operand {
                Operand::Parameter(_) => {
                    Values::Parameters(key.iter().filter_map(parameter_of).collect())
                }
                Operand::ElementOf(number) => Values::Elements(number - 1, key[0].kind),
                Operand::Column { scan, column } => Values::Probed(self.probe_of(scan, column)),
                Operand::Returned { position, .. } => {
                    outputs.push((position, key[0].kind));
                    Values::Returned(outputs.len() - 1)
                }
            };
            keyed.push((filter(key.iter().map(|term| term.key).collect()), values));
        }
        ScanDependency {
            table: watched.watch.table,
            watch_id: watched.watch.id.clone(),
            layout: watched.layout.clone(),
            whole: filter(Vec::new()),
            keyed,
        }
    }

    fn probe_of(&self, scan: usize, column: i16) -> usize {
        self.probes
            .iter()
            .take_while(|&&own| own != (scan, column))
            .count()
    }

    fn probes_statement(&self) -> Option<Probes> {
        let mut outputs = Vec::new();
        let mut subqueries = Vec::new();
        let mut sources = Vec::new();
        for (number, &(scan, column)) in self.probes.iter().enumerate() {
            let table = self.scans[scan].as_ref()?.table;
            let keys = self.keys[scan].as_ref()?;
            let condition = join_terms(keys, " OR ", " AND ", |term| self.sql_of(term));
            outputs.push(format!("calb_{number}.found::text[]"));
            // `OFFSET 0` keeps the planner from copying the subquery to each place that uses it.
            subqueries.push(format!(
                "(SELECT ARRAY(SELECT {column} FROM {table} WHERE {condition} LIMIT {limit}) AS found
                OFFSET 0) calb_{number}",
                column = quote(&table.column_at(column)?.name),
                table = table.name,
                limit = MAX_TAGS_PER_SCAN + 1,
            ));
            let source_of = |term: &Term<'_>| match term.operand {
                Operand::Column { scan, column } => Some(self.probe_of(scan, column)),
                _ => None,
            };
            sources.push(keys.iter().flatten().filter_map(source_of).collect());
        }

        let sql = format!(
            "SELECT {} FROM {}{}",
            outputs.join(", "),
            subqueries.join(", LATERAL "),
            KeyType::comment_on(self.parameter_types)
        );
        (!sources.is_empty()).then(|| Probes {
            sql: shared_sql(sql),
            sources,
        })
    }

    fn sql_of(&self, term: &Term<'_>) -> String {
        let column = quote(&term.column.name);
        match term.operand {
            Operand::Parameter(number) => format!("{column} = ${number}"),
            Operand::ElementOf(number) => format!("{column} = ANY(${number})"),
            Operand::Column { scan, column: own } => {
                format!("{column} = ANY(calb_{}.found)", self.probe_of(scan, own))
            }
            Operand::Returned { .. } => "true".to_owned(),
        }
    }

    /// Such as `posts where slug = $1 (id, slug, title)`.
    fn description(&self, watched: &WatchedScan<'_>, keys: &[Key<'_>]) -> String {
        let words_for = |term: &Term<'_>| {
            let column = &term.column.name;
            match term.operand {
                Operand::Parameter(number) => format!("{column} = ${number}"),
                Operand::ElementOf(number) => format!("{column} is in ${number}"),
                Operand::Returned { .. } => format!("{column} is in the result"),
                Operand::Column { scan, .. } => {
                    let other = self.scans[scan].as_ref().map_or("", |own| &own.table.name);
                    format!("{column} is joined to {other}")
                }
            }
        };
        let table = &watched.table.name;
        let rows = match keys {
            [] => format!("all of {table}"),
            _ => format!(
                "{table} where {}",
                join_terms(keys, " or ", " and ", words_for)
            ),
        };

        let numbers = watched.scan.columns.iter();
        let columns = numbers.filter_map(|&number| watched.table.column_at(number));
        let names: Vec<_> = columns.map(|column| column.name.as_str()).collect();
        match columns_read(watched) {
            None => format!("{rows} (any column)"),
            Some(0) => format!("{rows} (no column)"),
            Some(_) => format!("{rows} ({})", names.join(", ")),
        }
    }
}

/// What it takes to get the tags of a key, from the least up.
const COST_OF_PARAMETERS: u8 = 0;
const COST_OF_ARRAY: u8 = 1;
const COST_OF_OUTPUT: u8 = 2;
const COST_OF_PROBE: u8 = 3;

fn cost_of(key: &Key<'_>) -> u8 {
    match key[0].operand {
        Operand::Parameter(_) => COST_OF_PARAMETERS,
        Operand::ElementOf(_) => COST_OF_ARRAY,
        Operand::Returned { .. } => COST_OF_OUTPUT,
        Operand::Column { .. } => COST_OF_PROBE,
    }
}

/// Any of `choices` would be right. All that are one key of parameters make a narrower key together.
fn best_of(choices: Vec<Vec<Key<'_>>>) -> Option<Vec<Key<'_>>> {
    let mut together = Key::new();
    for choice in &choices {
        if let [key] = &choice[..]
            && cost_of(key) == COST_OF_PARAMETERS
        {
            together.extend(key);
        }
    }
    if !together.is_empty() {
        together.sort_by_key(|term| term.key);
        together.dedup_by_key(|term| term.key);
        return Some(vec![together]);
    }
    let cost_of_all = |keys: &Vec<Key<'_>>| (keys.iter().map(cost_of).max(), keys.len());
    choices.into_iter().min_by_key(cost_of_all)
}

/// The position, from 0, of the parameter that is the operand of `term`.
fn parameter_of(term: &Term<'_>) -> Option<usize> {
    match term.operand {
        Operand::Parameter(number) => Some(number - 1),
        _ => None,
    }
}

/// A bit for each column of the layout that the scan reads, unless it reads one that the trigger
/// does not compare: a whole row, one of PostgreSQL's own columns, or one that was added later.
fn columns_read(watched: &WatchedScan<'_>) -> Option<u64> {
    let bit_of = |&number: &i16| {
        let column = watched
            .table
            .column_at(number)
            .filter(|own| !own.is_virtual)?;
        Some(1 << watched.layout.position_of(&column.name)?)
    };
    watched.scan.columns.iter().map(bit_of).sum()
}

/// The class and the parameter of the one row that the scan reads, if that is by its primary key.
fn named_row(watched: &WatchedScan<'_>, keys: &[Key<'_>]) -> Option<(usize, usize)> {
    let ([key], [primary_key]) = (keys, &watched.table.primary_key[..]) else {
        return None;
    };
    let term = key.iter().find(|term| term.column.name == *primary_key)?;
    Some((watched.class?, parameter_of(term)?))
}

fn join_terms(
    keys: &[Key<'_>],
    or: &str,
    and: &str,
    text_of: impl Fn(&Term<'_>) -> String,
) -> String {
    let text_of_key = |key: &Key<'_>| Vec::from_iter(key.iter().map(&text_of)).join(and);
    Vec::from_iter(keys.iter().map(text_of_key)).join(or)
}
