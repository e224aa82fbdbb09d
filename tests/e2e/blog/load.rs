//! The blog's data, and what its visitors ask for. One seed gives one list of requests.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

const USERS: u32 = 300;
const POSTS: u32 = 1000;
const TAGS: u32 = 40;
const SEARCH_TERMS: u32 = 200;
const SHARE_OF_WRITES: f64 = 0.05;
/// Of the reads, the share whose visitor is logged in. Only those can ask for a feed.
const SHARE_LOGGED_IN: f64 = 0.3;

/// Everything has a number, and the lower ones are the more popular. Post 1 is the newest.
pub(super) fn data_sql() -> String {
    let popular = |count: u32| format!("floor(power({count} + 1, random()))::int");
    let (user, post, tag) = (popular(USERS), popular(POSTS), popular(TAGS));
    format!(
        "SELECT setseed(0.2011);
        INSERT INTO users (name, token) SELECT 'user' || n, 'token' || n
            FROM generate_series(1, {USERS}) n;
        INSERT INTO posts (author_id, slug, title, body, published_at)
            SELECT 1 + n * 7 % {USERS}, 'post' || n, 'On word' || n % {SEARCH_TERMS},
                repeat(md5(n::text), 40), timestamptz '2020-01-01Z' - n * interval '1 hour'
            FROM generate_series(1, {POSTS}) n;
        INSERT INTO post_tags SELECT 1 + n % {POSTS}, 'tag' || {tag}
            FROM generate_series(1, 2 * {POSTS}) n ON CONFLICT DO NOTHING;
        INSERT INTO follows SELECT 1 + n % {USERS}, {user}
            FROM generate_series(1, 10 * {USERS}) n ON CONFLICT DO NOTHING;
        INSERT INTO likes SELECT {post}, 1 + n % {USERS}
            FROM generate_series(1, 5 * {POSTS}) n ON CONFLICT DO NOTHING;
        INSERT INTO comments (post_id, author_id, body) SELECT {post}, {user}, 'Comment ' || n
            FROM generate_series(1, 3 * {POSTS}) n;
        ANALYZE"
    )
}

#[derive(Debug)]
pub(super) struct Visit {
    pub(super) method: &'static str,
    pub(super) path: String,
    pub(super) token: Option<String>,
    pub(super) body: String,
}

pub(super) fn visits(count: usize) -> Vec<Visit> {
    let mut visitors = Visitors(StdRng::seed_from_u64(2011));
    let visit = |number| match visitors.0.random_bool(SHARE_OF_WRITES) {
        true => visitors.write(number),
        false => visitors.read(),
    };
    (0..count).map(visit).collect()
}

struct Visitors(StdRng);

impl Visitors {
    fn read(&mut self) -> Visit {
        let is_logged_in = self.0.random_bool(SHARE_LOGGED_IN);
        let viewer = self.popular(USERS);
        let post = self.popular(POSTS);
        let user = self.popular(USERS);
        let page = self.pick([(0, 80), (1, 12), (2, 5), (3, 3)]);
        let tag = self.popular(TAGS);
        let term = self.popular(SEARCH_TERMS);
        let path = self.pick([
            (format!("/posts/post{post}"), 35),
            (format!("/posts/post{post}/comments"), 18),
            (format!("/posts?page={page}"), 18),
            (format!("/tags/tag{tag}?page={page}"), 7),
            (format!("/users/user{user}"), 6),
            (format!("/users/user{user}/posts"), 4),
            ("/tags".to_owned(), 4),
            ("/popular".to_owned(), 2),
            (format!("/search?q=word{term}"), 2),
            (format!("/feed?page={page}"), 15 * u32::from(is_logged_in)),
        ]);
        Visit {
            method: "GET",
            path,
            token: is_logged_in.then(|| format!("token{viewer}")),
            body: String::new(),
        }
    }

    fn write(&mut self, number: usize) -> Visit {
        let user = self.popular(USERS);
        let post = self.popular(POSTS);
        let author = 1 + post * 7 % USERS;
        let text = format!("Text {number}");
        let tags = [(); 2].map(|()| format!("tag{}", self.popular(TAGS)));
        let slug = format!("new{number}");
        let draft = json!({ "slug": slug, "title": text, "body": text, "tags": tags }).to_string();
        let (method, path, user, body) = self.pick([
            (("PUT", format!("/posts/post{post}/like"), user, ""), 40),
            (("DELETE", format!("/posts/post{post}/like"), user, ""), 5),
            (
                ("POST", format!("/posts/post{post}/comments"), user, &*text),
                30,
            ),
            (("PUT", format!("/users/user{author}/follow"), user, ""), 10),
            (("POST", "/posts".to_owned(), user, &*draft), 7),
            (("PUT", format!("/posts/post{post}"), author, &*text), 5),
            (("PUT", "/bio".to_owned(), user, &*text), 3),
        ]);
        Visit {
            method,
            path,
            token: Some(format!("token{user}")),
            body: body.to_owned(),
        }
    }

    /// A number from 1 to `count`, nearly by Zipf's law.
    fn popular(&mut self, count: u32) -> u32 {
        f64::from(count + 1).powf(self.0.random()) as u32
    }

    fn pick<T: Clone, const N: usize>(&mut self, weighted: [(T, u32); N]) -> T {
        let picked = weighted.choose_weighted(&mut self.0, |(_, weight)| *weight);
        picked.unwrap().0.clone()
    }
}
