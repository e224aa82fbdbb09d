//! `Builder`: declaring a cache, checking the declarations, and starting it.

use std::sync::Arc;
use std::time::Duration;

use sqlx::{AssertSqlSafe, PgPool};

use crate::budget::{Budget, Eviction};
use crate::cache::Cache;
use crate::database::Database;
use crate::declare::Declaration;
use crate::entity::Entity;
use crate::error::Error;
use crate::estimate::estimate_all;
use crate::feed::{Feed, install_sql};
use crate::load::check_version_columns;
use crate::region::{Lookup, Region, RegionOptions, Shape, Source, distinct_watches};
use crate::second_level::SecondLevel;
use crate::store::Store;
use crate::upkeep::Upkeep;

/// The declarations and settings of a [`Cache`]. [`Cache::builder`] makes one.
///
/// The calls that declare and set cannot fail. What they were given is checked by
/// [`build`](Self::build), which has an example.
#[must_use]
pub struct Builder {
    /// Each makes a source anew, since both installing the triggers and building need their own.
    sources: Vec<Box<dyn Fn() -> Source + Send + Sync>>,
    /// The options that were given for a region, with its name.
    options: Vec<(String, RegionOptions)>,
    default_options: RegionOptions,
    budget: Budget,
    eviction: Eviction,
    staleness_bound: Duration,
    load_timeout: Duration,
    upkeep: Upkeep,
}

// This is here so that `cache.rs` need not know the builder, which makes a `Cache`.
impl Cache {
    /// Starts declaring a cache. It has no regions yet, and the default settings.
    pub fn builder() -> Builder {
        Builder::default()
    }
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
    /// Adds the region of an entity class, under the name [`Entity::REGION`].
    pub fn entity<E: Entity>(mut self) -> Self {
        self.sources.push(Box::new(Source::entity::<E>));
        self
    }

    /// Adds the region of a natural key, collection or query.
    ///
    /// Except for an [`Embedded`](crate::Embedded) collection, its entity class must be added too,
    /// before or after it.
    pub fn declare(mut self, declaration: &'static (impl Declaration + Sync)) -> Self {
        self.sources.push(Box::new(|| declaration.source()));
        self
    }

    /// Sets the options of the region `name`. They replace any that were set for it before.
    pub fn region(mut self, name: impl Into<String>, options: RegionOptions) -> Self {
        self.options.push((name.into(), options));
        self
    }

    /// Sets the options of every region that has none of its own.
    pub fn other_regions(mut self, options: RegionOptions) -> Self {
        self.default_options = options;
        self
    }

    /// Sets the memory that all regions share, for keys, values and bookkeeping. The default is
    /// 64 MiB. With a budget of zero, every session reads from the database.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// use calb_cache::Budget;
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// let builder = Cache::builder().entity::<Book>().budget(Budget::Bytes(20_000));
    /// # let cache = build(builder, &database).await;
    /// // ... install the triggers and build `cache` ...
    ///
    /// let ids: Vec<i32> = (1..=1000).collect();
    /// cache.session().get_many::<Book>(&ids).await?;
    ///
    /// let stats = cache.stats();
    /// assert_eq!(stats.budget, 20_000);
    /// assert!(stats.regions[0].bytes <= 20_000);
    /// assert!(stats.regions[0].evictions > 0);
    /// # Ok(()) }
    /// ```
    pub fn budget(mut self, budget: Budget) -> Self {
        self.budget = budget;
        self
    }

    /// Sets which entry goes when the budget is spent. The default is [`Eviction::ClockPro`].
    pub fn eviction(mut self, eviction: Eviction) -> Self {
        self.eviction = eviction;
        self
    }

    /// Sets the longest that a committed change may stay unseen. While the change feed is later
    /// than that, the regions which follow it serve no hits. The default is 1 s.
    pub fn staleness_bound(mut self, bound: Duration) -> Self {
        self.staleness_bound = bound;
        self
    }

