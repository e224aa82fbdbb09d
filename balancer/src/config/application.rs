//! What a file declares about one pool's application, for the simulator.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use calb_wire::TypeSpec;

use super::file::Config;
use super::pool::DEFAULT_POOL;
use super::tag_header::TagHeader;

/// The types, the tag header and the sizes of one pool. No other file that the settings name is
/// opened.
pub struct ApplicationSettings(Config);

impl ApplicationSettings {
    /// Reads those of the `pool` in the file at `path`, or of its default pool.
    pub fn read(path: &Path, pool: Option<&str>) -> Result<Self> {
        let file = path.display();
        let name = pool.unwrap_or(DEFAULT_POOL);
        let default = Config::read(path)?;
        let mut pools = default.other_pools();
        pools.push(default);

        let config = pools.into_iter().find(|pool| pool.pool_name() == name);
        let config = config.with_context(|| format!("{file} has no pool named {name:?}"))?;
        ensure!(
            !config.types.as_slice().is_empty(),
            "{file} declares no [[types]] in the pool {name:?}"
        );
        Ok(Self(config))
    }

    /// The transaction types.
    pub fn types(&self) -> &[TypeSpec] {
        self.0.types.as_slice()
    }

    /// The full size of each class for which the file gives one.
    pub fn class_bytes(&self) -> impl Iterator<Item = (String, u64)> {
        let classes = self.0.cache.classes.iter();
        classes.map(|(class, size)| (class.0.clone(), size.0))
    }

    /// The name of the tag header in lower case, if the file has `[tags]`.
    pub fn tag_header(&self) -> Option<&str> {
        self.0.tag_header.as_ref().map(TagHeader::name)
    }

    /// The classes that the tag header can name.
    pub fn tag_header_classes(&self) -> impl Iterator<Item = &str> {
        self.0.tag_header.iter().flat_map(TagHeader::classes)
    }

    /// Calls `visit` with the class and the key of each entity that the tag header's `values` name.
    pub fn for_each_entity_in(&self, values: &[String], visit: impl FnMut(&str, &str)) {
        if let Some(tag_header) = &self.0.tag_header {
            tag_header.for_each_entity(values.iter().map(String::as_bytes), visit);
        }
    }
}
