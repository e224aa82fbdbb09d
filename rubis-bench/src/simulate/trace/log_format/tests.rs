//! One request as each server logs it.

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::line::{client_key, host_key};
use super::{Cause, Layout, Line, Parser};
use crate::simulate::trace::packed::Verb;

/// The response has the header `Surrogate-Key: post-7 user-2`, which some of these show.
const LOGS: [&str; 28] = [
    r#"2001:db8::7 - a b [10/Oct/2000:13:55:36 -0700] "GET /a%20b?c=\"1\" HTTP/1.1" 200 512"#,
    r#"2001:db8::7 - "" [10/Oct/2000:20:55:36 +0000] "GET /a%20b?c=\x221\x22 HTTP/2.0" 200 512 "-" "A \"b\" [c]" "post-7 user-2""#,
    r#"2000-10-10T21:00:00.1Z web nginx[7]: 2001:db8::7 - - [2000-10-10T22:55:36+02:00] "GET /a%20b?c=\x221\x22 HTTP/1.1" 200 512 "-" "-""#,
    r#"2001:db8::7 2000-10-10T20:55:36+00:00 "GET /a%20b?c=\x221\x22 HTTP/1.1" 200 512"#,
    r#"Oct 10 20:55:37 lb haproxy[14]: 2001:db8::7:3331 [10/Oct/2000:20:55:36.655] in~ app/a1 10/0/30/69/109 200 512 - - ---- 1/1/1/1/0 0/0 {A b} {x|post-7 user-2} "GET https://shop.example/a%20b?c=#221#22 HTTP/2.0""#,
    r#"<134>Oct 10 20:55:37 haproxy[14]: 2001:db8::7:33317 [10/Oct/2000:20:55:36.655] in app/a1 0/0/1/2/+3 200 +512 - - ---- 1/1/1/1/0 0/0 "GET /a%20b?c=#221#22 HTTP/1.1" 0/0/0/0/0 -/-/-"#,
    r#"[2000-10-10T20:55:36.310Z] "GET /a%20b?c=\"1\" HTTP/2" 200 - 154 512 226 100 "2001:db8::7, 10.0.0.1" "curl" "cc21" "shop.example" "10.0.2.1:80""#,
    r#"[2000-10-10T20:55:36.310Z] "GET /a%20b?c=\"1\" HTTP/1.1" 200 - via_upstream - "-" 0 512 4 - "-" "curl" "84" "shop" "10.4.1.2:80" inbound|80|| 127.0.0.6:41 10.4.1.2:80 [2001:db8::7]:3752 - default"#,
    r#"h2 2000-10-10T20:55:36.186641Z app/shop/50dc 2001:db8::7:2817 10.0.0.1:80 0.000 0.001 0.000 200 200 34 512 "GET https://shop.example:443/a%20b?c=\x221\x22 HTTP/2.0" "curl [1]" - - arn "Root=1" "-" "-" 0 2000-10-10T20:55:35.000000Z "forward""#,
    r#"2000-10-10T20:55:36.945958Z shop [2001:db8::7]:2817 - -1 -1 -1 200 - 0 512 "GET http://shop.example:80/a%20b?c=\x221\x22 HTTP/1.1" "curl" - -"#,
    "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs-uri-query\n2000-10-10\t20:55:36\tLAX1\t512\t2001:db8::7\tGET\td1.example\t/a%2520b\t200\tc=%221%22",
    "#Fields: time cs-method\n#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query c-ip sc-status sc-bytes sc(Surrogate-Key)\n2000-10-10 20:55:36 ::1 GET /a%20b c=\"1\" 2001:db8::7 200 512 -",
    r#"{"date":"2000-10-10","time":"20:55:36","x-edge-location":"LAX1","sc-bytes":"512","c-ip":"2001:db8::7","cs-method":"GET","cs-uri-stem":"/a%2520b","sc-status":"200","cs-uri-query":"c=%221%22"}"#,
    r#"{"time_iso8601":"2000-10-10T22:55:36+02:00","remote_addr":"2001:db8::7","request":"GET /a%20b?c=\"1\" HTTP/1.1","status": "200","body_bytes_sent":"512","bytes_sent":"700","sent_http_surrogate_key":"post-7 user-2"}"#,
    r#"Oct 10 20:55:36 web nginx: { "msec": 971211336.5, "remote_addr": "2001:db8::7", "request_method": "GET", "uri": "/a%20b", "args": "c=\x221\x22", "status": 200, "bytes_sent": 512 }"#,
    r#"{"level":"info","ts":971211336.52,"msg":"handled request","request":{"remote_ip":"10.0.0.1","client_ip":"2001:db8::7","method":"GET","uri":"/a%20b?c=\"1\"","headers":{"Accept":["*/*"]}},"size":512,"status":200,"resp_headers":{"Surrogate-Key":["post-7 user-2"]}}"#,
    r#"{"ClientAddr":"[2001:db8::7]:5","ClientHost":"2001:db8::7","DownstreamContentSize":512,"DownstreamStatus":200,"OriginStatus":0,"RequestMethod":"GET","RequestPath":"/a%20b?c=\"1\"","StartUTC":"2000-10-10T20:55:36.5Z","downstream_Surrogate-Key":"post-7 user-2","time":"2000-10-10T20:55:39Z"}"#,
    r#"{"start_time":"2000-10-10T20:55:36.3Z","method":"GET","path":"/a%20b?c=\"1\"","response_code":200,"bytes_sent":512,"downstream_remote_address":"[2001:db8::7]:5"}"#,
    r#"{"time":"2000-10-10T20:55:36.123Z","client":"2001:db8::7","method":"GET","target":"/a%20b?c=\"1\"","status":200,"bytes":512,"cause":null,"tags":["post-7 user-2"]}"#,
    r#"{"log":"2001:db8::7 - - [10/Oct/2000:20:55:36 +0000] \"GET /a%20b?c=\\x221\\x22 HTTP/1.1\" 200 512\n","stream":"stdout"}"#,
    r#"shop.example:80 2001:db8::7 - - [10/Oct/2000:20:55:36 +0000] "GET /a%20b?c=\x221\x22 HTTP/1.1" 200 200 512 "-" "-" "post-7 user-2""#,
    r#"2001:db8::7 - - [10/Oct/2000:20:55:36 +0000] "GET /a%20b?c=\x221\x22 HTTP/1.1" 200 502, 404 : 200 512"#,
    "#Fields: date time c-ip cs-method cs-uri cs(Cookie) sc-status sc-bytes\n2000-10-10 20:55:36 2001:db8::7 GET \"/a%20b?c=\"\"1\"\"\" \"a=\"\"x 404\"\"; b=2\" 200 512",
    r#"2000-10-10T21:00:00.1Z stdout F {":authority":"shop.example:8443","bytes_received":0,"bytes_sent":512,"downstream_remote_address":"[2001:db8::7]:5","method":"GET","response_code":200,"start_time":"2000-10-10T20:55:36.905Z","upstream_host":null,"x-envoy-origin-path":"/a%20b?c=\"1\"","x-forwarded-for":"10.0.0.1"}"#,
    r#"{"httpRequest":{"latency":"0.02s","remoteIp":"2001:db8::7","requestMethod":"GET","requestSize":"90","requestUrl":"https://shop.example/a%20b?c=\"1\"","responseSize":"512","serverIp":"10.0.0.2","status":200},"jsonPayload":{"statusDetails":"response_sent_by_backend"},"receiveTimestamp":"2000-10-10T20:55:39.123456789Z","timestamp":"2000-10-10T20:55:36.123456Z"}"#,
    r#"{"timestamp":"2000-10-10T20:55:36+00:00","httpRequest":{"requestMethod":"GET","requestUrl":"shop.example/a%20b?c=\"1\"","status":200,"responseSize":"512","remoteIp":"2001:db8::7"}}"#,
    r#"2001:db8::7 - - [10/Oct/2000:20:55:36 +0000] "shop.example" "GET /a%20b?c=\x221\x22 HTTP/1.1" 200 512 "-" "-" "post-7 user-2""#,
    r#"2001:db8::7 - - [10/Oct/2000:20:55:36 +0000] shop.example "GET /a%20b?c=\x221\x22 HTTP/1.1" 200 512"#,
];

