//! The store behind `cache_layered()`.
//!
//! Reads go from the top down. Changes go from the bottom up: the lower layers are the likelier to fail, and then
//! nothing has changed.

use super::layer::{Layer, Link, Resolve, expires, require};
use super::listing::{merge_copies, totals_of};
use super::locks::{Locks, PATIENCE};
use crate::cache::Cache;
use crate::failure::{Failure, Result, damaged};
use crate::leaf::{Kind, Parts};
use crate::r::{self, Type, Value};
use crate::store::{Deliver, Hit, RKey, Settings, Store, UNKNOWN_SIZE, Write, get_as_batch};
use cachers_core::clock::{Clock, NEVER, SystemClock, Time};
use cachers_core::key::{KEY_LIMIT, OwnedKey};
use cachers_core::limits::EntryInfo;
use cachers_core::stopwatch::work_time;
use cachers_core::tally::{Counter, Counts};
use cachers_core::write_options::{Notes, WriteOptions};
use cachers_core::{Condition, Totals};
use std::collections::HashSet;
use std::time::Duration;

pub struct LayeredStore {
    layers: Vec<Layer>,
    key_limit: usize,
    /// The highest layer that other processes may see, or else the last.
    first_shared: usize,
    /// The store that has the locks, if any are needed.
    lock_store: Option<Link>,
    learns_costs: bool,
    max_idle: Time,
    /// Not every layer records reads, so under `max_idle` this memory cache has the keys that were read lately.
    recent: Option<Link>,
    logfile: Option<Value>,
    sets: Counter,
    idle_entries: Counter,
}

impl LayeredStore {
    pub fn open(settings: &Settings, resolve: Resolve) -> Result<(Self, Parts)> {
        let (mut layers, mut parts, mut key_limit, mut first_shared) =
            (Vec::new(), Parts::default(), KEY_LIMIT, None);
        for (index, &description) in settings.get("layers").plain_elements().iter().enumerate() {
            let layer = Layer::new(description, index + 1, resolve)?;
            let cache = resolve(layer.link.handle)?;
            let is_shared =
                cache.parts.leaves.iter().any(|leaf| matches!(leaf.kind, Kind::Shared | Kind::Foreign(_)));
            first_shared = first_shared.or(is_shared.then_some(index));
            key_limit = key_limit.min(cache.store.key_limit());
            parts.add_layer(&cache.parts);
            layers.push(layer);
        }
        let (lowest, upper) = parts.leaves.split_last().ok_or_else(damaged)?;
        let first_shared = first_shared.unwrap_or(layers.len() - 1);
        // Whoever shares a layer most likely shares those below it, but the last may be far away.
        let lock_leaf = upper.iter().rev().chain([lowest]).find(|leaf| leaf.kind == Kind::Shared);
        let store = Self {
            key_limit,
            first_shared,
            lock_store: lock_leaf
                .filter(|_| first_shared + 1 < layers.len())
                .map(|leaf| Link { handle: leaf.handle, resolve }),
            learns_costs: parts.learns_costs(),
            max_idle: settings.span("max_idle")?,
            recent: settings.optional("recent").map(|handle| Link { handle, resolve }),
            logfile: settings.optional("search_log"),
            sets: Counter::default(),
            idle_entries: Counter::default(),
            layers,
        };
        if store.recent.is_some() {
            ["key_info", "entries", "remove"]
                .iter()
                .try_for_each(|need| require(&store.layers, need, "max_idle"))?;
            if let Some(layer) = store.layers.iter().find(|layer| layer.class == "cache_readonly") {
                return Err(layer.refuse("max_idle", "it is read-only"));
            }
        }
        Ok((store, parts))
    }

    fn last(&self) -> &Layer {
        self.layers.last().expect("there is a layer")
    }

    /// At once, so that the lines stand in order among those of the layers.
    fn log(&self, lines: impl FnOnce() -> Vec<String>) -> Result<()> {
        let Some(logfile) = self.logfile else { return Ok(()) };
        let lines = r::texts(lines().iter().map(String::as_str))?.keep();
        r::call(c"write_log", &[logfile, *r::text("cache_layered")?.keep(), *lines]).map(drop)
    }

    fn lock(&self, keys: Option<&[RKey]>, patience: Duration) -> Result<Locks> {
        self.lock_store.map_or_else(|| Ok(Locks::default()), |store| Locks::take(store, keys, patience))
    }

    /// Asks one layer, and gives what it found as writes for those above. `values` keeps their values alive.
    fn ask(&self, index: usize, keys: &[RKey], values: Value, deliver: Deliver<'_>) -> Result<Vec<Write>> {
        let mut copies = Vec::new();
        let mut note = |at: usize, found: Option<Hit>| {
            if let Some(Hit { value, notes, expires }) = found.as_ref().filter(|_| index > 0) {
                let notes = Notes { stale: 0, cost: 0, full_cost: notes.saving(), ..*notes };
                values.set(at, **value);
                copies.push(Write {
                    key: keys[at],
                    value: **value,
                    options: WriteOptions { ttl: NEVER, deadline: *expires, notes },
                });
            }
            deliver(at, found)
        };
        self.layers[index].link.with(|cache| cache.get_many(keys, &mut note))?;
        Ok(copies)
    }

