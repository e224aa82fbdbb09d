//! What a cache does in the background.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use crate::cache::Core;
use crate::estimate::estimate_all;
use crate::feed::{self, Follower};
use crate::{Error, audit, cooperation, refresh};

const TIDY_INTERVAL: Duration = Duration::from_secs(1);
const COUNT_INTERVAL: Duration = Duration::from_secs(1);
const ESTIMATE_INTERVAL: Duration = Duration::from_secs(300);

/// The [`Builder`](crate::Builder)'s settings of the same names.
pub(crate) struct Upkeep {
    pub(crate) poll_interval: Duration,
    pub(crate) retention: Duration,
    pub(crate) check_interval: Option<Duration>,
    pub(crate) refresh_limit: u32,
}

impl Default for Upkeep {
    fn default() -> Self {
        Self {
            poll_interval: Duration::from_millis(50),
            retention: Duration::from_secs(60),
            check_interval: Some(Duration::from_secs(1)),
            refresh_limit: 200,
        }
    }
}

impl Upkeep {
    /// Returns after the feed's first poll.
    pub(crate) async fn start(&self, core: &Arc<Core>) -> Result<JoinSet<()>, Error> {
        let mut tasks = JoinSet::new();
        if let Some(follower) = Follower::start(core.clone()).await? {
            tasks.spawn(follower.run(self.poll_interval));
        }
        // Also if we do not follow it: its triggers write all the same.
        if feed::exists(&core.database).await? {
            let retention = self.retention;
            repeat(
                &mut tasks,
                core,
                "pruning the change feed",
                retention / 4,
                move |core| async move { feed::prune(&core.database, retention).await },
            );
        }
        repeat(
            &mut tasks,
            core,
            "freeing void entries",
            TIDY_INTERVAL,
            |core| async move {
                tokio::task::spawn_blocking(move || core.store.tidy())
                    .await
                    .map_err(|_| Error::Interrupted)
            },
        );
        repeat(
            &mut tasks,
            core,
            "estimating sizes",
            ESTIMATE_INTERVAL,
            |core| async move {
                estimate_all(
                    &core.database,
                    &core.store.regions,
                    core.store.entry_overhead,
                )
                .await
                .map(drop)
            },
        );
        repeat(
            &mut tasks,
            core,
            "reporting reads of copies",
            COUNT_INTERVAL,
            |core| async move {
                cooperation::report_counts(&core).await;
                Ok(())
            },
        );
        tasks.spawn(refresh::run(core.clone(), self.refresh_limit));
        if let Some(interval) = self.check_interval {
            repeat(
                &mut tasks,
                core,
                "checking a sample",
                interval,
                |core| async move { audit::check_sample(&core).await },
            );
        }
        Ok(tasks)
    }
}

fn repeat<F: Future<Output = Result<(), Error>> + Send>(
    tasks: &mut JoinSet<()>,
    core: &Arc<Core>,
    chore: &'static str,
    pause: Duration,
    run: impl Fn(Arc<Core>) -> F + Send + 'static,
) {
    let core = core.clone();
    tasks.spawn(async move {
        loop {
            tokio::time::sleep(pause.max(Duration::from_millis(1))).await;
            if let Err(error) = run(core.clone()).await {
                tracing::warn!(%error, "{chore} failed");
            }
        }
    });
}
