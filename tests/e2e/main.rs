//! End-to-end tests of the `calb` binary: real processes, sockets, PostgreSQL and a browser.

mod browser;
mod classic;
mod cluster;
mod coherence;
mod commands;
mod cooperation;
mod decentralised;
mod imports;
mod limits;
mod manual;
mod operation;
mod protocol;
mod released;
mod retries;
mod simulator;
mod site;
mod support;
mod wiki;
