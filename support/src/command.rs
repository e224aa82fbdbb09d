//! The type that a command's entry point returns.

use std::pin::Pin;

/// A whole command, such as `calb balancer`, which runs when it is awaited.
///
/// An entry point returns this instead of being an `async fn`, to shorten the build. The code of an
/// `async fn`, and of all that it awaits, is generated in the crate that polls it. That would be
/// the binary, which is compiled last and alone. A boxed future's code is generated in its own
/// crate, while other crates are being compiled.
pub type CommandFuture<T> = Pin<Box<dyn Future<Output = T>>>;