    /// Copies hits from layer `index` into those above. Reading them began at `started`, under the `locks`.
    fn copy_upwards(&self, index: usize, mut copies: Vec<Write>, started: Time, locks: &Locks) -> Result<()> {
        let cost = share_of_time(started, copies.len());
        for notes in copies.iter_mut().map(|copy| &mut copy.options.notes) {
            notes.cost = if self.learns_costs || notes.full_cost > 0 { cost } else { 0 };
        }
        for (above, layer) in self.layers[..index].iter().enumerate() {
            let is_safe = |key| above < self.first_shared || self.lock_store.is_none() || locks.cover(key);
            let fit = copies.iter().filter(|copy| {
                copy.options.deadline > 0 && layer.can_hold(copy.options) && is_safe(&copy.key)
            });
            let fit: Vec<_> = fit.copied().collect();
            // The reader has its values, and a layer that cannot take a copy must not spoil that.
            if let Err(error) = r::catching(|| layer.set(&fit))? {
                let cause = r::call(c"message_of", &[*error])?.to_text();
                self.log(|| {
                    fit.iter().map(|copy| format!("Can't copy {} upwards: {cause}", copy.key)).collect()
                })?;
            }
        }
        // Some stacks have no store to keep a lock in, and a writer does not wait for one for ever.
        let is_unguarded =
            self.lock_store.is_none() || work_time() - started > PATIENCE.as_nanos() as Time / 2;
        if index > self.first_shared && is_unguarded {
            let keys: Vec<_> = copies.iter().map(|copy| copy.key).collect();
            let mut check = |at: usize, found: Option<Hit>| {
                let is_same = found
                    .map(|hit| r::call(c"is_same_value", &[*hit.value, copies[at].value]))
                    .transpose()?;
                if !is_same.is_some_and(Value::is_true) {
                    self.forget(&self.layers[..index], &keys[at..=at]);
                }
                Ok(())
            };
            self.layers[index].link.with(|cache| cache.get_many(&keys, &mut check))?;
        }
        Ok(())
    }

