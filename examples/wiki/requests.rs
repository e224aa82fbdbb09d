//! What the balancer is told about the wiki's requests, so that it can send each one to a server
//! that has its data cached.

use calb_member::TransactionType;

/// One transaction type for each kind of request. The routes are those of `pages::router`, and the
/// regions are those of `model.rs`.
pub(crate) fn transaction_types() -> [TransactionType; 4] {
    let topic = TransactionType::new("Topic")
        // The balancer recognises a request by its method and its route.
        .method("GET")
        .route("/topics/{topic}")
        // If a server fails, the balancer may send a read-only request again to another.
        .read_only()
        // The policy `calb` groups the types by the regions that they read.
        .reads(["in_topic", "pages"])
        // Requests with the same `topic` read the same data. The policy `calb-entity` uses that.
        .keyed_by(["topic"]);

    let page = TransactionType::new("Page")
        .method("GET")
        .route("/pages/{slug}")
        .read_only()
        .reads(["pages", "history", "revisions"])
        // This says more than `keyed_by`: the parameter `slug` is an id in the region `pages`. So
        // `calb-entity` can pick a server that has the page because it has just listed its topic.
        .main_entity("pages", "slug");

    let revision = TransactionType::new("Revision")
        .method("GET")
        .route("/revisions/{id}")
        .read_only()
        .reads(["revisions"])
        .main_entity("revisions", "id");

    // This one is not `read_only`. Sending it twice would store two revisions.
    let save = TransactionType::new("Save")
        .method("POST")
        .route("/pages/{slug}")
        .main_entity("pages", "slug");

    [topic, page, revision, save]
}
