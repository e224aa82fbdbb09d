//! Which writes drop a result, case by case.

use calb_cache::Cache;

use super::reading::{Read, code_of, write};
use crate::schemas::scene::{Scene, quick};

const SCHEMA: &str = "
    CREATE EXTENSION citext;
    CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE DOMAIN user_id AS int;
    CREATE TABLE users (id user_id PRIMARY KEY, name text UNIQUE, bio text, score int,
        mail citext UNIQUE, nick text COLLATE blind UNIQUE);
    CREATE TABLE posts (id bigint PRIMARY KEY, author user_id, title text, rank int, tag varchar);
    CREATE INDEX ON posts (author);
    CREATE INDEX ON posts (tag);
    CREATE TABLE likes (post bigint, fan int, PRIMARY KEY (post, fan));
    CREATE VIEW titles AS SELECT id, title FROM posts;";

/// `$1` is 1, `$2` is 2, `$3` is `one`, and `$4` has 1 and 2.
const ROWS: &str = "DELETE FROM users; DELETE FROM posts; DELETE FROM likes;
    INSERT INTO users VALUES (1, 'one', 'a', 1, 'ONE', 'ONE'), (2, 'two', 'b', 2, 'two', 'two'),
        (3, 'three', 'c', 3, 'three', 'three');
    INSERT INTO posts VALUES (1, 1, 'first', 1, 'one'), (2, 2, 'second', 2, 'two'),
        (3, 3, 'third', 3, 'ONE');
    INSERT INTO likes VALUES (1, 2), (2, 1), (2, 3);";

/// A statement, a write that must leave its result cached, and one that changes the result.
#[rustfmt::skip]
const NARROWED: &[[&str; 3]] = &[
    ["SELECT title FROM posts", "UPDATE posts SET rank = 9", "UPDATE posts SET title = 'x' WHERE id = 3"],
    ["SELECT count(*) FROM posts", "UPDATE posts SET id = id + 10", "DELETE FROM posts"],
    ["SELECT title FROM titles", "UPDATE posts SET rank = 9, title = title", "UPDATE posts SET title = 'x'"],
    ["SELECT p::text FROM posts p WHERE id = $1", "UPDATE posts SET rank = 9 WHERE id = 2", "UPDATE posts SET rank = 9"],
    ["SELECT bio FROM users WHERE $3 = name", "UPDATE users SET bio = 'x' WHERE id = 2", "UPDATE users SET name = 'x' WHERE id = 1"],
    ["SELECT id FROM posts WHERE tag = $3", "INSERT INTO posts (id, tag) VALUES (4, 'x')", "UPDATE posts SET tag = 'one' WHERE id = 2"],
    ["SELECT FROM likes WHERE post = $1 AND fan = $2", "INSERT INTO likes VALUES (1, 1), (3, 2)", "DELETE FROM likes WHERE post = 1"],
    ["SELECT title FROM posts WHERE id = ANY($4)", "DELETE FROM posts WHERE id = 3", "DELETE FROM posts WHERE id = 2"],
    ["SELECT title FROM posts WHERE id IN ($1, $2)", "DELETE FROM posts WHERE id = 3", "DELETE FROM posts WHERE id = 2"],
    ["SELECT title FROM posts WHERE id = $1 OR author = $2", "DELETE FROM posts WHERE id = 3", "DELETE FROM posts WHERE id = 2"],
    ["SELECT bio FROM posts p JOIN users u ON u.id = author WHERE p.id = $1",
        "UPDATE users SET bio = 'x' WHERE id = 2", "UPDATE users SET bio = 'x' WHERE id = 1"],
    // The row that enters has failed another filter so far.
    ["SELECT title FROM posts p JOIN users u ON u.id = author WHERE p.id = $1 AND score > 5",
        "UPDATE users SET score = 9 WHERE id = 2", "UPDATE users SET score = 9 WHERE id = 1"],
    ["SELECT bio FROM likes JOIN posts p ON p.id = post LEFT JOIN users u ON u.id = author WHERE fan = $1",
        "DELETE FROM users WHERE id = 3", "DELETE FROM users WHERE id = 2"],
    ["SELECT title FROM posts WHERE id IN (SELECT post FROM likes WHERE fan = $1)",
        "DELETE FROM posts WHERE id = 1", "DELETE FROM posts WHERE id = 2"],
    ["SELECT title FROM posts WHERE EXISTS (SELECT FROM likes WHERE post = id AND fan = $1)",
        "DELETE FROM posts WHERE id = 1", "DELETE FROM posts WHERE id = 2"],
    ["SELECT title FROM posts WHERE author = (SELECT id FROM users WHERE name = $3)",
        "DELETE FROM posts WHERE id = 2", "INSERT INTO posts VALUES (4, 1)"],
    ["WITH own AS (SELECT author FROM posts WHERE id = $2) SELECT bio FROM own, users WHERE id = author",
        "DELETE FROM users WHERE id = 1", "DELETE FROM users WHERE id = 2"],
    ["SELECT bio FROM (SELECT author FROM posts WHERE id = $2) own JOIN users ON id = author",
        "DELETE FROM users WHERE id = 1", "DELETE FROM users WHERE id = 2"],
    // A page depends only on the likes of the posts that it shows.
    ["SELECT id, (SELECT count(*) FROM likes WHERE post = id) FROM posts ORDER BY rank LIMIT 1",
        "INSERT INTO likes VALUES (2, 2)", "INSERT INTO likes VALUES (1, 1)"],
];