/// The same request in formats that only a layout explains.
const LAYOUTS: [(&str, &str); 4] = [
    (
        "$status|$body_bytes_sent|$msec|$remote_addr|$request_method|$host$uri$is_args$args|$sent_http_surrogate_key",
        r#"200|512|971211336.5|2001:db8::7|GET|shop.example/a%20b?c=\x221\x22|post-7 user-2"#,
    ),
    (
        "$time_local $http_x_forwarded_for $host $request $upstream_status $status ${bytes_sent}B",
        r#"10/Oct/2000:20:55:36 +0000 2001:db8::7, 10.0.0.1 shop.example GET /a%20b?c="1" HTTP/1.1 502, 404 : 200 200 512B more"#,
    ),
    (
        "log_format tabs '$time_iso8601\\t$remote_addr\\t$host\\t'\n    '$request\\t$status\\t$bytes_sent';",
        "2000-10-10T20:55:36+00:00\t2001:db8::7\tshop.example\tGET /a%20b?c=\"1\" HTTP/1.1\t200\t512",
    ),
    (
        r#"{"r":"$request","h":"$host","t":$msec,"a":"$remote_addr","s":$status,"b":$bytes_sent}"#,
        r#"{"r":"GET /a%20b?c=\"1\"","h":"shop.example","t":971211336,"a":"2001:db8::7","s":200,"b":512}"#,
    ),
];

