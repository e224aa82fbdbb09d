//! Requests to the site, at the URLs of the original's PHP version.

use calb_testkit::{Reply, get, post};

use crate::support::Calb;

/// Asks for a page, such as `ViewItem.php?itemId=1`.
pub(super) async fn view(server: &Calb, page: &str) -> Reply {
    get(format!("{}/PHP/{page}", server.url)).await
}

/// Posts `form` to a script, such as `StoreBid`.
///
/// If a field occurs twice, the site takes the first. So a test changes one field of a valid form
/// by putting it in front.
pub(super) async fn submit(server: &Calb, cookies: &str, script: &str, form: &str) -> Reply {
    let call = post(format!("{}/PHP/{script}.php", server.url), form);
    call.header("cookie", cookies).send().await
}
