//! The four promises, in the ways other caches have broken them.

use std::time::Duration;

use calb_cache::{Cache, Commit, Error, RegionOptions};
use calb_testkit::eventually;
use futures_util::future::join_all;

use crate::library::*;

/// Polls only when asked to, so that a test decides what the cache has seen.
fn unhurried() -> calb_cache::Builder {
    declarations()
        .staleness_bound(Duration::from_secs(7200))
        .poll_interval(Duration::from_secs(3600))
}

async fn retitle(cache: &Cache, id: i32, title: &str) -> Commit {
    let session = cache.session();
    let mut transaction = session.begin().await.unwrap();
    let book = transaction.lock::<Book>(id).await.unwrap().unwrap();
    assert!(
        transaction
            .update(&Book {
                title: title.into(),
                ..book
            })
            .await
            .unwrap()
    );
    transaction.commit().await.unwrap();
    session.last_commit().unwrap()
}

#[tokio::test]
async fn a_slow_reader_does_not_put_an_old_value_back() {
    let library = Library::with_books(9).await;
    let (cache, link) = library.linked_cache(patient()).await;
    for (id, change, expected) in [
        (1, "UPDATE books SET name = 'new' WHERE id = 1", Some("new")),
        (2, "DELETE FROM books WHERE id = 2", None),
        (3, "TRUNCATE books", None),
    ] {
        link.hold_next(&format!("title {id}"));
        let (old, late) = tokio::join!(title(&cache, id), async {
            link.until_holding().await;
            library.change(&cache, change).await;
            // It would hang here if it joined the held load.
            let late = title(&cache, id).await;
            link.resume();
            late
        });
        assert_eq!(old, Some(format!("title {id}")));
        assert_eq!(late.as_deref(), expected);
        assert_eq!(title(&cache, id).await.as_deref(), expected, "{change}");
    }
}

#[tokio::test]
async fn a_slow_query_stores_neither_old_ids_nor_old_entities() {
    let library = Library::with_books(30).await;
    let (cache, link) = library.linked_cache(patient()).await;
    link.hold_next("title 11");
    let (old, ()) = tokio::join!(first_on_shelf(&cache, 1), async {
        link.until_holding().await;
        library
            .change(
                &cache,
                "DELETE FROM books WHERE id = 1; UPDATE books SET name = 'new' WHERE id = 11",
            )
            .await;
        link.resume();
    });
    assert_eq!(old, [1, 11]);
    assert_eq!(title(&cache, 11).await.as_deref(), Some("new"));
    assert_eq!(first_on_shelf(&cache, 1).await, [11, 21]);
}

#[tokio::test]
async fn clearing_voids_a_load_under_way() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(patient()).await;
    title(&cache, 2).await;
    link.hold_next("title 1");
    tokio::join!(title(&cache, 1), async {
        link.until_holding().await;
        cache.clear();
        link.resume();
    });
    assert_eq!(
        (
            region(&cache, "books").entries,
            region(&cache, "books").bytes
        ),
        (0, 0)
    );
}

#[tokio::test]
async fn a_bulk_update_shows_inside_its_transaction_and_after_commit_alone() {
    let library = Library::with_books(3).await;
    let cache = library.cache(patient()).await;
    for (commits, expected) in [(false, "title 1"), (true, "bulk")] {
        let session = cache.session();
        session.get::<Book>(1).await.unwrap();
        let mut transaction = session.begin().await.unwrap();
        transaction
            .run(sqlx::query("UPDATE books SET name = 'bulk'"))
            .await
            .unwrap();
        assert_eq!(
            transaction.get::<Book>(1).await.unwrap().unwrap().title,
            "bulk"
        );
        assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));
        assert_eq!(title(&cache, 2).await.as_deref(), Some("title 2"));
        if commits {
            transaction.commit().await.unwrap();
        } else {
            drop(transaction);
        }
        assert_eq!(
            session.get::<Book>(1).await.unwrap().unwrap().title,
            expected
        );
        assert_eq!(title(&cache, 1).await.as_deref(), Some(expected));
    }
}

#[tokio::test]
async fn a_client_reads_its_write_on_a_server_whose_clock_is_off() {
    let library = Library::with_books(3).await;
    let writer = library.cache(unhurried()).await;
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(45)).await;
    tokio::time::resume();
    let reader = library.cache(unhurried()).await;
    assert_eq!(first_on_shelf(&reader, 1).await, [1]);

    let session = writer.session();
    let mut transaction = session.begin().await.unwrap();
    transaction
        .insert(&Book {
            id: 50,
            isbn: "x".into(),
            shelf: 1,
            title: "new".into(),
        })
        .await
        .unwrap();
    assert!(transaction.delete::<Book>(1).await.unwrap());
    transaction.commit().await.unwrap();

    assert_eq!(
        first_on_shelf(&reader, 1).await,
        [1],
        "the reader has not polled yet"
    );
    let cookie = session.last_commit().unwrap().to_string();
    let session = reader.session_after(cookie.parse().unwrap()).await;
    assert_eq!(
        session.query_ids(&FIRST_ON_SHELF, (1, 2)).await.unwrap(),
        [50]
    );
}

