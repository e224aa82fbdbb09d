//! sqlx's macros. They are compiled from the offline data in `cache/.sqlx`.

use calb_cache::{query, query_as, query_scalar};

use super::calls::comes_to_hit;
use crate::schemas::scene::{NOTES, Scene, quick};

/// It is not `Clone`, and its id is wider than the column.
#[derive(Debug, PartialEq)]
struct Labelled {
    id: i64,
    label: String,
}

#[tokio::test]
async fn the_three_macros_are_cached_and_give_what_sqlxs_own_do() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(quick().tables(["notes"])).await;
    let id = 2_i16;
    let read = async || {
        let session = cache.session();
        let record = query!("SELECT id, body FROM notes WHERE id = $1", 1)
            .fetch_one(&session)
            .await?;
        let labelled = query_as!(
            Labelled,
            r#"SELECT id, body AS "label!" FROM notes WHERE id = $1"#,
            id as _
        );
        let count = query_scalar!("SELECT count(*) FROM notes").map(|count| count.unwrap_or(0));
        let rest = (
            labelled.fetch_all(&session).await?,
            count.fetch_one(&session).await?,
        );
        Ok::<_, sqlx::Error>((record.id, record.body, rest))
    };
    assert!(comes_to_hit(&cache, &read).await);

    let labelled = sqlx::query_as!(
        Labelled,
        r#"SELECT id, body AS "label!" FROM notes WHERE id = $1"#,
        id as _
    );
    let labelled = labelled.fetch_all(&scene.pool).await.unwrap();
    assert_eq!(
        read().await.unwrap(),
        (1, Some("one".to_owned()), (labelled, 2))
    );

    let rename = query!("UPDATE notes SET body = $1 WHERE id = $2", "new", 1,);
    assert_eq!(
        rename
            .execute(&cache.session())
            .await
            .unwrap()
            .rows_affected(),
        1
    );
    assert_eq!(read().await.unwrap().1.as_deref(), Some("new"));
}
