//! The promises that `get_or_set()` is waiting for in this process. Any change to a key takes its promise off the
//! list, so that the promise is neither shared nor stored afterwards.

use crate::cache::leaf::Parts;
use crate::r::Value;
use cachers_core::key::{Key, OwnedKey};
use extendr_api::Robj;
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::mem::ManuallyDrop;

pub struct Pending {
    /// What `store-promises.R` keeps about it.
    pub record: Robj,
    /// Of the cache that will store it.
    pub parts: Parts,
    /// The cached function that it is for, or 0.
    pub owner: u32,
    /// A fork's copy of a promise would never settle.
    pub process: u32,
}

impl Pending {
    fn is_changed_through(&self, cache: &Parts) -> bool {
        self.parts.all().any(|leaf| leaf.broad_place == cache.lowest().broad_place)
    }
}

/// Caches may have a key in common.
type ByKey = HashMap<OwnedKey, Vec<Pending>>;

thread_local! {
    // No destructor may be left to run after the library is unloaded.
    static BY_KEY: ManuallyDrop<RefCell<ByKey>> = ManuallyDrop::default();
    /// Spares every other write and miss the look-up.
    static IS_ANY_PENDING: Cell<bool> = const { Cell::new(false) };
}

pub fn add(key: Key<'_>, pending: Pending) {
    note_change(&pending.parts, Some(key));
    BY_KEY.with(|all| all.borrow_mut().entry(key.to_owned()).or_default().push(pending));
    IS_ANY_PENDING.set(true);
}

pub fn find(cache: &Parts, key: Key<'_>) -> Option<Value> {
    if !IS_ANY_PENDING.get() {
        return None;
    }
    let is_wanted = |pending: &&Pending| {
        pending.parts.lowest().place == cache.lowest().place && pending.process == std::process::id()
    };
    BY_KEY.with(|all| Some(Value::of(&all.borrow().get(&key.to_owned())?.iter().find(is_wanted)?.record)))
}

/// Without a key, all of them have changed.
#[inline]
pub fn note_change(cache: &Parts, key: Option<Key<'_>>) {
    if IS_ANY_PENDING.get() {
        remove_if(key, |pending| pending.is_changed_through(cache));
    }
}

pub fn forget_owner(cache: &Parts, owner: u32) {
    remove_if(None, |pending| pending.owner == owner && pending.is_changed_through(cache));
}

/// Tells whether its value is still wanted.
pub fn settle(key: Key<'_>, record: Value) -> bool {
    let removed = remove_if(Some(key), |pending| Value::of(&pending.record) == record);
    removed.iter().any(|pending| pending.process == std::process::id())
}

fn remove_if(key: Option<Key<'_>>, is_over: impl Fn(&Pending) -> bool) -> Vec<Pending> {
    BY_KEY.with(|all| {
        let (mut all, mut removed) = (all.borrow_mut(), Vec::new());
        for key in key.map_or_else(|| all.keys().cloned().collect(), |key| vec![key.to_owned()]) {
            let (over, left): (_, Vec<_>) = all.remove(&key).into_iter().flatten().partition(&is_over);
            removed.extend(over);
            all.extend((!left.is_empty()).then_some((key, left)));
        }
        IS_ANY_PENDING.set(!all.is_empty());
        removed
    })
}
