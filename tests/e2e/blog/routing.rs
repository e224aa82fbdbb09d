//! Three servers of the cached blog, as plain backends.

use http::StatusCode;

use super::load::visits;
use super::running::Blog;
use crate::support::{FRONTS, Front, assert_no_worse_than_haproxy};

#[tokio::test]
#[ignore = "it takes a minute or two"]
async fn the_blog_misses_no_more_than_behind_haproxy() {
    let mut misses = Vec::new();
    for name in FRONTS {
        let Some(blog) = Blog::start("blog-cached", 3) else {
            return;
        };
        let Some(front) = Front::start(name, &blog.addresses).await else {
            return;
        };
        for visit in visits(10_000) {
            let (status, _) = blog.answer(front.address(), &visit).await;
            assert_eq!(status, StatusCode::OK, "{visit:?}");
        }
        misses.push(blog.statements_without_polls());
    }

    assert_no_worse_than_haproxy("the blog", &misses);
}
