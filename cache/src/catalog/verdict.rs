//! What follows from the catalog for one region.

use super::coverage::{Gap, covering_triggers};
use super::facts::{Kind, Relation};
use super::survey::{Survey, table_names};
use super::{findings, keys};
use crate::diagnosis::{Diagnosis, Finding};
use crate::region::{Lookup, Region, Watch};
use crate::sql::quote_table;

/// What a statement can ask about its session.
const SESSION_FUNCTIONS: [&str; 10] = [
    "current_setting",
    "current_user",
    "current_role",
    "current_schema",
    "current_schemas",
    "session_user",
    "system_user",
    "user",
    "pg_has_role",
    "row_security_active",
];

/// Only a function that has this goes on working when its columns are gone.
const EXCEPTION_HANDLER: &str = "EXCEPTION WHEN";

/// `region/fitness.rs` explains the fields that it has too.
pub(crate) struct Verdict {
    pub(crate) diagnosis: Diagnosis,
    pub(super) has_exact_keys: bool,
    pub(super) has_unique_keys: bool,
    pub(super) lacks_triggers: bool,
    /// The ids of the watches whose tags cannot be matched to keys. Each empties the region.
    pub(super) inexact_watches: Vec<String>,
    /// It changes with every table, view and type that the region depends on.
    pub(super) tables_version: i64,
    pub(super) trigger_versions: Vec<String>,
}

impl Verdict {
    pub(super) fn on(region: &Region, survey: &Survey) -> Self {
        let mut verdict = Self {
            diagnosis: Diagnosis::healthy(region.source.name),
            has_exact_keys: true,
            has_unique_keys: true,
            lacks_triggers: false,
            inexact_watches: Vec::new(),
            tables_version: 0,
            trigger_versions: Vec::new(),
        };
        let relations = match relations_read(region, survey) {
            Ok(relations) => relations,
            Err(finding) => {
                verdict.read_through(finding);
                return verdict;
            }
        };

        verdict.tables_version = version_of(&relations, survey);
        verdict.judge_key(region, survey);
        if let Some(finding) = dependence_on_session(region, &relations) {
            // Such a table gets no triggers, so there is nothing more to judge.
            verdict.read_through(finding);
            return verdict;
        }
        for watch in region.watches() {
            verdict.judge_watch(watch, survey);
        }
        if region.is_query() && region.follows_feed() {
            verdict.judge_dependencies(region, survey, &relations);
        }
        verdict
    }

    fn judge_key(&mut self, region: &Region, survey: &Survey) {
        let source = &region.source;
        let Lookup::Column(lookup) = &source.lookup else {
            return;
        };
        let Some(table) = survey.named(&quote_table(source.table)) else {
            return;
        };
        self.has_exact_keys = inexact_column(&lookup.watch, table, survey).is_none();
        self.has_unique_keys = keys::is_unique(table, &lookup.columns);

        if !source.is_entity_class() {
            return;
        }
        // A view can have no index, so its owner could do nothing about this warning.
        if !self.has_unique_keys && table.kind != Kind::View {
            self.warn(findings::id_is_not_unique(&table.name, &lookup.columns));
        }
        let has_schema = source.table.contains('.');
        if table.has_namesake && !has_schema {
            self.warn(findings::namesake(&table.name));
        }
    }

    fn judge_watch(&mut self, watch: &Watch, survey: &Survey) {
        let Some(table) = survey.named(&quote_table(watch.table)) else {
            return;
        };
        let triggers = match covering_triggers(survey, watch, table) {
            Ok(triggers) => triggers,
            Err(Gap {
                finding,
                is_uninstalled,
            }) => {
                self.lacks_triggers |= is_uninstalled;
                self.read_through(finding);
                return;
            }
        };

        for trigger in &triggers {
            self.trigger_versions.push(trigger.version.clone());
        }
        if let Some(trigger) = triggers.first()
            && !trigger.source.contains(EXCEPTION_HANDLER)
        {
            self.warn(findings::fragile_trigger(&table.name, &trigger.name));
        }
        if let Some(column) = inexact_column(watch, table, survey) {
            self.inexact_watches.push(watch.id.clone());
            self.warn(findings::inexact_key(&table.name, column));
        }
    }

