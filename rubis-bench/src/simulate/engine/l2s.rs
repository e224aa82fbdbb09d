//! L2S, the policy that the paper on hash-based dispatching compares itself with.
//!
//! Every node is told of every change to every cache. A node serves a request itself if it has the
//! target. Otherwise it forwards the request to the least loaded node that has the target and is
//! not overloaded. If there is none, the node loads the target itself, which is how a hot target
//! gets more copies. The engine charges the nodes for the messages.
//!
//! Asking every cache for every request would be slow on a large cluster. So we remember which
//! nodes each object was sent to, and ask only those. A node that has evicted it is then forgotten.

use foldhash::HashMap;

use crate::simulate::cluster::Node;
use crate::simulate::trace::Read;

/// A set of nodes has a bit for each, which limits the size of a cluster.
pub(crate) const MAX_NODES: u32 = NodeSet::BITS;

type NodeSet = u128;

#[derive(Default)]
pub(crate) struct L2s {
    /// For each object, the nodes that may have it.
    holders: HashMap<u32, NodeSet>,
}

impl L2s {
    /// Chooses the server for a request that came to the node `local`. A page that reads several
    /// objects is routed by the largest.
    pub(crate) fn route(&mut self, reads: &[Read], local: usize, nodes: &[Node]) -> usize {
        let Some(largest) = reads.iter().max_by_key(|read| read.bytes) else {
            return local;
        };
        let object = largest.object;
        let holders = self.holders.entry(object).or_default();

        let chosen = if nodes[local].cache.holds(object) {
            local
        } else {
            forget_evicted(holders, object, nodes);
            least_loaded(*holders, nodes).unwrap_or(local)
        };
        *holders |= 1 << chosen;
        chosen
    }
}

fn forget_evicted(holders: &mut NodeSet, object: u32, nodes: &[Node]) {
    for holder in Nodes(*holders) {
        if !nodes[holder].cache.holds(object) {
            *holders &= !(1 << holder);
        }
    }
}

/// The holder with the fewest requests, or the first of several. `None` if all are overloaded.
fn least_loaded(holders: NodeSet, nodes: &[Node]) -> Option<usize> {
    Nodes(holders)
        .filter(|&holder| !nodes[holder].is_overloaded())
        .min_by_key(|&holder| nodes[holder].in_progress)
}

/// Iterates over the nodes in a set, in rising order.
struct Nodes(NodeSet);

impl Iterator for Nodes {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let lowest = self.0.trailing_zeros() as usize;
        self.0 &= !(1 << lowest);
        Some(lowest)
    }
}
