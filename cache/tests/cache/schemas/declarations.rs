//! Declarations that do not match the catalog.

use std::time::Duration;

use calb_cache::{
    Budget, Builder, Collection, Count, Dependency, Entity, Error, NaturalKey, Query, RegionOptions,
};
use sqlx::AssertSqlSafe;
use tracing::{Instrument, Level};

use super::scene::{
    NOTES, Note, Scene, assert_names, body, is_hit, notes, quick, verdicts, warnings,
};

const INSTALLED: &str = "SELECT (SELECT count(*) FROM pg_proc WHERE proname LIKE 'calb%')
    + (SELECT count(*) FROM pg_class WHERE relname LIKE 'calb%')";

async fn assert_refused(scene: &Scene, builder: Builder, words: &[&str]) {
    let error = builder.install_triggers(&scene.pool).await.unwrap_err();
    assert!(matches!(error, Error::Configuration(_)), "{error}");
    assert_names(error, words);
    assert_names(builder.build(scene.pool.clone()).await.unwrap_err(), words);
    assert_eq!(scene.psql(INSTALLED), "0");
}

async fn assert_its_sql_is_refused(scene: &Scene, builder: Builder, words: &[&str]) {
    let sql = sqlx::raw_sql(AssertSqlSafe(builder.trigger_sql().unwrap()));
    assert_names(sql.execute(&scene.pool).await.unwrap_err(), words);
    assert_eq!(scene.psql(INSTALLED), "0");
}

#[tokio::test]
async fn a_column_that_does_not_exist_is_refused_and_nothing_is_installed() {
    static BY_BDY: Query<Note, ()> =
        Query::new("by_bdy", "").depends_on(&[Dependency::on("notes").columns(&["bdy"])]);
    static OF_BDY: Query<Note, (i32,)> =
        Query::new("of_bdy", "WHERE id = $1").depends_on(&[Dependency::on("notes").key("bdy", 1)]);
    static SORTED: Collection<Note, i32> = Collection::new("sorted", "id").order_by(&["bdy"]);
    static FOUND: NaturalKey<Note, String> = NaturalKey::new("found", "bdy");
    let scene = Scene::new(NOTES).await;

    let misspelt: [fn() -> Builder; 4] = [
        || notes().declare(&BY_BDY),
        || notes().declare(&OF_BDY),
        || notes().declare(&SORTED),
        || notes().declare(&FOUND),
    ];
    for builder in misspelt {
        let words = ["notes", "bdy", "id, body"];
        assert_refused(&scene, builder(), &words).await;
        assert_its_sql_is_refused(&scene, builder(), &words).await;
    }

    scene.psql("ALTER TABLE notes RENAME id TO note_id");
    assert_refused(&scene, notes(), &["notes.id", "note_id"]).await;
    assert_its_sql_is_refused(&scene, notes(), &["no column id", "note_id"]).await;
    scene.psql("UPDATE notes SET body = 'still writable'");
}

#[tokio::test]
async fn a_statement_that_cannot_work_is_refused_at_the_start() {
    static MISSPELT: Query<Note, ()> = Query::new("misspelt", "WHER x");
    static TOO_FEW: Query<Note, (i32,)> = Query::new("too_few", "WHERE id IN ($1, $2)");
    static MISTYPED: Count<Note, (String,)> = Count::new("mistyped", "WHERE id = $1");
    static BY_TEXT: NaturalKey<Note, String> = NaturalKey::new("by_text", "id");
    static COMMENTED: Query<Note, ()> = Query::new("commented", "ORDER BY id -- all of them");
    let scene = Scene::new(NOTES).await;

    assert_refused(&scene, notes().declare(&MISSPELT), &["misspelt", "syntax"]).await;
    assert_refused(&scene, notes().declare(&TOO_FEW), &["too_few", "$2"]).await;
    assert_refused(
        &scene,
        notes().declare(&MISTYPED),
        &["mistyped", "integer = text"],
    )
    .await;
    assert_refused(
        &scene,
        notes().declare(&BY_TEXT),
        &["by_text", "integer = text"],
    )
    .await;

    let cache = scene.cache(notes().declare(&COMMENTED)).await;
    assert_eq!(
        cache.session().query_ids(&COMMENTED, ()).await.unwrap(),
        [1, 2]
    );
}