/// A statement that looks narrower than it is, and a write that a wrong narrowing would miss.
#[rustfmt::skip]
const TRAPS: &[[&str; 2]] = &[
    ["SELECT title FROM posts WHERE id > $1", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE NOT id = $1", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE id = $1 OR rank = 3", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE id <> ANY($4)", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE id = ALL(ARRAY[]::int[])", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE id = ALL(SELECT post FROM likes WHERE fan = $1 AND false)", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE rank = $1", "UPDATE posts SET rank = 1 WHERE id = 3"],
    ["SELECT title FROM posts WHERE id = $1 + 2", "DELETE FROM posts WHERE id = 3"],
    ["SELECT b.title FROM posts a, posts b WHERE a.id = $1", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE id = author", "DELETE FROM posts WHERE id = 3"],
    // `ON` does not filter a side that is kept.
    ["SELECT title FROM posts p LEFT JOIN users ON p.id = $1", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM users RIGHT JOIN posts p ON p.id = $1", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts p FULL JOIN users u ON u.id = author AND p.id = $1", "DELETE FROM posts WHERE id = 3"],
    // Different texts are equal.
    ["SELECT bio FROM users WHERE mail = $3::citext", "DELETE FROM users WHERE id = 1"],
    ["SELECT bio FROM users WHERE nick = $3", "DELETE FROM users WHERE id = 1"],
    ["SELECT title FROM users u JOIN posts ON tag = nick WHERE u.id = $1", "DELETE FROM posts WHERE id = 1"],
    ["SELECT nick, ARRAY(SELECT title FROM posts WHERE tag = nick) FROM users WHERE id = 1", "DELETE FROM posts WHERE id = 1"],
    // These give a row though none passes their `WHERE`.
    ["SELECT title FROM posts WHERE EXISTS (SELECT count(*) FROM likes WHERE post = id AND fan = $1)", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE EXISTS (SELECT FROM likes WHERE post = id AND fan = $1 HAVING true)", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE EXISTS (SELECT FROM likes WHERE post = id AND fan = $1 GROUP BY ())", "DELETE FROM posts WHERE id = 3"],
    ["SELECT title FROM posts WHERE id IN (SELECT post FROM likes WHERE fan = $1 UNION SELECT 3)", "DELETE FROM posts WHERE id = 3"],
    // The subquery has a say in which rows are returned.
    ["SELECT id FROM posts WHERE EXISTS (SELECT FROM likes WHERE post = id)", "INSERT INTO likes VALUES (3, 1)"],
    ["SELECT id, (SELECT count(*) FROM likes WHERE post = id) FROM posts ORDER BY 2 DESC LIMIT 1",
        "INSERT INTO likes VALUES (3, 1), (3, 2), (3, 3)"],
    ["SELECT id, unnest(ARRAY(SELECT fan FROM likes WHERE post = id)) FROM posts", "INSERT INTO likes VALUES (3, 1)"],
    ["SELECT id, sum((SELECT count(*) FROM likes WHERE post = id)) OVER () FROM posts ORDER BY id LIMIT 1",
        "INSERT INTO likes VALUES (3, 1)"],
    ["SELECT id FROM (SELECT id, (SELECT count(*) FROM likes WHERE post = id) n FROM posts) own WHERE n > 0",
        "INSERT INTO likes VALUES (3, 1)"],
    ["SELECT id FROM posts WHERE (SELECT (SELECT count(*) FROM likes WHERE post = id)) > 0", "INSERT INTO likes VALUES (3, 1)"],
    // The column is not among those returned, or is another query's.
    ["SELECT (SELECT count(*) FROM likes WHERE post = id) FROM posts ORDER BY id", "INSERT INTO likes VALUES (3, 1)"],
    ["SELECT id, (SELECT count(*) FROM posts other, likes WHERE post = other.id) FROM posts WHERE rank = 1",
        "INSERT INTO likes VALUES (3, 1)"],
    ["SELECT id, (SELECT max(bio) FROM likes JOIN users u ON u.id = fan WHERE post = p.id) FROM posts p",
        "UPDATE users SET bio = 'x' WHERE id = 3"],
    // The row leaves its key.
    ["SELECT title FROM posts WHERE author = $1", "UPDATE posts SET author = 9 WHERE id = 1"],
    // The trigger does not compare such a column.
    ["SELECT xmin::text FROM posts WHERE id = $1", "UPDATE posts SET rank = rank"],
];

async fn blog() -> (Scene, Cache) {
    let scene = Scene::new(SCHEMA).await;
    let cache = scene
        .cache(quick().tables(["users", "posts", "likes"]))
        .await;
    (scene, cache)
}

async fn cached(scene: &Scene, cache: &Cache, sql: &str) -> Read {
    write(cache, &scene.pool, ROWS).await;
    let read = Read::of(sql);
    let position = read.introduce(cache).await;
    let diagnosis = &cache.doctor()[position];
    assert_eq!(code_of(diagnosis), "cached", "{diagnosis}");
    assert!(read.agrees(cache, &scene.pool, "no write").await, "{sql}");
    read
}

async fn assert_is_followed(scene: &Scene, cache: &Cache, read: &Read, change: &str) {
    let before = read.by_database(&scene.pool).await;
    write(cache, &scene.pool, change).await;
    assert_ne!(
        read.by_database(&scene.pool).await,
        before,
        "{change} tests nothing of {read:?}"
    );
    read.agrees(cache, &scene.pool, change).await;
}

#[tokio::test]
async fn a_column_may_have_a_name_that_the_triggers_language_reserves() {
    let schema = r#"CREATE TABLE items (loop int PRIMARY KEY, by text, "a""b" text);
        INSERT INTO items VALUES (1), (2)"#;
    let scene = Scene::new(schema).await;
    let cache = scene.cache(quick().tables(["items"])).await;
    let read = Read::of("SELECT * FROM items WHERE loop = $1");
    read.introduce(&cache).await;

    let unrelated = "UPDATE items SET by = 'Ada' WHERE loop = 2";
    write(&cache, &scene.pool, unrelated).await;
    assert!(read.agrees(&cache, &scene.pool, unrelated).await);
    assert_is_followed(&scene, &cache, &read, "UPDATE items SET by = 'Bob'").await;
}

#[tokio::test]
async fn a_result_survives_an_unrelated_write_and_follows_a_related_one() {
    let (scene, cache) = blog().await;
    for [sql, unrelated, related] in NARROWED {
        let read = cached(&scene, &cache, sql).await;
        write(&cache, &scene.pool, unrelated).await;
        assert!(
            read.agrees(&cache, &scene.pool, unrelated).await,
            "{unrelated} dropped {sql}"
        );
        assert_is_followed(&scene, &cache, &read, related).await;
    }
}

#[tokio::test]
async fn nothing_is_narrowed_without_proof() {
    let (scene, cache) = blog().await;
    for [sql, change] in TRAPS {
        let read = cached(&scene, &cache, sql).await;
        assert_is_followed(&scene, &cache, &read, change).await;
    }

    let mut of_none = cached(&scene, &cache, "SELECT id FROM posts WHERE id = ALL($4)").await;
    of_none.arguments.3.clear();
    of_none.by_cache(&cache).await;
    assert_is_followed(&scene, &cache, &of_none, "DELETE FROM posts WHERE id = 3").await;
}

#[tokio::test]
async fn a_join_is_not_narrowed_by_a_scan_that_no_probe_can_repeat() {
    let (scene, cache) = blog().await;
    for sql in [
        "SELECT bio FROM posts JOIN users u ON u.id = author",
        "SELECT id, (SELECT max(bio) FROM likes JOIN users u ON u.id = fan WHERE post = p.id) FROM posts p",
    ] {
        cached(&scene, &cache, sql).await;
        let depends_on = cache.doctor().pop().unwrap().depends_on;
        assert_eq!(depends_on.last().unwrap(), "all of users (id, bio)");
    }
}

#[tokio::test]
async fn a_join_with_too_many_values_depends_on_the_whole_table_and_so_do_those_behind_it() {
    let (scene, cache) = blog().await;
    let many = "INSERT INTO likes SELECT n, 1 FROM generate_series(10, 400) n;
        INSERT INTO posts (id, author) SELECT n, n FROM generate_series(400, 410) n;
        INSERT INTO users (id) VALUES (400)";
    let through_likes =
        "FROM likes JOIN posts p ON p.id = post JOIN users u ON u.id = author WHERE fan = $1";
    let page = "SELECT post, (SELECT title FROM posts WHERE id = post) FROM likes";
    for (sql, change) in [
        (
            &*format!("SELECT title {through_likes}"),
            "UPDATE posts SET title = 'x' WHERE id = 400",
        ),
        (
            &*format!("SELECT bio {through_likes}"),
            "UPDATE users SET bio = 'x' WHERE id = 400",
        ),
        (page, "UPDATE posts SET title = 'x' WHERE id = 400"),
    ] {
        let read = cached(&scene, &cache, sql).await;
        assert_is_followed(&scene, &cache, &read, many).await;
        assert_is_followed(&scene, &cache, &read, change).await;
    }
}

#[tokio::test]
async fn the_doctor_says_what_a_statement_depends_on_and_how_it_hits() {
    let (scene, cache) = blog().await;
    let sql = "SELECT p.id, bio, (SELECT count(*) FROM likes WHERE post = p.id)
        FROM posts p JOIN users u ON u.id = author WHERE tag = $3";
    cached(&scene, &cache, sql).await;

    let diagnosis = cache.doctor().pop().unwrap();
    let expected = [
        "posts where tag = $3 (id, author, tag)",
        "users where id is joined to posts (id, bio)",
        "likes where post is in the result (post)",
    ];
    assert_eq!(diagnosis.depends_on, expected);
    assert!(diagnosis.hits > 0 && diagnosis.misses > 0, "{diagnosis}");
    assert!(
        diagnosis
            .to_string()
            .contains("JOIN users u ON u.id = author"),
        "{diagnosis}"
    );
}

#[tokio::test]
async fn the_feed_has_one_row_for_a_changed_row_and_none_of_its_values() {
    let (scene, _cache) = blog().await;
    scene.psql(
        "INSERT INTO users (id, name) VALUES (4711, 'secret'); UPDATE users SET name = 'hidden'",
    );
    let tags = scene.psql("SELECT tag FROM calb_changes");
    assert_eq!(tags.lines().count(), 2);
    for value in ["secret", "hidden", &hex::encode("secret"), ",4711"] {
        assert!(!tags.contains(value), "{tags}");
    }
}
