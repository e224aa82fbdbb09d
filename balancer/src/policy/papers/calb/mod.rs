//! Cache-aware load balancing, from chapter 3 of Neeraj Santosh Tickoo's thesis, "Cache aware load
//! balancing for scaling of Multi-Tier Architectures" (2011).
//!
//! A server that answers every kind of request needs all the data in its cache. One that answers
//! only a few transaction types needs only what those types read. So the types are packed into
//! groups whose data fits a cache, and each group is given servers. The thesis gives every group at
//! least one whole server. Our `calb` divides the servers by the groups' traffic instead.
//!
//! In reading order:
//!
//! - `packing`: forms groups from the types' working sets.
//! - `demand`: the sizes and the traffic that the groups are packed for.
//! - `load`: the load of a group.
//! - `watchdog`: decides when load should move a server, and between which groups.
//! - `assignment`: which servers each group has, when no server is in two.
//! - `thesis`: the policies `calb-tables` and `calb-measured`.
//! - `layout`: divides the servers among the groups, in proportion to their traffic.
//! - `shares`: the part of the requests that each server should get, and what it does get.
//! - `balanced`: the policy `calb`.

mod assignment;
mod balanced;
mod demand;
mod layout;
mod load;
pub mod packing;
mod shares;
mod thesis;
mod watchdog;

pub(crate) use self::balanced::BalancedCalb;
pub(crate) use self::demand::Sizing;
pub use self::load::GroupLoad;
pub(crate) use self::thesis::ThesisCalb;
