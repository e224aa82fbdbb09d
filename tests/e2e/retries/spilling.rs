//! `calb-entity` with plain backends: a request goes to its entity's server, unless that server has
//! too many.

use crate::support::{Message, Origin, Proxied, Wire};

const CONFIG: &str = "
    policy = 'calb-entity'

    [[types]]
    name = 'List'
    routes = ['/list']
    key_parameters = ['page']

    [[types]]
    name = 'Thing'
    routes = ['/things/{id}']
    main_entity = { class = 'things', parameter = 'id' }
";

/// Answers with the server's port, which tells the test where the request went. If the balancer
/// asks for hints, page N of the list names the things `a N` and `b N`.
async fn answer_with_port(head: Message, mut wire: Wire) -> Option<Wire> {
    if head.subject() == "/slow" {
        return std::future::pending().await;
    }
    let mut hints = String::new();
    if let Some(page) = head.subject().strip_prefix("/list?page=")
        && head.header("calb-entities").is_some()
    {
        hints = format!("Calb-Entities: things=a+{page},b+{page}\n");
    }

    let address = wire.stream().get_ref().local_addr().unwrap();
    let port = address.port().to_string();
    let length = port.len();
    let response = format!("HTTP/1.1 200 OK\n{hints}Content-Length: {length}\n\n{port}");
    wire.send(&response).await;
    Some(wire)
}

#[tokio::test]
async fn entities_follow_their_listing_and_a_hot_one_spills_over_and_returns() {
    let origins = [
        Origin::scripted(answer_with_port).await,
        Origin::scripted(answer_with_port).await,
        Origin::scripted(answer_with_port).await,
    ];
    let proxied = Proxied::start(&origins.each_ref(), CONFIG).await;
    let _waiting = proxied.occupy(&origins).await;
    let mut wire = proxied.connect().await;

    // The space in a key is `+` in a hint and `%20` in a path, and the two must match.
    for page in 0..20 {
        let server_of_list = wire.get(&format!("/list?page={page}")).await.body;
        let server_of_thing = wire.get(&format!("/things/b%20{page}")).await.body;
        assert_eq!(server_of_thing, server_of_list);
    }

    // Half of 2,400 requests are for one thing. Without spilling, its home would get about 1,600.
    // A fair share is 800, and a server sheds hot keys above 1.08 times it, and any above 1.2.
    let home = wire.get("/things/hot").await.body;
    let before = origins.each_ref().map(Origin::request_count);
    for other in (1..2400).step_by(2) {
        wire.get("/things/hot").await;
        wire.get(&format!("/things/{other}")).await;
    }
    for (origin, before) in origins.iter().zip(before) {
        let served = origin.request_count() - before;
        assert!(served <= 1000, "{served}");
    }

    // Requests without a key spread evenly. After enough of them, the home is within its bound again.
    for _ in 0..600 {
        wire.exchange("POST /elsewhere HTTP/1.1\nHost: site\nContent-Length: 0\n\n")
            .await;
    }
    assert_eq!(wire.get("/things/hot").await.body, home);
}
