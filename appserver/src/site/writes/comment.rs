//! Comments, and the ratings they add up to.

use maud::html;

use super::require;
use crate::seed::RATINGS;
use crate::site::layout::Page;
use crate::site::problem::Problem;
use crate::site::{Answer, Visit};
use crate::states::State;

/// In characters.
pub(in crate::site) const MAX_COMMENT: usize = 5000;

pub(in crate::site) async fn store(visit: &Visit<'_>) -> Answer {
    let (author, recipient, item) = (
        visit.actor("from")?,
        visit.row_id("to")?,
        visit.fields.id("itemId")?,
    );
    let (rating, comment) = (
        visit.fields.id("rating")?,
        visit.fields.text("comment", MAX_COMMENT)?,
    );
    if !visit.is_classic {
        if RATINGS.iter().all(|(offered, _)| *offered != rating) {
            return Err(Problem::field("rating", "must be 5, 3, 0, -3 or -5"));
        }
        require(author != recipient, "You cannot rate yourself.")?;
    }
    let store = sqlx::query(
        "WITH stored AS (
            INSERT INTO comments (from_user_id, to_user_id, item_id, rating, comment) SELECT $1, $2, $3, $4, $5
            WHERE EXISTS (SELECT FROM items WHERE id = $3) OR EXISTS (SELECT FROM old_items WHERE id = $3)
            RETURNING id)
        UPDATE users SET rating = rating + $4 FROM stored WHERE users.id = $2 RETURNING stored.id",
    );
    let mut transaction = visit.session.begin().await?;
    if transaction
        .run(
            store
                .bind(author)
                .bind(recipient)
                .bind(item)
                .bind(rating)
                .bind(comment),
        )
        .await?
        .is_empty()
    {
        return Err(Problem::Unknown("item or user"));
    }
    transaction.commit().await?;
    let body = html! { p { a href={ (visit.path(State::ViewUserInfo)) "?userId=" (recipient) } { "See it on their page" } } };
    Ok(Page::new("Your comment is stored", body))
}
