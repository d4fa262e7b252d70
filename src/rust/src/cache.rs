//! What every kind of store shares: checking keys, counting, timing, logging and holding claims.

use crate::changes;
use crate::failure::{Failure, Result};
use crate::r::{self, Value};
use crate::state::State;
use crate::store::{self, Hit, Hold, RKey, Settings, Store, Write};
use crate::terms::{terms_for_each, terms_of};
use cachers_core::clock::{Clock, MILLISECOND, NEVER, SystemClock, Time};
use cachers_core::key::OwnedKey;
use cachers_core::limits::Policy;
use cachers_core::stopwatch::{Stopwatch, work_time};
use cachers_core::tally::Tally;
use cachers_core::terms::Terms;
use cachers_core::{Claim, Condition, Host};
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

/// How long an entry must stay for every waiter to find it.
const WAITERS_NOTICE: Time = 100 * MILLISECOND;

/// The R objects in it belong to the handle's state, which is alive during every call.
pub struct Cache {
    pub store: Box<dyn Store>,
    pub tally: Rc<Tally>,
    /// See [`changes`].
    pub place: String,
    state: State,
    claims: RefCell<HashMap<OwnedKey, Hold>>,
    /// Only where entries are evicted by cost.
    stopwatch: Option<RefCell<Stopwatch>>,
}

impl Cache {
    /// `is_original` is false for a deserialized copy.
    pub fn open(state: State, is_original: bool) -> Result<Self> {
        let settings = Settings::new(state.settings())?;
        let tally = Rc::new(Tally::new(settings.optional("logfile").is_some()));
        let host = Host { clock: Box::new(SystemClock), tally: Rc::clone(&tally), poll: r::poll };
        let store = store::open(state, &settings, is_original, host)?;
        let stopwatch = (settings.policy() == Policy::Cost).then(RefCell::default);
        let place =
            store::shared_place(state, &settings)?.unwrap_or_else(|| format!("{:p}", Rc::as_ptr(&tally)));
        Ok(Self { store, tally, place, state, claims: RefCell::default(), stopwatch })
    }

    pub fn learns_costs(&self) -> bool {
        self.stopwatch.is_some()
    }

    /// Starts timing the work on these keys.
    #[inline]
    pub fn note_misses(&self, keys: &[RKey]) {
        if let Some(stopwatch) = &self.stopwatch {
            let now = work_time();
            keys.iter().for_each(|key| stopwatch.borrow_mut().start(key.key(), now));
        }
    }

    /// A read that is neither counted nor logged. After a hit, no write is the answer to an earlier miss.
    pub fn peek(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        let found = self.store.get(key, grace)?;
        self.stopwatch
            .iter()
            .filter(|_| found.is_some())
            .for_each(|watch| watch.borrow_mut().cancel(key.key()));
        Ok(found)
    }

    #[inline]
    fn cost_unless_given(&self, keys: &[RKey], terms: Terms) -> Time {
        if let Some(stopwatch) = self.stopwatch.as_ref().filter(|_| terms.notes.cost > 0) {
            keys.iter().for_each(|key| stopwatch.borrow_mut().cancel(key.key()));
            return 0;
        }
        self.take_cost(keys)
    }

    /// Each key's equal share of the time since they were missed, or 0 if none was.
    #[inline]
    pub fn take_cost(&self, keys: &[RKey]) -> Time {
        let Some(stopwatch) = &self.stopwatch else { return 0 };
        let now = work_time();
        let longest = keys.iter().filter_map(|key| stopwatch.borrow_mut().stop(key.key(), now)).max();
        longest.map_or(0, |time| (time / keys.len() as Time).max(1))
    }

    /// Runs one method. Log lines are written after it, because writing them runs R code.
    #[inline]
    pub fn run(&self, method: impl FnOnce(&Self) -> Result<Value>) -> Result<Value> {
        let result = method(self);
        if let Err(Failure::Error { message, .. }) = &result {
            self.tally.tolerated(format_args!("error: {message}"));
        }
        let Some(lines) = self.tally.take_lines() else { return result };
        let _kept = result.as_ref().ok().map(|value| value.keep());
        let lines = r::texts(lines.iter().map(String::as_str))?.keep();
        let kind = r::text(&self.state.kind())?.keep();
        r::call(c"write_log", &[self.state.settings().field("logfile")?, *kind, *lines])?;
        result
    }

    #[inline]
    pub fn key(&self, key: Value) -> Result<RKey> {
        RKey::one(key, self.store.key_limit())
    }

    pub fn keys(&self, keys: Value) -> Result<Vec<RKey>> {
        RKey::many(keys, self.store.key_limit())
    }

    #[inline]
    pub fn get(&self, key: Value) -> Result<Option<Hit>> {
        self.read(self.key(key)?)
    }

