//! The places where entries live. Each one implements [`Store`] and gets every method of a cache.

pub mod disk;
mod key;
mod memory;
mod pages;
pub mod redis;
mod settings;

pub use key::RKey;
pub use settings::Settings;

use crate::failure::{Result, damaged};
use crate::r::{self, Kept, Value};
use crate::state::State;
use cachers_core::clock::Time;
use cachers_core::disk::LockFile;
use cachers_core::key::{KEY_LIMIT, OwnedKey};
use cachers_core::limits::EntryInfo;
use cachers_core::redis::Lease;
use cachers_core::terms::{Notes, Terms};
use cachers_core::{Claim, Condition, Host, Totals};

pub struct Hit {
    pub value: Kept,
    pub notes: Notes,
    /// If it is not used again. It means nothing for a value that was taken.
    pub expires: Time,
}

#[derive(Clone, Copy)]
pub struct Write {
    pub key: RKey,
    pub value: Value,
    pub terms: Terms,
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
    fn set(&self, key: RKey, value: Value, terms: Terms, condition: Condition) -> Result<bool>;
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
    fn claim(&self, key: RKey) -> Result<Claim<Hold>>;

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
        for (index, &Write { key, value, terms }) in writes.iter().enumerate() {
            stored += usize::from(self.set(key, value, terms, Condition::Always)?);
            poll_now_and_then(index)?;
        }
        Ok(stored)
    }

    fn as_disk(&self) -> Option<&disk::DiskStore> {
        None
    }
}

fn poll_now_and_then(index: usize) -> Result<()> {
    if index % 256 == 255 { Ok(r::poll()?) } else { Ok(()) }
}

pub fn open(state: State, settings: &Settings, is_original: bool, host: Host) -> Result<Box<dyn Store>> {
    Ok(match state.kind().as_str() {
        "cache_mem" => Box::new(memory::MemoryStore::open(state, settings, host)?),
        "cache_disk" => Box::new(disk::DiskStore::open(settings, is_original, host)?),
        "cache_redis" => Box::new(redis::RedisStore::open(settings, host)?),
        _ => return Err(damaged()),
    })
}

/// What objects on the same entries have in common, or `None` for a store that is its object's own.
pub fn shared_place(state: State, settings: &Settings) -> Result<Option<String>> {
    Ok(match state.kind().as_str() {
        "cache_disk" => Some(format!("{:?}", [settings.path("dir")?, settings.path("extension")?])),
        "cache_redis" => {
            Some(format!("{} {:?}", redis::server(settings)?.public_url(), settings.bytes("prefix")?))
        }
        _ => None,
    })
}
