//! `ward`: workload-aware request distribution, for a balancer beside each server. It is from
//! Cherkasova and Karlsson, "Scalable Web Server Cluster Design with Workload-Aware Request
//! Distribution Strategy WARD" (2001).
//!
//! Giving each target to one server makes the most of the cluster's memory, but then nearly every
//! request must be forwarded. WARD exempts a *core* of the most frequent targets, which every
//! server serves itself. They take little memory, and account for many of the requests.
//!
//! Both the core and the partition of the rest are planned beforehand from an access log, and every
//! balancer is given the same plan. A target that the plan gives to a member goes there. Any other
//! is served locally, whether it is in the core or was not in the log.
//!
//! In reading order:
//!
//! - `analysis`: chooses the core, and partitions the rest.
//! - This file: routing by a [`Plan`].

pub mod analysis;

use std::sync::Arc;
use std::time::Duration;

use calb_wire::placement::server_key;
use foldhash::HashMap;

pub use crate::policy::shared::Plan;
use crate::policy::shared::{
    Catalog, Choice, Move, Policy, Reason, Request, Server, eligible, is_eligible, rendezvous,
};
use crate::policy::simple::local_or_least_loaded;

pub(crate) struct Ward {
    plan: Arc<Plan>,
    /// For each of the plan's members, the key of the server with that name.
    member_keys: Vec<u64>,
    /// For each of the plan's members, its server's position if that was up at the last review.
    member_servers: Vec<Option<usize>>,
}

impl Ward {
    pub(crate) fn new(plan: Arc<Plan>) -> Self {
        let names = plan.members.iter();
        let member_keys = names.map(|name| server_key(name)).collect();
        Self {
            plan,
            member_keys,
            member_servers: Vec::new(),
        }
    }
}

impl Policy for Ward {
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        let target = request.url_hash();
        let Some(member) = self.plan.member_for(target) else {
            return local_or_least_loaded(request, servers);
        };

        if let Some(&Some(planned)) = self.member_servers.get(member)
            && is_eligible(servers, planned)
        {
            return Some(Reason::Home.to_choose(planned));
        }
        // Serving an absent member's targets locally would put a copy of them in every cache.
        // Hashing keeps them partitioned, and in the same way on every balancer.
        let stand_in = rendezvous::preferred(target, eligible(servers))?;
        Some(Reason::Fallback.to_choose(stand_in))
    }

    fn review(&mut self, servers: &[Server], _: &Catalog, _: Duration) -> Vec<Move> {
        let position_by_key: HashMap<u64, usize> = eligible(servers)
            .map(|(position, server)| (server.key, position))
            .collect();
        self.member_servers = self
            .member_keys
            .iter()
            .map(|key| position_by_key.get(key).copied())
            .collect();
        Vec::new()
    }
}