fn parse_by_layout(layout: &str, text: &str) -> Result<Option<Line>, Cause> {
    Parser::new(Some("Surrogate-Key"), Some(&layout.parse().unwrap())).parse(text)
}

#[test]
fn a_layout_gives_the_same_request_as_the_formats_that_are_recognised() {
    for (layout, text) in LAYOUTS {
        let mut expected = parse(LOGS[26]).unwrap().unwrap();
        expected.response_tags.retain(|tags| text.contains(tags));

        assert_eq!(parse_by_layout(layout, text), Ok(Some(expected)), "{text}");
        assert!(parse_by_layout(layout, LOGS[0]).is_err(), "{layout}");
    }
}

#[test]
fn a_layout_that_could_not_be_read_by_is_refused_with_the_cause() {
    for (layout, cause) in [
        (" -  [] ", "single quotes"),
        ("$request_uri $status", "$request_method"),
        ("$request", "$status"),
        ("$request $status$bytes_sent", "nothing stands between"),
        ("$request ${status", "lacks its }"),
        ("$request $status $é", "name of a variable"),
        (&"$a ".repeat(2000), "at most 4096 bytes"),
    ] {
        let found = layout.parse::<Layout>().unwrap_err();
        assert!(found.contains(cause), "{layout}: {found}");
    }
}

#[test]
fn a_referrer_counts_unless_it_is_of_another_host() {
    let combined =
        r#"shop.example ::1 - - [10/Oct/2000:20:55:36 +0000] "GET /a HTTP/1.1" 200 5 "URL" "-""#;
    let json = r#"{"host":"shop.example","request":"GET /a","status":200,"http_referer":"URL"}"#;
    for format in [combined, json] {
        let referrer = |url| {
            parse(&format.replace("URL", url))
                .unwrap()
                .unwrap()
                .referrer
        };

        assert_eq!(
            referrer("https://www.shop.example/b?c").as_deref(),
            Some("/b?c")
        );
        assert_eq!(referrer("https://search.example/b"), None);
        assert_eq!(referrer("-"), None);
    }
}

/// The last line of `log`.
fn parse(log: &str) -> Result<Option<Line>, Cause> {
    let mut parser = Parser::new(Some("Surrogate-Key"), None);
    let mut last = Ok(None);
    for text in log.lines() {
        last = parser.parse(text);
    }
    last
}

#[test]
fn every_format_gives_the_same_request_and_its_tags_if_it_has_them() {
    for log in LOGS {
        let mut line = parse(log).expect(log).expect(log);

        let has_response_tags = line
            .response_tags
            .iter()
            .any(|tags| tags == "post-7 user-2");
        assert_eq!(has_response_tags, log.contains("post-7"), "{log}");
        line.response_tags.clear();
        let expected = Line {
            referrer: None,
            host: line.host,
            client: client_key("2001:db8:0::7"),
            seconds: 971_211_336,
            target: r#"/a%20b?c="1""#.to_owned(),
            verb: Some(Verb::Get),
            bytes: Some(512),
            response_tags: Vec::new(),
        };
        assert_eq!(line, expected, "{log}");
    }
}

#[test]
fn the_host_is_found_where_a_format_has_it() {
    let with_hosts = [
        (4, "shop.example"),
        (6, "shop.example"),
        (8, "shop.example"),
        (9, "shop.example"),
        (10, "d1.example"),
        (20, "shop.example"),
        (23, "shop.example"),
        (24, "shop.example"),
        (25, "shop.example"),
        (26, "shop.example"),
        (27, "shop.example"),
    ];
    for (position, log) in LOGS.into_iter().enumerate() {
        let known = with_hosts.iter().find(|(at, _)| *at == position);
        let expected = known.and_then(|(_, host)| host_key(host));

        assert_eq!(parse(log).unwrap().unwrap().host, expected, "{log}");
    }
}

