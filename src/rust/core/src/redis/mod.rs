//! Entries in Redis. Each is one string in the entry format, and Redis expires it.

// From the bottom up: reaching one server,
mod account;
mod address;
mod connection;
mod refusal;
mod server;
mod socket;
mod tls;
mod url;

// getting each command to the right one,
mod authorities;
mod pem;
mod pool;
mod request;
mod router;
mod slots;

// and the calls of a cache.
mod claim;
mod client;
mod holders;
mod lease;
mod names;
mod read;
mod survey;
mod write;

pub use account::PasswordSource;
pub use client::{DEFAULT_LIFE, Redis};
pub use lease::Lease;
pub use read::Reading;
pub use server::{Password, Server};
pub use tls::TlsOptions;
pub use url::Login;
pub use write::CEILING;
