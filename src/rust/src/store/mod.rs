//! The places where entries live. Each one implements [`Store`] and gets every method of a cache.

pub mod dbi;
pub mod disk;
pub mod foreign;
mod key;
pub mod memory;
mod outages;
mod packing;
mod pages;
mod password;
mod recount;
pub mod redis;
pub mod remote;
pub mod s3;
mod settings;

pub use key::RKey;
pub use settings::Settings;

use crate::failure::Result;
use crate::r::{self, Kept, Value, callbacks};
use cachers_core::clock::{MILLISECOND, SystemClock, Time};
use cachers_core::disk::LockFile;
use cachers_core::key::{KEY_LIMIT, OwnedKey};
use cachers_core::limits::EntryInfo;
use cachers_core::redis::Lease;
use cachers_core::tally::Counts;
use cachers_core::version::{Sighting, Version};
use cachers_core::write_options::{Notes, WriteOptions};
use cachers_core::{Claim, Condition, Host, Spared, Totals};
use std::any::Any;

pub struct Glance {
    pub totals: Option<Totals>,
    pub is_rough: bool,
}

/// For what a cache that is not ours does not tell about an entry.
pub const UNKNOWN_SIZE: u64 = u64::MAX;
pub const UNKNOWN_TIME: Time = Time::MIN;

pub struct Hit {
    pub value: Kept,
    /// From a shared store, their `source` is the entry's own version, which a copy of it is to have.
    pub notes: Notes,
    /// If it is not used again. It means nothing for a value that was taken.
    pub expires: Time,
}

#[derive(Clone, Copy)]
pub struct Write {
    pub key: RKey,
    pub value: Value,
    pub options: WriteOptions,
}

/// Keeps a claim on a key until it is dropped.
pub type Hold = Box<dyn Held>;

pub trait Held {
    /// Ends the claim, and for a moment lets everybody compute the key.
    fn waive(self: Box<Self>);
}

impl Held for LockFile {
    fn waive(self: Box<Self>) {
        LockFile::waive(*self);
    }
}

impl Held for Lease {
    fn waive(self: Box<Self>) {
        Lease::waive(*self);
    }
}

/// Takes the result for the key at an index.
pub type Deliver<'a> = &'a mut dyn FnMut(usize, Option<Hit>) -> Result<()>;

/// Methods take `&self`: R code runs inside many of them, and may call the same cache.
pub trait Store {
    /// Also gives a stale entry, for up to `grace` after its deadline.
    fn get(&self, key: RKey, grace: Time) -> Result<Option<Hit>>;
    fn take(&self, key: RKey) -> Result<Option<Hit>>;
    /// False if nothing was stored, and that is no error.
    fn set(&self, key: RKey, value: Value, options: WriteOptions, condition: Condition) -> Result<bool>;
    fn exists(&self, key: RKey) -> Result<bool>;
    fn info(&self, key: RKey) -> Result<Option<EntryInfo>>;
    fn remove(&self, key: RKey) -> Result<()>;
    fn reset(&self) -> Result<()>;
    fn prune(&self) -> Result<()>;
    fn keys(&self) -> Result<Vec<OwnedKey>>;
    /// The next to be evicted first.
    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>>;
    /// `None` if the store cannot be asked just now. Only exact totals may take a scan.
    fn totals(&self, is_exact: bool) -> Result<Option<Totals>>;

    /// The sole right to compute a key, where other processes share the store. It lasts until it is dropped, or in
    /// a store that cannot tell whether its holder lives, for at most `length`.
    fn claim(&self, _key: RKey, _length: Time) -> Result<Claim<Hold>> {
        Ok(Claim::Granted(None))
    }

    /// Between two looks of a process that waits for a claim.
    fn longest_pause(&self) -> Time {
        50 * MILLISECOND
    }