#[tokio::test]
async fn forged_commits_do_not_multiply_polls() {
    let library = Library::with_books(3).await;
    let cache = library.cache(unhurried()).await;
    title(&cache, 1).await;
    let (polls, began) = (cache.stats().feed_polls, std::time::Instant::now());
    for forged in (0..500).map(|number| u64::MAX - number) {
        cache
            .session_after(forged.to_string().parse().unwrap())
            .await;
    }
    assert!(cache.stats().feed_polls - polls <= 1 + began.elapsed().as_secs());

    let commit = retitle(&library.cache(unhurried()).await, 1, "new").await;
    assert_eq!(
        cache
            .session_after(commit)
            .await
            .get::<Book>(1)
            .await
            .unwrap()
            .unwrap()
            .title,
        "new"
    );
}

#[tokio::test]
async fn hits_resume_after_a_commit_a_rollback_and_a_cancelled_writer() {
    let library = Library::with_books(30).await;
    let (cache, link) = library.linked_cache(patient()).await;
    let insert = async |id: i32| {
        let mut transaction = cache.session().begin().await.unwrap();
        let book = Book {
            id,
            isbn: format!("new {id}"),
            shelf: 1,
            title: String::new(),
        };
        transaction.insert(&book).await.unwrap();
        transaction
    };
    insert(-1).await.commit().await.unwrap();
    polled(&cache).await;
    assert_eq!(first_on_shelf(&cache, 1).await, [-1, 1]);
    assert_eq!(statements(&cache, first_on_shelf(&cache, 1)).await, 0);

    drop(insert(-2).await);
    polled(&cache).await;
    assert_eq!(statements(&cache, first_on_shelf(&cache, 1)).await, 0);

    let cancelled = insert(-3).await;
    link.hold_next("COMMIT");
    tokio::select! {
        _ = cancelled.commit() => panic!("the commit is held back"),
        () = link.until_holding() => link.resume(),
    }
    eventually("the commit arrives all the same", async || {
        first_on_shelf(&cache, 1).await == [-3, -1]
    })
    .await;
    assert_eq!(statements(&cache, first_on_shelf(&cache, 1)).await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn five_hundred_readers_of_one_entry_cause_one_statement() {
    let library = Library::with_books(3).await;
    let cache = library.cache(patient()).await;
    for expected in ["title 1", "new"] {
        let readers = (0..500).map(|_| cache.clone()).map(|cache| {
            tokio::spawn(
                async move { assert_eq!(title(&cache, 1).await.as_deref(), Some(expected)) },
            )
        });
        let all = async { join_all(readers).await.into_iter().for_each(Result::unwrap) };
        assert_eq!(statements(&cache, all).await, 1);
        library
            .change(&cache, "UPDATE books SET name = 'new' WHERE id = 1")
            .await;
    }
}

#[tokio::test]
async fn a_change_drops_only_what_it_touches() {
    let library = Library::with_books(30).await;
    let cache = library.cache(patient()).await;
    let read_all = async || {
        for number in 0..10 {
            shelf(&cache, number).await;
            first_on_shelf(&cache, number).await;
        }
        cache
            .session()
            .embedded_many(&LOANS, &[1, 2])
            .await
            .unwrap()
    };
    read_all().await;
    library
        .change(&cache, "UPDATE books SET isbn = 'other' WHERE id = 1")
        .await;
    assert_eq!(statements(&cache, read_all()).await, 1, "the book alone");
    library
        .change(&cache, "UPDATE books SET name = 'z' WHERE id = 11")
        .await;
    assert_eq!(
        statements(&cache, read_all()).await,
        1,
        "the shelf, which is sorted by name"
    );
    assert_eq!(shelf(&cache, 1).await, [11, 21, 1]);
    library
        .change(&cache, "UPDATE loans SET days = 1 WHERE id = 2")
        .await;
    assert_eq!(read_all().await[0][1].days, Some(1));
}

#[tokio::test]
async fn updating_a_key_drops_the_old_and_the_new() {
    let library = Library::with_books(12).await;
    let cache = library.cache(patient()).await;
    let view = async || {
        let by_isbn = async |isbn| {
            cache
                .session()
                .find(&BY_ISBN, isbn)
                .await
                .unwrap()
                .map(|book| book.id)
        };
        (
            [
                title(&cache, 1).await.is_some(),
                title(&cache, -1).await.is_some(),
            ],
            [by_isbn("isbn 1").await, by_isbn("moved").await],
            [shelf(&cache, 1).await, shelf(&cache, 2).await],
            [
                first_on_shelf(&cache, 1).await,
                first_on_shelf(&cache, 2).await,
            ],
        )
    };
    assert_eq!(
        view().await,
        (
            [true, false],
            [Some(1), None],
            [vec![11, 1], vec![2, 12]],
            [vec![1, 11], vec![2, 12]]
        )
    );
    library
        .change(
            &cache,
            "UPDATE books SET id = -1, isbn = 'moved', shelf = 2 WHERE id = 1",
        )
        .await;
    assert_eq!(
        view().await,
        (
            [false, true],
            [None, Some(-1)],
            [vec![11], vec![2, 12, -1]],
            [vec![11], vec![-1, 2]]
        )
    );
    library
        .change(&cache, "DELETE FROM books WHERE id = -1")
        .await;
    assert_eq!(
        view().await,
        (
            [false, false],
            [None, None],
            [vec![11], vec![2, 12]],
            [vec![11], vec![2, 12]]
        )
    );
    library.change(&cache, "TRUNCATE books").await;
    assert_eq!(view().await, Default::default());
}

#[tokio::test]
async fn an_update_of_100_000_rows_drops_its_regions_and_no_others() {
    let library = Library::with_books(100_000).await;
    let cache = library.cache(patient()).await;
    cache
        .session()
        .get_many::<Book>(&[1, 50_000, 100_000])
        .await
        .unwrap();
    cache.session().embedded(&LOANS, 1).await.unwrap();
    library
        .change(&cache, "UPDATE books SET name = 'all new'")
        .await;
    for id in [1, 50_000, 100_000] {
        assert_eq!(title(&cache, id).await.as_deref(), Some("all new"));
    }
    assert_eq!(
        statements(&cache, cache.session().embedded(&LOANS, 1)).await,
        0
    );
}

#[tokio::test]
async fn a_transaction_that_commits_late_is_seen_despite_pruning() {
    let library = Library::with_books(3).await;
    let cache = library
        .cache(patient().retention(Duration::from_millis(200)))
        .await;
    let mut slow = library.pool.begin().await.unwrap();
    sqlx::query("UPDATE books SET name = 'late' WHERE id = 1")
        .execute(&mut *slow)
        .await
        .unwrap();
    library
        .change(&cache, "UPDATE books SET name = 'early' WHERE id = 2")
        .await;
    eventually("the feed is pruned", async || {
        library.database.psql("SELECT count(*) FROM calb_changes") == "0"
    })
    .await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));
    slow.commit().await.unwrap();
    polled(&cache).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("late"));
}

