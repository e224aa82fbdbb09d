//! Tests of the policies, driven through the router as the proxy drives them.
//!
//! - `support`: routers to test with, and ways to send them requests.
//! - `balancing`: weights, turns and slow starts.
//! - `hash`, `lard`, `ward`, `hbd`, `calb` and `entity`: the policy of that name.
//! - `calb_thesis`: `calb-tables` and `calb-measured`.
//! - `every_policy`: what must hold for all of them, whatever happens to the servers.

mod balancing;
mod calb;
mod calb_thesis;
mod entity;
mod every_policy;
mod hash;
mod hbd;
mod lard;
mod support;
mod ward;
