//! What every kind of store shares: checking keys, counting, timing and logging.

use crate::cache::leaf::Parts;
use crate::cache::log_copies::LogCopies;
use crate::cache::pending;
use crate::cache::state::State;
use crate::failure::{Failure, Result};
use crate::r::{self, Value, callbacks};
use crate::store::{Deliver, Hit, RKey, Store, Write};
use cachers_core::Condition;
use cachers_core::clock::{Clock, NEVER, SystemClock, Time};
use cachers_core::sightings::Sightings;
use cachers_core::stopwatch::{Stopwatch, work_time};
use cachers_core::tally::{Counts, Tally};
use std::cell::RefCell;
use std::rc::Rc;

/// The R objects in it belong to the handle's state, which is alive during every call.
pub struct Cache {
    pub store: Box<dyn Store>,
    pub parts: Parts,
    pub tally: Rc<Tally>,
    state: State,
    /// Only where entries are evicted by cost.
    stopwatch: Option<RefCell<Stopwatch>>,
    /// Of a shared store, for the layered caches around it.
    pub sightings: RefCell<Sightings>,
    pub log_copies: LogCopies,
}

impl Cache {
    pub fn new(store: Box<dyn Store>, parts: Parts, tally: Rc<Tally>, state: State) -> Self {
        let stopwatch = parts.learns_costs().then(RefCell::default);
        Self {
            store,
            parts,
            tally,
            state,
            stopwatch,
            sightings: RefCell::default(),
            log_copies: LogCopies::default(),
        }
    }

    pub fn learns_costs(&self) -> bool {
        self.stopwatch.is_some()
    }

    pub fn counts(&self) -> Result<Counts> {
        self.store.counts(self.tally.counts())
    }

    /// Runs one method. Log lines are written after it, because writing them runs R code.
    #[inline]
    pub fn run<T>(&self, method: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let result = method(self);
        if result.is_err() || self.tally.is_logging() {
            self.report(result.as_ref().err())?;
        }
        result
    }

    /// Apart from [`Self::run`], of which every call of it gets a copy.
    #[cold]
    fn report(&self, failure: Option<&Failure>) -> Result<()> {
        if let Some(Failure::Error { message, .. }) = failure {
            self.tally.tolerated(format_args!("error: {message}"));
        }
        let Some(lines) = self.tally.take_lines() else { return Ok(()) };
        let lines = r::texts(lines.iter().map(String::as_str))?.keep();
        callbacks::write_log(self.state.settings().field("logfile")?, &self.state.kind(), *lines)
    }

    /// The same for a routine, whose result nothing else keeps alive.
    #[inline]
    pub fn answer(&self, method: impl FnOnce(&Self) -> Result<Value>) -> Result<Value> {
        if !self.tally.is_logging() {
            return self.run(method);
        }
        self.run(|cache| method(cache).map(Value::keep)).map(|answer| *answer)
    }

    #[inline]
    pub fn key(&self, key: Value) -> Result<RKey> {
        RKey::one(key, self.store.key_limit())
    }

    pub fn keys(&self, keys: Value) -> Result<Vec<RKey>> {
        RKey::many(keys, self.store.key_limit())
    }

    #[inline]
    pub fn get(&self, key: RKey) -> Result<Option<Hit>> {
        self.tally.log(format_args!("get: key \"{key}\""));
        let found = self.count_read(key, self.store.get(key, 0)?);
        if found.is_none() {
            self.note_misses(&[key]);
        }
        Ok(found)
    }