    /// For a caller that will ask again after a miss.
    pub fn read_counting_hits(&self, key: RKey) -> Result<Option<Hit>> {
        Ok(self.store.get(key, 0)?.and_then(|hit| self.count_read(key, Some(hit))))
    }

    #[inline]
    pub fn read(&self, key: RKey) -> Result<Option<Hit>> {
        self.tally.log(format_args!("get: key \"{key}\""));
        let found = self.count_read(key, self.store.get(key, 0)?);
        if found.is_none() {
            self.note_misses(&[key]);
        }
        Ok(found)
    }

    #[inline]
    pub fn count_read(&self, key: RKey, found: Option<Hit>) -> Option<Hit> {
        let (counter, outcome) =
            if found.is_some() { (&self.tally.hits, "found") } else { (&self.tally.misses, "is missing") };
        counter.bump();
        if let Some(hit) = &found {
            self.tally.saved.set(self.tally.saved.get().saturating_add(hit.notes.saving()));
        }
        self.tally.log(format_args!("get: key \"{key}\" {outcome}"));
        found
    }

    #[inline]
    pub fn set(
        &self,
        key: Value,
        value: Value,
        ttl: Value,
        cost: Value,
        condition: Condition,
    ) -> Result<Value> {
        let (key, terms) = (self.key(key)?, terms_of(ttl, cost)?);
        let terms = or_costing(terms, self.cost_unless_given(&[key], terms));
        self.tally.log(format_args!("set: key \"{key}\""));
        if condition == Condition::Always {
            self.note_change(Some(key));
        }
        if is_over(terms) {
            if condition == Condition::Always {
                self.supersede(key)?;
            }
            return Ok(Value::logical(false));
        }
        let stored = self.store.set(key, value, terms, condition)?;
        if stored && condition == Condition::IfAbsent {
            self.note_change(Some(key));
        }
        self.tally.sets.add(stored.into());
        Ok(Value::logical(stored))
    }

    /// `values` is a list as long as `keys`.
    pub fn set_many(&self, keys: Value, values: Value, ttl: Value) -> Result<Value> {
        let keys = self.keys(keys)?;
        let terms = terms_for_each(ttl, keys.len())?;
        let cost = terms.first().map_or(0, |&terms| self.cost_unless_given(&keys, terms));
        let mut writes = Vec::with_capacity(keys.len());
        for (index, (&key, terms)) in keys.iter().zip(terms).enumerate() {
            self.tally.log(format_args!("set: key \"{key}\""));
            self.note_change(Some(key));
            match is_over(terms) {
                true => self.supersede(key)?,
                false => writes.push(Write { key, value: values.at(index)?, terms: or_costing(terms, cost) }),
            }
        }
        let stored = self.store.set_many(&writes)?;
        self.tally.sets.add(stored as u64);
        Ok(Value::logical(stored == keys.len()))
    }

    /// Without a key, all of them have changed.
    #[inline]
    pub fn note_change(&self, key: Option<RKey>) {
        changes::note(&self.place, key.as_ref().map(|key| key.key()));
    }

    /// A write whose deadline has passed stores nothing, but the value before it is out of date.
    #[cold]
    fn supersede(&self, key: RKey) -> Result<()> {
        // Unlike `remove`, these ride out an outage as `set` would.
        if self.store.exists(key)? || self.store.get(key, NEVER)?.is_some() {
            self.store.remove(key)?;
        }
        Ok(())
    }

    /// False if another process is computing this key.
    pub fn claim(&self, key: RKey) -> Result<bool> {
        let Claim::Granted(hold) = self.store.claim(key)? else { return Ok(false) };
        self.claims.borrow_mut().extend(hold.map(|hold| (key.key().to_owned(), hold)));
        Ok(true)
    }

    /// `is_stored` is `None` unless a value was computed under the claim. If that value has not stayed,
    /// each waiter would take the claim in turn and compute while the rest went on waiting.
    pub fn release(&self, key: RKey, is_stored: Option<bool>) -> Result<()> {
        let hold = self.claims.borrow_mut().remove(&key.key().to_owned());
        let (Some(hold), Some(is_stored)) = (hold, is_stored) else { return Ok(()) };
        let info = match is_stored.then(|| self.store.info(key)) {
            Some(Err(Failure::Jump)) => return Err(Failure::Jump),
            info => info.and_then(Result::ok).flatten(),
        };
        if info.is_none_or(|info| info.expires < SystemClock.now() + WAITERS_NOTICE) {
            hold.waive();
        }
        Ok(())
    }
}

#[inline]
fn or_costing(mut terms: Terms, cost: Time) -> Terms {
    if terms.notes.cost == 0 {
        terms.notes.cost = cost;
    }
    terms
}

#[inline]
fn is_over(terms: Terms) -> bool {
    terms.deadline != NEVER && terms.deadline <= SystemClock.now()
}
