//! Searching the layers from the top down, and copying what is found upwards.

use super::locks::{Locks, PATIENCE};
use super::stack::LayeredStore;
use super::write::share_of_time;
use crate::failure::Result;
use crate::r::{self, Type, Value, callbacks};
use crate::store::{Deliver, Hit, RKey, Write};
use cachers_core::clock::{NEVER, Time};
use cachers_core::stopwatch::work_time;
use cachers_core::write_options::{Notes, WriteOptions};
use std::time::Duration;

impl LayeredStore {
    pub(super) fn search_from(&self, first: usize, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        let (mut wanted, mut locks): (Vec<_>, _) = ((0..keys.len()).collect(), Locks::default());
        for (index, layer) in self.layers.iter().enumerate().skip(first) {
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

    /// Asks one layer, and gives what it found as writes for those above. `values` keeps their values alive.
    fn ask(&self, index: usize, keys: &[RKey], values: Value, deliver: Deliver<'_>) -> Result<Vec<Write>> {
        let mut copies = Vec::new();
        let mut note = |at: usize, found: Option<Hit>| {
            let found = found.filter(|hit| !self.copies.is_stuck(hit));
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
                let cause = callbacks::tolerated_message(*error)?;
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
                let is_same =
                    found.map(|hit| callbacks::is_same_value(*hit.value, copies[at].value)).transpose()?;
                if is_same != Some(true) {
                    self.forget(&self.layers[..index], &keys[at..=at]);
                }
                Ok(())
            };
            self.layers[index].link.with(|cache| cache.get_many(&keys, &mut check))?;
        }
        Ok(())
    }
}