    /// Warns of each of the `relations` that a query reads and does not depend on.
    fn judge_dependencies(&mut self, region: &Region, survey: &Survey, relations: &[&Relation]) {
        let mut watched = Vec::new();
        for watch in region.watches() {
            if let Some(table) = survey.named(&quote_table(watch.table)) {
                watched.extend(survey.family(table).iter().map(|member| member.oid));
            }
        }
        for relation in relations {
            if relation.kind != Kind::View && !watched.contains(&relation.oid) {
                self.warn(findings::undeclared_dependency(&relation.name));
            }
        }
    }

    /// The first cause is the one that is told.
    fn read_through(&mut self, finding: Finding) {
        self.diagnosis.read_through.get_or_insert(finding);
    }

    fn warn(&mut self, finding: Finding) {
        if !self.diagnosis.warnings.contains(&finding) {
            self.diagnosis.warnings.push(finding);
        }
    }
}

/// The tables and views that `region` reads or watches, and those that the views read.
fn relations_read<'a>(region: &Region, survey: &'a Survey) -> Result<Vec<&'a Relation>, Finding> {
    let mut relations = Vec::new();
    for name in table_names(region) {
        let Some(named) = survey.named(&name) else {
            return Err(findings::no_table(&name));
        };
        relations.extend(survey.reached_from(named, |relation| &relation.view_reads));
    }
    Ok(relations)
}

fn version_of(relations: &[&Relation], survey: &Survey) -> i64 {
    let mut version = 0;
    for relation in relations {
        version += survey.types_version(relation);
        for member in survey.family(relation) {
            version += survey.own_version(member);
        }
    }
    version
}

/// Why two sessions could get different rows, if they could.
fn dependence_on_session(region: &Region, relations: &[&Relation]) -> Option<Finding> {
    if let Some(table) = relations.iter().find(|relation| relation.is_temporary) {
        return Some(findings::temporary(&table.name));
    }
    if region.options.is_same_for_everyone {
        return None;
    }

    // The pool's own role may be exempt from the policies, but a session can take another role.
    for relation in relations {
        if relation.has_row_security {
            return Some(findings::row_security(&relation.name));
        }
        if let Some(function) = relation.view_sql.as_deref().and_then(session_function_in) {
            let view = format!("the view {}", relation.name);
            return Some(findings::reads_the_session(&view, &function));
        }
    }
    if !region.is_query() {
        return None;
    }
    let function = session_function_in(region.source.lookup.one_key_sql().as_str())?;
    Some(findings::reads_the_session("the query", &function))
}

/// The first function in `sql` that asks about the session.
fn session_function_in(sql: &str) -> Option<String> {
    // Quotes and dots count as part of a word, so `"user"` and `orders.user` are not the function.
    let ends_word = |next: char| !next.is_alphanumeric() && !"_\".".contains(next);
    let sql = sql.to_lowercase();
    let outside_literals = sql.split('\'').step_by(2);
    for word in outside_literals.flat_map(|part| part.split(ends_word)) {
        let word = word.strip_prefix("pg_catalog.").unwrap_or(word);
        let asks_for_rights = word.starts_with("has_") && word.ends_with("_privilege");
        if asks_for_rights || SESSION_FUNCTIONS.contains(&word) {
            return Some(word.to_owned());
        }
    }
    None
}

/// The first column of the key of `watch` whose tags cannot be matched to keys.
fn inexact_column(watch: &Watch, table: &Relation, survey: &Survey) -> Option<&'static str> {
    for key in &watch.key {
        let column = table.column(key.name);
        if !column.is_some_and(|column| keys::is_exact(survey, column, &key.key_type)) {
            return Some(key.name);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::session_function_in;

    #[test]
    fn a_function_of_the_session_is_told_from_names_and_texts() {
        for (sql, function) in [
            ("WHERE owner = USER", Some("user")),
            (
                "a = 'it''s' AND pg_catalog.current_setting('x') = b",
                Some("current_setting"),
            ),
            (
                "has_table_privilege(name, 'SELECT')",
                Some("has_table_privilege"),
            ),
            ("WHERE \"user\" = orders.user AND kind = 'a user'", None),
            ("WHERE current_user_id = $1", None),
        ] {
            assert_eq!(session_function_in(sql).as_deref(), function, "{sql}");
        }
    }
}
