//! Keeps one process from copying an old value into a shared layer while another changes that key.
//!
//! Writers hold a lock on the key through all the layers. A reader copies into a shared layer only if it has held
//! the lock since before it read. The locks are claims in one of the stores. Keys share a few of them, so that
//! `reset()` can take them all.

use super::layer::Link;
use crate::cache::computing::wait_for_others;
use crate::failure::{Failure, Result};
use crate::r;
use crate::store::{Hold, RKey};
use cachers_core::Claim;
use cachers_core::clock::{MILLISECOND, Time};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::time::{Duration, Instant};

const LOCK_COUNT: usize = 16;
/// A holder that takes longer has been suspended. Going on without the lock beats hanging.
pub const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, PartialEq)]
struct LockId {
    process: u32,
    place: String,
    number: usize,
}

thread_local! {
    // A `write_fn` or a nested stack may come back for a lock that this process has.
    static HELD: ManuallyDrop<RefCell<Vec<LockId>>> = ManuallyDrop::default();
}

/// Stored: processes of every release must agree on it, and on the names.
fn number_of(key: &RKey) -> usize {
    key.key().as_str().bytes().map(usize::from).sum::<usize>() % LOCK_COUNT
}

/// The locks that one call has taken.
#[derive(Default)]
pub struct Locks(Vec<(LockId, Option<Hold>)>);

impl Locks {
    /// `None` for `keys` means all.
    pub fn take(store: Link, keys: Option<&[RKey]>, patience: Duration) -> Result<Self> {
        let (mut locks, started) = (Self::default(), Instant::now());
        let place = store.with(|cache| Ok(cache.parts.lowest().place.clone()))?;
        let is_wanted =
            |&number: &usize| keys.is_none_or(|keys| keys.iter().any(|key| number_of(key) == number));
        for number in (0..LOCK_COUNT).filter(is_wanted) {
            let id = LockId { process: std::process::id(), place: place.clone(), number };
            let name = r::text(&format!("_cachers-layers-{number}"))?.keep();
            while !HELD.with(|held| held.borrow().contains(&id)) {
                match store.with(|cache| cache.store.claim(cache.key(*name)?, PATIENCE.as_nanos() as Time)) {
                    Ok(Claim::Granted(hold)) => {
                        HELD.with(|held| held.borrow_mut().push(id.clone()));
                        locks.0.push((id.clone(), hold));
                    }
                    Ok(Claim::Busy) if started.elapsed() < patience => wait_for_others(MILLISECOND)?,
                    Err(Failure::Jump) => return Err(Failure::Jump),
                    // A store that is out of order will say so when it is written.
                    _ => break,
                }
            }
        }
        Ok(locks)
    }

    pub fn cover(&self, key: &RKey) -> bool {
        self.0.iter().any(|(id, _)| id.number == number_of(key))
    }
}

impl Drop for Locks {
    fn drop(&mut self) {
        for (id, _) in &self.0 {
            HELD.with(|held| held.borrow_mut().retain(|other| other != id));
        }
    }
}
