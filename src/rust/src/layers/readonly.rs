//! The store behind `cache_readonly()`.

use super::layer::Link;
use crate::cache::Cache;
use crate::failure::Result;
use crate::r::Value;
use crate::store::{Deliver, Glance, Hit, RKey, Store};
use cachers_core::clock::Time;
use cachers_core::key::OwnedKey;
use cachers_core::limits::EntryInfo;
use cachers_core::tally::Counts;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Condition, Totals};

pub struct ReadOnlyStore(pub Link);

impl ReadOnlyStore {
    /// The cache inside may take only shorter keys.
    fn read<T>(&self, keys: &[RKey], method: impl FnOnce(&Cache) -> Result<T>) -> Result<T> {
        self.0.with(|cache| {
            keys.iter().try_for_each(|key| key.check_len(cache.store.key_limit()))?;
            method(cache)
        })
    }
}

impl Store for ReadOnlyStore {
    fn get(&self, key: RKey, _grace: Time) -> Result<Option<Hit>> {
        self.read(&[key], |cache| cache.get(key))
    }

    fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        self.read(keys, |cache| cache.get_many(keys, deliver))
    }

    fn peek(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        self.read(&[key], |cache| cache.peek(key, grace))
    }

    fn take(&self, key: RKey) -> Result<Option<Hit>> {
        self.get(key, 0)
    }

    fn set(&self, _key: RKey, _value: Value, _options: WriteOptions, condition: Condition) -> Result<bool> {
        Ok(condition == Condition::Always)
    }

    fn exists(&self, key: RKey) -> Result<bool> {
        self.read(&[key], |cache| cache.exists(key))
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        self.read(&[key], |cache| cache.store.info(key))
    }

    fn remove(&self, _key: RKey) -> Result<()> {
        Ok(())
    }

    fn reset(&self) -> Result<()> {
        Ok(())
    }

    fn prune(&self) -> Result<()> {
        Ok(())
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        self.0.with(|cache| cache.store.keys())
    }

    fn count(&self) -> Result<usize> {
        self.0.with(|cache| cache.store.count())
    }

    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.0.with(|cache| cache.store.entries(grace))
    }

    fn totals(&self, is_exact: bool) -> Result<Option<Totals>> {
        self.0.with(|cache| cache.store.totals(is_exact))
    }

    fn glance(&self) -> Result<Option<Glance>> {
        self.0.with(|cache| cache.store.glance())
    }

    fn counts(&self, _own: Counts) -> Result<Counts> {
        self.0.with(Cache::counts)
    }

    fn passes_writes_on(&self) -> bool {
        true
    }
}
