//! Stores a comment on a user, and adds its rating to the user's.

use maud::html;

use crate::rivals::NewRow;
use crate::seed::RATINGS;
use crate::site::limits::MAX_COMMENT;
use crate::site::links::UserUrl;
use crate::site::login;
use crate::site::page::Page;
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;

/// No foreign key checks the item, because it may be in either of two tables. If it is in neither,
/// this changes nothing and returns no row.
const STORE_COMMENT: &str = "\
        WITH stored AS (
            INSERT INTO comments (from_user_id, to_user_id, item_id, rating, comment) \
            SELECT $1, $2, $3, $4, $5
            WHERE EXISTS (SELECT FROM items WHERE id = $3) \
                OR EXISTS (SELECT FROM old_items WHERE id = $3)
            RETURNING id)
        UPDATE users SET rating = rating + $4 FROM stored WHERE users.id = $2 RETURNING stored.id";

pub(in crate::site) async fn store(visit: &Visit<'_>) -> Answer {
    let author = login::acting_user(visit, "from")?;
    let recipient = visit.row_id("to")?;
    let item_id = visit.fields.integer("itemId")?;
    let rating = visit.fields.integer("rating")?;
    let comment = visit.fields.text("comment", MAX_COMMENT)?;
    if !visit.is_classic() {
        check_rules(author, recipient, rating)?;
    }

    let statement = sqlx::query(STORE_COMMENT)
        .bind(author)
        .bind(recipient)
        .bind(item_id)
        .bind(rating)
        .bind(comment);
    let stored = visit.store.insert(statement, NewRow::Comment { recipient });
    stored.await?.ok_or(Problem::Unknown("item or user"))?;

    let body = html! {
        p {
            a href=(UserUrl::new(visit, recipient)) {
                "See it on their page"
            }
        }
    };
    Ok(Page::new("Your comment is stored", body))
}

fn check_rules(author: i32, recipient: i32, rating: i32) -> Result<(), Problem> {
    let is_offered = RATINGS.iter().any(|&(offered, _)| offered == rating);
    if !is_offered {
        return Err(Problem::bad_field("rating", "must be 5, 3, 0, -3 or -5"));
    }
    if author == recipient {
        return Err(Problem::refused("You cannot rate yourself."));
    }
    Ok(())
}