    /// Sets the pause between polls of the change feed, and so the usual delay of a change. It must
    /// be above zero and below the staleness bound. The default is 50 ms.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.upkeep.poll_interval = interval;
        self
    }

    /// Sets how long this server leaves a change in the feed before it prunes it. A server that has
    /// missed pruned changes starts empty. The default is 60 s.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.upkeep.retention = retention;
        self
    }

    /// Sets the longest wait for one statement, its connection included. After that, the caller
    /// gets [`Error::Timeout`], though the statement may run on. The default is 30 s.
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.load_timeout = timeout;
        self
    }

    /// Sets how often one served entry is compared with the database, or `None` for never. A wrong
    /// entry is dropped, logged and counted in [`Stats::mismatches`](crate::Stats::mismatches).
    /// The default is every second.
    pub fn check_interval(mut self, interval: Option<Duration>) -> Self {
        self.upkeep.check_interval = interval;
        self
    }

    /// Sets the most statements a second that [refreshing](RegionOptions::refresh) may send.
    /// Entries beyond that expire. The default is 200.
    pub fn refresh_limit(mut self, statements_per_second: u32) -> Self {
        self.upkeep.refresh_limit = statements_per_second;
        self
    }

    /// Returns the SQL that [`install_triggers`](Self::install_triggers) runs, for a migration of
    /// your own.
    ///
    /// # Errors
    ///
    /// [`Error::Configuration`] or [`Error::Undeclared`] if the declarations and options do not fit
    /// together, as for [`build`](Self::build).
    pub fn trigger_sql(&self) -> Result<String, Error> {
        let regions = self.regions()?;
        Ok(install_sql(&distinct_watches(&regions)))
    }

    /// Creates the change feed's tables, and the triggers that these declarations need.
    ///
    /// What is already there is left alone, so every server may call it at start. The pool's role
    /// must own the tables that get triggers.
    ///
    /// # Errors
    ///
    /// Those of [`trigger_sql`](Self::trigger_sql), and [`Error::Database`] if the SQL fails, as
    /// when a table does not exist. It installs either everything or nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// use calb_cache::Error;
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let pool = database.pool().await;
    /// let declarations = || Cache::builder().entity::<Book>();
    /// let too_early = declarations().build(pool.clone()).await;
    /// assert!(matches!(too_early, Err(Error::NotInstalled(_))));
    ///
    /// declarations().install_triggers(&pool).await?;
    /// assert!(declarations().build(pool).await.is_ok());
    /// # Ok(()) }
    /// ```
    pub async fn install_triggers(&self, pool: &PgPool) -> Result<(), Error> {
        let sql = AssertSqlSafe(self.trigger_sql()?);
        sqlx::raw_sql(sql).execute(pool).await?;
        Ok(())
    }

    /// Estimates the regions' sizes, connects the change feed, and starts the cache, which is empty.
    ///
    /// The cache's background tasks run on the current Tokio runtime. The feed takes one connection
    /// beyond the pool's.
    ///
    /// # Errors
    ///
    /// - [`Error::Configuration`] if two regions have one name, options are for no region or do not
    ///   suit theirs, a dependency names a parameter that its query lacks, or the poll interval is
    ///   out of range.
    /// - [`Error::Undeclared`] if the entity class of a natural key, collection or query is missing.
    /// - [`Error::NotInstalled`] if the feed's tables or a trigger are missing or disabled.
    /// - [`Error::Database`] or [`Error::Timeout`] if a statement fails, as when an entity's table
    ///   does not exist.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// use std::time::Duration;
    ///
    /// use calb_cache::RegionOptions;
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let pool = database.pool().await;
    /// // No region of this cache follows the change feed, so it needs no triggers.
    /// let cache = Cache::builder()
    ///     .entity::<Book>()
    ///     .region("books", RegionOptions::new().ttl_only(Duration::from_secs(30)))
    ///     .build(pool)
    ///     .await?;
    ///
    /// assert!(cache.session().get::<Book>(1).await?.is_some());
    /// assert_eq!(cache.stats().feed_polls, 0);
    /// # Ok(()) }
    /// ```
    pub async fn build(self, pool: PgPool) -> Result<Cache, Error> {
        self.check_poll_interval()?;
        let regions: Arc<[Region]> = self.regions()?.into();
        let database = Database::new(pool, self.load_timeout);
        let full_bytes = estimate_all(&database, &regions, self.eviction.entry_overhead()).await?;
        check_version_columns(&database, &regions).await?;

        let feed = if regions.iter().any(Region::follows_feed) {
            Some(Feed::new(self.staleness_bound))
        } else {
            None
        };
        let store = Store::new(regions, self.budget.resolve(full_bytes), self.eviction);
        let second_level = Arc::new(SecondLevel::new(store, database, feed));
        let background = self.upkeep.start(&second_level).await?;
        Ok(Cache::new(second_level, background))
    }

    /// Each region's name, and what it would occupy with its whole table in it.
    pub(crate) async fn estimate(&self, pool: &PgPool) -> Result<Vec<(&'static str, u64)>, Error> {
        let regions = self.regions()?;
        let database = Database::new(pool.clone(), self.load_timeout);
        estimate_all(&database, &regions, self.eviction.entry_overhead()).await?;

        let sizes = regions
            .into_iter()
            .map(|region| (region.source.name, region.counters.full_bytes.into_inner()));
        Ok(sizes.collect())
    }

    fn check_poll_interval(&self) -> Result<(), Error> {
        let interval = self.upkeep.poll_interval;
        let bound = self.staleness_bound;
        if interval.is_zero() || interval >= bound {
            return Err(Error::Configuration(format!(
                "the poll interval ({interval:?}) must be above zero and below the staleness \
                 bound ({bound:?})"
            )));
        }
        Ok(())
    }

    /// Checks the declarations and options, and makes their regions, in the order of declaration.
    pub(crate) fn regions(&self) -> Result<Vec<Region>, Error> {
        let sources: Vec<_> = self.sources.iter().map(|make| make()).collect();
        for (name, _) in &self.options {
            if count_named(name, &sources) == 0 {
                return Err(Error::Configuration(format!(
                    "options were given for `{name}`, but no region has that name"
                )));
            }
        }

        let mut settings = Vec::with_capacity(sources.len());
        for source in &sources {
            check_name_is_unique(source, &sources)?;
            check_dependencies(source)?;
            let members = member_region(source, &sources)?;
            let options = self.checked_options(source)?;
            settings.push((options, members));
        }

        let regions = sources
            .into_iter()
            .zip(settings)
            .map(|(source, (options, members))| Region::new(source, options, members));
        Ok(regions.collect())
    }

    /// The options that were last given for the region of `source`, or else the default ones.
    fn checked_options(&self, source: &Source) -> Result<RegionOptions, Error> {
        let name = source.name;
        let given = self.options.iter().rfind(|(region, _)| region == name);
        let own_options = given.map(|(_, options)| *options);
        let options = own_options.unwrap_or(self.default_options);

        if options.renews_entries() && options.ttl.is_none() {
            return Err(Error::Configuration(format!(
                "`{name}` has no TTL, so it has nothing to refresh or revalidate"
            )));
        }
        // The default options may have a version column, which lists then ignore.
        let has_own_version_column = own_options.is_some_and(|own| own.version_column.is_some());
        if has_own_version_column && !matches!(source.shape, Shape::Entity) {
            return Err(Error::Configuration(format!(
                "`{name}` is a list, and only an entity class has a version column"
            )));
        }
        Ok(options)
    }
}

