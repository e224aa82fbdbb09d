//! The facts on all that the regions depend on, at one moment.

use foldhash::{HashMap, HashSet};
use sqlx::postgres::types::Oid;
use sqlx::{Connection, PgConnection};

use super::facts::{Relation, Type, read_relations, read_types};
use super::reading::{BEGIN_TO_PARSE, Reading};
use super::roles::Roles;
use super::version::{CatalogVersion, Scope};
use crate::db::quote_table;
use crate::region::Region;
use crate::statement::{Analysis, Callees, is_built_in, why_parsing_is_impossible};

/// The table of changes, which the search path must lead to.
const FEED_TABLE: &str = "calb_changes";

/// All statements of a survey share one snapshot, so that the version is that of the facts. The
/// parser reads the catalog as it is now. But if that differs, so does the next poll's version.
const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL jit = off";

#[derive(Default)]
pub(crate) struct Survey {
    pub(crate) scope: Scope,
    /// One for each declared region.
    pub(crate) readings: Vec<Reading>,
    /// What each of the scope's names stands for.
    named: Vec<Oid>,
    relations: HashMap<Oid, Relation>,
    types: HashMap<Oid, Type>,
    /// For a relation, a role that may read other columns of it than ours.
    other_rights: HashMap<Oid, String>,
    versions: HashMap<Oid, i64>,
}

impl Survey {
    /// `found` are the analyses of statements that were not declared. It covers all that they use.
    pub(crate) async fn take(
        connection: &mut PgConnection,
        regions: &[Region],
        found: &[&Analysis],
        pool_sets_roles: bool,
    ) -> Result<Self, sqlx::Error> {
        let mut survey = Self::default();
        survey.scope.names = regions.iter().flat_map(table_names).collect();
        let scanned = found.iter().flat_map(|analysis| &analysis.relations);
        survey
            .scope
            .names
            .extend(scanned.map(|own| own.name.clone()));
        survey.scope.names.push(FEED_TABLE.to_owned());
        survey.scope.names.sort_unstable();
        survey.scope.names.dedup();

        let obstacle = why_parsing_is_impossible(connection).await?;
        let begin = if obstacle.is_some() {
            BEGIN
        } else {
            BEGIN_TO_PARSE
        };
        let mut transaction = connection.begin_with(begin).await?;
        survey.named = survey.scope.read_named(&mut transaction).await?;
        let mut callees = Callees::default();
        let mut readings = Vec::with_capacity(regions.len());
        for region in regions {
            let relations = survey.relations_named_by(region);
            let obstacle = obstacle.as_ref();
            let reading = Reading::of(&mut transaction, region, &relations, obstacle, &mut callees);
            readings.push(reading.await?);
        }
        let mut analyses = found.to_vec();
        analyses.extend(readings.iter().map(|reading| &reading.analysis));
        survey
            .read_all_relations(&mut transaction, &analyses)
            .await?;
        survey.read_all_types(&mut transaction, &analyses).await?;
        survey.scope.unqualified = survey.unqualified_names(regions, found);
        survey.complete_scope(&analyses);
        survey
            .read_rights(&mut transaction, pool_sets_roles)
            .await?;
        survey.versions = survey.scope.read_versions(&mut transaction).await?;
        transaction.rollback().await?;

        for (reading, region) in readings.iter_mut().zip(regions) {
            reading.complete(connection, region).await?;
        }
        survey.readings = readings;
        Ok(survey)
    }

    fn relations_named_by(&self, region: &Region) -> Vec<Oid> {
        let names = table_names(region);
        let mut oids: Vec<_> = names.iter().filter_map(|name| self.oid_of(name)).collect();
        oids.sort_unstable_by_key(|oid| oid.0);
        oids.dedup();
        oids
    }

