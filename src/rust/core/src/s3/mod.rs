//! Entries as objects in a bucket, on S3 or a server that speaks its protocol. The host sends the requests.

mod client;
mod driver;
mod extra_headers;
mod listing;
mod location;
mod refusal;
mod removal;
mod request;
mod signature;
mod transport;
mod versions;

pub use client::S3;
pub use extra_headers::ExtraHeaders;
pub use location::Location;
pub use transport::{Credentials, NoResponse, Renewal, Response, SignedRequest, Transport};
