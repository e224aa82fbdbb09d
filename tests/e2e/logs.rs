//! `calb simulate` on the logs of other people's servers.

use std::fs;
use std::path::Path;

use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use serde_json::{Value, json};

use crate::support::{assert_contains, calb, fails, number, results, runs, succeeds};

const REQUESTS: u32 = 3000;

const SHOP: &str = r#"
[tags]
header = "Surrogate-Key"
classes = { products = "product-{id}" }

[[types]]
name = "Product"
routes = ["/products/{id}"]
read_only = true
classes = ["products"]
main_entity = { class = "products", parameter = "id" }
"#;

/// Each visitor opens one of 97 listings, and then three of its ten products.
struct Request {
    client: String,
    clock: String,
    path: String,
    query: String,
    bytes: u32,
    tags: String,
}

fn requests() -> impl Iterator<Item = Request> {
    (0..REQUESTS).map(|number| {
        let visitor = number / 4;
        let listing = visitor * visitor % 97;
        let product = 10 * listing + number * 7 % 10;
        let listed: Vec<_> = (0..10)
            .map(|n| format!("product-{}", 10 * listing + n))
            .collect();
        let is_listing = number % 4 == 0;
        Request {
            client: format!("10.0.0.{}", visitor % 50),
            clock: format!("10:{:02}:{:02}", number / 600, number / 10 % 60),
            path: if is_listing {
                "/list".into()
            } else {
                format!("/products/{product}")
            },
            query: if is_listing {
                format!("page={listing}")
            } else {
                "tab=1".into()
            },
            bytes: if is_listing { 10_000 } else { 1000 },
            tags: if is_listing {
                listed.join(" ")
            } else {
                format!("product-{product}")
            },
        }
    })
}

const FORMATS: [&str; 15] = [
    "combined",
    "quoted-host",
    "envoy-gateway",
    "google",
    "upstream-status",
    "quoted-w3c",
    "haproxy",
    "envoy",
    "alb",
    "cloudfront",
    "iis",
    "nginx",
    "caddy",
    "traefik",
    "calb",
];

fn line(format: &str, request: &Request) -> String {
    let Request {
        client,
        clock,
        path,
        query,
        bytes,
        tags,
    } = request;
    let target = format!("{path}?{query}");
    let local = format!("20/Dec/2026:{clock}");
    let iso = format!("2026-12-20T{clock}.250Z");
    match format {
        "combined" => format!(
            r#"{client} - - [{local} +0000] "GET {target} HTTP/1.1" 200 {bytes} "-" "-" "{tags}""#
        ),
        "quoted-host" => format!(
            r#"{client} - - [{local} +0000] "shop.example" "GET {target} HTTP/1.1" 200 {bytes}"#
        ),
        "envoy-gateway" => json!({
            ":authority": "shop.example", "start_time": iso, "method": "GET", "bytes_sent": bytes,
            "downstream_remote_address": format!("{client}:{bytes}"), "response_code": 200,
            "x-envoy-origin-path": target,
        })
        .to_string(),
        "google" => json!({
            "timestamp": iso,
            "httpRequest": {
                "remoteIp": client, "requestMethod": "GET", "status": 200,
                "requestUrl": format!("https://shop.example{target}"),
                "responseSize": bytes.to_string(),
            },
        })
        .to_string(),
        "bars" => format!("200|{bytes}|{iso}|{client}|GET|{target}"),
        "upstream-status" => {
            let upstream = if *bytes > 1000 { "-" } else { "200" };
            format!(
                r#"{client} - - [{local} +0000] "GET {target} HTTP/1.1" 200 {upstream} {bytes} "-" "-""#
            )
        }
        "quoted-w3c" => {
            format!(r#"2026-12-20 {clock} "a=1; b=2" {client} GET {path} {query} 200 {bytes}"#)
        }
        "haproxy" => format!(
            r#"Dec 20 {clock} lb haproxy[7]: {client}:{bytes} [{local}.250] in app/a 0/0/0/1/1 200 {bytes} - - ---- 1/1/0/0/0 0/0 {{{tags}}} "GET {target} HTTP/1.1""#
        ),
        "envoy" => format!(
            r#"[{iso}] "GET {target} HTTP/1.1" 200 - 0 {bytes} 2 1 "{client}" "-" "id" "shop" "10.1.1.1:80""#
        ),
        "alb" => format!(
            r#"https {iso} app/shop/1 {client}:{bytes} 10.1.1.1:80 0.0 0.1 0.0 200 200 90 {bytes} "GET https://shop.example:443{target} HTTP/1.1" "-""#
        ),
        "cloudfront" => {
            format!("2026-12-20\t{clock}\tFRA2\t{client}\tGET\t{path}\t{query}\t200\t{bytes}")
        }
        "iis" => format!("2026-12-20 {clock} {client} GET {path} {query} 200 {bytes}"),
        "nginx" => json!({
            "time_local": format!("{local} +0000"), "remote_addr": client, "request_method": "GET",
            "request_uri": target, "status": "200", "body_bytes_sent": bytes.to_string(),
            "upstream_http_surrogate_key": tags,
        })
        .to_string(),
        "caddy" => json!({
            "ts": iso, "request": { "remote_ip": client, "method": "GET", "uri": target },
            "status": 200, "size": bytes, "resp_headers": { "Surrogate-Key": [tags] },
        })
        .to_string(),
        "traefik" => json!({
            "StartUTC": iso, "ClientHost": client, "RequestMethod": "GET", "RequestPath": target,
            "DownstreamStatus": 200, "DownstreamContentSize": bytes, "origin_Surrogate-Key": tags,
        })
        .to_string(),
        _ => json!({
            "time": iso, "client": client, "method": "GET", "target": target, "status": 200,
            "bytes": bytes, "tags": [tags],
        })
        .to_string(),
    }
}

fn log(format: &str) -> String {
    const FIELDS: &str = "c-ip cs-method cs-uri-stem cs-uri-query sc-status sc-bytes";
    let mut log = match format {
        "cloudfront" => format!("#Version: 1.0\n#Fields: date time x-edge-location {FIELDS}\n"),
        "iis" => format!("#Software: IIS\n#Fields: date time {FIELDS}\n"),
        "quoted-w3c" => format!("#Fields: date time cs(Cookie) {FIELDS}\n"),
        _ => String::new(),
    };
    for request in requests() {
        log += &(line(format, &request) + "\n");
    }
    log
}

fn zstd(text: &str) -> Vec<u8> {
    compress_to_vec(text.as_bytes(), CompressionLevel::Fastest)
}

/// Runs in `directory`, with its file `log` as the standard input.
fn simulate(directory: &Path, flags: &str) -> Vec<Value> {
    let mut command = calb(&format!(
        "simulate {flags} --servers 4 --clients 4 --cache-size 15% --out out"
    ));
    let input = fs::File::open(directory.join("log")).unwrap();
    succeeds(command.current_dir(directory).stdin(input));
    runs(&directory.join("out"))
}

fn simulate_bytes(log: &[u8], flags: &str) -> Vec<Value> {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("log"), log).unwrap();
    fs::write(directory.path().join("shop.toml"), SHOP).unwrap();
    simulate(directory.path(), flags)
}

