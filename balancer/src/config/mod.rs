//! The balancer's settings: flags laid over an optional TOML file.
//!
//! Loading either gives settings that have passed every check, or changes nothing. That is what
//! lets a reload with a bad file keep all the old settings.
//!
//! In reading order:
//!
//! - `bounds`: limits that no setting can raise.
//! - `values`: values that check themselves as they are read.
//! - `types`: the file's `[[types]]`.
//! - `tables`: the file's tables in which every key has a default.
//! - `health`: the table `[health]`.
//! - `backend`: the file's `[[backends]]`.
//! - `sticky`: the table `[sticky]`.
//! - `tag_header`: the table `[tags]`, and reading a tag header.
//! - `header_rules`: the table `[headers]`, and applying it.
//! - `tls`: the three tables about TLS, and loading their files.
//! - `scope`: which requests belong to a pool.
//! - `pool`: the file's `[[pools]]`.
//! - `file`: the whole file, and reading it.
//! - `application`: what the file says about an application, for the simulator.
//! - `fixed`: the listeners and the threads, which a reload cannot change.
//! - `ward_plan`: reading and writing a WARD plan.
//! - `settings`: the checks that involve several keys, and the settings that have passed them.
//! - `warnings`: settings that are valid, but probably not what was meant.
//! - `summary`: what `--check` prints.
//! - `options`: the flags, and laying them over the file.

mod application;
mod backend;
mod bounds;
mod file;
mod fixed;
mod header_rules;
mod health;
mod options;
mod pool;
mod scope;
mod settings;
mod sticky;
mod summary;
mod tables;
mod tag_header;
mod tls;
mod types;
mod values;
pub mod ward_plan;
mod warnings;

pub use self::application::ApplicationSettings;
pub(crate) use self::backend::{Backend, Dns, Resolve};
pub(crate) use self::bounds::MAX_SERVERS;
pub(crate) use self::file::{AccessLogFormat, Config};
pub(crate) use self::fixed::Fixed;
pub(crate) use self::health::{CheckKind, Health};
pub use self::options::Options;
pub(crate) use self::pool::DEFAULT_POOL;
pub(crate) use self::scope::{Scope, without_port};
pub(crate) use self::settings::Settings;
pub(crate) use self::sticky::StickyKind;
pub(crate) use self::tables::{Limits, Timeouts};
pub(crate) use self::tag_header::TagHeader;
pub(crate) use self::tls::ServerTls;
