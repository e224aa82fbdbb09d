//! Analyses the statements that requests have sent, one at a time.

use std::time::Duration;

use tokio::time::sleep;

use crate::db::Purpose;
use crate::engine::SecondLevel;
use crate::error::Error;
use crate::feed::Feed;
use crate::region::Region;
use crate::schema::Reading;
use crate::statement::{Callees, Unparsed};

/// A request asks again for an analysis that has failed, and must not keep the database busy so.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

pub(super) async fn run(second_level: &SecondLevel, feed: &Feed) {
    let mut callees = Callees::default();
    loop {
        feed.analyses.until_wanted().await;
        while let Some(ticket) = feed.analyses.begin() {
            let region = &second_level.store.regions[ticket.region];
            match analyse(second_level, region, &mut callees).await {
                Ok(reading) if !matches!(reading.unparsed, Some(Unparsed::Locked)) => {
                    feed.analyses.finish(ticket, reading);
                }
                failure => {
                    let error = failure.err().map(tracing::field::display);
                    tracing::debug!(region = region.source.name, error, "its analysis must wait");
                    sleep(PAUSE_AFTER_FAILURE).await;
                    if let Some(found) = &region.found {
                        found.needs_analysis.set(true);
                    }
                }
            }
        }
        // The follower adopts what has been finished when its next poll begins.
        feed.poll_to_be_sure().await;
    }
}

async fn analyse(
    second_level: &SecondLevel,
    region: &Region,
    callees: &mut Callees,
) -> Result<Reading, Error> {
    let database = &second_level.database;
    database.count(Purpose::Upkeep, 0);
    let analysing = async {
        let mut connection = database.pool.acquire().await?;
        Reading::of_found(&mut connection, region, callees).await
    };
    database.within_timeout(analysing).await
}
