//! The file's keys for pools, sessions and the rest, and mistakes in them.

use std::path::Path;
use std::process::Command;

use crate::support::{
    Origin, Proxied, assert_contains, calb, fails, new_certificate, succeeds, without_carets,
};

const EVERYTHING: &str = r#"# Café
proxy_protocol = ["10.0.0.0/8"]
backends = [{ address = "a:1", route = "a" }, { address = "b:1", route = "b", backup = true }]
sticky = { kind = "route" }
dns = { servers = ["127.0.0.1:5353"] }
admin_tls = { certificate = "site.pem", key = "site.key" }
headers.response.set = { X-Frame-Options = "DENY" }

[tls]
listen = "8443"
certificate = "site.pem"
key = "site.key"
certificates = [{ certificate = "site.pem", key = "site.key" }]
redirect = true

[[pools]]
name = "blog"
hosts = ["*.example"]
paths = ["/café"]
backends = [{ address = "_http._tcp.blog", resolve = "srv" }]
types = [{ name = "Post", routes = ["/{id}"], session_free = true, main_entity = { class = "posts", parameter = "id" } }]
tags = { header = "Cache-Tag", classes = { posts = "post-{id}" } }
sticky = { kind = "insert" }
server_tls = { ca = "site.pem", name = "blog.internal" }
timeouts = { response = "5s" }
"#;

/// Files with one mistake each, and what the complaint must say.
const MISTAKES: &[(&str, &str)] = &[
    ("\n[sticky]", "2 | [sticky]\ncookie must name"),
    ("[sticky]\nkind = 'ip'", "2 | kind = 'ip'\nunknown variant"),
    (
        "[sticky]\ncookie = 'a b'",
        "2 | cookie = 'a b'\n\"a b\" is not the name",
    ),
    (
        "backends = [{ address = 'a:1' }]\n[sticky]\nkind = 'route'",
        "backend a:1 needs a route",
    ),
    (
        "backends = [{ address = 'a:1', resolve = 'all' }]\n[sticky]\nkind = 'route'",
        "the servers that DNS gives for a:1 have no routes",
    ),
    (
        "[[backends]]\naddress = '_http._tcp.a'",
        "1 | [[backends]]\naddress \"_http._tcp.a\" needs resolve",
    ),
    (
        "[[pools]]\nname = 'default'",
        "2 | name = 'default'\nthe top of the file",
    ),
    (
        "[[pools]]\nname = 'a'",
        "1 | [[pools]]\nthe pool \"a\" needs hosts or paths",
    ),
    (
        "[[pools]]\nname = 'a'\nhosts = ['a:80']",
        "3 | hosts = ['a:80']\n\"a:80\" is not a host",
    ),
    (
        "[[pools]]\nname = 'a'\npaths = ['/a/*']",
        "3 | paths = ['/a/*']\n\"/a/*\" is not the start",
    ),
    (
        "[[pools]]\nname = 'a'\npaths = ['/a']\n[[pools]]\nname = 'b'\npaths = ['/a/']",
        "\"a\" and \"b\" clash",
    ),
    (
        "[[pools]]\nname = 'a'\n[pools.timeouts]\nidle = '1s'",
        "4 | idle = '1s'\nunknown field",
    ),
    (
        "[[pools]]\nname = 'a'\npaths = ['/a']\nserver_tls = { ca = 'none.pem' }",
        "in the pool \"a\": server_tls.ca: cannot read",
    ),
    (
        "[tags]\nheader = 'xkey'\nclasses = { a = 'a-' }",
        "3 | classes = { a = 'a-' }\n\"a-\" must have {id}",
    ),
    (
        "[headers.request]\nremove = ['Content-Length']",
        "2 | remove = ['Content-Length']\nthe balancer must write",
    ),
    ("[headers.request.set]\nA = \"b\\nC: d\"", "2 | A = "),
    (
        "[dns]\nservers = ['ns.example']",
        "2 | servers = ['ns.example']\n\"ns.example\" is not an IP",
    ),
    (
        "[health]\nexpect = '2xx'",
        "2 | expect = '2xx'\nexpected statuses",
    ),
    (
        "[tls]\ncertificate = 'a'\nkey = 'b'\nredirect = true",
        "tls.redirect needs tls.listen",
    ),
];

fn check(directory: &Path, bytes: &[u8]) -> Command {
    std::fs::write(directory.join("calb.toml"), bytes).unwrap();
    let mut command = calb("balancer --check --config calb.toml");
    command.current_dir(directory);
    command
}

#[test]
fn the_file_reads_the_same_however_an_editor_saved_it() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    new_certificate(directory);
    let summary = succeeds(&mut check(directory, EVERYTHING.as_bytes()));
    assert_contains(&summary, "backup b:1");
    assert_contains(
        &summary,
        "pool blog for *.example, /café, policy calb-entity",
    );
    assert_contains(&summary, "sessions stick by the cookie calb_server_blog");

    let on_windows = format!("\u{feff}{}", EVERYTHING.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 5] = [
        on_windows.clone().into(),
        on_windows
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        on_windows
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect(),
        EVERYTHING.replace('\n', "\r").into(),
        EVERYTHING.replace('\n', " \t\n").trim_end().into(),
    ];
    for bytes in saved {
        assert_eq!(succeeds(&mut check(directory, &bytes)), summary);
    }
}

#[test]
fn a_mistake_is_named() {
    let directory = tempfile::tempdir().unwrap();

    for (config, expected) in MISTAKES {
        let complaint = fails(&mut check(directory.path(), config.as_bytes()));

        assert_contains(&without_carets(&complaint), expected);
    }
}

#[tokio::test]
async fn a_mistake_in_one_pool_keeps_the_old_settings_of_all() {
    let old = Origin::named("old").await;
    let new = Origin::named("new").await;
    let proxied = Proxied::start(&[&old], "").await;

    let bad_pool = "[[pools]]\nname = 'a'\npaths = ['/a']\nserver_tls = { ca = 'none.pem' }";
    let outcome = proxied.reload(&[&new], bad_pool).await;

    assert_contains(&outcome, "not reloaded");
    assert_eq!(proxied.get("/a").await.body, "old");
}
