//! The pages that only read.

pub(super) mod about_me;
pub(super) mod browse;
pub(super) mod item;
pub(super) mod plain;
pub(super) mod search;
pub(super) mod user;

use std::sync::Arc;

use super::Visit;
use super::layout::Path;
use super::problem::Problem;
use crate::entities::{Item, OldItem, REGION_BY_NAME, Region};
use crate::states::State;

impl Visit<'_> {
    pub(super) fn path(&self, state: State) -> Path {
        Path(self.flavour, state)
    }

    /// The items with these ids, archived ones included, in their order.
    async fn items(&self, ids: &[i32]) -> Result<Vec<Option<Arc<Item>>>, Problem> {
        let mut items = self.session.get_many::<Item>(ids).await?;
        let missing: Vec<_> = ids
            .iter()
            .zip(&items)
            .filter(|(_, item)| item.is_none())
            .map(|(id, _)| *id)
            .collect();
        if !missing.is_empty() {
            let archived = self.session.get_many::<OldItem>(&missing).await?;
            for (item, old) in items.iter_mut().filter(|item| item.is_none()).zip(archived) {
                *item = old.map(|old| Arc::new(Item::from(&*old)));
            }
        }
        Ok(items)
    }

    /// The item that `itemId` names.
    async fn item(&self) -> Result<Arc<Item>, Problem> {
        self.items(&[self.fields.id("itemId")?])
            .await?
            .pop()
            .flatten()
            .ok_or(Problem::Unknown("item"))
    }

    /// The region that `region` names. The original's list has a name with a trailing space.
    pub(super) async fn region_by_name(&self) -> Result<Arc<Region>, Problem> {
        self.session
            .find(&REGION_BY_NAME, self.fields.text("region", 50)?.trim())
            .await?
            .ok_or(Problem::Unknown("region"))
    }
}
