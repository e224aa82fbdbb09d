//! One line of a comparison: a policy, and any settings of its own, as in `round-robin+cooperative`.

use std::str::FromStr;

use calb_balancer::policy::PolicyKind;
use calb_cache::{Eviction, Refresh};

use crate::stack::{Caching, Front, Rival};

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Contender {
    pub(super) name: String,
    /// None for `pooled`.
    pub(super) front: Option<Front>,
    pub(super) variations: Vec<Variation>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Variation {
    Cooperative,
    Revalidate,
    Eviction(Eviction),
    Refresh(Refresh),
}

impl Contender {
    pub(super) fn caching(&self, common: Caching) -> Caching {
        self.variations
            .iter()
            .fold(common, |caching, variation| match *variation {
                Variation::Cooperative => Caching {
                    is_cooperative: true,
                    ..caching
                },
                Variation::Revalidate => Caching {
                    revalidates: true,
                    ..caching
                },
                Variation::Eviction(eviction) => Caching {
                    eviction,
                    ..caching
                },
                Variation::Refresh(policy) => Caching {
                    refresh: Some(policy),
                    ..caching
                },
            })
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let mut parts = name.trim().split('+');
        let front = match parts.next().unwrap_or_default() {
            "pooled" => None,
            "haproxy" => Some(Front::Rival(Rival::Haproxy)),
            "nginx" => Some(Front::Rival(Rival::Nginx)),
            ours => Some(Front::Ours(
                ours.parse::<PolicyKind>()
                    .map_err(|error| error + ", pooled, haproxy, nginx")?,
            )),
        };
        let variations = parts.map(|part| match part {
            "cooperative" => Ok(Variation::Cooperative),
            "revalidate" => Ok(Variation::Revalidate),
            _ => part.parse().map(Variation::Eviction).or_else(|_| part.parse().map(Variation::Refresh)).map_err(|_| {
                format!("{part:?} is not cooperative, revalidate, an eviction such as lru, or a refresh policy such as recency:2")
            }),
        });
        Ok(Self {
            name: name.trim().to_owned(),
            front,
            variations: variations.collect::<Result<_, _>>()?,
        })
    }
}
