//! Declaring and starting a cache.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use sqlx::PgPool;

use crate::audit::Audit;
use crate::cache::Core;
use crate::database::Database;
use crate::estimate::estimate_all;
use crate::feed::{self, Feed};
use crate::load::Flights;
use crate::region::Region;
use crate::source::{Lookup, Shape, Source};
use crate::store::Store;
use crate::upkeep::Upkeep;
use crate::{Budget, Cache, Declaration, Entity, Error, Eviction, RegionOptions, refresh};

/// The declarations and settings of a [`Cache`].
#[must_use]
pub struct Builder {
    sources: Vec<Box<dyn Fn() -> Source + Send + Sync>>,
    options: Vec<(String, RegionOptions)>,
    default_options: RegionOptions,
    budget: Budget,
    eviction: Eviction,
    staleness_bound: Duration,
    load_timeout: Duration,
    upkeep: Upkeep,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            sources: Vec::new(),
            options: Vec::new(),
            default_options: RegionOptions::default(),
            budget: Budget::Bytes(64 << 20),
            eviction: Eviction::default(),
            staleness_bound: Duration::from_secs(1),
            load_timeout: Duration::from_secs(30),
            upkeep: Upkeep::default(),
        }
    }
}

impl Builder {
    /// Adds the region of an entity class.
    pub fn entity<E: Entity>(mut self) -> Self {
        self.sources.push(Box::new(Source::entity::<E>));
        self
    }

    /// Adds the region of a natural key, collection or query.
    pub fn declare(mut self, declaration: &'static (impl Declaration + Sync)) -> Self {
        self.sources.push(Box::new(|| declaration.source()));
        self
    }

    /// Sets the options of the region `name`.
    pub fn region(mut self, name: impl Into<String>, options: RegionOptions) -> Self {
        self.options.push((name.into(), options));
        self
    }

    /// Sets the options of every region that has none of its own.
    pub fn other_regions(mut self, options: RegionOptions) -> Self {
        self.default_options = options;
        self
    }

    /// The memory that all regions share. The default is 64 MiB.
    pub fn budget(mut self, budget: Budget) -> Self {
        self.budget = budget;
        self
    }

    /// What goes when the budget is spent.
    pub fn eviction(mut self, eviction: Eviction) -> Self {
        self.eviction = eviction;
        self
    }

    /// The longest a committed change may stay unseen. The default is 1 s.
    pub fn staleness_bound(mut self, bound: Duration) -> Self {
        self.staleness_bound = bound;
        self
    }

