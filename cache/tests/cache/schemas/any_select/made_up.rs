//! Makes up statements and writes. All tables, views and subqueries have the same columns.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::reading::Read;

pub(super) const TABLES: [&str; 4] = ["one", "two", "three", "parted"];

/// `v` has no index, and no statement but one of whole rows reads `unread`.
pub(super) const SCHEMA: &str = "
    CREATE TABLE one (id int PRIMARY KEY, a int, b bigint, s text, v int, unread int DEFAULT 0);
    CREATE INDEX ON one (a); CREATE INDEX ON one (b); CREATE INDEX ON one (s);
    CREATE TABLE two (LIKE one INCLUDING ALL);
    CREATE TABLE three (LIKE one INCLUDING ALL);
    CREATE TABLE parted (LIKE one INCLUDING ALL) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (4);
    CREATE TABLE high PARTITION OF parted DEFAULT;
    CREATE VIEW filtered AS SELECT id, a, b, s, v FROM two WHERE v <> 2;
    CREATE VIEW joined AS SELECT x.id, y.a, x.b, y.s, x.v FROM one x LEFT JOIN filtered y ON y.id = x.a;";

/// Every value is a number below this, or that number as a text. So most joins find something.
const VALUES: i32 = 7;
const NUMBERS: [&str; 4] = ["id", "a", "b", "v"];
const KEYS: [&str; 3] = ["id", "a", "b"];
const MAX_DEPTH: u32 = 2;

pub(super) struct Maker {
    random: StdRng,
    aliases: u32,
    /// Whether the statement so far has a `WITH` query named `common`.
    has_common: bool,
}

