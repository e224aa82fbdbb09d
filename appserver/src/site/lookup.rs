//! Finds the item, user or region that a request names.

use std::sync::Arc;

use super::problem::Problem;
use super::visit::Visit;
use crate::entities::{Item, Region, User};
use crate::rivals::Key;
use crate::store::Store;

const MAX_REGION_NAME_CHARACTERS: usize = 50;

/// Notes that the page is about to read the `key_of` the item in the field `itemId`.
pub(super) fn expect_of_item(visit: &Visit<'_>, key_of: fn(i32) -> Key) {
    if let Store::Rival(session) = &visit.store
        && let Ok(id) = visit.fields.integer("itemId")
    {
        session.expect(key_of(id));
    }
}

/// The item whose id is in the field `itemId`.
pub(super) async fn requested_item(visit: &Visit<'_>) -> Result<Arc<Item>, Problem> {
    let id = visit.fields.integer("itemId")?;
    let item = visit.store.item(id).await?;
    item.ok_or(Problem::Unknown("item"))
}

/// The region whose name is in the field `region`.
pub(super) async fn requested_region(visit: &Visit<'_>) -> Result<Arc<Region>, Problem> {
    let name = visit.fields.text("region", MAX_REGION_NAME_CHARACTERS)?;
    // One name in the original client's list ends in a space.
    let region = visit.store.region_named(name.trim()).await?;
    region.ok_or(Problem::Unknown("region"))
}

pub(super) async fn user(visit: &Visit<'_>, id: i32) -> Result<Arc<User>, Problem> {
    let user = visit.store.user(id).await?;
    user.ok_or(Problem::Unknown("user"))
}