    /// The pause between polls of the change feed, and so the usual delay. The default is 50 ms.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.upkeep.poll_interval = interval;
        self
    }

    /// How long the feed keeps a change at least. A server that was away for longer starts
    /// empty. The default is 60 s.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.upkeep.retention = retention;
        self
    }

    /// The longest wait for one statement, its connection included. The default is 30 s.
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.load_timeout = timeout;
        self
    }

    /// How often one served entry is compared with the database. The default is every second.
    pub fn check_interval(mut self, interval: Option<Duration>) -> Self {
        self.upkeep.check_interval = interval;
        self
    }

    /// The most statements a second that [refreshing](RegionOptions::refresh) may send. Entries
    /// beyond that expire. The default is 200.
    pub fn refresh_limit(mut self, statements_per_second: u32) -> Self {
        self.upkeep.refresh_limit = statements_per_second;
        self
    }

    /// The SQL that [`install_triggers`](Self::install_triggers) runs, for a migration of your own.
    pub fn trigger_sql(&self) -> Result<String, Error> {
        Ok(feed::install_sql(&feed::watches(&self.regions()?)))
    }

    /// Creates the change feed's tables and the triggers these declarations need. What is already
    /// there is left alone, so every server may call it at start.
    pub async fn install_triggers(&self, pool: &PgPool) -> Result<(), Error> {
        sqlx::raw_sql(sqlx::AssertSqlSafe(self.trigger_sql()?))
            .execute(pool)
            .await?;
        Ok(())
    }

    /// For `calb plan`: each region's name, and what it would occupy with its whole table in it.
    pub(crate) async fn estimate(&self, pool: &PgPool) -> Result<Vec<(&'static str, u64)>, Error> {
        let regions = self.regions()?;
        estimate_all(
            &Database::new(pool.clone(), self.load_timeout),
            &regions,
            self.eviction.entry_overhead(),
        )
        .await?;
        Ok(regions
            .into_iter()
            .map(|region| (region.source.name, region.counters.full_bytes.into_inner()))
            .collect())
    }

    /// Estimates the regions' sizes, connects the change feed and starts the cache. The feed
    /// takes one connection beyond the pool's.
    pub async fn build(self, pool: PgPool) -> Result<Cache, Error> {
        if self.upkeep.poll_interval.is_zero() || self.upkeep.poll_interval >= self.staleness_bound
        {
            return Err(Error::Configuration(format!(
                "the poll interval ({:?}) must be above zero and below the staleness bound ({:?})",
                self.upkeep.poll_interval, self.staleness_bound
            )));
        }
        let regions: Arc<[Region]> = self.regions()?.into();
        let database = Database::new(pool, self.load_timeout);
        let budget = self
            .budget
            .resolve(estimate_all(&database, &regions, self.eviction.entry_overhead()).await?);
        let feed = regions
            .iter()
            .any(Region::follows_feed)
            .then(|| Feed::new(self.staleness_bound));
        let store = Store::new(regions, budget, self.eviction);
        let core = Arc::new(Core {
            store,
            database,
            feed,
            flights: Flights::default(),
            audit: Audit::default(),
            cooperation: OnceLock::new(),
        });
        refresh::conditional::check(&core).await?;

        let tasks = self.upkeep.start(&core).await?;
        Ok(Cache::new(core, tasks))
    }

    fn regions(&self) -> Result<Vec<Region>, Error> {
        let refuse = |reason: String| Err(Error::Configuration(reason));
        let sources: Vec<_> = self.sources.iter().map(|source| source()).collect();
        let declared: Vec<_> = sources
            .iter()
            .map(|source| (source.declared_as, source.name))
            .collect();
        let count_named = |name: &str| declared.iter().filter(|(_, other)| *other == name).count();
        if let Some((name, _)) = self.options.iter().find(|(name, _)| count_named(name) == 0) {
            return refuse(format!(
                "options were given for `{name}`, but no region has that name"
            ));
        }

        let mut regions = Vec::new();
        for source in sources {
            let name = source.name;
            if count_named(name) > 1 {
                return refuse(format!("two regions are named `{name}`"));
            }
            if let Lookup::Query {
                parameters,
                dependencies,
                ..
            } = &source.lookup
                && let Some((_, number)) = dependencies
                    .iter()
                    .filter_map(|on| on.key)
                    .find(|(_, number)| !(1..=*parameters).contains(number))
            {
                return refuse(format!(
                    "query `{name}` depends on ${number}, but has {parameters} parameters"
                ));
            }
            let members = match (
                source.shape,
                declared.iter().position(|region| *region == source.entity),
            ) {
                (Shape::IdList, None) => return Err(Error::Undeclared(source.entity.1)),
                (Shape::IdList, members) => members,
                _ => None,
            };
            let own = self
                .options
                .iter()
                .rfind(|(region, _)| region == name)
                .map(|(_, options)| *options);
            let options = own.unwrap_or(self.default_options);
            if (options.refresh.is_some() || options.version_column.is_some())
                && options.ttl.is_none()
            {
                return refuse(format!(
                    "`{name}` has no TTL, so it has nothing to refresh or revalidate"
                ));
            }
            if own.is_some_and(|own| own.version_column.is_some())
                && !matches!(source.shape, Shape::Entity)
            {
                return refuse(format!(
                    "`{name}` is a list, and only an entity class has a version column"
                ));
            }
            regions.push(Region::new(source, options, members));
        }
        Ok(regions)
    }
}
