//! What one statement reads and calls, with all that its views and policies do.

use std::collections::BTreeSet;

use foldhash::HashSet;
use sqlx::postgres::PgRow;
use sqlx::postgres::types::Oid;
use sqlx::{Connection, PgConnection, Row};

use super::callees::{Callees, oid_in, types_in};
use super::condition::Condition;
use super::hazards::{Hazard, hazards_in, may_write, stays_empty};
use super::parse::{Statement, Unparsed, parse};
use super::scans::{Scan, scans_of_policy, scans_of_query, scans_of_view};
use super::tree::{Item, Node};

/// For each of the relations `$1`: its names, its tree if it is a view, and the trees of its policies
/// that apply to our reads.
const RELATIONS_SQL: &str = "
    SELECT oid, oid::regclass::text, relnamespace::regnamespace::text,
        (SELECT ev_action::text FROM pg_rewrite
            WHERE ev_class = own.oid AND ev_type = '1' AND relkind = 'v'),
        ARRAY(SELECT polqual::text FROM pg_policy WHERE polrelid = own.oid AND polcmd IN ('r', '*')
            AND polqual IS NOT NULL AND row_security_active(polrelid))
    FROM pg_class own WHERE oid = ANY($1) ORDER BY own.oid";

/// This lasts until the end of the transaction.
const NO_SEARCH_PATH: &str = "SET LOCAL search_path = ''";

/// A session that reads dates otherwise than ours. Its zone is days away from any real one.
const BEGIN_AS_STRANGER: &str = "BEGIN READ WRITE; SET LOCAL TimeZone = 'FAR-100';
    SELECT set_config('DateStyle',
        CASE WHEN current_setting('DateStyle') ~ 'DMY' THEN 'ISO, MDY' ELSE 'ISO, DMY' END, true)";

/// A table or a view that is scanned.
pub(crate) struct Scanned {
    pub(crate) oid: Oid,
    /// As SQL names it, with its schema only if that is needed.
    pub(crate) name: String,
    schema: String,
    pub(crate) is_view: bool,
}

#[derive(Default)]
pub(crate) struct Analysis {
    /// Those of views are here too, beside the scans that the views make.
    pub(crate) scans: Vec<Scan>,
    pub(crate) relations: Vec<Scanned>,
    pub(crate) hazards: Vec<Hazard>,
    pub(crate) may_write: bool,
    /// The functions that it calls and that someone could replace.
    pub(crate) functions: Vec<Oid>,
    pub(crate) types: Vec<Oid>,
    /// Whether a result without rows stays so, however much time passes.
    pub(crate) stays_empty: bool,
    /// The statement's tree, if it has literals that another session might read otherwise.
    tree_with_local_literals: Option<String>,
}

impl Analysis {
    /// `connection` must be in a transaction that may write. Once that has ended,
    /// [`check_literals`](Self::check_literals) must follow.
    pub(crate) async fn of_statement(
        connection: &mut PgConnection,
        statement: &Statement<'_>,
        callees: &mut Callees,
    ) -> Result<Result<Self, Unparsed>, sqlx::Error> {
        let text = match parse(connection, statement).await? {
            Ok(text) => text,
            Err(unparsed) => return Ok(Err(unparsed)),
        };
        let mut analysis = Self::default();
        let tree = Item::parse(&text);
        let Some(query) = only_node_in(tree.as_ref()) else {
            let reason = "its parse tree is too deep, or in an unknown form";
            return Ok(Err(Unparsed::Refused(reason.to_owned())));
        };

        analysis.add_calls(connection, query, callees).await?;
        analysis.scans = scans_of_query(query, &statement.unkept_outputs, callees);
        let expiry = statement.expiry_output;
        analysis.stays_empty = expiry.is_none_or(|expiry| stays_empty(query, expiry, callees));
        if has_local_literal(query, callees) {
            analysis.tree_with_local_literals = Some(text.clone());
        }
        analysis.look_behind_scans(connection, callees).await?;
        Ok(Ok(analysis))
    }

    /// For a statement that calls nothing, and finds rows of `relations` by a key that is watched.
    pub(crate) async fn of_relations(
        connection: &mut PgConnection,
        relations: &[Oid],
        callees: &mut Callees,
    ) -> Result<Self, sqlx::Error> {
        let mut analysis = Self::default();
        for &relation in relations {
            analysis.scans.push(Scan {
                relation,
                columns: BTreeSet::new(),
                // No row is outside the key's reach.
                condition: Condition::Any(Vec::new()),
            });
        }
        analysis.look_behind_scans(connection, callees).await?;
        Ok(analysis)
    }

    /// Whether `statement` can do without a search path. That must be the last question in the
    /// transaction of `connection`.
    pub(crate) async fn is_qualified(
        &self,
        connection: &mut PgConnection,
        statement: &Statement<'_>,
    ) -> Result<bool, sqlx::Error> {
        // Most statements name no schema, and are spared the question.
        let has_schema = |own: &Scanned| statement.sql.contains(&own.schema);
        if !self.relations.iter().any(has_schema) {
            return Ok(false);
        }
        sqlx::raw_sql(NO_SEARCH_PATH)
            .execute(&mut *connection)
            .await?;
        Ok(parse(connection, statement).await?.is_ok())
    }

