//! One load at a time for each key, however many requests of this process miss it.

use std::sync::Arc;

use calb_cache::Error;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::rivals::key::Key;
use crate::rivals::value::Entries;

/// It gets what a load has found. If the load fails or is cancelled, it is closed instead.
type Outcome = watch::Receiver<Option<Arc<Entries>>>;

#[derive(Default)]
pub(super) struct SharedLoads {
    /// It has only keys that a request in progress is loading.
    by_key: Mutex<HashMap<Key, Outcome>>,
}

/// The keys that one request loads for all. Dropping it lets others load them again.
struct Claim<'a> {
    loads: &'a SharedLoads,
    keys: Vec<Key>,
    outcome: Outcome,
}

impl SharedLoads {
    /// Calls `load` for those of `keys` that nobody is loading, and then waits for the others.
    ///
    /// A load waits for nothing but the database, so its timeouts bound this wait too.
    pub(super) async fn load<F: Future<Output = Result<Entries, Error>>>(
        &self,
        keys: Vec<Key>,
        load: impl Fn(Vec<Key>) -> F,
    ) -> Result<Entries, Error> {
        let (sender, outcome) = watch::channel(None);
        let (claim, of_others) = self.claim(keys, outcome);
        let mut entries = Entries::default();
        if !claim.keys.is_empty() {
            entries = load(claim.keys.clone()).await?;
        }
        drop(claim);
        let others_are_waiting = sender.receiver_count() > 0;
        if others_are_waiting {
            sender.send_replace(Some(Arc::new(entries.clone())));
        }

        let mut not_loaded = Vec::new();
        for (key, mut outcome) in of_others {
            let found = outcome.wait_for(Option::is_some).await.ok();
            match found.and_then(|found| found.as_ref()?.get(&key).cloned()) {
                Some(value) => _ = entries.insert(key, value),
                None => not_loaded.push(key),
            }
        }
        if !not_loaded.is_empty() {
            entries.extend(load(not_loaded).await?);
        }
        Ok(entries)
    }

    /// Keeps later requests from waiting for the loads of `keys` that began before a write.
    pub(super) fn forget(&self, keys: &[Key]) {
        let mut by_key = self.by_key.lock();
        for key in keys {
            by_key.remove(key);
        }
    }

    /// Claims the `keys` that nobody is loading, and returns the outcome of each of the others.
    fn claim(&self, keys: Vec<Key>, outcome: Outcome) -> (Claim<'_>, Vec<(Key, Outcome)>) {
        let mut claimed = Vec::new();
        let mut of_others = Vec::new();
        let mut by_key = self.by_key.lock();
        for key in keys {
            if let Some(other) = by_key.get(&key) {
                of_others.push((key, other.clone()));
            } else {
                by_key.insert(key.clone(), outcome.clone());
                claimed.push(key);
            }
        }
        let claim = Claim {
            loads: self,
            keys: claimed,
            outcome,
        };
        (claim, of_others)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut by_key = self.loads.by_key.lock();
        for key in &self.keys {
            // After a write, the key may belong to a later load.
            let is_ours = |outcome: &Outcome| outcome.same_channel(&self.outcome);
            if by_key.get(key).is_some_and(is_ours) {
                by_key.remove(key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::task::yield_now;

    use super::*;
    use crate::rivals::value::Value;

    #[tokio::test]
    async fn a_key_is_loaded_once_unless_its_load_fails() {
        for first_fails in [false, true] {
            let loads = SharedLoads::default();
            let asked = Mutex::new(Vec::new());
            let load = |keys: Vec<Key>| {
                asked.lock().extend(keys.clone());
                let fails = first_fails && asked.lock().len() == 1;
                async move {
                    yield_now().await;
                    let entries = keys.into_iter().map(|key| (key, Value::NOTHING));
                    (!fails)
                        .then(|| entries.collect())
                        .ok_or(Error::Interrupted)
                }
            };

            let (first, second) = tokio::join!(
                loads.load(vec![Key::User(1)], load),
                loads.load(vec![Key::User(1), Key::User(2)], load),
            );

            assert_eq!(first.is_err(), first_fails);
            assert_eq!(second.unwrap().len(), 2);
            assert_eq!(asked.lock().len(), if first_fails { 3 } else { 2 });
            assert!(loads.by_key.lock().is_empty());
        }
    }
}
