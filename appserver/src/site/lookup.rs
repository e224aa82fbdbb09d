//! Finds the item, user or region that a request names.

use std::sync::Arc;

use super::problem::Problem;
use super::visit::Visit;
use crate::entities::{Item, OldItem, REGION_BY_NAME, Region, User};

const MAX_REGION_NAME_CHARACTERS: usize = 50;

/// The items with these ids, in the same order. Those that are not in `items` are looked for in the
/// archive, `old_items`.
pub(super) async fn items(
    visit: &Visit<'_>,
    ids: &[i32],
) -> Result<Vec<Option<Arc<Item>>>, Problem> {
    let mut items = visit.session.get_many::<Item>(ids).await?;
    let missing_ids: Vec<_> = ids
        .iter()
        .zip(&items)
        .filter(|(_, item)| item.is_none())
        .map(|(id, _)| *id)
        .collect();
    if missing_ids.is_empty() {
        return Ok(items);
    }

    let archived = visit.session.get_many::<OldItem>(&missing_ids).await?;
    let gaps = items.iter_mut().filter(|item| item.is_none());
    for (gap, old_item) in gaps.zip(archived) {
        if let Some(old_item) = old_item {
            *gap = Some(Arc::new(Item::from(&*old_item)));
        }
    }
    Ok(items)
}

/// The item whose id is in the field `itemId`.
pub(super) async fn requested_item(visit: &Visit<'_>) -> Result<Arc<Item>, Problem> {
    let ids = [visit.fields.integer("itemId")?];
    let mut found = items(visit, &ids).await?;
    found.pop().flatten().ok_or(Problem::Unknown("item"))
}

/// The region whose name is in the field `region`.
pub(super) async fn requested_region(visit: &Visit<'_>) -> Result<Arc<Region>, Problem> {
    let name = visit.fields.text("region", MAX_REGION_NAME_CHARACTERS)?;
    // One name in the original client's list ends in a space.
    let region = visit.session.find(&REGION_BY_NAME, name.trim()).await?;
    region.ok_or(Problem::Unknown("region"))
}

pub(super) async fn user(visit: &Visit<'_>, id: i32) -> Result<Arc<User>, Problem> {
    let user = visit.session.get::<User>(id).await?;
    user.ok_or(Problem::Unknown("user"))
}
