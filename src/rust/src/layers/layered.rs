//! The store behind `cache_layered()`.

use super::layer::{expires, require};
use super::listing::totals_of;
use super::locks::{Locks, PATIENCE};
use super::stack::LayeredStore;
use crate::cache::Cache;
use crate::failure::{Failure, Result};
use crate::r::{self, Value, callbacks};
use crate::store::{Deliver, Glance, Hit, RKey, Store, UNKNOWN_SIZE, Write, get_as_batch};
use cachers_core::clock::Time;
use cachers_core::key::OwnedKey;
use cachers_core::limits::EntryInfo;
use cachers_core::tally::Counts;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Condition, Totals};
use std::collections::HashSet;

impl LayeredStore {
    /// Removes what a read must not find: entries that have been idle too long, and copies that are out of date.
    fn drop_ended(&self, keys: &[RKey], is_use: bool) -> Result<()> {
        // In this order, since the check of a copy can be a use.
        self.drop_idle(keys).and_then(|()| self.copies.drop_outdated(keys, is_use))
    }

    fn drop_all_ended(&self) -> Result<()> {
        self.copies.drop_all_outdated().and_then(|()| self.drop_all_idle())
    }

    /// Checks a change, and gives its locks.
    fn begin_write(&self, writes: &[Write], call: &str) -> Result<Locks> {
        if writes.iter().any(|write| expires(write.options)) {
            require(&self.layers, "ttl", call)?;
        }
        for layer in &self.layers {
            writes.iter().try_for_each(|write| layer.check_value(write.value))?;
        }
        if self.recent.is_none() && self.lock_store.is_none() {
            return Ok(Locks::default());
        }
        let keys: Vec<_> = writes.iter().map(|write| write.key).collect();
        self.drop_idle(&keys)?;
        self.lock(Some(&keys), PATIENCE)
    }

    fn set_all(&self, writes: &mut [Write], call: &str) -> Result<bool> {
        let (_locks, mut are_stored) = (self.begin_write(writes, call)?, true);
        self.write_upwards(writes, |layer, writes| {
            layer.set(writes).inspect(|stored| are_stored &= stored).map(Some)
        })?;
        Ok(are_stored)
    }
}

impl Store for LayeredStore {
    fn get(&self, key: RKey, _grace: Time) -> Result<Option<Hit>> {
        if self.recent.is_some() || self.logfile.is_some() {
            return get_as_batch(|deliver| self.get_many(&[key], deliver));
        }
        self.copies.drop_outdated(&[key], true)?;
        // Most reads end in the top layer, and need no lists of what is left to find.
        match self.layers[0].link.with(|cache| cache.get(key))?.filter(|hit| !self.copies.is_stuck(hit)) {
            None => get_as_batch(|deliver| self.search_from(1, &[key], deliver)),
            hit => Ok(hit),
        }
    }

    fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        self.drop_ended(keys, true)?;
        self.log(|| keys.iter().map(|key| format!("Get: {key}")).collect())?;
        self.search_from(0, keys, deliver)
    }

    fn peek(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        self.copies.drop_outdated(&[key], false)?;
        for layer in &self.layers {
            match layer.link.with(|cache| cache.peek(key, grace))? {
                Some(hit) if !self.copies.is_stuck(&hit) => return Ok(Some(hit)),
                _ => {}
            }
        }
        Ok(None)
    }

    fn take(&self, key: RKey) -> Result<Option<Hit>> {
        self.drop_idle(&[key])?;
        let (upper, last) = self.layers.split_at(self.layers.len() - 1);
        require(last, "take", "take").and_then(|()| require(upper, "remove", "take"))?;
        let _locks = self.lock(Some(&[key]), PATIENCE)?;
        // From above first, so that a failure there loses no value.
        upper.iter().try_for_each(|layer| layer.link.with(|cache| cache.remove(key)))?;
        self.last().link.with(|cache| cache.take(key))
    }

    fn set(&self, key: RKey, value: Value, options: WriteOptions, condition: Condition) -> Result<bool> {
        let writes = &mut [Write { key, value, options }];
        if condition == Condition::Always {
            return self.set_all(writes, "set");
        }
        require(std::slice::from_ref(self.last()), "set_if_absent", "set_if_absent")?;
        let (_locks, mut has_won) = (self.begin_write(writes, "set_if_absent")?, false);
        self.write_upwards(writes, |layer, writes| {
            if has_won {
                return layer.set(writes).map(Some);
            }
            has_won = layer.link.with(|cache| cache.set(writes[0], condition))?;
            Ok(has_won.then_some(true))
        })?;
        Ok(has_won)
    }

    fn set_many(&self, writes: &[Write]) -> Result<usize> {
        Ok(if self.set_all(&mut writes.to_vec(), "mset")? { writes.len() } else { 0 })
    }

    fn offer(&self, write: Write) -> Result<bool> {
        let (_locks, mut in_lowest) = (self.lock(Some(&[write.key]), PATIENCE)?, None);
        self.write_upwards(&mut [write], |layer, writes| {
            let may_take = in_lowest.is_none() || layer.can_hold(write.options);
            let is_stored =
                match r::catching(|| Ok(may_take && layer.link.with(|cache| cache.offer(writes[0]))?))? {
                    Ok(is_stored) => is_stored,
                    Err(error) => callbacks::warn_not_stored(*write.key.to_r()?, *error).map(|_| false)?,
                };
            in_lowest.get_or_insert(is_stored);
            Ok(Some(is_stored))
        })?;
        Ok(in_lowest == Some(true))
    }

    fn check_computing(&self, options: WriteOptions) -> Result<()> {
        if expires(options) {
            require(&self.layers, "ttl", "get_or_set")?;
        }
        require(std::slice::from_ref(self.last()), "get_or_set", "get_or_set")?;
        if options.notes.stale > 0 {
            self.last().require_ours("stale")?;
        }
        self.last().link.with(|cache| cache.store.check_computing(options))
    }

    fn exists(&self, key: RKey) -> Result<bool> {
        self.drop_ended(&[key], false)?;
        let mut answers = self.layers.iter().map(|layer| layer.link.with(|cache| cache.exists(key)));
        answers.find(|answer| !matches!(answer, Ok(false))).unwrap_or(Ok(false))
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        self.drop_ended(&[key], false).and_then(|()| self.merged_info(key))
    }

    fn remove(&self, key: RKey) -> Result<()> {
        self.drop_idle(&[key]).and_then(|()| self.clear("remove", Some(&[key]), |cache| cache.remove(key)))
    }

    fn expire(&self, key: RKey) -> Result<()> {
        self.clear("remove", Some(&[key]), |cache| cache.expire(key))
    }

    fn reset(&self) -> Result<()> {
        self.clear("reset", None, Cache::reset)
    }

    fn prune(&self) -> Result<()> {
        self.drop_all_ended()?;
        let mut able = self.layers.iter().filter(|layer| layer.has("prune"));
        able.try_for_each(|layer| layer.link.with(|cache| cache.store.prune()))
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        self.drop_all_ended()?;
        let mut seen = HashSet::new();
        Ok(self
            .on_each("keys", |store| store.keys())?
            .into_iter()
            .flatten()
            .filter(|key| seen.insert(key.clone()))
            .collect())
    }

    fn count(&self) -> Result<usize> {
        Ok(self.keys()?.len())
    }

    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.drop_all_ended().and_then(|()| self.describe("entries", |store| store.entries(grace)))
    }

    /// What a layer cannot tell is unknown here and not an error, so that the counters can always be read.
    fn totals(&self, is_exact: bool) -> Result<Option<Totals>> {
        if !is_exact {
            let each: Option<Vec<_>> =
                self.on_each("totals", |store| store.totals(false))?.into_iter().collect();
            let fuller = |one: Totals, other: Totals| Totals {
                count: one.count.max(other.count),
                bytes: one.bytes.max(other.bytes),
            };
            return Ok(each.and_then(|each| each.into_iter().reduce(fuller)));
        }
        match unless_refused(self.entries(0))? {
            Some(entries) => Ok(Some(totals_of(&entries))),
            None => {
                Ok(unless_refused(self.count())?.map(|count| Totals { count, bytes: UNKNOWN_SIZE.into() }))
            }
        }
    }

    /// Such a store is the last layer, and has nearly all that those above it have.
    fn glance(&self) -> Result<Option<Glance>> {
        let Some((last, above)) = self.layers.split_last() else { return Ok(None) };
        let glance = last.link.with(|cache| cache.store.glance())?;
        Ok(glance.map(|glance| Glance { is_rough: glance.is_rough || !above.is_empty(), ..glance }))
    }

    fn counts(&self, own: Counts) -> Result<Counts> {
        let (sets, expirations) = (self.sets.get(), self.idle_entries.get());
        let mut sum = Counts { sets, expirations, evictions: 0, errors: 0, saved: 0, ..own };
        for layer in &self.layers {
            let counts = layer.link.with(Cache::counts)?;
            sum.evictions += counts.evictions;
            sum.expirations += counts.expirations;
            sum.errors += counts.errors;
            sum.saved = sum.saved.saturating_add(counts.saved);
        }
        Ok(sum)
    }

    fn key_limit(&self) -> usize {
        self.key_limit
    }

    fn passes_writes_on(&self) -> bool {
        true
    }
}

fn unless_refused<T>(answer: Result<T>) -> Result<Option<T>> {
    match answer {
        Err(Failure::Error { kind: "layer", .. }) => Ok(None),
        answer => answer.map(Some),
    }
}