    pub fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        let mut missed = Vec::new();
        keys.iter().for_each(|key| self.tally.log(format_args!("get: key \"{key}\"")));
        self.store.get_many(keys, &mut |index, found| {
            missed.extend((found.is_none() && self.learns_costs()).then_some(keys[index]));
            deliver(index, self.count_read(keys[index], found))
        })?;
        self.note_misses(&missed);
        Ok(())
    }

    /// A read that is neither counted nor logged.
    pub fn peek(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        let found = self.store.peek(key, grace)?;
        if found.is_some() {
            self.stop_timing(key);
        }
        Ok(found)
    }

    /// After another's value has come, no write is the answer to the earlier miss.
    pub fn stop_timing(&self, key: RKey) {
        if let Some(stopwatch) = &self.stopwatch {
            stopwatch.borrow_mut().cancel(key.key());
        }
    }

    pub fn take(&self, key: RKey) -> Result<Option<Hit>> {
        self.tally.log(format_args!("take: key \"{key}\""));
        self.note_change(Some(key));
        Ok(self.count_read(key, self.store.take(key)?))
    }

    pub fn exists(&self, key: RKey) -> Result<bool> {
        let exists = self.store.exists(key)?;
        if !exists {
            self.note_misses(&[key]);
        }
        Ok(exists)
    }

    #[inline]
    fn count_read(&self, key: RKey, found: Option<Hit>) -> Option<Hit> {
        let (counter, outcome) =
            if found.is_some() { (&self.tally.hits, "found") } else { (&self.tally.misses, "is missing") };
        counter.bump();
        if let Some(hit) = &found {
            self.tally.saved.set(self.tally.saved.get().saturating_add(hit.notes.saving()));
        }
        self.tally.log(format_args!("get: key \"{key}\" {outcome}"));
        found
    }

    /// Starts timing the work on these keys.
    #[inline]
    fn note_misses(&self, keys: &[RKey]) {
        if let Some(stopwatch) = &self.stopwatch {
            let now = work_time();
            keys.iter().for_each(|key| stopwatch.borrow_mut().start(key.key(), now));
        }
    }

    #[inline]
    pub fn set(&self, write: Write, condition: Condition) -> Result<bool> {
        self.set_by(write, condition, |write| {
            self.store.set(write.key, write.value, write.options, condition)
        })
    }

    /// See [`Store::offer`].
    pub fn offer(&self, write: Write) -> Result<bool> {
        self.set_by(write, Condition::Always, |write| self.store.offer(write))
    }

    #[inline]
    fn set_by(
        &self,
        write: Write,
        condition: Condition,
        set: impl FnOnce(Write) -> Result<bool>,
    ) -> Result<bool> {
        let stored = self.admit(write, self.learn_cost(&[write]), condition)?.map_or(Ok(false), set)?;
        if stored && condition == Condition::IfAbsent {
            self.note_change(Some(write.key));
        }
        self.tally.sets.add(stored.into());
        Ok(stored)
    }

    /// Tells whether all were stored.
    pub fn set_many(&self, writes: Vec<Write>) -> Result<bool> {
        let (count, cost) = (writes.len(), self.learn_cost(&writes));
        let admitted =
            writes.into_iter().filter_map(|write| self.admit(write, cost, Condition::Always).transpose());
        let stored = self.store.set_many(&admitted.collect::<Result<Vec<_>>>()?)?;
        self.tally.sets.add(stored as u64);
        Ok(stored == count)
    }

    /// Each key's equal share of the time since they were missed. It is 0 if none was, or the cost is given.
    #[inline]
    fn learn_cost(&self, writes: &[Write]) -> Time {
        let Some(mut stopwatch) = self.stopwatch.as_ref().map(RefCell::borrow_mut) else { return 0 };
        if writes.first().is_some_and(|write| write.options.notes.cost > 0) {
            writes.iter().for_each(|write| stopwatch.cancel(write.key.key()));
            return 0;
        }
        let now = work_time();
        let longest = writes.iter().filter_map(|write| stopwatch.stop(write.key.key(), now)).max();
        longest.map_or(0, |time| (time / writes.len() as Time).max(1))
    }

    /// `None` for a write whose deadline has passed. It stores nothing, but the value before it is out of date.
    #[inline]
    fn admit(&self, mut write: Write, learned_cost: Time, condition: Condition) -> Result<Option<Write>> {
        let Write { key, options, .. } = write;
        self.tally.log(format_args!("set: key \"{key}\""));
        if options.notes.cost == 0 {
            write.options.notes.cost = learned_cost;
        }
        if condition == Condition::Always {
            self.note_change(Some(key));
        }
        if options.deadline == NEVER || options.deadline > SystemClock.now() || self.store.passes_writes_on()
        {
            return Ok(Some(write));
        }
        // Unlike `remove`, these ride out an outage as `set` would.
        if condition == Condition::Always
            && (self.store.exists(key)? || self.store.get(key, NEVER)?.is_some())
        {
            self.store.remove(key)?;
        }
        Ok(None)
    }

    pub fn remove(&self, key: RKey) -> Result<()> {
        self.tally.log(format_args!("remove: key \"{key}\""));
        self.note_change(Some(key));
        self.store.remove(key)
    }

    /// See [`Store::expire`].
    pub fn expire(&self, key: RKey) -> Result<()> {
        self.tally.log(format_args!("remove: key \"{key}\""));
        self.note_change(Some(key));
        self.store.expire(key)
    }

    pub fn reset(&self) -> Result<()> {
        self.tally.log(format_args!("reset"));
        self.note_change(None);
        self.store.reset()
    }

    /// Without a key, all of them have changed.
    #[inline]
    pub fn note_change(&self, key: Option<RKey>) {
        let key = key.as_ref().map(RKey::key);
        self.sightings.borrow_mut().forget(key);
        pending::note_change(&self.parts, key);
    }
}