impl Maker {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            random: StdRng::seed_from_u64(seed),
            aliases: 0,
            has_common: false,
        }
    }

    pub(super) fn any_read(&mut self) -> Read {
        self.has_common = false;
        let mut sql = String::new();
        if self.chance(0.2) {
            sql = format!("WITH common AS ({}) ", self.rows(&[], 1));
            self.has_common = true;
        }
        sql += &self.select();
        self.read_of(sql)
    }

    /// One in which every table is reached from a parameter by keys.
    pub(super) fn keyed_read(&mut self) -> Read {
        let mut last = self.alias();
        let filter = match self.number(3) {
            0 => format!("{last}.s = $3"),
            1 => format!("{last}.{} = ANY($4)", self.pick(&KEYS)),
            _ => format!("{last}.{} = $1", self.pick(&KEYS)),
        };
        let mut from = format!("{} {last}", self.pick(&TABLES));
        for _ in 0..self.number(3) {
            let next = self.alias();
            let [key, other_key] = [(); 2].map(|()| self.pick(&KEYS));
            let (join, table) = (self.pick(&["JOIN", "LEFT JOIN"]), self.pick(&TABLES));
            from += &format!(" {join} {table} {next} ON {next}.{key} = {last}.{other_key}");
            last = next;
        }
        self.read_of(format!(
            "SELECT {last}.v, {last}.s FROM {from} WHERE {filter}"
        ))
    }

    pub(super) fn write(&mut self) -> String {
        let table = self.pick(&TABLES);
        let id = self.number(VALUES);
        let column = self.pick(&["a", "b", "s", "v"]);
        let value = self.value();
        match self.number(10) {
            0 => format!("DELETE FROM {table} WHERE id = {id}"),
            1 => format!(
                "UPDATE {table} SET id = {free} WHERE id = {id}
                    AND NOT EXISTS (SELECT FROM {table} WHERE id = {free})",
                free = self.number(VALUES)
            ),
            2..=4 => self.insert(table, id),
            _ => format!("UPDATE {table} SET {column} = {value} WHERE id = {id}"),
        }
    }

    pub(super) fn fill(&mut self) -> String {
        let rows = TABLES
            .into_iter()
            .flat_map(|table| (0..VALUES).map(move |id| (table, id)));
        rows.map(|(table, id)| self.insert(table, id) + ";")
            .collect()
    }

    fn insert(&mut self, table: &str, id: i32) -> String {
        let values = [(); 4].map(|()| self.value()).join(", ");
        format!("INSERT INTO {table} VALUES ({id}, {values}) ON CONFLICT DO NOTHING")
    }

    fn read_of(&mut self, sql: String) -> Read {
        let [first, second, third, fourth] = [(); 4].map(|()| self.number(VALUES));
        let array = vec![fourth; self.number(3) as usize];
        let arguments = (first, second.into(), third.to_string(), array);
        Read { sql, arguments }
    }

    /// Each has one right result, but for the order of its rows.
    fn select(&mut self) -> String {
        let (from, own) = self.from(&[], 0);
        let [first, second] = [(); 2].map(|()| self.column(&own));
        let subquery = self.subquery_of_one_value(&own, 1);
        let all_columns = own
            .iter()
            .map(|alias| columns_of(alias))
            .collect::<Vec<_>>()
            .join(", ");
        let page = format!("ORDER BY {all_columns} LIMIT 2 OFFSET {}", self.number(2));
        let ids = own
            .iter()
            .map(|alias| format!("{alias}.id, {alias}.a"))
            .collect::<Vec<_>>()
            .join(", ");
        match self.number(12) {
            0 => format!("SELECT count(*), sum({first}) {from}"),
            1 => format!("SELECT {first}, count({second}) {from} GROUP BY 1 HAVING count(*) > 1"),
            2 => format!("SELECT {first}, {second}, count(*) {from} GROUP BY ROLLUP (1, 2)"),
            3 => format!("SELECT {ids}, sum({subquery}) OVER (PARTITION BY {first}) {from} {page}"),
            4 => format!("SELECT {first}, rank() OVER (ORDER BY {second}) {from}"),
            5 => format!("SELECT DISTINCT {first}, {subquery} {from}"),
            6 => format!("SELECT {first}, {subquery} {from} ORDER BY 2, 1 LIMIT 2"),
            7 => format!("SELECT {}::text {from}", own[0]),
            8 => format!(
                "{} {} {}",
                self.rows(&[], 1),
                self.set_operation(),
                self.rows(&[], 1)
            ),
            9 => format!("SELECT {first}, {second} {from}"),
            _ => format!("SELECT {ids}, {subquery} {from} {page}"),
        }
    }

    /// A query that gives the usual columns. `outer` are the aliases that it may refer to.
    fn rows(&mut self, outer: &[String], depth: u32) -> String {
        let (from, own) = self.from(outer, depth);
        let mut outputs = NUMBERS
            .map(|name| format!("{} AS {name}", self.column(&own)))
            .to_vec();
        outputs.insert(3, format!("{}.s", self.pick(&own)));
        let query = format!("SELECT {} {from}", outputs.join(", "));
        match self.number(6) {
            0 => format!("({query} ORDER BY 1, 2, 3, 4, 5 LIMIT 2)"),
            1 if depth < MAX_DEPTH => format!(
                "({query} {} {})",
                self.set_operation(),
                self.rows(outer, depth + 1)
            ),
            _ => format!("({query})"),
        }
    }

    /// `FROM` and `WHERE`, and the aliases that they bring in.
    fn from(&mut self, outer: &[String], depth: u32) -> (String, Vec<String>) {
        let mut own = vec![self.alias()];
        let mut sql = format!("FROM {} {}", self.source(outer, depth), own[0]);
        for _ in 0..self.number(if depth == 0 { 3 } else { 2 }) {
            let next = self.alias();
            let join = self.pick(&[
                "JOIN",
                "JOIN",
                "LEFT JOIN",
                "LEFT JOIN",
                "RIGHT JOIN",
                "FULL JOIN",
            ]);
            let source = if join == "LEFT JOIN" && depth == 0 && self.chance(0.2) {
                format!("LATERAL {}", self.rows(&own, MAX_DEPTH))
            } else {
                self.source(outer, depth)
            };
            let mut on = format!("{next}.{} = {}", self.pick(&KEYS), self.column(&own));
            own.push(next.clone());
            // A full join can be planned only by an equality.
            let connectives = if join == "FULL JOIN" {
                &["AND"][..]
            } else {
                &["AND", "AND", "OR"]
            };
            if self.chance(0.3) {
                on += &format!(
                    " {} {}",
                    self.pick(connectives),
                    self.condition(&own, &[], MAX_DEPTH)
                );
            }
            sql += &format!(" {join} {source} {next} ON {on}");
        }
        if self.chance(0.9) {
            sql += &format!(" WHERE {}", self.condition(&own, outer, depth));
        }
        (sql, own)
    }

    fn source(&mut self, outer: &[String], depth: u32) -> String {
        match self.number(16) {
            0 | 1 if depth < MAX_DEPTH => self.rows(outer, depth + 1),
            2..=4 if self.has_common => "common".to_owned(),
            5 => self.pick(&["filtered", "joined", "low"]).to_owned(),
            _ => self.pick(&TABLES).to_owned(),
        }
    }

    fn condition(&mut self, own: &[String], outer: &[String], depth: u32) -> String {
        let column = self.column(own);
        let all = [own, outer].concat();
        let may_nest = depth < MAX_DEPTH;
        match self.number(20) {
            0..=2 => format!(
                "({} AND {})",
                self.condition(own, outer, depth + 1),
                self.condition(own, outer, depth)
            ),
            3 => format!(
                "({} OR {})",
                self.condition(own, outer, depth + 1),
                self.condition(own, outer, depth + 1)
            ),
            4 => format!("NOT {}", self.condition(own, outer, depth)),
            5 | 6 if may_nest => {
                let (from, inner) = self.from(&all, depth + 1);
                let test = self.pick(&["IN", "IN", "NOT IN", "= ALL", "> ANY"]);
                format!("{column} {test} (SELECT {} {from})", self.column(&inner))
            }
            7 | 8 if may_nest => {
                let output = self.pick(&["1", "1", "1", "count(*)"]);
                format!("EXISTS (SELECT {output} {})", self.from(&all, depth + 1).0)
            }
            9 if may_nest => format!("{column} = {}", self.subquery_of_one_value(&all, depth + 1)),
            10 => format!("{}.s = $3", self.pick(own)),
            11 => format!(
                "{column} {}",
                self.pick(&["= ANY($4)", "= ALL($4)", "IN ($1, $2)"])
            ),
            12 => format!(
                "{column} {}",
                self.pick(&["IS NULL", "> $1", "= 3", "IS NOT DISTINCT FROM $1"])
            ),
            13..=17 if !outer.is_empty() => format!("{column} = {}", self.column(outer)),
            13 => format!("{column} = {}", self.column(own)),
            _ => format!("{column} = ${}", 1 + self.number(2)),
        }
    }

    fn subquery_of_one_value(&mut self, outer: &[String], depth: u32) -> String {
        let (from, own) = self.from(outer, depth);
        let column = self.column(&own);
        match self.number(3) {
            0 => format!("(SELECT count(*) {from})"),
            1 => format!("(SELECT max({column}) {from})"),
            _ => format!("(SELECT {column} {from} ORDER BY 1 LIMIT 1)"),
        }
    }

    fn set_operation(&mut self) -> &'static str {
        self.pick(&["UNION", "UNION ALL", "EXCEPT", "INTERSECT"])
    }

    fn column(&mut self, aliases: &[String]) -> String {
        format!(
            "{}.{}",
            self.pick(aliases),
            self.pick(&["id", "id", "a", "a", "b", "v"])
        )
    }

    /// No two statements have the same, so none is made up twice.
    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }

    fn value(&mut self) -> String {
        match self.chance(0.1) {
            true => "NULL".to_owned(),
            false => format!("'{}'", self.number(VALUES)),
        }
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    fn number(&mut self, below: i32) -> i32 {
        self.random.random_range(0..below)
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }
}

fn columns_of(alias: &str) -> String {
    ["id", "a", "b", "s", "v"]
        .map(|name| format!("{alias}.{name}"))
        .join(", ")
}
