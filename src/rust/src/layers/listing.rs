//! The entries of all the layers as those of one cache.

use crate::store::UNKNOWN_SIZE;
use cachers_core::Totals;
use cachers_core::limits::EntryInfo;
use std::collections::HashMap;
use std::collections::hash_map::Entry;

/// One row for each key, from each layer's rows. The lowest copy tells the size, cost and write, and the entry lasts
/// as long as any copy. Entries that have already dropped out of the upper layers come first.
pub fn merge_copies(top_down: Vec<Vec<EntryInfo>>) -> Vec<EntryInfo> {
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