#[tokio::test]
async fn half_of_a_key_gets_a_warning_and_never_gives_or_changes_the_wrong_row() {
    #[derive(Entity, Debug)]
    #[entity(table = "lines")]
    struct Line {
        invoice: i32,
        #[entity(id)]
        number: i32,
    }
    static LINES_OF: Collection<Line, i32> = Collection::new("lines_of", "invoice");
    let scene = Scene::new(
        "CREATE TABLE lines (invoice int, number int, PRIMARY KEY (invoice, number));
        CREATE UNIQUE INDEX ON lines (number) WHERE invoice = 3;
        INSERT INTO lines VALUES (1, 1), (2, 1), (3, 7)",
    )
    .await;
    let cache = scene
        .cache(quick().entity::<Line>().declare(&LINES_OF))
        .await;
    let is_refused = |error| matches!(error, Error::NotUnique("lines"));

    assert_eq!(warnings(&cache), ["id-not-unique"]);
    let session = cache.session();
    assert_eq!(
        session.collection(&LINES_OF, 3).await.unwrap()[0].invoice,
        3
    );
    assert!(is_refused(
        session.collection(&LINES_OF, 1).await.unwrap_err()
    ));
    assert!(is_refused(
        session.get_many::<Line>(&[1, 2]).await.unwrap_err()
    ));

    let mut transaction = session.begin().await.unwrap();
    assert!(is_refused(transaction.get::<Line>(1).await.unwrap_err()));
    assert!(is_refused(transaction.delete::<Line>(1).await.unwrap_err()));
    assert!(is_refused(transaction.commit().await.unwrap_err()));
    assert_eq!(scene.psql("SELECT count(*) FROM lines"), "3");
}

#[tokio::test]
async fn what_no_trigger_can_watch_is_read_through_unless_it_has_a_ttl() {
    const ROWS: &str = "SELECT n AS id, 'text' AS body FROM generate_series(1, 3000) n";
    let mut scene = Scene::new("").await;

    for kind in ["VIEW", "MATERIALIZED VIEW"] {
        scene
            .start_over(&format!("CREATE {kind} notes AS {ROWS}"))
            .await;
        let following = scene.cache(notes()).await;
        assert_eq!(verdicts(&following), ["not-a-table"], "{kind}");
        assert!(!is_hit(&following, async || body(&following, 1).await).await);

        let for_an_hour = RegionOptions::new().ttl_only(Duration::from_secs(3600));
        let expiring = scene.cache(notes().other_regions(for_an_hour)).await;
        assert!(is_hit(&expiring, async || body(&expiring, 1).await).await);
        assert!(
            expiring.stats().regions[0].full_bytes > 3000 * 152,
            "{kind}"
        );
    }
}

#[tokio::test]
async fn a_share_of_empty_tables_is_a_usable_budget() {
    let scene = Scene::new("CREATE TABLE notes (id int PRIMARY KEY, body text)").await;
    let cache = scene.cache(notes().budget(Budget::Percent(10.0))).await;
    let turned_off = scene.cache(notes().budget(Budget::Percent(0.0))).await;

    let fill = "INSERT INTO notes SELECT n, 'text' FROM generate_series(1, 5000) n";
    scene.change(&cache, fill).await;

    let ids: Vec<_> = (1..=5000).collect();
    assert!(
        is_hit(&cache, async || cache
            .session()
            .get_many::<Note>(&ids)
            .await)
        .await
    );
    assert_eq!(verdicts(&turned_off), ["no-budget"]);
}

#[tokio::test]
async fn a_row_that_does_not_fit_its_class_fails_only_its_own_readers_and_is_named() {
    #[derive(Entity, Debug)]
    #[entity(table = "notes")]
    struct Strict {
        id: i32,
        body: String,
    }
    let scene = Scene::new(&format!("{NOTES} INSERT INTO notes VALUES (3, NULL)")).await;
    let cache = scene.cache(quick().entity::<Strict>()).await;

    // The second joins the load of the first.
    let sessions = [cache.session(), cache.session()];
    let (batch, one) = tokio::join!(
        sessions[0].get_many::<Strict>(&[1, 3]),
        sessions[1].get::<Strict>(1)
    );
    assert_names(batch.unwrap_err(), &["notes", "`body`", "null"]);
    assert_eq!(one.unwrap().unwrap().body, "one");
}

#[tokio::test]
async fn the_statement_of_a_miss_is_logged_within_the_span_of_its_request() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(notes()).await;
    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt()
        .with_max_level(Level::DEBUG)
        .with_ansi(false);
    let _logging =
        tracing::subscriber::set_default(subscriber.with_writer(log.reopen().unwrap()).finish());

    body(&cache, 1)
        .instrument(tracing::info_span!("the_request"))
        .await;

    let log = std::fs::read_to_string(log).unwrap();
    let line = log.lines().find(|line| line.contains(r#"FROM \"notes\""#));
    assert_names(line.expect(&log), &["the_request"]);
}