#[tokio::test]
async fn a_server_behind_the_pruned_horizon_starts_empty() {
    let library = Library::with_books(3).await;
    let behind = library.cache(unhurried()).await;
    title(&behind, 1).await;
    let off_the_feed =
        patient().other_regions(RegionOptions::new().ttl_only(Duration::from_secs(1)));
    let pruner = library
        .cache(off_the_feed.retention(Duration::from_millis(50)))
        .await;
    let commit = retitle(&pruner, 1, "new").await;
    eventually("the feed is pruned", async || {
        library.database.psql("SELECT count(*) FROM calb_changes") == "0"
    })
    .await;
    behind.session_after(commit).await;
    eventually("the gap is noticed", async || behind.stats().resets == 1).await;
    assert_eq!(title(&behind, 1).await.as_deref(), Some("new"));
}

#[tokio::test]
async fn a_write_while_the_feed_is_cut_off_is_not_lost() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(patient()).await;
    let end_sessions = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE '%FROM calb_fee' || 'd%'";
    for (id, is_reset) in [(1, true), (2, false)] {
        cache.session().get_many::<Book>(&[id, 3]).await.unwrap();
        link.stall();
        if is_reset {
            link.reset();
        } else {
            assert_eq!(library.database.psql(end_sessions), "t");
        }
        library
            .database
            .psql(&format!("UPDATE books SET name = 'new' WHERE id = {id}"));
        link.resume();
        polled(&cache).await;
        assert_eq!(title(&cache, id).await.as_deref(), Some("new"));
        assert_eq!(
            statements(&cache, title(&cache, 3)).await,
            0,
            "the rest is kept"
        );
    }
}

#[tokio::test]
async fn a_silent_feed_stops_hits_within_the_bound() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(declarations()).await;
    title(&cache, 1).await;
    // The first tag of this change never arrives, and the connection says nothing more.
    link.hold_next(":1");
    library
        .database
        .psql("UPDATE books SET name = 'new' WHERE id = 1");
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));
    eventually("the feed reconnects", async || {
        statements(&cache, title(&cache, 1)).await == 0
    })
    .await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));
}

