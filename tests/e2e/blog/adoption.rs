//! What the adoption changes in the blog's source, and what it saves.

use std::path::Path;

use http::StatusCode;

use super::load::visits;
use super::running::Blog;

const REQUESTS: usize = 20_000;

#[tokio::test]
async fn with_the_cache_the_blog_gives_the_same_responses_for_far_fewer_statements() {
    let (Some(plain), Some(cached)) = (Blog::start("blog", 1), Blog::start("blog-cached", 1))
    else {
        return;
    };
    for visit in visits(REQUESTS) {
        let (expected, answer) = tokio::join!(
            plain.answer(&plain.addresses[0], &visit),
            cached.answer(&cached.addresses[0], &visit)
        );
        assert_eq!(expected.0, StatusCode::OK, "{visit:?}");
        assert_eq!(answer, expected, "{visit:?}");
    }

    let before = plain.statements("");
    let in_all = cached.statements("");
    let without_polls = cached.statements_without_polls();
    println!(
        "the blog's statements per request: {:.3} before, {:.3} after, {:.3} without the polls",
        before / REQUESTS as f64,
        in_all / REQUESTS as f64,
        without_polls / REQUESTS as f64,
    );
    assert!(without_polls < 0.4 * before);
}

#[test]
fn the_adoption_changes_only_call_sites_and_at_most_15_other_lines() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
    let mut changed = Vec::new();
    for file in ["main.rs", "context.rs", "reads.rs", "writes.rs"] {
        let read =
            |folder: &str| std::fs::read_to_string(examples.join(folder).join(file)).unwrap();
        let plain = read("blog");
        let cached = read("blog-cached").replace("calb_cache::query", "sqlx::query");
        let cached = cached.replace("(&context.session)", "(&context.pool)");

        // rustfmt may break a longer call in other places.
        let without_layout = |code: &str| code.replace([' ', '\n', ','], "");
        let [plain_code, cached_code] = [&plain, &cached].map(|code| without_layout(code));
        let lines_not_in = |code: &str, other: &str| {
            let is_own = |line: &&str| !other.contains(&without_layout(line));
            Vec::from_iter(code.lines().filter(is_own).map(str::to_owned))
        };
        let added = lines_not_in(&cached, &plain_code);
        assert!(
            lines_not_in(&plain, &cached_code).len() <= added.len(),
            "{file}"
        );
        changed.extend(added);
    }
    assert!((1..=15).contains(&changed.len()), "{changed:#?}");
}
