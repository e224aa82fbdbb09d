//! End-to-end tests of the `calb` binary: real processes, sockets, PostgreSQL and a browser.
//!
//! Read `support` first: it starts the processes and talks to them. The other modules use only
//! `support`, and can be read in any order.
//!
//! The balancer in front of scripted servers:
//! - `protocol`: proxying as the HTTP standards require.
//! - `retries`: what is sent to another server, and what never is.
//! - `differential`: the same exchanges through HAProxy.
//! - `limits`: sizes, timeouts and memory.
//! - `operation`: the configuration file, reloads, TLS, the access log and stopping.
//! - `moving`: what an operator needs in order to replace another balancer.
//!
//! The auction site:
//! - `site`: its default mode.
//! - `classic`: its mode for the original Java client.
//! - `browser`: its forms in Chromium.
//!
//! Several servers together:
//! - `cluster`: members that join, fail and leave.
//! - `learning`: routing for requests that no type describes.
//! - `cooperation`: caches that ask each other.
//! - `coherence`: the cache's promises, under faults.
//! - `decentralised`: a balancer beside each server.
//! - `wiki`: the second application.
//! - `blog`: an application on plain sqlx, before and after it adopts the cache.
//!
//! The commands and the repository:
//! - `commands`: `compare`, `up`, `seed` and the others that an evaluator runs.
//! - `simulator`: `calb simulate`.
//! - `logs`: the formats of logs that it reads.
//! - `manual`: the commands and files that the help and the manual show.
//! - `released`: what was written against a release, or by it, still works.
//! - `imports`: no source files import each other in a cycle.

mod blog;
mod browser;
mod classic;
mod cluster;
mod coherence;
mod commands;
mod cooperation;
mod decentralised;
mod differential;
mod imports;
mod learning;
mod limits;
mod logs;
mod manual;
mod moving;
mod operation;
mod protocol;
mod released;
mod retries;
mod simulator;
mod site;
mod support;
mod wiki;