#[tokio::test]
async fn a_restart_a_restore_and_paused_triggers_each_empty_the_cache() {
    let mut library = Library::with_books(3).await;
    let cache = library.cache(patient()).await;
    let dump = String::from_utf8(
        library
            .database
            .client("pg_dump")
            .args(["--clean", "--inserts"])
            .output()
            .unwrap()
            .stdout,
    );
    let dump: Vec<_> = dump
        .as_ref()
        .unwrap()
        .lines()
        .filter(|line| !line.starts_with('\\'))
        .collect();

    title(&cache, 1).await;
    let unannounced = "ALTER TABLE books DISABLE TRIGGER ALL; UPDATE books SET name = 'quiet';";
    library
        .change(
            &cache,
            &format!("{unannounced} {}", declarations().trigger_sql().unwrap()),
        )
        .await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("quiet"));

    library.change(&cache, &dump.join("\n")).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));

    library.database.restart();
    polled(&cache).await;
    assert_eq!(statements(&cache, title(&cache, 1)).await, 1);
    assert_eq!(cache.stats().resets, 3);
}

#[tokio::test]
async fn a_table_that_is_rewritten_or_swapped_is_not_served_stale() {
    let library = Library::with_books(3).await;
    let cache = library.cache(declarations()).await;
    title(&cache, 1).await;
    library
        .change(
            &cache,
            "ALTER TABLE books ALTER name TYPE text USING upper(name)",
        )
        .await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("TITLE 1"));

    library.database.psql(
        "ALTER TABLE books RENAME TO old; CREATE TABLE books AS TABLE old; UPDATE books SET name = 'new'",
    );
    eventually("the missing triggers are noticed", async || {
        cache.stats().bypassing
    })
    .await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));
}

#[tokio::test]
async fn a_read_that_spans_its_sessions_commit_is_not_remembered() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(patient()).await;
    let session = cache.session();
    link.hold_next("title 1");
    let (read, ()) = tokio::join!(session.get::<Book>(1), async {
        link.until_holding().await;
        let mut transaction = session.begin().await.unwrap();
        transaction.delete::<Book>(1).await.unwrap();
        transaction.commit().await.unwrap();
        link.resume();
    });
    assert!(read.unwrap().is_some() && session.get::<Book>(1).await.unwrap().is_none());
}

#[tokio::test]
async fn other_roles_and_replication_write_the_feed_too() {
    let library = Library::with_books(3).await;
    let cache = library.cache(patient()).await;
    library
        .database
        .psql("CREATE ROLE clerk; GRANT SELECT, UPDATE ON books TO clerk");
    for (setting, name) in [
        ("ROLE clerk", "a"),
        ("session_replication_role = replica", "b"),
    ] {
        title(&cache, 1).await;
        library
            .change(
                &cache,
                &format!(
                    "SET {setting}; SET search_path = ''; UPDATE public.books SET name = '{name}'"
                ),
            )
            .await;
        assert_eq!(title(&cache, 1).await.as_deref(), Some(name));
    }
}

#[tokio::test]
async fn the_checker_finds_a_broken_promise_and_nothing_else() {
    let library = Library::with_books(3).await;
    let watchful = || patient().check_interval(Some(Duration::from_millis(5)));
    let coherent = library.cache(watchful()).await;
    let deceived = library
        .cache(watchful().region("books", RegionOptions::new().read_only()))
        .await;
    title(&deceived, 1).await;
    eventually("samples are checked amid changes", async || {
        sqlx::query("UPDATE books SET name = random()::text")
            .execute(&library.pool)
            .await
            .unwrap();
        for _ in 0..20 {
            tokio::join!(title(&coherent, 1), title(&deceived, 1));
        }
        coherent.stats().checked >= 20 && deceived.stats().mismatches > 0
    })
    .await;
    assert_eq!(coherent.stats().mismatches, 0);
}

#[tokio::test]
async fn regions_off_the_feed_follow_their_own_rules() {
    let library = Library::with_books(3).await;
    let with = |options| {
        Cache::builder()
            .entity::<Book>()
            .other_regions(options)
            .build(library.pool.clone())
    };
    let ttl_only = with(RegionOptions::new().ttl_only(Duration::from_secs(600)))
        .await
        .unwrap();
    let read_only = with(RegionOptions::new().read_only()).await.unwrap();

    title(&ttl_only, 1).await;
    retitle(&ttl_only, 1, "own write").await;
    assert_eq!(title(&ttl_only, 1).await.as_deref(), Some("own write"));

    assert_eq!(title(&read_only, 4).await, None);
    library
        .database
        .psql("INSERT INTO books VALUES (4, '', 0, 'added')");
    assert_eq!(title(&read_only, 4).await.as_deref(), Some("added"));
    let refused = read_only
        .session()
        .begin()
        .await
        .unwrap()
        .delete::<Book>(4)
        .await;
    assert!(matches!(refused, Err(Error::ReadOnly("books"))));
}
