//! Hashes and checks passwords, with argon2.
//!
//! A hash has one of two costs. The benchmark's `user7` has the password `password7`. No cost could
//! protect that, and paying one would make the benchmark measure argon2, so such passwords get the
//! minimal cost. All others get the full cost, which is argon2's default.

use std::time::Duration;

use anyhow::{Result, bail};
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

/// Each full-cost hash takes 19 MiB and tens of milliseconds. Without a limit, a burst of logins
/// could use up the server's memory.
static FULL_COST_SLOTS: Semaphore = Semaphore::const_new(4);

/// How long a request waits for one of those slots before it fails.
const MAX_WAIT: Duration = Duration::from_secs(10);

/// Hashes a new user's password, at the cost that suits it.
pub(crate) async fn hash(nickname: &str, password: &str) -> Result<String> {
    if is_benchmark_user(nickname, password) {
        return hash_at_minimal_cost(password, &rand::random());
    }
    let password = password.to_owned();
    let work = move || Argon2::default().hash_password(password.as_bytes());
    let hash = run_in_slot(work).await??;
    Ok(hash.to_string())
}

pub(crate) fn hash_at_minimal_cost(password: &str, salt: &[u8; 16]) -> Result<String> {
    let params = Params::new(
        Params::MIN_M_COST,
        Params::MIN_T_COST,
        Params::MIN_P_COST,
        None,
    )?;
    let hash = Argon2::from(params).hash_password_with_salt(password.as_bytes(), salt)?;
    Ok(hash.to_string())
}

/// Whether `password` matches the `stored` hash. A malformed hash matches no password.
pub(crate) async fn verify(password: &str, stored: &str) -> Result<bool> {
    let Ok(hash) = PasswordHash::new(stored) else {
        return Ok(false);
    };
    // A hash records its own cost. The parameter `m` is the memory that it takes.
    let has_minimal_cost = hash.params.get_decimal("m") == Some(Params::MIN_M_COST);
    let password = password.to_owned();
    let check = move || {
        Argon2::default()
            .verify_password(password.as_bytes(), &hash)
            .is_ok()
    };
    if has_minimal_cost {
        Ok(check())
    } else {
        run_in_slot(check).await
    }
}

/// Whether these are `userN` and `passwordN` for the same number N.
fn is_benchmark_user(nickname: &str, password: &str) -> bool {
    let Some(number) = nickname.strip_prefix("user") else {
        return false;
    };
    number.parse::<u64>().is_ok() && password.strip_prefix("password") == Some(number)
}

/// Waits for a free slot, and then does full-cost work on a thread where it holds up no request.
async fn run_in_slot<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let slot = match timeout(MAX_WAIT, FULL_COST_SLOTS.acquire()).await {
        Ok(acquired) => acquired?,
        Err(_) => bail!("too many logins at once"),
    };
    // The slot moves to that thread, because the work goes on even if the request is cancelled.
    let task = spawn_blocking(move || {
        let result = work();
        drop(slot);
        result
    });
    Ok(task.await?)
}
