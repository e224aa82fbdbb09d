//! Asks a site what the workload must know of it, before the clients start.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use calb_appserver::states::State;
use calb_support::errln;
use http::Response;

use super::browser::Browser;
use super::markers;
use super::workload::Workload;

/// The fields of the search whose first item the flash crowd asks for.
pub(crate) const FLASH_LISTING: &str = "category=1&categoryName=&page=0&nbOfItems=20";
/// The search for the last user stays below this id, and so takes 24 requests.
const USER_ID_LIMIT: u32 = 1 << 24;

/// Checks that `site` answers, and finds the flash crowd's item if the workload has a crowd.
pub(crate) async fn survey(site: &Arc<str>, workload: &mut Workload) -> Result<()> {
    let mut surveyor = Surveyor::new(site);
    surveyor.check_home_page(workload).await?;
    if workload.flash_crowd > 0.0 {
        let item = surveyor.find_first_item(workload).await?;
        workload.flash_item = Some(item.context("category 1 has no item for the flash crowd")?);
    }
    Ok(())
}

/// Whether the first category of `site` lists any item.
pub(crate) async fn has_open_auctions(site: &Arc<str>, workload: &Workload) -> Result<bool> {
    let mut surveyor = Surveyor::new(site);
    surveyor.check_home_page(workload).await?;
    Ok(surveyor.find_first_item(workload).await?.is_some())
}

/// Finds how many users there are to log in as, if the mix ever logs in.
///
/// A number that the user has `stated` stands unless the site has fewer. Logins as the others would
/// fail, and then hardly any write would be sent.
pub(super) async fn survey_users(
    site: &Arc<str>,
    workload: &mut Workload,
    stated: Option<u32>,
) -> Result<()> {
    if !workload.mix.reaches(State::logs_in) {
        return Ok(());
    }
    let found = Surveyor::new(site).count_users(workload).await?;
    match stated {
        // Another implementation's pages may not show its users in a way that we recognise.
        Some(_) if found == 0 => {}
        Some(stated) if stated <= found || found == USER_ID_LIMIT - 1 => {}
        Some(stated) => {
            errln!("The site has {found} users, and not {stated}. The clients log in as those.");
            workload.users = found;
        }
        None => {
            ensure!(
                found > 0,
                "the site has no generated users to log in as; pass --users if it has"
            );
            workload.users = found;
        }
    }
    Ok(())
}

struct Surveyor<'a> {
    site: &'a str,
    browser: Browser,
}

impl<'a> Surveyor<'a> {
    fn new(site: &'a Arc<str>) -> Self {
        let keeps_cookies = false;
        Self {
            site,
            browser: Browser::new(site.clone(), keeps_cookies),
        }
    }

    async fn check_home_page(&mut self, workload: &Workload) -> Result<()> {
        let path = workload.path(State::Home);
        let status = self.get(path).await?.status();
        ensure!(
            status.is_success(),
            "the site at {} answers {status} for {path}",
            self.site
        );
        Ok(())
    }

    async fn find_first_item(&mut self, workload: &Workload) -> Result<Option<i64>> {
        let target = workload.target(State::SearchItemsInCategory, FLASH_LISTING);
        let listing = self.get(&target).await?.into_body();
        Ok(markers::ITEM.first_number(&listing))
    }

    /// The generated users have the ids from 1 up, without gaps, so a binary search finds the last.
    async fn count_users(&mut self, workload: &Workload) -> Result<u32> {
        let mut highest_found = 0_u32;
        let mut lowest_missing = USER_ID_LIMIT;
        while lowest_missing - highest_found > 1 {
            let id = highest_found.midpoint(lowest_missing);
            let target = workload.target(State::ViewUserInfo, &format!("userId={id}"));
            let page = self.get(&target).await?.into_body();
            if shows_generated_user(&page, id) {
                highest_found = id;
            } else {
                lowest_missing = id;
            }
        }
        Ok(highest_found)
    }

    async fn get(&mut self, target: &str) -> Result<Response<Bytes>> {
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
