//! `Builder`: declaring a cache, checking the declarations, and starting it.

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgPool;

use super::cache::Cache;
use crate::db::Database;
use crate::engine::SecondLevel;
use crate::error::Error;
use crate::region::{
    Declaration, Diagnosis, Lookup, Region, RegionOptions, Regions, Shape, Source, estimate_all,
};
use crate::row::{Entity, interned};
use crate::schema::{Inspection, check_statements};
use crate::store::{Budget, Eviction, Store};
use crate::upkeep::Upkeep;

/// The declarations and settings of a [`Cache`]. [`Cache::builder`] makes one.
///
/// The calls that declare and set cannot fail. What they were given is checked by
/// [`build`](Self::build), which has an example.
#[must_use]
pub struct Builder {
    /// Each makes a source anew, since both installing the triggers and building need their own.
    sources: Vec<Box<dyn Fn() -> Source + Send + Sync>>,
    tables: Vec<&'static str>,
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
            tables: Vec::new(),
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
    /// Names tables, each as `name` or `schema.name`. Any `SELECT` over them may then be cached, also
    /// through views. [`query_as`](fn@crate::query_as) has an example.
    ///
    /// Each gets a trigger, and a region of its name that holds nothing. The doctor tells by that
    /// region whether statements on the table can be cached. Of its options only the two that vouch
    /// for sessions count, and they hold for a statement if all its tables have them.
    pub fn tables(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        for name in names {
            let name = interned(name.as_ref());
            if !self.tables.contains(&name) {
                self.tables.push(name);
            }
        }
        self
    }

    /// Adds the region of an entity class, under the name [`Entity::REGION`].
    pub fn entity<E: Entity>(mut self) -> Self {
        self.sources.push(Box::new(Source::entity::<E>));
        self
    }

    /// Adds the region of a natural key, collection, query, count or projection.
    ///
    /// A natural key, a [`Collection`](crate::Collection) or a [`Query`](crate::Query) needs its
    /// entity class to be added too, before or after it.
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
    ///
    /// With zero, each read waits for a poll of the feed, and so is never stale. That suits tests.
    pub fn staleness_bound(mut self, bound: Duration) -> Self {
        self.staleness_bound = bound;
        self
    }

    /// Sets the pause between polls of the change feed, and so the usual delay of a change. It must
    /// be above zero, and below any staleness bound but zero. The default is 50 ms.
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
    /// entry is logged and counted in [`Stats::mismatches`](crate::Stats::mismatches), and the
    /// regions that it casts doubt on are emptied. The default is every second.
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

    /// Checks the declarations against the database, estimates the regions' sizes, connects the
    /// change feed, and starts the cache, which is empty.
    ///
    /// A region that cannot be kept coherent is no error. It is read from the database, and
    /// [`Cache::doctor`] says why.
    ///
    /// The cache's background tasks run on the current Tokio runtime. The feed takes one connection
    /// beyond the connection pool, and every 10 s a second one for a moment.
    ///
    /// # Errors
    ///
    /// - [`Error::Configuration`] if two regions have one name, options are for no region or do not
    ///   suit theirs, a dependency names a parameter that its query lacks, the poll interval is out
    ///   of range, a column does not exist, or the database cannot read a query.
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
        let (database, regions, inspection) = self.inspect(pool).await?;
        inspection.require_triggers(&regions)?;
        inspection.apply_at_start(&regions);
        let full_bytes = estimate_all(&database, &regions, self.eviction.entry_overhead()).await?;

