//! LARD for persistent connections: section 4.2 of Aron, Druschel and Zwaenepoel, "Efficient Support
//! for P-HTTP in Cluster-Based Web Servers" (1999). The database stands in for the disk.

use super::lard::{Mapping, Mappings};
use super::{Policy, Request, Server, cheapest, is_eligible};

/// With fewer misses than this queued, one more costs less than moving the request.
const SHORT_QUEUE: u32 = 5;

/// A popular target is soon on every server, which is more than a `Mapping` holds. So beside it is
/// a bit for each server that has served it. Beyond 128 servers, some share a bit.
#[derive(Default)]
pub(super) struct ExtendedLard(Mappings<(Mapping, u128)>);

impl Policy for ExtendedLard {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let ((mapping, served_by), bit) = (self.0.of(request.url_hash()), |server: usize| {
            1 << (server % 128)
        });
        let chosen = match request
            .handler
            .filter(|&handler| is_eligible(servers, handler))
        {
            None => mapping.choose(servers)?,
            Some(handler)
                if *served_by & bit(handler) != 0 || servers[handler].miss_queue < SHORT_QUEUE =>
            {
                handler
            }
            Some(handler) => {
                let holders = mapping
                    .servers()
                    .filter(|&holder| is_eligible(servers, holder));
                let candidates = holders
                    .chain([handler])
                    .map(|position| (position, &servers[position]));
                cheapest(candidates, |position, server| {
                    mapping.cost(position, server) as f32
                })?
            }
        };
        mapping.add(chosen);
        *served_by |= bit(chosen);
        Some(chosen)
    }
}
