//! One line of a comparison: a policy and any settings of its own, as in `round-robin+cooperative`.

use std::str::FromStr;

use calb_balancer::policy::PolicyKind;
use calb_cache::{Eviction, Refresh};

use crate::stack::{CacheKind, Caching, Front, Membership, Rival};

/// The rivals of our cache, each with the policy of our balancer that suits it best. Only a near
/// cache gains from seeing the same URLs again.
const CACHE_RIVALS: [(&str, CacheKind, &str); 3] = [
    ("no-cache", CacheKind::None, "least-connections"),
    ("redis", CacheKind::Redis, "least-connections"),
    ("redis+near", CacheKind::RedisAndNear, "hash"),
];

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Contender {
    /// As the user wrote it, settings included.
    pub(super) name: String,
    /// None for `pooled`, which is a single server with the cache memory of the whole cluster.
    pub(super) front: Option<Front>,
    pub(super) cache_kind: CacheKind,
    pub(super) membership: Membership,
    /// Whether the clients are divided between two balancers of ours.
    pub(super) has_two_balancers: bool,
    is_cooperative: bool,
    revalidates: bool,
    eviction: Option<Eviction>,
    refresh: Option<Refresh>,
}

impl Contender {
    /// Applies its own settings to those that are `common` to all contenders with our cache.
    pub(super) fn caching(&self, common: Caching) -> Caching {
        if self.cache_kind != CacheKind::Ours {
            return Caching::default();
        }
        Caching {
            is_cooperative: self.is_cooperative || common.is_cooperative,
            revalidates: self.revalidates || common.revalidates,
            eviction: self.eviction.unwrap_or(common.eviction),
            refresh: self.refresh.or(common.refresh),
            ..common
        }
    }

    /// Takes what follows a `+` in its name.
    fn add_setting(&mut self, setting: &str) -> Result<(), String> {
        if setting == "two-balancers" {
            self.has_two_balancers = true;
        } else if setting == "cooperative" {
            self.is_cooperative = true;
        } else if setting == "undeclared" {
            self.membership = Membership::Undeclared;
        } else if setting == "plain" {
            self.membership = Membership::Plain;
        } else if setting == "revalidate" {
            self.revalidates = true;
        } else if let Ok(eviction) = setting.parse() {
            self.eviction = Some(eviction);
        } else if let Ok(policy) = setting.parse() {
            self.refresh = Some(policy);
        } else {
            return Err(format!(
                "{setting:?} is not cooperative, undeclared, plain, two-balancers, revalidate, an \
                 eviction such as lru, or a refresh policy such as recency:2"
            ));
        }
        Ok(())
    }

    pub(super) fn is_pooled(&self) -> bool {
        self.front.is_none()
    }

    pub(super) fn needs_ward_plan(&self) -> bool {
        matches!(self.front, Some(Front::Ours(policy)) if policy.name == "ward")
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let name = name.trim();
        if let Some(&(_, cache_kind, policy)) = CACHE_RIVALS.iter().find(|rival| rival.0 == name) {
            return Ok(Self {
                name: name.to_owned(),
                front: parse_front(policy)?,
                cache_kind,
                ..Self::default()
            });
        }

        let mut parts = name.split('+');
        let front = parse_front(parts.next().unwrap_or_default())?;
        let mut contender = Self {
            name: name.to_owned(),
            front,
            ..Self::default()
        };
        parts.try_for_each(|setting| contender.add_setting(setting))?;

        let has_our_front = matches!(front, Some(Front::Ours(policy)) if !policy.is_decentralised);
        if contender.has_two_balancers && !has_our_front {
            return Err(format!("{name} has no front end of ours to run twice"));
        }
        if contender.membership == Membership::Plain && !has_our_front {
            return Err(format!(
                "{name} needs a policy with one balancer of ours in front"
            ));
        }
        Ok(contender)
    }
}

fn parse_front(name: &str) -> Result<Option<Front>, String> {
    match name {
        "pooled" => Ok(None),
        "haproxy" => Ok(Some(Front::Rival(Rival::Haproxy))),
        "nginx" => Ok(Some(Front::Rival(Rival::Nginx))),
        "nginx-follow" => Ok(Some(Front::Rival(Rival::NginxFollow))),
        "no-cache" | "redis" => {
            Err("of no-cache and redis, only redis+near has a setting".to_owned())
        }
        _ => match name.parse::<PolicyKind>() {
            Ok(policy) => Ok(Some(Front::Ours(policy))),
            // The error ends with a list of the balancer's policies, which this continues.
            Err(error) => Err(format!(
                "{error}, pooled, haproxy, nginx, nginx-follow, no-cache, redis, redis+near"
            )),
        },
    }
}