        let budget = self.budget.resolve_with_floor(full_bytes);
        let store = Store::new(Regions::new(regions), budget, self.eviction);
        let second_level = Arc::new(SecondLevel::new(store, database, self.staleness_bound));
        let background = self.upkeep.start(&second_level, inspection).await?;
        Ok(Cache::new(second_level, background))
    }

    /// Says for each region whether it would be cached, and if not, why and what to do.
    ///
    /// It changes nothing and starts nothing, so it suits a check before a deployment. For a cache
    /// that is running, use [`Cache::doctor`].
    ///
    /// # Errors
    ///
    /// Those of [`build`](Self::build), except that missing triggers are a finding.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let pool = database.pool().await;
    /// let builder = Cache::builder().entity::<Book>();
    /// let books = &builder.doctor(&pool).await?[0];
    /// assert!(books.to_string().contains("books lacks the trigger"));
    ///
    /// builder.install_triggers(&pool).await?;
    /// assert_eq!(builder.doctor(&pool).await?[0].to_string(), "books: cached");
    /// # Ok(()) }
    /// ```
    pub async fn doctor(&self, pool: &PgPool) -> Result<Vec<Diagnosis>, Error> {
        let (_, _, inspection) = self.inspect(pool.clone()).await?;
        Ok(inspection.into_diagnoses())
    }

    async fn inspect(&self, pool: PgPool) -> Result<(Database, Vec<Region>, Inspection), Error> {
        let (mut database, regions) = self.checked_regions(pool).await?;
        if regions.iter().any(|own| !own.options.is_same_for_everyone) {
            Box::pin(database.probe_pool_hooks()).await?;
        }
        let inspection = Inspection::take_from_pool(&database, &regions, None).await?;
        Ok((database, regions, inspection))
    }

    /// Each region's name, and what it would occupy with its whole table in it.
    pub(crate) async fn estimate(&self, pool: &PgPool) -> Result<Vec<(&'static str, u64)>, Error> {
        let (database, regions) = self.checked_regions(pool.clone()).await?;
        estimate_all(&database, &regions, self.eviction.entry_overhead()).await?;

        let sizes = regions
            .into_iter()
            .map(|region| (region.source.name, region.counters.full_bytes.get()));
        Ok(sizes.collect())
    }

    /// Makes the regions, and lets the database check their statements.
    pub(crate) async fn checked_regions(
        &self,
        pool: PgPool,
    ) -> Result<(Database, Vec<Region>), Error> {
        let mut regions = self.regions()?;
        let database = Database::connect(pool, self.load_timeout).await?;
        check_statements(&database, &mut regions).await?;
        Ok((database, regions))
    }

    fn check_poll_interval(&self) -> Result<(), Error> {
        let interval = self.upkeep.poll_interval;
        let bound = self.staleness_bound;
        if interval.is_zero() || (interval >= bound && !bound.is_zero()) {
            return Err(Error::Configuration(format!(
                "the poll interval ({interval:?}) must be above zero and below the staleness \
                 bound ({bound:?})"
            )));
        }
        Ok(())
    }

    /// Checks the declarations and options, and makes their regions, in the order of declaration.
    pub(crate) fn regions(&self) -> Result<Vec<Region>, Error> {
        let mut sources: Vec<_> = self.sources.iter().map(|make| make()).collect();
        for &table in &self.tables {
            // An entity class is named as its table too.
            let name = match count_named(table, &sources) {
                0 => table,
                _ => interned(&format!("table {table}")),
            };
            sources.push(Source::named_table(name, table));
        }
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
            check_key_columns(source)?;
            let elements = element_region(source, &sources)?;
            let options = self.checked_options(source)?;
            settings.push((options, elements));
        }

        let regions = sources
            .into_iter()
            .zip(settings)
            .map(|(source, (options, elements))| Region::new(source, options, elements));
        Ok(regions.collect())
    }

    /// The options that were last given for the region of `source`, or else the default ones.
    fn checked_options(&self, source: &Source) -> Result<RegionOptions, Error> {
        let name = source.name;
        let given = self.options.iter().rfind(|(region, _)| region == name);
        let options = given.map_or(self.default_options, |(_, options)| *options);

        if source.is_named_table() {
            return options.for_named_table(name, given.is_some());
        }
        if options.renews_entries() && options.ttl.is_none() {
            return Err(Error::Configuration(format!(
                "`{name}` has no TTL, so it has nothing to refresh or revalidate"
            )));
        }
        // The default options may have a version column, which lists then ignore.
        let has_own_version_column = options.version_column.is_some()
            && options.version_column != self.default_options.version_column;
        if has_own_version_column && !source.is_entity_class() {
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
    let count = query.parameter_types.len();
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

/// Checks that a declaration names as many columns as its key has.
fn check_key_columns(source: &Source) -> Result<(), Error> {
    let Lookup::Column(lookup) = &source.lookup else {
        return Ok(());
    };
    let name = source.name;
    let named = lookup.columns.len();
    let needed = lookup.types.len();
    if named != needed {
        return Err(Error::Configuration(format!(
            "`{name}` names {named} columns, but its key has {needed}; divide them by commas"
        )));
    }
    Ok(())
}

/// For a list of ids, the position among `sources` of the class of its entities.
fn element_region(source: &Source, sources: &[Source]) -> Result<Option<usize>, Error> {
    let Shape::IdList(class) = &source.shape else {
        return Ok(None);
    };
    match sources.iter().position(|own| own.is_region_of(class)) {
        Some(position) => Ok(Some(position)),
        None => Err(Error::Undeclared(class.region)),
    }
}