    async fn read_rights(
        &mut self,
        connection: &mut PgConnection,
        pool_sets_roles: bool,
    ) -> Result<(), sqlx::Error> {
        let roles = Roles::read(connection, pool_sets_roles).await?;
        let scope = &mut self.scope;
        if !roles.for_requests.is_empty() {
            let relations = &scope.with_columns;
            self.other_rights = roles.with_other_rights(connection, relations).await?;
            let schemas = self.relations.values().map(|relation| relation.schema_oid);
            scope.schemas = Vec::from_iter(HashSet::from_iter(schemas));
        }
        scope.roles = roles.all;
        scope.has_all_roles = pool_sets_roles;
        Ok(())
    }

    /// Reads the relations that are named or scanned, then their children and what their views read, and so on.
    async fn read_all_relations(
        &mut self,
        connection: &mut PgConnection,
        analyses: &[&Analysis],
    ) -> Result<(), sqlx::Error> {
        let mut asked = HashSet::default();
        let mut unread = self.named.clone();
        let scans = analyses.iter().flat_map(|analysis| &analysis.scans);
        unread.extend(scans.map(|scan| scan.relation));
        loop {
            unread.retain(|&oid| asked.insert(oid));
            if unread.is_empty() {
                self.scope.relations = asked.into_iter().collect();
                return Ok(());
            }
            let found = read_relations(connection, &unread).await?;
            unread.clear();
            for relation in found.values() {
                unread.extend(&relation.children);
                unread.extend(&relation.view_reads);
            }
            self.relations.extend(found);
        }
    }

    /// Reads the types of all columns and values, then the types that those are made of, and so on.
    async fn read_all_types(
        &mut self,
        connection: &mut PgConnection,
        analyses: &[&Analysis],
    ) -> Result<(), sqlx::Error> {
        let mut asked = HashSet::default();
        let columns = self.relations.values().flat_map(|table| &table.columns);
        let mut unread: Vec<_> = columns.map(|column| column.type_oid).collect();
        unread.extend(analyses.iter().flat_map(|analysis| &analysis.types));
        loop {
            unread.retain(|&oid| asked.insert(oid));
            if unread.is_empty() {
                return Ok(());
            }
            let found = read_types(connection, &unread).await?;
            unread.clear();
            for found_type in found {
                unread.extend(&found_type.parts);
                self.types.insert(found_type.oid, found_type);
            }
        }
    }

    /// The names that must not mean several tables. Any statement may leave out a named table's schema.
    fn unqualified_names(&self, regions: &[Region], found: &[&Analysis]) -> Vec<String> {
        let minds = |region: &&Region| {
            region.cacheability.minds_search_path.get() || region.source.is_named_table()
        };
        let declared = regions.iter().filter(minds).flat_map(table_names);
        let mut relations: Vec<_> = declared.filter_map(|name| self.named(&name)).collect();
        let scanned = found.iter().flat_map(|analysis| &analysis.relations);
        relations.extend(scanned.filter_map(|own| self.relation(own.oid)));

        let names: HashSet<_> = relations.iter().map(|own| own.bare_name.clone()).collect();
        names.into_iter().collect()
    }

    fn complete_scope(&mut self, analyses: &[&Analysis]) {
        let functions = analyses.iter().flat_map(|analysis| &analysis.functions);
        let functions: HashSet<_> = functions.copied().collect();

        let scope = &mut self.scope;
        scope.functions = functions.into_iter().collect();
        for relation in self.relations.values() {
            if !relation.is_partition || self.named.contains(&relation.oid) {
                scope.with_columns.push(relation.oid);
            }
            // A function of ours is named as one of its triggers.
            let trigger_names = relation.triggers.iter().map(|trigger| trigger.name.clone());
            scope.trigger_names.extend(trigger_names);
        }
        scope.trigger_names.sort_unstable();
        scope.trigger_names.dedup();

        for used in self.types.values() {
            scope.with_columns.extend(used.fields);
            if used.is_enum {
                scope.enums.push(used.oid);
            }
        }
    }

    /// Whether a poll would notice any change to what `analysis` uses.
    pub(crate) fn covers(&self, analysis: &Analysis) -> bool {
        let is_followed = |oid: Oid| {
            let has_its_name = |own: &Relation| self.scope.unqualified.contains(&own.bare_name);
            self.named.contains(&oid) && self.relation(oid).is_some_and(has_its_name)
        };
        let has_type = |oid: &Oid| is_built_in(*oid) || self.types.contains_key(oid);
        analysis.relations.iter().all(|own| is_followed(own.oid))
            && analysis
                .functions
                .iter()
                .all(|oid| self.scope.functions.contains(oid))
            && analysis.types.iter().all(has_type)
    }

