//! What the cache holds: two entities, a collection and a query.
//!
//! Each declaration becomes a region of the cache. An entity's region is named after its table, and
//! the others get the name that is passed to `new`.

use calb_cache::{Builder, Cache, Collection, Entity, Query};
use uuid::Uuid;

/// The current state of a page.
///
/// An entity is one row, cached under its id. Each field is read from the column of the same name.
#[derive(Entity)]
#[entity(table = "pages")]
pub(crate) struct Page {
    /// The page's name in URLs. The attribute makes this field the id.
    #[entity(id)]
    pub(crate) slug: String,
    pub(crate) topic: String,
    pub(crate) body: String,
}

/// The text of a page as one edit left it.
///
/// An entity need not have every column. This one leaves out `number`, so the database fills that
/// in when a revision is inserted.
#[derive(Entity)]
#[entity(table = "revisions")]
pub(crate) struct Revision {
    /// A field named `id` is the id without any attribute.
    pub(crate) id: Uuid,
    /// The slug of the page.
    pub(crate) page: String,
    pub(crate) body: String,
}

/// The revisions of a page, newest first.
///
/// A collection is all the rows that have the same value in one column, here `page`. The cache can
/// tell by itself which changes affect it. It holds only the ids, so a revision is cached once,
/// whether it is read by its id or as part of this list.
pub(crate) static HISTORY: Collection<Revision, String> =
    Collection::new("history", "page").order_by(&["number DESC"]);

/// The first 100 pages of a topic.
///
/// A query is for what a collection cannot express, such as this limit. Its parameters are a tuple,
/// and it too holds only ids. The cache works out from the SQL which changes drop a result. A new page
/// drops only the list of its own topic, and editing a page's body drops none.
pub(crate) static IN_TOPIC: Query<Page, (String,)> =
    Query::new("in_topic", "WHERE topic = $1 ORDER BY slug LIMIT 100");

/// Tells the cache about every declaration. Reading one that is missing here is an error.
pub(crate) fn cache_builder() -> Builder {
    Cache::builder()
        .entity::<Page>()
        .entity::<Revision>()
        .declare(&HISTORY)
        .declare(&IN_TOPIC)
}