    /// Finds literals such as `'today'` and `'2024-05-01 12:00'`, whose values the parser takes from
    /// the clock or the session. In the tree they are constants like any other. So we parse the
    /// statement again, at a later time and as another session would, and compare.
    pub(crate) async fn check_literals(
        &mut self,
        connection: &mut PgConnection,
        statement: &Statement<'_>,
    ) -> Result<Result<(), Unparsed>, sqlx::Error> {
        let Some(own_tree) = self.tree_with_local_literals.take() else {
            return Ok(Ok(()));
        };
        let mut transaction = connection.begin_with(BEGIN_AS_STRANGER).await?;
        let other_tree = parse(&mut transaction, statement).await?;
        transaction.rollback().await?;

        match other_tree {
            Err(Unparsed::Locked) => return Ok(Err(Unparsed::Locked)),
            Ok(other_tree) if other_tree == own_tree => {}
            _ => {
                let what = "has a date or a time whose value goes by the clock or the session";
                self.hazards.push(Hazard::Unknown(what.to_owned()));
            }
        }
        Ok(Ok(()))
    }

    async fn add_calls(
        &mut self,
        connection: &mut PgConnection,
        root: &Node<'_>,
        callees: &mut Callees,
    ) -> Result<(), sqlx::Error> {
        callees.learn(connection, root).await?;
        self.hazards.extend(hazards_in(root, callees));
        self.may_write |= may_write(root, callees);
        for function in callees.called_within(root) {
            if !function.is_built_in && !self.functions.contains(&function.oid) {
                self.functions.push(function.oid);
            }
        }
        self.types.extend(types_in(root));
        Ok(())
    }

    /// Adds what the scanned views and the policies of the scanned tables do, and so on for theirs.
    async fn look_behind_scans(
        &mut self,
        connection: &mut PgConnection,
        callees: &mut Callees,
    ) -> Result<(), sqlx::Error> {
        let own_hazards = self.hazards.len();
        let mut seen = HashSet::default();
        // For each policy, the columns that it reads of its own table.
        let mut filters = Vec::new();
        loop {
            let relations = self.scans.iter().map(|scan| scan.relation);
            let unseen: Vec<_> = relations.filter(|&oid| seen.insert(oid)).collect();
            if unseen.is_empty() {
                break;
            }
            let ask = sqlx::query(RELATIONS_SQL).bind(unseen).persistent(false);
            for row in ask.fetch_all(&mut *connection).await? {
                filters.extend(self.look_behind(connection, &row, callees).await?);
            }
        }

        for scan in &mut self.scans {
            for filter in filters.iter().filter(|own| own.relation == scan.relation) {
                scan.columns.extend(&filter.columns);
            }
        }
        let mut added_hazards = self.hazards[own_hazards..].iter();
        if added_hazards.any(|hazard| matches!(hazard, Hazard::Time(_))) {
            self.stays_empty = false;
        }
        Ok(())
    }

    /// Adds the relation of a `row` of [`RELATIONS_SQL`], and what is behind it. Returns what its
    /// policies read of its own rows.
    async fn look_behind(
        &mut self,
        connection: &mut PgConnection,
        row: &PgRow,
        callees: &mut Callees,
    ) -> Result<Vec<Scan>, sqlx::Error> {
        let relation = row.try_get(0)?;
        let view: Option<String> = row.try_get(3)?;
        let policies: Vec<String> = row.try_get(4)?;
        self.relations.push(Scanned {
            oid: relation,
            name: row.try_get(1)?,
            schema: row.try_get(2)?,
            is_view: view.is_some(),
        });

        let policies = policies.into_iter().map(|text| (true, text));
        let texts = view.map(|text| (false, text)).into_iter().chain(policies);
        let mut filters = Vec::new();
        for (is_policy, text) in texts {
            let tree = Item::parse(&text);
            let Some(root) = only_node_in(tree.as_ref()) else {
                let what = "reads a view or a policy that is too deep, or in an unknown form";
                self.hazards.push(Hazard::Unknown(what.to_owned()));
                continue;
            };
            self.add_calls(connection, root, callees).await?;
            if is_policy {
                let mut scans = scans_of_policy(relation, root).into_iter();
                filters.extend(scans.next());
                self.scans.extend(scans);
            } else {
                self.scans.extend(scans_of_view(root));
            }
        }
        Ok(filters)
    }
}

fn only_node_in<'a, 't>(tree: Option<&'a Item<'t>>) -> Option<&'a Node<'t>> {
    match tree?.nodes()[..] {
        [only] => Some(only),
        _ => None,
    }
}

fn has_local_literal(root: &Node<'_>, callees: &Callees) -> bool {
    let nodes = root.all().into_iter();
    let mut types = nodes.filter_map(|node| oid_in(node, "consttype"));
    types.any(|oid| callees.has_local_text(oid))
}
