//! The cache on a real PostgreSQL.

mod coherence;
mod cooperation;
mod library;
mod reads;
mod refresh;