#[test]
fn the_same_requests_give_the_same_result_in_every_format_and_encoding() {
    const FLAGS: &str = "--log log --policies hash,hbd";
    let expected = simulate_bytes(log("combined").as_bytes(), FLAGS);
    assert_eq!(number(&expected[0], "requests"), f64::from(REQUESTS));

    for format in FORMATS {
        let text = log(format);
        let of_windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let in_utf16: Vec<_> = of_windows
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for bytes in [text.as_bytes(), &in_utf16, &zstd(&of_windows)] {
            assert_eq!(simulate_bytes(bytes, FLAGS), expected, "{format}");
        }
    }
}

#[test]
fn the_advice_for_a_log_says_what_a_log_cannot_tell() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("log"), log("combined")).unwrap();

    simulate(directory.path(), "--log log --policies round-robin,lard");

    let report = fs::read_to_string(directory.path().join("out/report.html")).unwrap();
    assert!(report.contains("A log cannot tell which pages share data"));
}

#[test]
fn the_routes_that_a_log_shows_are_printed_as_a_file_that_a_balancer_takes() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("log"), log("combined")).unwrap();
    let mut command = calb("simulate --log log --servers 4 --policies calb-entity --out first");

    let output = succeeds(command.current_dir(&directory));

    let types = &output[output.find("# The routes and keys").expect(&output)..];
    assert_contains(types, "routes = [\"/products/{1}\"]\nmain_entity");
    assert_contains(types, "# Visitors come from \"/list\".");
    fs::write(directory.path().join("kept.toml"), types).unwrap();
    let runs = simulate(
        directory.path(),
        "--log log --config kept.toml --policies calb-entity",
    );
    assert_eq!(number(&runs[0], "requests"), f64::from(REQUESTS));
}

#[test]
fn several_logs_and_joined_zstd_frames_read_as_one_and_other_forms_are_refused() {
    let whole = log("combined");
    let (older, newer) = whole.split_at(whole[..whole.len() / 2].rfind('\n').unwrap() + 1);
    let expected = simulate_bytes(whole.as_bytes(), "--log log --policies hash");

    let directory = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| fs::write(directory.path().join(name), bytes).unwrap();
    write("older.zst", &zstd(older));
    write("empty", b"");
    write("log", newer.as_bytes());
    let in_parts = simulate(
        directory.path(),
        "--log older.zst empty --log - --policies hash",
    );
    assert_eq!(in_parts, expected);

    let skippable_frame = b"\x50\x2a\x4d\x18\x02\0\0\0ab".to_vec();
    let joined = [skippable_frame, zstd(older), zstd(newer)].concat();
    assert_eq!(simulate_bytes(&joined, "--log - --policies hash"), expected);

    let with_marks = format!("\u{feff}{older}\u{feff}{newer}");
    assert_eq!(
        simulate_bytes(with_marks.as_bytes(), "--log log --policies hash"),
        expected
    );

    let without_mark: Vec<_> = whole.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, cause) in [
        (&b"\xfd7zXZ\0\0"[..], "is not plain text; unpack the file"),
        (b"BZh91AY&SY\x05\0", "is not plain text; unpack the file"),
        (&without_mark, "save it as UTF-8"),
        (whole.replace('\n', "\r").as_bytes(), "ends in CR alone"),
        (&joined[..joined.len() - 9], "cannot be read as zstd"),
    ] {
        write("log", bytes);
        assert_contains(
            &fails(calb("simulate --log log").current_dir(&directory)),
            cause,
        );
    }
}

