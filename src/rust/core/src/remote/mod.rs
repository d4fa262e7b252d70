//! A whole cache on a server that only keeps bytes under names: a SQL table, or a bucket.
//!
//! A [`Driver`] has the few operations that differ. Expiry, races, leases, limits and outages are all here.

mod authors;
mod client;
mod conditions;
mod driver;
#[cfg(test)]
mod fake;
mod folder;
mod lease;
mod notices;
mod pace;
mod race;
mod read;
mod survey;
mod take;
#[cfg(test)]
mod tests;
mod trim;
mod unsent;
mod uses;
mod write;

pub use client::Remote;
pub use driver::{Bytes, Driver, Folder, Index, Item, ItemId, Listed, NewItem, Overview, Part, Spans, Times};
pub use lease::{LEASE_SUFFIX, Lease};
pub use read::Found;

/// The longest key. With its suffix, it fits any database's index, and leaves a bucket room for a prefix.
pub const KEY_LIMIT: usize = 200;
/// The most items that one call of a driver reads or removes.
pub const BATCH_LEN: usize = 200;
