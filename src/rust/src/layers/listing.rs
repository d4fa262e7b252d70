//! The entries of all the layers as those of one cache, and its `max_idle`, which rests on that list.

use super::layer::require;
use super::stack::LayeredStore;
use crate::cache::Cache;
use crate::failure::{Failure, Result};
use crate::r::{self, Value};
use crate::store::{RKey, Store, UNKNOWN_SIZE};
use cachers_core::clock::{Clock, SystemClock};
use cachers_core::key::KEY_LIMIT;
use cachers_core::limits::EntryInfo;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Condition, Totals};
use std::collections::HashMap;
use std::collections::hash_map::Entry;

impl LayeredStore {
    pub(super) fn on_each<T>(&self, method: &str, ask: impl Fn(&dyn Store) -> Result<T>) -> Result<Vec<T>> {
        require(&self.layers, method, method)?;
        self.layers.iter().map(|layer| layer.link.with(|cache| ask(&*cache.store))).collect()
    }

    pub(super) fn describe(
        &self,
        method: &str,
        ask: impl Fn(&dyn Store) -> Result<Vec<EntryInfo>>,
    ) -> Result<Vec<EntryInfo>> {
        let mut entries = merge_copies(self.on_each(method, ask)?);
        let Some(recent) = self.recent else { return Ok(entries) };
        for entry in &mut entries {
            let key = r::text(entry.key.key().as_str())?.keep();
            let read = recent.with(|cache| cache.store.info(cache.key(*key)?))?;
            entry.used = read.map_or(entry.used, |read| read.written.max(entry.used));
            entry.expires = entry.expires.min(entry.used.saturating_add(self.max_idle));
        }
        Ok(entries)
    }

    pub(super) fn merged_info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        Ok(self.describe("key_info", |store| store.info(key).map(Vec::from_iter))?.pop())
    }

    pub(super) fn note_read(&self, key: RKey) -> Result<()> {
        let note = |cache: &Cache| {
            cache.store.set(key, Value::null(), WriteOptions::PLAIN, Condition::Always).map(drop)
        };
        self.recent.map_or(Ok(()), |recent| recent.with(note))
    }

    #[inline]
    pub(super) fn drop_idle(&self, keys: &[RKey]) -> Result<()> {
        let Some(recent) = self.recent else { return Ok(()) };
        for &key in keys {
            let is_idle = |info: EntryInfo| info.used.saturating_add(self.max_idle) <= SystemClock.now();
            if !recent.with(|cache| cache.store.exists(key))? && self.merged_info(key)?.is_some_and(is_idle) {
                match self.clear("remove", Some(&[key]), |cache| cache.expire(key)) {
                    // A server that is away must not turn a read into an error. It will be asked again.
                    Ok(()) | Err(Failure::Error { kind: "unavailable", .. }) => self.idle_entries.bump(),
                    failed => return failed,
                }
            }
        }
        Ok(())
    }

    pub(super) fn drop_all_idle(&self) -> Result<()> {
        let entries = if self.recent.is_some() {
            self.describe("entries", |store| store.entries(0))?
        } else {
            Vec::new()
        };
        let ended = entries.iter().filter(|entry| entry.expires <= SystemClock.now());
        let keys =
            r::texts(ended.map(|entry| entry.key.key().as_str()).collect::<Vec<_>>().into_iter())?.keep();
        self.drop_idle(&RKey::many(*keys, KEY_LIMIT)?)
    }
}

/// One row for each key, from each layer's rows. The lowest copy tells the size, cost and write, and the entry lasts
/// as long as any copy. Entries that have already dropped out of the upper layers come first.
fn merge_copies(top_down: Vec<Vec<EntryInfo>>) -> Vec<EntryInfo> {
    let mut merged = HashMap::<_, (usize, EntryInfo)>::new();
    for (position, copy) in top_down.into_iter().rev().flatten().enumerate() {
        match merged.entry(copy.key.clone()) {
            Entry::Vacant(vacant) => drop(vacant.insert((position, copy))),
            Entry::Occupied(lower) => {
                let (latest, entry) = lower.into_mut();
                (*latest, entry.used, entry.expires) =
                    (position, entry.used.max(copy.used), entry.expires.max(copy.expires));
            }
        }
    }
    let mut rows: Vec<_> = merged.into_values().collect();
    rows.sort_unstable_by_key(|&(position, _)| position);
    rows.into_iter().map(|(_, entry)| entry).collect()
}

pub fn totals_of(entries: &[EntryInfo]) -> Totals {
    let totals: Totals = entries.iter().map(|entry| entry.size).collect();
    Totals { bytes: totals.bytes.min(UNKNOWN_SIZE.into()), ..totals }
}