    /// Keeps these layers from hiding a newer value below, also while R is leaving by an error.
    fn forget(&self, layers: &[Layer], keys: &[RKey]) {
        for layer in layers.iter().filter(|layer| layer.has("remove")) {
            keys.iter().for_each(|&key| r::clean_up(|| layer.link.with(|cache| cache.remove(key))));
        }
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

    /// `write` tells whether a layer stored the values, or else gives `None` to leave the layers above alone.
    fn write_upwards(
        &self,
        writes: &mut [Write],
        mut write: impl FnMut(&Layer, &[Write]) -> Result<Option<bool>>,
    ) -> Result<()> {
        let is_costed = self.learns_costs || writes.iter().any(|write| write.options.notes.cost > 0);
        for (index, layer) in self.layers.iter().enumerate().rev() {
            let started = if is_costed { work_time() } else { 0 };
            let step = write(layer, writes).and_then(|is_stored| {
                if is_costed && index > 0 && is_stored == Some(true) {
                    lessen_costs(layer, writes, started)?;
                }
                Ok(is_stored)
            });
            if step.is_err() && (index + 1 < self.layers.len() || writes.len() > 1) {
                let keys: Vec<_> = writes.iter().map(|write| write.key).collect();
                self.forget(&self.layers[..(index + 1).min(self.layers.len() - 1)], &keys);
            }
            if step?.is_none() {
                return Ok(());
            }
            // Only the last layer keeps stale values.
            writes.iter_mut().for_each(|write| write.options.notes.stale = 0);
        }
        self.sets.add(writes.len() as u64);
        Ok(())
    }

    fn set_all(&self, writes: &mut [Write], call: &str) -> Result<bool> {
        let (_locks, mut are_stored) = (self.begin_write(writes, call)?, true);
        self.write_upwards(writes, |layer, writes| {
            layer.set(writes).inspect(|stored| are_stored &= stored).map(Some)
        })?;
        Ok(are_stored)
    }

    /// Nothing is left to be copied upwards, and a failure below still leaves no copy above.
    fn clear(&self, method: &str, keys: Option<&[RKey]>, clear: impl Fn(&Cache) -> Result<()>) -> Result<()> {
        require(&self.layers, method, method)?;
        let _locks = self.lock(keys, PATIENCE)?;
        let mut bottom_up = self.layers.iter().rev();
        let outcome = bottom_up.try_for_each(|layer| layer.link.with(&clear));
        bottom_up.for_each(|layer| r::clean_up(|| layer.link.with(&clear)));
        outcome
    }

    fn on_each<T>(&self, method: &str, ask: impl Fn(&dyn Store) -> Result<T>) -> Result<Vec<T>> {
        require(&self.layers, method, method)?;
        self.layers.iter().map(|layer| layer.link.with(|cache| ask(&*cache.store))).collect()
    }

    fn describe(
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

    fn merged_info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        Ok(self.describe("key_info", |store| store.info(key).map(Vec::from_iter))?.pop())
    }

    fn note_read(&self, key: RKey) -> Result<()> {
        let note = |cache: &Cache| {
            cache.store.set(key, Value::null(), WriteOptions::PLAIN, Condition::Always).map(drop)
        };
        self.recent.map_or(Ok(()), |recent| recent.with(note))
    }

    #[inline]
    fn drop_idle(&self, keys: &[RKey]) -> Result<()> {
        let Some(recent) = self.recent else { return Ok(()) };
        for &key in keys {
            let is_idle = |info: EntryInfo| info.used.saturating_add(self.max_idle) <= SystemClock.now();
            if !recent.with(|cache| cache.store.exists(key))? && self.merged_info(key)?.is_some_and(is_idle) {
                match self.clear("remove", Some(&[key]), |cache| cache.remove(key)) {
                    // A server that is away must not turn a read into an error. It will be asked again.
                    Ok(()) | Err(Failure::Error { kind: "unavailable", .. }) => self.idle_entries.bump(),
                    failed => return failed,
                }
            }
        }
        Ok(())
    }

    fn drop_all_idle(&self) -> Result<()> {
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

fn share_of_time(started: Time, count: usize) -> Time {
    ((work_time() - started) / count as Time).max(1)
}

/// A miss above a layer that keeps the value only costs a read there, which is taken to last as long as the write.
fn lessen_costs(layer: &Layer, writes: &mut [Write], started: Time) -> Result<()> {
    let Some(first) = writes.first().map(|write| write.key) else { return Ok(()) };
    let cost = share_of_time(started, writes.len());
    if layer.link.with(|cache| cache.store.exists(first))? {
        for notes in writes.iter_mut().map(|write| &mut write.options.notes) {
            (notes.full_cost, notes.cost) = (notes.saving(), cost);
        }
    }
    Ok(())
}

impl Store for LayeredStore {
    fn get(&self, key: RKey, _grace: Time) -> Result<Option<Hit>> {
        get_as_batch(|deliver| self.get_many(&[key], deliver))
    }

    fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        self.drop_idle(keys)?;
        self.log(|| keys.iter().map(|key| format!("Get: {key}")).collect())?;
        let (mut wanted, mut locks): (Vec<_>, _) = ((0..keys.len()).collect(), Locks::default());
        for (index, layer) in self.layers.iter().enumerate() {
            if wanted.is_empty() {
                break;
            }
            let asked: Vec<_> = wanted.iter().map(|&at| keys[at]).collect();
            if index == self.first_shared + 1 {
                locks = self.lock(Some(&asked), Duration::ZERO)?;
            }
            let (values, started) = if index > 0 {
                (r::allocate(Type::VECSXP, asked.len())?, work_time())
            } else {
                (Value::null(), 0)
            };
            let (values, mut missed) = (values.keep(), Vec::new());
            let copies = self.ask(index, &asked, *values, &mut |at, found| match found {
                Some(_) => self.note_read(asked[at]).and_then(|()| deliver(wanted[at], found)),
                None => {
                    missed.push(wanted[at]);
                    Ok(())
                }
            })?;
            missed.sort_unstable();
            let outcome = |at| if missed.binary_search(at).is_ok() { "miss" } else { "hit" };
            self.log(|| {
                wanted.iter().map(|at| format!("Get from {}... {}", layer.class, outcome(at))).collect()
            })?;
            if !copies.is_empty() {
                self.copy_upwards(index, copies, started, &locks)?;
            }
            wanted = missed;
        }
        wanted.into_iter().try_for_each(|at| deliver(at, None))
    }

    fn peek(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        let mut answers = self.layers.iter().map(|layer| layer.link.with(|cache| cache.peek(key, grace)));
        answers.find(|answer| !matches!(answer, Ok(None))).unwrap_or(Ok(None))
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
            let is_stored = match r::catching(|| {
                Ok(may_take && layer.link.with(|cache| cache.offer(writes[0]))?)
            })? {
                Ok(is_stored) => is_stored,
                Err(error) => r::call(c"warn_not_stored", &[*write.key.to_r()?, *error]).map(|_| false)?,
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
        self.drop_idle(&[key])?;
        let mut answers = self.layers.iter().map(|layer| layer.link.with(|cache| cache.exists(key)));
        answers.find(|answer| !matches!(answer, Ok(false))).unwrap_or(Ok(false))
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        self.drop_idle(&[key]).and_then(|()| self.merged_info(key))
    }

    fn remove(&self, key: RKey) -> Result<()> {
        self.drop_idle(&[key]).and_then(|()| self.clear("remove", Some(&[key]), |cache| cache.remove(key)))
    }

    fn reset(&self) -> Result<()> {
        self.clear("reset", None, Cache::reset)
    }

    fn prune(&self) -> Result<()> {
        self.drop_all_idle()?;
        let mut able = self.layers.iter().filter(|layer| layer.has("prune"));
        able.try_for_each(|layer| layer.link.with(|cache| cache.store.prune()))
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        self.drop_all_idle()?;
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
        self.drop_all_idle().and_then(|()| self.describe("entries", |store| store.entries(grace)))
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
