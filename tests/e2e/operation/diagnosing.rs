//! Finding out what happened to a request: the logs, the metrics and `/explain`.

use std::collections::BTreeSet;
use std::path::Path;

use calb_testkit::{eventually, get};
use serde_json::{Value, json};

use crate::support::{
    Calb, Origin, Proxied, assert_contains, assert_lacks, calb, metric, register,
};

const JSON_LOG: &str = "access_log = 'access.log'\naccess_log_format = 'json'\n";

const ITEM_TYPE: &str = "
    [[types]]
    name = 'ViewItem'
    routes = ['/items/{id}']
    read_only = true
    main_entity = { class = 'items', parameter = 'id' }
";

/// Waits for the line of the JSON access log that has this request id.
async fn logged(proxied: &Proxied, id: &str) -> Value {
    let log = proxied.directory.path().join("access.log");
    let find = || {
        let text = std::fs::read_to_string(&log).unwrap();
        let mut lines = text
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok());
        lines.find(|line| line["id"] == id)
    };
    eventually("the request is logged", async || find().is_some()).await;
    find().unwrap()
}

async fn explain(proxied: &Proxied, query: &str) -> Value {
    get(format!("{}/explain?{query}", proxied.balancer.admin_url))
        .await
        .json()
}

#[tokio::test]
async fn an_id_leads_from_the_response_to_the_log_and_the_server_as_predicted() {
    let origins = [Origin::gated().await.0, Origin::gated().await.0];
    let config = format!("policy = 'calb-entity'\n{JSON_LOG}{ITEM_TYPE}");
    let proxied = Proxied::start(&origins.each_ref(), &config).await;
    let trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

    // One item is asked for so often that it spills, and the last request has no key.
    let _waiting = proxied.occupy(&origins).await;
    let mut reasons = BTreeSet::new();
    let mut wire = proxied.connect().await;
    for (method, target) in [("GET", "/items/1"); 130]
        .into_iter()
        .chain([("POST", "/about")])
    {
        let predicted = explain(&proxied, &format!("url={target}&method={method}")).await;

        let request = format!("{method} {target} HTTP/1.1\nHost: a\ntraceparent: {trace}\n\n");
        let id = wire
            .exchange(&request)
            .await
            .header("x-request-id")
            .unwrap();

        let server = origins
            .iter()
            .find(|origin| predicted["server"] == origin.address);
        let received = server.unwrap().last();
        assert_eq!(received.header("x-request-id").unwrap(), id);
        assert_eq!(received.header("traceparent").unwrap(), trace);
        if reasons.insert(predicted["reason"].as_str().unwrap().to_owned()) {
            let line = logged(&proxied, &id).await;
            for key in ["server", "reason", "transaction_type"] {
                assert_eq!(line[key], predicted[key], "{key} of {line}");
            }
        }
    }
    assert_eq!(Vec::from_iter(reasons), ["fallback", "home", "spill"]);

    let whole_url = explain(&proxied, "url=https://a/items/2?x=1%26y=2&method=post").await;
    assert_eq!(whole_url["transaction_type"], "ViewItem");
    for query in ["", "url=items", "url=/a?x=1&y=2", "url=/&method=a%20b"] {
        let reply = get(format!("{}/explain?{query}", proxied.balancer.admin_url)).await;
        assert_eq!(reply.status, 400, "{query}");
    }
}

#[tokio::test]
async fn a_json_line_has_the_attempts_and_the_real_client_but_no_secret() {
    let dying = Origin::dying().await;
    let healthy = Origin::echo().await;
    let config = format!("trusted_proxies = ['127.0.0.1', '10.0.0.0/8']\n{JSON_LOG}{ITEM_TYPE}");
    let proxied = Proxied::start(&[&dying, &healthy], &config).await;

    // The first address is the client's own claim, which nobody vouches for.
    let request = "GET /items/1?token=hunter2 HTTP/1.1\n\
        Host: shop\n\
        User-Agent: say \"hé\"\n\
        X-Request-Id: from-the-front\n\
        X-Forwarded-For: 192.0.2.1, 192.0.2.2, 10.0.0.1\n\n";
    proxied.exchange(request).await;

    let mut line = logged(&proxied, "from-the-front").await;
    let fields = line.as_object_mut().unwrap();
    let times =
        ["connect_ms", "head_ms", "total_ms"].map(|key| fields.remove(key).unwrap().as_f64());
    assert!(times[0] > Some(0.0) && times.is_sorted(), "{times:?}");
    assert!(
        fields
            .remove("time")
            .unwrap()
            .as_str()
            .unwrap()
            .ends_with('Z')
    );
    let expected = json!({
        "id": "from-the-front", "client": "192.0.2.2", "method": "GET", "host": "shop",
        "target": "/items/1?token=", "protocol": "HTTP/1.1", "status": 200, "bytes": 22,
        "referrer": null, "user_agent": "say \"hé\"", "transaction_type": "ViewItem",
        "pool": "default", "server": healthy.address, "reason": "retry", "attempts": 2, "cause": null,
    });
    assert_eq!(line, expected);
    let log = proxied.balancer.log();
    assert_contains(&log, "trying again");
    assert_lacks(&log, "hunter2");
}

