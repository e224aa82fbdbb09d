//! The wiki's entities, and what it tells the balancer of its requests.

use calb_cache::{Builder, Cache, Collection, Dependency, Entity, Query};
use calb_member::TransactionType;
use uuid::Uuid;

#[derive(Entity)]
#[entity(table = "pages")]
pub(crate) struct Page {
    #[entity(id)]
    pub(crate) slug: String,
    pub(crate) topic: String,
    pub(crate) body: String,
}

#[derive(Entity)]
#[entity(table = "revisions")]
pub(crate) struct Revision {
    pub(crate) id: Uuid,
    pub(crate) page: String,
    pub(crate) body: String,
}

pub(crate) static HISTORY: Collection<Revision, String> =
    Collection::new("history", "page").order_by(&["number DESC"]);
pub(crate) static IN_TOPIC: Query<Page, (String,)> =
    Query::new("in_topic", "WHERE topic = $1 ORDER BY slug LIMIT 100")
        .depends_on(&[Dependency::on("pages").key("topic", 1).columns(&["slug"])]);

pub(crate) fn cache() -> Builder {
    Cache::builder()
        .entity::<Page>()
        .entity::<Revision>()
        .declare(&HISTORY)
        .declare(&IN_TOPIC)
}

pub(crate) fn transaction_types() -> [TransactionType; 4] {
    let get = |name, route| {
        TransactionType::new(name)
            .method("GET")
            .route(route)
            .read_only()
    };
    [
        get("Topic", "/topics/{topic}")
            .reads(["in_topic", "pages"])
            .keyed_by(["topic"]),
        get("Page", "/pages/{slug}")
            .reads(["pages", "history", "revisions"])
            .main_entity("pages", "slug"),
        get("Revision", "/revisions/{id}")
            .reads(["revisions"])
            .main_entity("revisions", "id"),
        TransactionType::new("Save")
            .method("POST")
            .route("/pages/{slug}")
            .main_entity("pages", "slug"),
    ]
}
