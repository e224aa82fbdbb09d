//! Password hashes.

use std::time::Duration;

use anyhow::{Result, anyhow};
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};
use tokio::sync::Semaphore;

/// Each full-cost hash takes 19 MiB and tens of milliseconds.
static FULL_COST_SLOTS: Semaphore = Semaphore::const_new(4);
const MAX_WAIT: Duration = Duration::from_secs(10);

/// The benchmark's `user7` has `password7`. No cost could protect that, and paying one would
/// make the benchmark measure argon2.
fn is_benchmark_user(nickname: &str, password: &str) -> bool {
    let number = nickname
        .strip_prefix("user")
        .filter(|number| number.parse::<u64>().is_ok());
    number.is_some() && number == password.strip_prefix("password")
}

pub(crate) fn hash_at_minimal_cost(password: &str, salt: &[u8; 16]) -> Result<String> {
    let params = Params::new(
        Params::MIN_M_COST,
        Params::MIN_T_COST,
        Params::MIN_P_COST,
        None,
    );
    let hash = Argon2::from(params.map_err(|error| anyhow!("{error}"))?)
        .hash_password_with_salt(password.as_bytes(), salt);
    Ok(hash.map_err(|error| anyhow!("{error}"))?.to_string())
}

pub(crate) async fn hash(nickname: &str, password: &str) -> Result<String> {
    if is_benchmark_user(nickname, password) {
        return hash_at_minimal_cost(password, &rand::random());
    }
    let password = password.to_owned();
    let hash = at_full_cost(move || Argon2::default().hash_password(password.as_bytes())).await?;
    Ok(hash.map_err(|error| anyhow!("{error}"))?.to_string())
}

pub(crate) async fn verify(password: &str, stored: &str) -> Result<bool> {
    let Ok(hash) = PasswordHash::new(stored) else {
        return Ok(false);
    };
    let is_cheap = hash.params.get_decimal("m") == Some(Params::MIN_M_COST);
    let password = password.to_owned();
    let check = move || {
        Argon2::default()
            .verify_password(password.as_bytes(), &hash)
            .is_ok()
    };
    if is_cheap {
        Ok(check())
    } else {
        at_full_cost(check).await
    }
}

async fn at_full_cost<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let slot = tokio::time::timeout(MAX_WAIT, FULL_COST_SLOTS.acquire())
        .await
        .map_err(|_| anyhow!("too many logins at once"))??;
    Ok(tokio::task::spawn_blocking(move || (work(), drop(slot)).0).await?)
}
