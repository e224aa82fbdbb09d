//! The coherence checker: clients write and read through three real app servers while faults are
//! injected, and every page is checked against the four promises of `docs/consistency.md`.
//!
//! # What it records
//!
//! The checker watches *registers*. A register is a number that some pages show, such as an
//! auction's price. Each has exactly one writer, which writes 100, 101, 102 and so on, one after
//! the other. So the order of the values is the order of their commits, and a page is older than a
//! write exactly if it shows a smaller number. No search for a valid ordering is needed.
//!
//! When a write is acknowledged, the checker records its value and the time. When a read is sent,
//! it notes the time too. All clients run in this process, so the times are from one clock.
//!
//! # What it checks
//!
//! **Promise 1: a client reads its own writes, on any server.** After each write through a form,
//! the writer reads the register from a random server, with the cookies that the write's response
//! set. A smaller value than the one it wrote is a *missed own write*.
//!
//! **Promise 2: a committed change is visible everywhere within the staleness bound.** Take the
//! latest write that was acknowledged at least the bound before a read was sent. It committed
//! before it was acknowledged, and the server handled the read after it was sent. So at least the
//! bound lay between the commit and the read, and a smaller value is a *stale read*. A delay in the
//! network or in the checker only widens that gap, so a slow machine causes no false finding.
//!
//! **Promise 3: a server that cannot vouch for the bound serves no hits.** This needs no check of
//! its own. The tests cut servers off from the change feed while the writes go on, and a server
//! that went on serving hits would give stale reads.
//!
//! **Promise 4: an uncommitted value is never cached.** Before each of its writes, a direct writer
//! makes the same change with a telltale text, keeps the transaction open for a moment, and rolls
//! it back. A page that shows this text is a *rolled-back value*.
//!
//! # What it allows
//!
//! A request may fail during a fault, and is then only counted. A write that failed may still have
//! committed. It is not recorded, so no read is required to show it. A read that does show it
//! passes, because every check asks only for a value that is at least some recorded one.
//!
//! Reads need not be monotonic: within the bound, two servers may show different values.
//!
//! For a longer run, set `CALB_CHECKER_OPERATIONS` to the number of reads and writes.
//!
//! The files, in reading order:
//! - `register`: the numbers that are watched, and their histories.
//! - `checker`: the clients, and what they find.
//! - `faults`: the tests, each a series of faults.
//!
//! Two more files try promise 1 on each kind of client and of write, without the checker:
//! - `notes`: a small application, whose caches poll only when a request makes them.
//! - `own_writes`: the tests.

mod checker;
mod faults;
mod notes;
mod own_writes;
mod register;
