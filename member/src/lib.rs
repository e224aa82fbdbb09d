//! Makes an axum application a member of a calb cluster.
//!
//! A [`Member`] registers with its balancers, tells them its [`TransactionType`]s, load and working
//! sets, and drains on SIGTERM. With the `cache` feature its layer also gives each request a
//! `calb_cache::Session`, as an extension, and lets every client read its own writes.
//!
//! ```no_run
//! use axum::{Router, routing::get};
//! use calb_member::{Member, TransactionType};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let app = Router::new().route("/books/{id}", get(async || "a book"));
//! let book = TransactionType::new("Book").route("/books/{id}").read_only().main_entity("books", "id");
//!
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
//! let member = Member::builder().balancer("http://127.0.0.1:8081").types([book]);
//! let member = member.join(listener.local_addr()?).await?;
//! axum::serve(listener, app.layer(member.layer())).with_graceful_shutdown(member.until_drained()).await?;
//! # Ok(()) }
//! ```
#![cfg_attr(not(feature = "layer"), allow(rustdoc::broken_intra_doc_links))]

#[cfg(feature = "layer")]
mod admin;
#[cfg(feature = "layer")]
mod builder;
#[cfg(feature = "cache")]
mod caching;
#[cfg(feature = "layer")]
mod heartbeat;
#[cfg(feature = "layer")]
mod layer;
#[cfg(feature = "layer")]
mod load;
#[cfg(feature = "layer")]
mod member;

#[cfg(feature = "layer")]
pub use builder::{Builder, Error};
#[doc(inline)]
pub use calb_wire::{Token, TokenError, TransactionType};
#[cfg(feature = "layer")]
pub use layer::{MemberLayer, MemberService};
#[cfg(feature = "layer")]
pub use member::Member;