#[test]
fn the_lines_before_tell_an_upstreams_status_from_a_size() {
    let size_of_last = |endings: &[&str]| {
        let start = r#"::1 - - [01/Jan/2026:00:00:01 +0100] "GET / HTTP/1.1""#;
        let lines: Vec<_> = endings.iter().map(|end| format!("{start} {end}")).collect();
        parse(&lines.join("\n")).unwrap().unwrap().bytes.unwrap()
    };

    assert_eq!(size_of_last(&["200 - 70"]), 70);
    assert_eq!(size_of_last(&["200 200 9", "304 200 0"]), 0);
    assert_eq!(size_of_last(&["200 200 9", "404 - 70"]), 70);

    // Here the last number is the time that the response took.
    assert_eq!(size_of_last(&["200 512 70"]), 512);
    assert_eq!(size_of_last(&["200 9000 70", "200 200 70"]), 200);
    assert_eq!(size_of_last(&["200 9000 70", "200 - 70"]), 0);
}

#[test]
fn a_misspelt_method_does_not_pass_for_one_that_reads_nothing() {
    let with_method = |method| parse(&LOGS[0].replace("GET", method));

    assert!(with_method("get").unwrap_err().contains("method"));
    assert_eq!(with_method("OPTIONS").unwrap().unwrap().verb, None);
}

#[test]
fn a_line_in_a_spreadsheets_cell_is_refused() {
    let row = format!("\"{}\";;", LOGS[1].replace('"', "\"\""));

    assert!(Parser::default().parse(&row).is_err());
}

#[test]
fn a_request_without_a_response_is_no_read_and_a_missing_size_is_not_zero() {
    for log in [
        LOGS[4].replace(" 200 ", " -1 "),
        LOGS[6].replace(" 200 - ", " 0 DC "),
        LOGS[8].replace(" 200 200 ", " - - "),
        LOGS[10].replace("\t200\t", "\t000\t"),
        LOGS[24].replace(",\"status\":200", ""),
    ] {
        assert_eq!(parse(&log).unwrap().unwrap().verb, None, "{log}");
    }

    let of_iis =
        "#Fields: time cs-method cs-uri-stem cs-uri-query sc-status\n20:55:36 POST /é - 302";
    let line = parse(of_iis).unwrap().unwrap();
    assert_eq!(line.target, "/%C3%A9");
    assert_eq!(line.verb, Some(Verb::Post));
    assert_eq!(line.bytes, None);
}

#[test]
fn each_fault_has_its_own_cause() {
    let common = r#"host - - [01/Jan/2026:00:00:01 +0100] "POST /" 200 -"#;
    for (log, cause) in [
        (
            common.replace("POST /", "GET  HTTP/1.1"),
            "without a target",
        ),
        (common.replace("POST /", "<BADREQ>"), "without a target"),
        (common.replace("Jan", "Janvier"), "has a time like neither"),
        (common.replace("200 -", "200 1.5k"), "not a whole number"),
        (common.replace("\" 200 -", ""), "cut short"),
        ("[".to_owned(), "JSON array"),
        ("Starting nginx".to_owned(), "none of the formats"),
        (
            r#"{"level":"info","msg":"serving"}"#.to_owned(),
            "no field with the URL",
        ),
        (r#"{"request":"GET /"#.to_owned(), "not valid JSON"),
        (
            "#Fields: date time c-ip\n2026-01-01".to_owned(),
            "fewer fields",
        ),
        (
            "#Fields: cs-method cs-uri cs(Cookie) sc-status\nGET / a=1; 404 200".to_owned(),
            "more fields",
        ),
        (common.replace("200 -", "5120 -"), "has no status"),
    ] {
        let found = parse(&log).unwrap_err();
        assert!(found.contains(cause), "{log}: {found}");
    }
}

proptest! {
    #![proptest_config(calb_testkit::seeded(4000))]

    #[test]
    fn no_damage_to_a_line_panics_or_gives_an_empty_target(
        log in select(&LOGS[..]),
        position: Index,
        removed_bytes in 0..9usize,
        inserted in "[\"\\\\ \\[\\]{}#%:/9é+-]{0,12}",
    ) {
        let position = position.index(log.len());
        let after = log.get(position + removed_bytes..).unwrap_or_default();
        let damaged = format!("{}{inserted}{after}", &log[..position]);

        if let Ok(Some(line)) = parse(&damaged) {
            prop_assert!(!line.target.is_empty());
        }
        for (layout, _) in LAYOUTS {
            _ = parse_by_layout(layout, &damaged);
        }
    }
}
