//! The pages about one user.

use maud::{Markup, html};

use crate::entities::{COMMENTS_ON_USER, User};
use crate::seed::RATINGS;
use crate::site::layout::{Date, ItemLink, Page, Text, hidden, table, user_link};
use crate::site::problem::Problem;
use crate::site::writes::comment::MAX_COMMENT;
use crate::site::{Answer, Visit};
use crate::states::State;

pub(super) fn profile(user: &User) -> Markup {
    html! {
        dl {
            dt { "Name" } dd { (Text(&user.firstname)) " " (Text(&user.lastname)) }
            dt { "Email" } dd { (Text(&user.email)) }
            dt { "Member since" } dd { (Date(user.creation_date)) }
            dt { "Rating" } dd { (user.rating) }
        }
    }
}

pub(super) async fn comments_on(visit: &Visit<'_>, user: i32) -> Result<Markup, Problem> {
    let comments = visit.session.collection(&COMMENTS_ON_USER, user).await?;
    let authors = visit
        .session
        .get_many::<User>(
            &comments
                .iter()
                .map(|comment| comment.from_user_id)
                .collect::<Vec<_>>(),
        )
        .await?;
    let rows = html! {
        @for (comment, author) in comments.iter().zip(&authors) {
            tr {
                td { (user_link(visit.flavour, author.as_deref())) }
                td { (comment.rating) }
                td { (Date(comment.date)) }
                td.text { (Text(&comment.comment)) }
            }
        }
    };
    Ok(
        html! { h2 { "Comments received" } (table(&["From", "Rating", "Written", "Comment"], rows)) },
    )
}

pub(in crate::site) async fn view(visit: &Visit<'_>) -> Answer {
    let user = visit
        .session
        .get::<User>(visit.fields.id("userId")?)
        .await?
        .ok_or(Problem::Unknown("user"))?;
    let comments = comments_on(visit, user.id).await?;
    Ok(Page::new(
        &user.nickname,
        html! { (profile(&user)) (comments) },
    ))
}

pub(in crate::site) async fn put_comment(visit: &Visit<'_>) -> Answer {
    let (author, item) = (visit.log_in().await?, visit.item().await?);
    let recipient = visit
        .session
        .get::<User>(visit.row_id("to")?)
        .await?
        .ok_or(Problem::Unknown("user"))?;
    let body = html! {
        p { "About " (ItemLink(visit.flavour, State::ViewItem, item.id, &item.name)) }
        form method="post" action=(visit.path(State::StoreComment)) {
            (hidden("to", recipient.id))
            (hidden("from", author))
            (hidden("itemId", item.id))
            label { "Rating" select name="rating" { @for (rating, word) in RATINGS.iter().rev() { option value=(rating) { (word) } } } }
            label { "Comment" textarea name="comment" rows="5" maxlength=(MAX_COMMENT) required {} }
            button { "Send" }
        }
    };
    Ok(visit.logged_in(
        author,
        Page::new(&format!("Comment on {}", recipient.nickname), body),
    ))
}
