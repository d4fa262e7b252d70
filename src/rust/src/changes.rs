//! Counts this process's changes to the keys that have a pending promise, so that a later change wins over it.

use cachers_core::key::{Key, OwnedKey};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::mem::ManuallyDrop;

#[derive(Default)]
struct Watched {
    watchers: usize,
    changes: u32,
}

type Places = HashMap<String, HashMap<OwnedKey, Watched>>;

thread_local! {
    // No destructor may be left to run after the library is unloaded.
    static BY_PLACE: ManuallyDrop<RefCell<Places>> = ManuallyDrop::default();
    /// Spares every other write the look-up.
    static IS_ANY_WATCHED: Cell<bool> = const { Cell::new(false) };
}

fn with_places<T>(work: impl FnOnce(&mut Places) -> T) -> T {
    BY_PLACE.with(|places| work(&mut places.borrow_mut()))
}

pub fn watch(place: &str, key: Key<'_>) {
    IS_ANY_WATCHED.set(true);
    with_places(|places| {
        places.entry(place.to_owned()).or_default().entry(key.to_owned()).or_default().watchers += 1;
    });
}

pub fn unwatch(place: &str, key: Key<'_>) {
    let key = key.to_owned();
    with_places(|places| {
        let Some(keys) = places.get_mut(place) else { return };
        let Some(watched) = keys.get_mut(&key) else { return };
        watched.watchers -= 1;
        if watched.watchers == 0 {
            keys.remove(&key);
        }
        places.retain(|_, keys| !keys.is_empty());
        IS_ANY_WATCHED.set(!places.is_empty());
    });
}

pub fn count(place: &str, key: Key<'_>) -> Option<u32> {
    with_places(|places| Some(places.get(place)?.get(&key.to_owned())?.changes))
}

/// Without a key, all of them have changed.
#[inline]
pub fn note(place: &str, key: Option<Key<'_>>) {
    if IS_ANY_WATCHED.get() {
        with_places(|places| {
            let Some(keys) = places.get_mut(place) else { return };
            let bump = |watched: &mut Watched| watched.changes = watched.changes.wrapping_add(1);
            match key {
                Some(key) => keys.get_mut(&key.to_owned()).into_iter().for_each(bump),
                None => keys.values_mut().for_each(bump),
            }
        });
    }
}
