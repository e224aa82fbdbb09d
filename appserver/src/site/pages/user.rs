//! The pages about one user: the user's profile, and the form for commenting on the user.

use maud::{Markup, html};

use crate::entities::User;
use crate::rivals::Key;
use crate::seed::RATINGS;
use crate::site::limits::MAX_COMMENT;
use crate::site::links::user_link;
use crate::site::markup::{Date, Text, hidden_field, table};
use crate::site::page::Page;
use crate::site::paging::{Paging, START};
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;
use crate::site::{login, lookup};
use crate::states::State;

pub(in crate::site) async fn view(visit: &Visit<'_>) -> Answer {
    let id = visit.fields.integer("userId")?;
    visit.store.expect(Key::CommentsOnUser(id));
    let user = lookup::user(visit, id).await?;
    let own_url = || html! { (visit.path(State::ViewUserInfo)) "?userId=" (id) "&" };
    let comments = comments_on(visit, user.id, own_url).await?;

    let body = html! {
        (profile(&user))
        (comments)
    };
    Ok(Page::new(&user.nickname, body))
}

/// The form for commenting on a user, about one item.
pub(in crate::site) async fn put_comment(visit: &Visit<'_>) -> Answer {
    lookup::expect_of_item(visit, Key::Item);
    if let Ok(recipient_id) = visit.row_id("to") {
        visit.store.expect(Key::User(recipient_id));
    }
    let author = login::authenticate(visit).await?;
    let item = lookup::requested_item(visit).await?;
    let recipient_id = visit.row_id("to")?;
    let recipient = lookup::user(visit, recipient_id).await?;

    let best_rating_first = RATINGS.iter().rev();
    let body = html! {
        p {
            "About "
            (visit.item_link(State::ViewItem, item.id, &item.name))
        }
        form method="post" action=(visit.path(State::StoreComment)) {
            (hidden_field("to", recipient.id))
            (hidden_field("from", author))
            (hidden_field("itemId", item.id))
            label {
                "Rating"
                select name="rating" {
                    @for (rating, word) in best_rating_first {
                        option value=(rating) { (word) }
                    }
                }
            }
            label {
                "Comment"
                textarea name="comment" rows="5" maxlength=(MAX_COMMENT) required {}
            }
            button { "Send" }
        }
    };
    let page = Page::new(&format!("Comment on {}", recipient.nickname), body);
    Ok(login::with_cookie(visit, author, page))
}

pub(super) fn profile(user: &User) -> Markup {
    html! {
        dl {
            dt { "Name" }
            dd { (Text(&user.firstname)) " " (Text(&user.lastname)) }

            dt { "Email" }
            dd { (Text(&user.email)) }

            dt { "Member since" }
            dd { (Date(user.creation_date)) }

            dt { "Rating" }
            dd { (user.rating) }
        }
    }
}

/// The section with the comments that a user has received. `own_url` is that of the page.
pub(super) async fn comments_on(
    visit: &Visit<'_>,
    user_id: i32,
    own_url: impl Fn() -> Markup,
) -> Result<Markup, Problem> {
    let paging = Paging::by(visit, START)?;
    let all_comments = visit.store.comments_on_user(user_id).await?;
    let comments = paging.part_of(&all_comments);
    let author_ids: Vec<_> = comments
        .iter()
        .map(|comment| comment.from_user_id)
        .collect();
    let authors = visit.store.users(&author_ids).await?;

    let rows = html! {
        @for (comment, author) in comments.iter().zip(&authors) {
            tr {
                td { (user_link(visit, author.as_deref())) }
                td { (comment.rating) }
                td { (Date(comment.date)) }
                td.text { (Text(&comment.comment)) }
            }
        }
    };
    Ok(html! {
        h2 { "Comments received" }
        (table(&["From", "Rating", "Written", "Comment"], rows))
        (paging.links(all_comments.len(), own_url))
    })
}
