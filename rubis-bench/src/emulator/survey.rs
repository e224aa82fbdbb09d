//! What the emulator asks a site before it starts.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use calb_appserver::states::State;

use super::browser::Browser;
use super::markers;
use super::workload::Workload;

/// The search whose first item the flash crowd asks for.
pub(crate) const FLASH_LISTING: &str = "category=1&categoryName=&page=0&nbOfItems=20";
const MAX_USERS: u32 = 1 << 24;

/// Checks that `site` answers, and finds the flash crowd's item and, if asked, the number of users.
pub(crate) async fn survey(
    site: &Arc<str>,
    workload: &mut Workload,
    counts_users: bool,
) -> Result<()> {
    let (mut browser, paths) = (Browser::new(site.clone(), false), workload.paths.clone());
    let mut load = async |state: State, query: String| {
        let loaded = browser
            .load(&format!("{}{query}", paths[state as usize]), None, true)
            .await;
        loaded.map_err(|cause| anyhow!("cannot reach the site at {site}: {cause}"))
    };
    let (status, _) = load(State::Home, String::new()).await?;
    ensure!(
        status.is_success(),
        "the site at {site} answers {status} for {}",
        paths[0]
    );

    if workload.flash_crowd > 0.0 {
        let (_, page) = load(State::SearchItemsInCategory, format!("?{FLASH_LISTING}")).await?;
        workload.flash_item = Some(
            markers::ITEM
                .first(&page)
                .context("category 1 has no item for the flash crowd")?,
        );
    }
    if counts_users && workload.mix.reaches(State::logs_in) {
        // The generated user with id n has the nickname `user` and n.
        let (mut known, mut beyond) = (0u32, MAX_USERS);
        while beyond - known > 1 {
            let id = known.midpoint(beyond);
            let page = String::from_utf8_lossy(
                &load(State::ViewUserInfo, format!("?userId={id}")).await?.1,
            )
            .into_owned();
            let exists = page
                .split(&format!("user{id}"))
                .skip(1)
                .any(|rest| !rest.starts_with(|next: char| next.is_ascii_digit()));
            *(if exists { &mut known } else { &mut beyond }) = id;
        }
        ensure!(
            known > 0,
            "the site has no generated users to log in as; pass --users if it has"
        );
        workload.users = known;
    }
    Ok(())
}
