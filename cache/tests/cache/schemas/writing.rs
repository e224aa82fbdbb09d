//! Generated values, versions, and the application's own transactions.

use std::time::Duration;

use calb_cache::{Cache, Embedded, Entity, Error, RegionOptions, Session, Transaction};

use super::scene::{NOTES, Note, Scene, assert_names, body, never_polling, quick};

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

#[derive(Entity, Debug, Clone, PartialEq)]
#[entity(table = "cards")]
struct Card {
    id: i32,
    front: String,
    back: String,
}

static IN_DECK: Embedded<Card, i32> = Embedded::new("in_deck", "deck");

#[derive(Debug, Clone, Copy)]
enum ReadBy {
    Session,
    List,
    Transaction,
    OtherSession,
}

impl ReadBy {
    async fn card(self, cache: &Cache, session: &Session, transaction: &mut Transaction) -> Card {
        let get = async |session: &Session| session.get::<Card>(1).await.unwrap().unwrap();
        match self {
            Self::Session => Card::clone(&*get(session).await),
            Self::List => session.embedded(&IN_DECK, 1).await.unwrap()[0].clone(),
            Self::Transaction => transaction.get(1).await.unwrap().unwrap(),
            Self::OtherSession => Card::clone(&*get(&cache.session()).await),
        }
    }
}

#[tokio::test]
async fn a_write_without_a_version_undoes_no_change_and_succeeds_after_another_read() {
    let scene = Scene::new(&format!(
        "{NOTES} CREATE TABLE cards (id int PRIMARY KEY, deck int, front text, back text);
        INSERT INTO cards VALUES (1, 1, 'old', 'old')"
    ))
    .await;
    let builder = never_polling().entity::<Card>().declare(&IN_DECK);
    let cache = scene.cache(builder).await;

    for read_by in [
        ReadBy::Session,
        ReadBy::List,
        ReadBy::Transaction,
        ReadBy::OtherSession,
    ] {
        let session = cache.session();
        let mut transaction = session.begin().await.unwrap();
        let mut card = read_by.card(&cache, &session, &mut transaction).await;
        scene.psql(&format!("UPDATE cards SET front = 'theirs {read_by:?}'"));
        card.back = format!("ours {read_by:?}");

        let refusal = transaction.save(&card).await.unwrap_err();
        assert!(matches!(refusal, Error::Conflict("cards")), "{refusal}");

        card.front = read_by.card(&cache, &session, &mut transaction).await.front;
        for _ in 0..2 {
            transaction.save(&card).await.unwrap();
        }
        transaction.commit().await.unwrap();
        let stored = scene.psql("SELECT front, back FROM cards");
        assert_eq!(stored, format!("theirs {read_by:?}|ours {read_by:?}"));
    }
}

#[tokio::test]
async fn an_update_is_refused_only_if_it_follows_an_outdated_read() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(never_polling()).await;
    let reader = cache.session();
    let outdated = reader.get::<Note>(1).await.unwrap().unwrap();
    scene.psql("UPDATE notes SET body = 'theirs'");

    let mut blind = cache.session().begin().await.unwrap();
    assert!(blind.update(&*outdated).await.unwrap());
    drop(blind);

    let mut transaction = reader.begin().await.unwrap();
    let refusal = transaction.update(&*outdated).await.unwrap_err();
    assert!(matches!(refusal, Error::Conflict("notes")), "{refusal}");

    let locked = transaction.lock::<Note>(1).await.unwrap().unwrap();
    let statements = cache.stats().statements;
    assert!(transaction.update(&locked).await.unwrap());
    assert_eq!(cache.stats().statements, statements + 1);
}

#[tokio::test]
async fn a_session_remembers_through_its_commits_how_it_read_a_row() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(never_polling()).await;
    let session = cache.session();
    let notes = session.get_many::<Note>(&[1, 2]).await.unwrap();
    scene.psql("UPDATE notes SET body = 'theirs' WHERE id = 2");

    for body in ["ours", "ours again"] {
        let mut transaction = session.begin().await.unwrap();
        let body = Some(body.to_owned());
        transaction.save(&Note { id: 1, body }).await.unwrap();
        transaction.commit().await.unwrap();
    }

    let mut transaction = session.begin().await.unwrap();
    let refusal = transaction.save(notes[1].as_deref().unwrap()).await;
    assert!(matches!(refusal, Err(Error::Conflict("notes"))));
}