#[test]
fn an_unknown_format_is_refused_until_a_layout_explains_it() {
    const LAYOUT: &str =
        "--layout $status|$bytes_sent|$time_iso8601|$remote_addr|$request_method|$request_uri";
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("log"), log("bars")).unwrap();
    let plan = "ward-plan --log log --members a,b --cache-size 10% --out plan.csv";

    for line in ["simulate --log log", plan] {
        assert_contains(&fails(calb(line).current_dir(&directory)), "--layout");
    }

    let runs = simulate(
        directory.path(),
        &format!("--log log --policies hash {LAYOUT}"),
    );
    let expected = simulate_bytes(log("combined").as_bytes(), "--log log --policies hash");
    assert_eq!(runs, expected);
    succeeds(calb(&format!("{plan} {LAYOUT}")).current_dir(&directory));
}

#[test]
fn junk_is_refused_before_the_zeros_that_follow_it_are_read() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("log");
    let request = line("combined", &requests().next().unwrap()) + "\n";

    for (start, cause) in [
        (String::new(), "line 1 is longer than the limit"),
        (request.clone(), "line 2 is longer than the limit"),
        ("\n#\n".repeat(5000), "it starts with no request"),
        (
            format!("{}\n", "[".repeat(100_000)).repeat(50),
            "line 1 is in none of the formats",
        ),
        (
            request + &"\n".repeat(1_000_000),
            "is not an access log after line 1",
        ),
    ] {
        fs::write(&path, start).unwrap();
        // The file is sparse, so it takes no room.
        let file = fs::OpenOptions::new().write(true).open(&path).unwrap();
        file.set_len(20_000_000_000).unwrap();

        assert_contains(
            &fails(calb("simulate --log log").current_dir(&directory)),
            cause,
        );
    }
}

#[test]
fn with_types_and_tags_every_log_that_has_them_predicts_what_calb_entity_gains() {
    const FLAGS: &str = "--log log --config shop.toml --policies hash,calb,calb-entity";
    let expected = simulate_bytes(log("calb").as_bytes(), FLAGS);

    let misses = |run: &Value| 1.0 - number(run, "hit_rate");
    let [hash, _calb, calb_entity] = &expected[..] else {
        panic!("there are {} runs", expected.len());
    };
    assert!(
        misses(calb_entity) < 0.8 * misses(hash),
        "{calb_entity} {hash}"
    );

    for format in ["combined", "haproxy", "nginx", "caddy", "traefik"] {
        assert_eq!(
            simulate_bytes(log(format).as_bytes(), FLAGS),
            expected,
            "{format}"
        );
    }
}

#[test]
fn a_field_that_no_two_queries_share_is_left_out_and_the_output_says_so() {
    const FLAGS: &str = "--log log --policies round-robin,lard";
    let plain = log("combined");
    let mut marked = String::new();
    for (number, line) in plain.lines().enumerate() {
        let with_mark = format!("&X-ARR-LOG-ID=3f{number:x} HTTP/1.1");
        marked += &(line.replace(" HTTP/1.1", &with_mark) + "\n");
    }
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("log"), marked).unwrap();

    let runs = simulate(directory.path(), FLAGS);

    assert_eq!(runs, simulate_bytes(plain.as_bytes(), FLAGS));
    let settings = &results(&directory.path().join("out"))["settings"];
    assert_eq!(settings["query_fields_left_out"], json!(["X-ARR-LOG-ID"]));
    let mut command = calb("simulate --log log --servers 1 --policies hash");
    let notes = command.current_dir(&directory).output().unwrap().stderr;
    let expected = "\"X-ARR-LOG-ID\" is left out";
    assert_contains(&String::from_utf8_lossy(&notes), expected);
}

#[test]
fn each_cause_of_skipping_and_each_assumption_is_told() {
    let directory = tempfile::tempdir().unwrap();
    let log = "#Fields: cs-method cs-uri-stem sc-status\nGET /a 200\nGET\nGET /b fine\nPUT\n";
    fs::write(directory.path().join("log"), log).unwrap();
    fs::write(directory.path().join("shop.toml"), SHOP).unwrap();

    let mut command = calb("simulate --log log --config shop.toml --servers 1");
    let output = command.current_dir(&directory).output().unwrap();

    assert!(output.status.success());
    for expected in [
        "passed over 2 unreadable lines. The first: line 3 has fewer fields",
        "passed over 1 unreadable line. The first: line 4 has no status: \"GET /b fine\"",
        "no field for the size. Each counts as 10000 bytes",
        "No line has tags",
    ] {
        assert_contains(&String::from_utf8_lossy(&output.stderr), expected);
    }
}
