//! Asks a site what the workload must know of it, before the clients start.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use calb_appserver::states::State;

use super::browser::{Answer, Browser};
use super::markers;
use super::workload::Workload;

/// The fields of the search whose first item the flash crowd asks for.
pub(crate) const FLASH_LISTING: &str = "category=1&categoryName=&page=0&nbOfItems=20";
/// The search for the last user stays below this id, and so takes 24 requests.
const USER_ID_LIMIT: u32 = 1 << 24;

/// Checks that `site` answers, and finds the flash crowd's item if the workload has a crowd.
///
/// With `counts_users` it also finds the number of users, if the mix ever logs in.
pub(crate) async fn survey(
    site: &Arc<str>,
    workload: &mut Workload,
    counts_users: bool,
) -> Result<()> {
    let mut surveyor = Surveyor {
        site,
        browser: Browser::new(site.clone(), false),
    };
    surveyor.check_home_page(workload).await?;
    if workload.flash_crowd > 0.0 {
        workload.flash_item = Some(surveyor.find_flash_item(workload).await?);
    }
    if counts_users && workload.mix.reaches(State::logs_in) {
        workload.users = surveyor.count_users(workload).await?;
    }
    Ok(())
}

struct Surveyor<'a> {
    site: &'a str,
    browser: Browser,
}

impl Surveyor<'_> {
    async fn check_home_page(&mut self, workload: &Workload) -> Result<()> {
        let path = workload.path(State::Home);
        let status = self.get(path).await?.status;
        ensure!(
            status.is_success(),
            "the site at {} answers {status} for {path}",
            self.site
        );
        Ok(())
    }

    async fn find_flash_item(&mut self, workload: &Workload) -> Result<i64> {
        let target = workload.target(State::SearchItemsInCategory, FLASH_LISTING);
        let listing = self.get(&target).await?.page;
        markers::ITEM
            .first_number(&listing)
            .context("category 1 has no item for the flash crowd")
    }

    /// The generated users have the ids from 1 up, without gaps, so a binary search finds the last.
    async fn count_users(&mut self, workload: &Workload) -> Result<u32> {
        let mut highest_found = 0_u32;
        let mut lowest_missing = USER_ID_LIMIT;
        while lowest_missing - highest_found > 1 {
            let id = highest_found.midpoint(lowest_missing);
            let target = workload.target(State::ViewUserInfo, &format!("userId={id}"));
            let page = self.get(&target).await?.page;
            if shows_generated_user(&page, id) {
                highest_found = id;
            } else {
                lowest_missing = id;
            }
        }
        ensure!(
            highest_found > 0,
            "the site has no generated users to log in as; pass --users if it has"
        );
        Ok(highest_found)
    }

    async fn get(&mut self, target: &str) -> Result<Answer> {
        let answer = self.browser.load(target, None, true).await;
        answer.map_err(|cause| anyhow!("cannot reach the site at {}: {cause}", self.site))
    }
}

/// The generated user with id 12 has the nickname `user12`. A page that only names `user123` does
/// not count.
fn shows_generated_user(page: &[u8], id: u32) -> bool {
    let page = String::from_utf8_lossy(page);
    let nickname = format!("user{id}");
    let mut after_each_match = page.split(&nickname).skip(1);
    after_each_match.any(|rest| !rest.starts_with(|next: char| next.is_ascii_digit()))
}
