//! Waiting for a condition, so that a test need not guess how long something takes.

use std::time::{Duration, Instant};

/// Generous, so that a real fault reaches it and a busy machine does not.
const TIME_LIMIT: Duration = Duration::from_secs(30);
const CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// Waits until `condition` holds. Panics after 30 s, with "timed out waiting until `what`".
pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + TIME_LIMIT;
    while !condition().await {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        tokio::time::sleep(CHECK_INTERVAL).await;
    }
}
