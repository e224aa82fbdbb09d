//! Generated values, versions, and the application's own transactions.

use std::time::Duration;

use calb_cache::{Builder, Entity, Error, RegionOptions};

use super::scene::{NOTES, Note, Scene, assert_names, body, notes, quick};

#[derive(Entity, Debug, Clone, Default, PartialEq)]
#[entity(table = "tasks")]
struct Task {
    #[entity(generated)]
    id: i64,
    title: String,
    #[entity(generated)]
    length: i32,
    #[entity(default)]
    priority: i16,
    #[entity(version, default)]
    version: i32,
}

const TASKS: &str = "CREATE TABLE tasks (
    id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    title text NOT NULL,
    length int GENERATED ALWAYS AS (length(title)) STORED,
    priority smallint NOT NULL DEFAULT 5,
    version int NOT NULL DEFAULT 1)";

fn titled(title: &str, task: &Task) -> Task {
    Task {
        title: title.to_owned(),
        ..task.clone()
    }
}

#[tokio::test]
async fn the_database_fills_in_what_is_generated_and_a_cached_absence_goes() {
    let scene = Scene::new(TASKS).await;
    let expiring = RegionOptions::new().ttl_only(Duration::from_secs(3600));
    let builder = quick().entity::<Task>().other_regions(expiring);
    let cache = scene.cache(builder).await;
    let stored = async || cache.session().get_many::<Task>(&[1, 2]).await.unwrap();
    assert_eq!(stored().await, [None, None]);

    let mut transaction = cache.session().begin().await.unwrap();
    let draft = titled("abc", &Task::default());
    let created = transaction.create(&draft).await.unwrap();
    transaction.insert(&draft).await.unwrap();
    transaction.commit().await.unwrap();

    let expected = Task {
        id: 1,
        title: "abc".to_owned(),
        length: 3,
        priority: 5,
        version: 1,
    };
    assert_eq!(created, expected);
    assert_eq!(stored().await.iter().flatten().count(), 2);
}

#[tokio::test]
async fn of_two_writers_with_one_version_the_second_gets_a_conflict() {
    let scene = Scene::new(&format!("{TASKS}; INSERT INTO tasks (title) VALUES ('a')")).await;
    let cache = scene.cache(quick().entity::<Task>()).await;
    let read = cache.session().get::<Task>(1).await.unwrap().unwrap();
    let is_conflict = |error| matches!(error, Error::Conflict("tasks"));

    let mut first = cache.session().begin().await.unwrap();
    let mut second = cache.session().begin().await.unwrap();
    let saved = first.save(&titled("first", &read)).await.unwrap();
    let too_late = titled("second", &read);
    let (outcome, committed) = tokio::join!(second.save(&too_late), first.commit());
    committed.unwrap();

    assert_eq!([saved.version, saved.length], [2, 5]);
    assert!(is_conflict(outcome.unwrap_err()));
    assert!(is_conflict(second.update(&too_late).await.unwrap_err()));
    assert!(is_conflict(second.remove(&too_late).await.unwrap_err()));
    second.remove(&saved).await.unwrap();
    assert!(!second.update(&saved).await.unwrap());
    assert!(is_conflict(second.save(&saved).await.unwrap_err()));
    second.commit().await.unwrap();
    assert_eq!(cache.session().get::<Task>(1).await.unwrap(), None);
}

/// Such a cache sees a write only if something makes it poll.
fn never_polling() -> Builder {
    let hour = Duration::from_secs(3600);
    notes().poll_interval(hour).staleness_bound(2 * hour)
}

#[tokio::test]
async fn writes_by_plain_sqlx_are_read_back_here_and_on_another_server() {
    let scene = Scene::new(NOTES).await;
    let here = scene.cache(never_polling()).await;
    let there = scene.cache(never_polling()).await;
    let set_body = |body| sqlx::query("UPDATE notes SET body = $1").bind(body);

    for way in ["own transaction", "pool", "our transaction"] {
        body(&here, 1).await;
        body(&there, 1).await;
        let session = here.session();
        if way == "own transaction" {
            let mut transaction = scene.pool.begin().await.unwrap();
            set_body(way).execute(&mut *transaction).await.unwrap();
            session.commit(transaction).await.unwrap();
        } else if way == "pool" {
            set_body(way).execute(&scene.pool).await.unwrap();
            session.catch_up().await.unwrap();
        } else {
            let mut transaction = session.begin().await.unwrap();
            set_body(way)
                .execute(transaction.connection())
                .await
                .unwrap();
            transaction.commit().await.unwrap();
        }

        assert_eq!(body(&here, 1).await.as_deref(), Some(way));
        let session = there.session_after(session.last_commit().unwrap()).await;
        let note = session.get::<Note>(1).await.unwrap().unwrap();
        assert_eq!(note.body.as_deref(), Some(way));
    }
}

#[tokio::test]
async fn a_field_that_can_only_be_decoded_is_read_and_counted_but_not_written() {
    #[derive(serde::Deserialize)]
    struct Words(Vec<String>);

    #[derive(Entity)]
    #[entity(table = "texts")]
    struct Text {
        id: i32,
        words: sqlx::types::Json<Words>,
    }
    let scene = Scene::new(
        "CREATE TABLE texts (id int PRIMARY KEY, words jsonb);
        INSERT INTO texts VALUES (1, jsonb_build_array(repeat('x', 10000)))",
    )
    .await;
    let cache = scene.cache(quick().entity::<Text>()).await;

    let text = cache.session().get::<Text>(1).await.unwrap().unwrap();

    assert_eq!(text.words.0.0[0].len(), 10_000);
    assert!((10_000..21_000).contains(&cache.stats().regions[0].bytes));
    let mut transaction = cache.session().begin().await.unwrap();
    assert_names(
        transaction.update(&*text).await.unwrap_err(),
        &["Words", "Encode"],
    );
}