    /// The versions of the keys' entries, for which no value is read. A store that is out of order gives
    /// [`Sighting::Unknown`] and no error. With `is_use`, somebody is about to use a copy of each.
    fn sight(&self, keys: &[RKey], _is_use: bool) -> Result<Vec<Sighting>> {
        Ok(vec![Sighting::Unknown; keys.len()])
    }

    /// What a memory cache's entry is a copy of.
    fn source_in_memory(&self, _key: RKey) -> Option<Version> {
        None
    }

    /// See [`cachers_core::sightings::Moment`]. Only a directory can tell of its changes at once.
    fn epoch(&self, _now: Time) -> Option<u64> {
        Some(0)
    }

    /// The store of its records, or `None` if they lie among the entries.
    fn records(&self) -> Result<Option<&dyn Store>> {
        Ok(None)
    }

    /// To be called before a record is written.
    fn prepare_records(&self) -> Result<()> {
        Ok(())
    }

    /// Removes the entry for a limit of the cache around it, and not because the user named its key.
    fn expire(&self, key: RKey) -> Result<()> {
        self.remove(key)
    }

    /// For `print()`, from a store whose entries take long to list. `None` from any other.
    fn glance(&self) -> Result<Option<Glance>> {
        Ok(None)
    }

    fn count(&self) -> Result<usize> {
        Ok(self.totals(true)?.map_or(0, |totals| totals.count))
    }

    fn key_limit(&self) -> usize {
        KEY_LIMIT
    }

    fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        for (index, &key) in keys.iter().enumerate() {
            deliver(index, self.get(key, 0)?)?;
            poll_now_and_then(index)?;
        }
        Ok(())
    }

    /// Gives the number stored.
    fn set_many(&self, writes: &[Write]) -> Result<usize> {
        let mut stored = 0;
        for (index, &Write { key, value, options }) in writes.iter().enumerate() {
            stored += usize::from(self.set(key, value, options, Condition::Always)?);
            poll_now_and_then(index)?;
        }
        Ok(stored)
    }

    // The rest differ only in stores that are made of other caches.

    /// A read that no cache inside counts, and that copies nothing.
    fn peek(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        self.get(key, grace)
    }

    /// Stores a value that `get_or_set()` has computed, in every layer that will take it. Tells whether the lowest did.
    fn offer(&self, write: Write) -> Result<bool> {
        self.set(write.key, write.value, write.options, Condition::Always)
    }

    /// Fails if the store cannot do what this call of `get_or_set()` asks.
    fn check_computing(&self, _options: WriteOptions) -> Result<()> {
        Ok(())
    }

    /// What `stats()` shows, given this cache's own counts.
    fn counts(&self, own: Counts) -> Result<Counts> {
        Ok(own)
    }

    /// Whether it is for another cache to judge a write whose deadline has passed.
    fn passes_writes_on(&self) -> bool {
        false
    }

    /// From a store that has methods of its own.
    fn as_any(&self) -> Option<&dyn Any> {
        None
    }
}

impl dyn Store {
    pub fn downcast<T: 'static>(&self) -> Option<&T> {
        self.as_any()?.downcast_ref()
    }
}

/// What happens to records is neither counted nor logged.
fn quiet_host() -> Host {
    Host { clock: Box::new(SystemClock), tally: Default::default(), poll: r::poll }
}

/// For a store that has its own `get_many`.
pub fn get_as_batch(get_many: impl FnOnce(Deliver<'_>) -> Result<()>) -> Result<Option<Hit>> {
    let mut hit = None;
    get_many(&mut |_, found| {
        hit = found;
        Ok(())
    })?;
    Ok(hit)
}

/// For `reset()`. `place` completes "in ...".
fn warn_of_spared(place: &str, names: Spared) -> Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let names = settings::paths_to_r(names.iter().map(AsRef::as_ref))?.keep();
    callbacks::warn_of_spared(place, *names)
}

fn poll_now_and_then(index: usize) -> Result<()> {
    if index % 256 == 255 { Ok(r::poll()?) } else { Ok(()) }
}