fn count_named(name: &str, sources: &[Source]) -> usize {
    sources.iter().filter(|source| source.name == name).count()
}

fn check_name_is_unique(source: &Source, sources: &[Source]) -> Result<(), Error> {
    let name = source.name;
    if count_named(name, sources) > 1 {
        let reason = format!("two regions are named `{name}`");
        return Err(Error::Configuration(reason));
    }
    Ok(())
}

/// Checks that a query has every parameter that its dependencies name.
fn check_dependencies(source: &Source) -> Result<(), Error> {
    let Lookup::Query(query) = &source.lookup else {
        return Ok(());
    };
    let name = source.name;
    let count = query.parameter_count;
    for dependency in &query.dependencies {
        if let Some(number) = dependency.parameter_number()
            && !(1..=count).contains(&number)
        {
            return Err(Error::Configuration(format!(
                "query `{name}` depends on ${number}, but has {count} parameters"
            )));
        }
    }
    Ok(())
}

/// For a list of ids, the position among `sources` of the class of its entities.
fn member_region(source: &Source, sources: &[Source]) -> Result<Option<usize>, Error> {
    if !matches!(source.shape, Shape::IdList) {
        return Ok(None);
    }
    let mut candidates = sources.iter();
    match candidates.position(|class| class.holds_members_of(source)) {
        Some(position) => Ok(Some(position)),
        None => Err(Error::Undeclared(source.entity_region)),
    }
}
