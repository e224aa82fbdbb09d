//! What an operator needs in order to replace HAProxy, nginx or mod_cluster.
//!
//! The files, in reading order:
//! - `file`: the keys for all of this, and mistakes in them.
//! - `sessions`: sticky sessions, with scripted servers.
//! - `tomcat`: the same with two real Tomcats.
//! - `pools`: several applications behind one balancer.
//! - `tags`: entity routing for an application that is not in Rust.
//! - `dns`: names that stand for several servers.
//! - `old_addresses`: nothing more goes to an address that may have become somebody else's.
//! - `certificates`: SNI, and TLS to servers and between admin listeners.
//! - `front`: redirects, header rules, backups and the PROXY protocol.

mod certificates;
mod dns;
mod file;
mod front;
mod old_addresses;
mod pools;
mod sessions;
mod tags;
mod tomcat;