    pub(crate) fn version(&self) -> CatalogVersion {
        CatalogVersion {
            named: self.named.clone(),
            sum: self.versions.values().sum(),
        }
    }

    /// The relation that SQL means by `name`, which must be one of a region's [`table_names`].
    pub(crate) fn named(&self, name: &str) -> Option<&Relation> {
        self.relation(self.oid_of(name)?)
    }

    fn oid_of(&self, name: &str) -> Option<Oid> {
        let names = &self.scope.names;
        let position = names.binary_search_by(|own| own.as_str().cmp(name)).ok()?;
        self.named.get(position).copied()
    }

    pub(crate) fn relation(&self, oid: Oid) -> Option<&Relation> {
        self.relations.get(&oid)
    }

    pub(crate) fn role_with_other_rights(&self, relation: &Relation) -> Option<&str> {
        self.other_rights.get(&relation.oid).map(String::as_str)
    }

    pub(crate) fn feed(&self) -> Option<&Relation> {
        self.named(FEED_TABLE)
    }

    /// `root`, and all relations that are reached from it by following `links`.
    pub(crate) fn reached_from<'a>(
        &'a self,
        root: &'a Relation,
        links: impl Fn(&Relation) -> &[Oid],
    ) -> Vec<&'a Relation> {
        let mut reached = vec![root];
        let mut seen = HashSet::from_iter([root.oid]);
        let mut next = 0;
        while let Some(&relation) = reached.get(next) {
            for oid in links(relation) {
                if seen.insert(*oid) {
                    reached.extend(self.relations.get(oid));
                }
            }
            next += 1;
        }
        reached
    }

    /// `table`, with its partitions and all tables that inherit from it.
    pub(crate) fn family<'a>(&'a self, table: &'a Relation) -> Vec<&'a Relation> {
        self.reached_from(table, |relation| &relation.children)
    }

    /// The type `oid`, and if that is a domain, each type below it. The base type is last.
    pub(crate) fn type_and_bases(&self, oid: Oid) -> Vec<&Type> {
        let base_of = |domain: &&Type| self.types.get(&domain.base?);
        std::iter::successors(self.types.get(&oid), base_of).collect()
    }

    /// A number that changes with the catalog's rows on `relation` itself, and with our rights to it.
    pub(crate) fn own_version(&self, relation: &Relation) -> i64 {
        let rights = i64::from(relation.is_readable) + 2 * i64::from(relation.hides_rows);
        self.version_of(relation.oid) + i64::from(relation.oid.0) + rights
    }

    /// A number that changes with the catalog's rows on `types`, and on what they are made of.
    pub(crate) fn types_version(&self, types: impl IntoIterator<Item = Oid>) -> i64 {
        let mut version = 0;
        let mut seen = HashSet::default();
        let mut unseen: Vec<_> = types.into_iter().collect();
        while let Some(oid) = unseen.pop() {
            if seen.insert(oid)
                && let Some(used) = self.types.get(&oid)
            {
                version += self.version_of(used.fields.unwrap_or(oid));
                unseen.extend(&used.parts);
            }
        }
        version
    }

    /// A number that changes with the catalog's rows on a table, a type or a function.
    pub(crate) fn version_of(&self, owner: Oid) -> i64 {
        self.versions.get(&owner).copied().unwrap_or(0)
    }
}

/// The tables and views that `region` reads or watches, as SQL names them. Its own is the first.
/// A statement that was not declared has none here, since only its analysis knows them.
pub(crate) fn table_names(region: &Region) -> Vec<String> {
    let mut names = Vec::from_iter(region.source.lookup.table().map(quote_table));
    for watch in region.watches() {
        names.push(quote_table(watch.table));
    }
    names.extend_from_slice(&region.tables_read);
    names
}
