//! Makes an axum application a member of a calb cluster.
//!
//! A [`Member`] registers with its balancers, and keeps telling them its load and its routes: those
//! that it has declared as [`TransactionType`]s, and with a cache those that it has learnt.
//! On SIGTERM it leaves the cluster, and waits for the balancers' requests to end.
//!
//! ```
//! use axum::{Router, routing::get};
//! use calb_member::{Member, TransactionType};
//! use tokio::net::TcpListener;
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # mod stand_in { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/doctests/balancer.rs")); }
//! # use calb_testkit::get as http_get;
//! # let mut balancer = stand_in::Balancer::start().await;
//! # let balancer_admin_url = balancer.admin_url();
//! let book = TransactionType::new("Book").route("/books/{id}").method("GET").read_only();
//!
//! let listener = TcpListener::bind("127.0.0.1:0").await?;
//! let address = listener.local_addr()?;
//! let member = Member::builder()
//!     .balancer(balancer_admin_url)
//!     .token("the-cluster-secret".parse()?)
//!     .types([book])
//!     .join(address)
//!     .await?;
//!
//! let app = Router::new()
//!     .route("/books/{id}", get(async || "a book"))
//!     .layer(member.layer());
//! let server = axum::serve(listener, app).with_graceful_shutdown(member.until_drained());
//! tokio::spawn(server.into_future());
//!
//! // The balancer learns where the server is, and can send requests there.
//! let report = balancer.wait_for("serving").await;
//! assert_eq!(report["address"], address.to_string());
//! assert_eq!(http_get(format!("http://{address}/books/1")).await.text, "a book");
//! # Ok(()) }
//! ```
//!
//! In the examples of this crate, `balancer` is a stand-in that records the reports it gets, and
//! `http_get` and `http_post` are a small HTTP client.
//!
//! # Features
//!
//! - `layer`, on by default: [`Member`], its [`Builder`] and its tower layer.
//! - `cache`: adds `Builder::cache`. The layer then gives each request a `calb_cache::Session`,
//!   lets each client read its own writes, and tells the balancers what was read.
//! - `tls`: adds `Builder::tls`, for the admin listener and the calls to balancers and peers.

// The files in reading order, bottom up:
//
// - `error.rs`: why a member cannot start.
// - `tls.rs`: a member's certificates. Without that feature, `no_tls.rs` takes its name.
// - `settings.rs`: what a builder collects, and the defaults.
// - `activity.rs`: counts the requests in progress.
// - `load.rs`: turns CPU time and activity into a load.
// - `settlements.rs`: remembers for the balancers where entities live.
// - `caching/`: all that a member does with its cache. Without that feature, `no_caching.rs` takes
//   its name.
// - `shared.rs`: the state that the layer and the background tasks share.
// - `admin/`: the member's own admin listener.
// - `heartbeat.rs`: reports to one balancer.
// - `discovery.rs`: reports to every balancer that a name stands for.
// - `running.rs`: starts the background tasks, owns them, and drains.
// - `layer.rs`: the tower layer around the application.
// - `member.rs`: the application's handle on a running member.
// - `builder.rs`: the public way to configure and start one.

#![cfg_attr(
    not(feature = "layer"),
    allow(
        rustdoc::broken_intra_doc_links,
        reason = "the crate's page links to items that need this feature"
    )
)]

#[cfg(feature = "layer")]
mod activity;
#[cfg(feature = "layer")]
mod admin;
#[cfg(feature = "layer")]
mod builder;
#[cfg(feature = "cache")]
mod caching;
#[cfg(feature = "layer")]
mod discovery;
#[cfg(feature = "layer")]
mod error;
#[cfg(feature = "layer")]
mod heartbeat;
#[cfg(feature = "layer")]
mod layer;
#[cfg(feature = "layer")]
mod load;
#[cfg(feature = "layer")]
mod member;
#[cfg(all(feature = "layer", not(feature = "cache")))]
mod no_caching;
#[cfg(all(feature = "layer", not(feature = "tls")))]
mod no_tls;
#[cfg(feature = "layer")]
mod running;
#[cfg(feature = "layer")]
mod settings;
#[cfg(feature = "layer")]
mod settlements;
#[cfg(feature = "layer")]
mod shared;
#[cfg(feature = "tls")]
mod tls;

#[cfg(feature = "layer")]
pub use builder::Builder;
#[cfg(feature = "layer")]
pub use error::Error;
#[cfg(feature = "layer")]
pub use layer::{MemberLayer, MemberService};
#[cfg(feature = "layer")]
pub use member::Member;
#[cfg(all(feature = "layer", not(feature = "cache")))]
use no_caching as caching;
#[cfg(all(feature = "layer", not(feature = "tls")))]
use no_tls as tls;
#[cfg(feature = "tls")]
pub use tls::Tls;

// The examples for `calb-wire`'s types stand here, where they can use this crate as an application
// does. Rustdoc appends each type's own text, so each comment ends with a heading for that text.

/// The secret that lets a member register, and an operator change things.
///
/// # Examples
///
/// ```
/// use calb_member::{Member, Token, TokenError};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use calb_testkit::post as http_post;
/// # let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let token: Token = "the-cluster-secret".parse()?;
/// assert_eq!(token.reveal(), "the-cluster-secret");
/// assert_eq!(format!("{token:?}"), "Token(hidden)");
/// assert!(matches!("two words".parse::<Token>(), Err(TokenError::Malformed)));
///
/// // A member demands the token for any call that changes something.
/// let member = Member::builder().token(token.clone()).join(listener.local_addr()?).await?;
/// let url = format!("http://{}/cache/clear", member.admin_address());
/// assert_eq!(http_post(&url, "").send().await.status, 401);
/// assert_eq!(http_post(&url, "").token(token.reveal()).send().await.status, 200);
/// # Ok(()) }
/// ```
///
/// # Details
///
#[doc(inline)]
pub use calb_wire::Token;

#[doc(inline)]
pub use calb_wire::TokenError;

/// One kind of request, as the application declares it to the balancer.
///
/// # Examples
///
/// ```
/// use calb_member::{Member, Token, TransactionType};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # mod stand_in { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/doctests/balancer.rs")); }
/// # let mut balancer = stand_in::Balancer::start().await;
/// # let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let view = TransactionType::new("ViewBook")
///     .route("/books/{id}")
///     .method("GET")
///     .read_only()
///     .reads(["books", "authors"])
///     .main_entity("books", "id");
/// let search = TransactionType::new("Search")
///     .route("/books")
///     .method("GET")
///     .requires("author")
///     .read_only()
///     .reads(["books"])
///     .keyed_by(["author"]);
/// // Declare every GET that writes. A balancer takes an undeclared one to be safe to repeat.
/// let borrow = TransactionType::new("Borrow").route("/books/{id}/borrow");
///
/// let member = Member::builder()
///     .balancer(balancer.admin_url())
///     .token(Token::random())
///     .types([view, search, borrow])
///     .join(listener.local_addr()?)
///     .await?;
///
/// let report = balancer.wait_for("serving").await;
/// assert_eq!(report["types"][0]["main_entity"]["class"], "books");
/// assert_eq!(report["types"][1]["read_only"], true);
/// assert_eq!(report["types"][2]["read_only"], false);
/// # Ok(()) }
/// ```
///
/// # Details
///
#[doc(inline)]
pub use calb_wire::TransactionType;