#[tokio::test]
async fn every_answer_of_our_own_has_its_cause_in_the_logs_and_the_metrics() {
    let dying = Origin::dying().await;
    let silent = Origin::silent().await;
    let config = format!("{JSON_LOG}[timeouts]\nresponse = '200ms'\nheader = '2s'");
    let proxied = Proxied::start(&[&dying, &silent], &config).await;
    let post = "POST / HTTP/1.1\nHost: a\n\n";
    let long_url = format!("GET /{} HTTP/1.1\n\n", "x".repeat(40_000));

    for (request, status, cause, detail) in [
        (post, 502, "server-failed", dying.address.as_str()),
        (post, 504, "server-timeout", silent.address.as_str()),
        (
            "nonsense\n",
            400,
            "malformed-request",
            "the request line is not valid",
        ),
        (
            "CONNECT a:1 HTTP/1.1\n\n",
            501,
            "unsupported-request",
            "no forward proxy",
        ),
        (&long_url, 414, "url-too-long", "GET /xxx"),
        (
            "GET /unfinished HTTP/1.1\n",
            408,
            "head-timeout",
            "/unfinished",
        ),
    ] {
        let response = proxied.exchange(request).await;

        let id = response.header("x-request-id").unwrap();
        let line = logged(&proxied, &id).await;
        assert_eq!(line["status"], status);
        assert_eq!(line["cause"], cause);
        let log = proxied.balancer.log();
        let said = log.lines().find(|line| line.contains(&id)).unwrap();
        assert_contains(said, cause);
        assert_contains(said, detail);
        let series = format!("calb_refusals_total{{cause=\"{cause}\",status=\"{status}\"}}");
        assert_eq!(metric(&proxied.balancer, &series).await, 1.0);
    }
}

#[tokio::test]
async fn a_flood_of_errors_is_counted_in_full_but_not_logged_in_full() {
    let proxied = Proxied::start(&[], "").await;
    let mut wire = proxied.connect().await;

    for _ in 0..500 {
        assert_eq!(wire.get("/").await.subject(), "503");
    }

    let lines = proxied.balancer.log().matches("no-server").count();
    assert!((10..100).contains(&lines), "{lines}");
    assert_eq!(
        metric(&proxied.balancer, "calb_refusals_total").await,
        500.0
    );
}

#[tokio::test]
async fn the_debug_level_tells_the_story_of_a_request() {
    let origin = Origin::echo().await;
    let mut command = calb(&format!(
        "balancer --listen 0 --admin-listen 0 --backend {}",
        origin.address
    ));
    let balancer = Calb::start_command(command.env("RUST_LOG", "debug")).await;

    let reply = get(format!("{}/page?password=hunter2", balancer.url)).await;

    eventually("the request ends", async || {
        balancer.log().contains("finished")
    })
    .await;
    let log = balancer.log();
    let id = reply.header("x-request-id").unwrap();
    let story: Vec<_> = log.lines().filter(|line| line.contains(id)).collect();
    let steps = [
        "/page",
        &origin.address,
        "sending the request",
        "status=200",
        "finished",
    ];
    assert_eq!(story.len(), steps.len(), "{log}");
    for (line, step) in story.into_iter().zip(steps) {
        assert_contains(line, step);
    }
    assert_lacks(&log, "hunter2");
}

/// The names in `text` that begin with `calb_`.
fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|character: char| !character.is_ascii_lowercase() && character != '_');
    words.filter(|word| word.starts_with("calb_")).collect()
}

#[tokio::test]
async fn the_dashboard_and_the_alerts_name_only_metrics_that_exist() {
    let balancer = Calb::balancer("").await;
    let report = json!({ "name": "app", "address": "127.0.0.1:1", "cache": { "budget": 1 } });
    register(&balancer, &report).await;
    let page = get(format!("{}/metrics", balancer.admin_url)).await.text;
    let samples: Vec<_> = page.lines().filter(|line| !line.starts_with('#')).collect();
    let samples = samples.join("\n");
    let existing = metric_names(&samples);

    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy");
    let dashboard = std::fs::read_to_string(folder.join("grafana-dashboard.json")).unwrap();
    let alerts = std::fs::read_to_string(folder.join("prometheus-alerts.yml")).unwrap();

    assert!(serde_json::from_str::<Value>(&dashboard).unwrap()["panels"].is_array());
    for file in [dashboard, alerts] {
        let named = metric_names(&file);
        assert!(named.len() > 5, "{named:?}");
        assert_eq!(
            named.difference(&existing).collect::<Vec<_>>(),
            Vec::<&&str>::new()
        );
    }
}

#[tokio::test]
async fn a_json_line_has_each_tag_header_of_the_response() {
    let origin = Origin::canned(
        "HTTP/1.1 200 OK\nSurrogate-Key: item-1 \"x\"\nSurrogate-Key: item-2\nContent-Length: 0\n\n",
    )
    .await;
    let tags = "[tags]\nheader = 'Surrogate-Key'\nclasses = { items = 'item-{id}' }";

    for (keys, expected) in [(tags, json!(["item-1 \"x\"", "item-2"])), ("", Value::Null)] {
        let config = format!("policy = 'calb-entity'\n{JSON_LOG}{ITEM_TYPE}{keys}");
        let proxied = Proxied::start(&[&origin], &config).await;

        let id = proxied.get("/items/1").await.header("x-request-id");

        assert_eq!(logged(&proxied, &id.unwrap()).await["tags"], expected);
    }
}
