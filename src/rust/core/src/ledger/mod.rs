//! The ledger: the key, size, times and order of every entry. It alone decides what to evict,
//! for memory and for disk.

mod by_cost;
#[cfg(test)]
mod cost_tests;
mod history;
mod queue;
mod shadow;
mod slots;
mod standing;
#[cfg(test)]
mod tests;

pub use crate::limits::Policy;
pub use history::Ghost;
pub use slots::Slot;
pub use standing::Standing;

use crate::clock::{NEVER, Time};
use crate::key::{Key, OwnedKey};
use crate::limits::{EntryInfo, Limits, Record};
use crate::tally::Cause;
use by_cost::{ByCost, Scale, User};
use hashbrown::HashTable;
use queue::Queue;
use slots::grow;
use std::hash::BuildHasher;

/// What it takes to put an entry back.
pub type Saved<'a> = (Key<'a>, Record, Option<Standing>);

pub struct Row<T> {
    pub key: OwnedKey,
    pub record: Record,
    /// Whatever the store wants to keep with the entry.
    pub extra: T,
}

pub struct Ledger<T> {
    limits: Limits,
    rows: Vec<Option<Row<T>>>,
    free: Vec<Slot>,
    by_key: HashTable<Slot>,
    hasher: foldhash::fast::RandomState,
    /// Stays empty under [`Policy::Cost`], which has an order of its own.
    by_time: Queue,
    by_cost: Option<Box<ByCost>>,
    /// Holds only the entries that can expire.
    by_expiry: Queue,
    /// Wider than a size, since sizes come from users' functions and from files.
    bytes: u128,
    key_bytes: u64,
}

fn row_at<T>(rows: &[Option<Row<T>>], slot: Slot) -> &Row<T> {
    rows[slot as usize].as_ref().expect("slots handed out are occupied")
}

impl<T> Ledger<T> {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            rows: Vec::new(),
            free: Vec::new(),
            by_key: HashTable::new(),
            hasher: Default::default(),
            by_time: Queue::default(),
            by_cost: (limits.policy == Policy::Cost).then(|| Box::new(ByCost::new())),
            by_expiry: Queue::default(),
            bytes: 0,
            key_bytes: 0,
        }
    }

    /// An empty ledger that takes over what this one has learned of keys that are gone.
    pub fn successor(&mut self) -> Self {
        let by_cost = self.by_cost.as_mut().map(|order| Box::new(order.successor()));
        Self { by_cost, ..Self::new(self.limits) }
    }

    /// Fills an empty ledger slot by slot, gaps included. False if a key repeats.
    pub fn restore<'a>(&mut self, slots: impl Iterator<Item = Option<Saved<'a>>>) -> bool
    where
        T: Default,
    {
        let mut gaps = Vec::new();
        for (slot, entry) in (0..).zip(slots) {
            let Some((key, record, standing)) = entry else {
                grow(&mut self.rows, None);
                gaps.push(slot);
                continue;
            };
            if self.insert_ranked(key, record, T::default(), standing) != slot {
                return false;
            }
        }
        self.free = gaps.into_iter().rev().collect();
        self.tidy();
        true
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Under [`Policy::Cost`], ranks follow only as entries are used.
    pub fn set_capacity(&mut self, max_size: u64, max_n: u64) {
        self.limits = Limits { max_size, max_n, ..self.limits };
    }

    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub fn bytes(&self) -> u128 {
        self.bytes
    }

    pub fn key_bytes(&self) -> u64 {
        self.key_bytes
    }

    #[inline]
    pub fn find(&self, key: Key<'_>) -> Option<Slot> {
        let hash = self.hasher.hash_one(key.as_str());
        self.by_key.find(hash, |&slot| self.row(slot).key.key() == key).copied()
    }

    #[inline]
    pub fn row(&self, slot: Slot) -> &Row<T> {
        row_at(&self.rows, slot)
    }

    pub fn row_if_any(&self, slot: Slot) -> Option<&Row<T>> {
        self.rows.get(slot as usize)?.as_ref()
    }

    fn row_mut(&mut self, slot: Slot) -> &mut Row<T> {
        self.rows[slot as usize].as_mut().expect("slots handed out are occupied")
    }

    pub fn get(&self, key: Key<'_>) -> Option<&Row<T>> {
        self.find(key).map(|slot| self.row(slot))
    }

    pub fn extra_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.row_mut(slot).extra
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row<T>> {
        self.rows.iter().flatten()
    }

    /// The slot that the next new key will get.
    pub fn vacant_slot(&self) -> Slot {
        self.free.last().copied().unwrap_or(self.rows.len() as Slot)
    }

    /// Adds the entry, or replaces the one with this key.
    pub fn insert(&mut self, key: Key<'_>, record: Record, extra: T) -> Slot {
        self.insert_ranked(key, record, extra, None)
    }

    /// The same for an entry whose standing may be known already.
    pub fn insert_ranked(&mut self, key: Key<'_>, record: Record, extra: T, known: Option<Standing>) -> Slot {
        let (slot, old) = if let Some(slot) = self.find(key) {
            let row = self.row_mut(slot);
            row.extra = extra;
            (slot, Some(std::mem::replace(&mut row.record, record)))
        } else {
            (self.occupy(Row { key: key.to_owned(), record, extra }), None)
        };
        self.bytes = self.bytes + u128::from(record.size) - old.map_or(0, |old| u128::from(old.size));
        self.queue(slot, &record);
        if let Some(order) = &mut self.by_cost {
            let scale = Scale::of(&self.limits, self.by_key.len(), self.bytes);
            match old.filter(|old| old.is_same_write(&record) && known.is_none()) {
                // A file's newer mtime stands for one hit.
                Some(old) if old.used < record.used => order.touch(slot, &record, User::Another, scale),
                Some(_) => {}
                None => order.write(slot, key, &record, known, scale),
            }
        }
        slot
    }

    fn scale(&self) -> Scale {
        Scale::of(&self.limits, self.len(), self.bytes)
    }

    fn occupy(&mut self, row: Row<T>) -> Slot {
        let slot = self.vacant_slot();
        if self.free.pop().is_none() {
            grow(&mut self.rows, None);
        }
        self.key_bytes += row.key.key().as_str().len() as u64;
        self.rows[slot as usize] = Some(row);
        let hash = |&slot: &Slot| self.hasher.hash_one(row_at(&self.rows, slot).key.key().as_str());
        self.by_key.insert_unique(hash(&slot), slot, hash);
        slot
    }

    #[inline]
    pub fn touch(&mut self, slot: Slot, now: Time) {
        let row = self.row_mut(slot);
        row.record.used = now;
        let record = row.record;
        self.queue(slot, &record);
        if let Some(order) = &mut self.by_cost {
            order.touch(
                slot,
                &record,
                User::ThisProcess,
                Scale::of(&self.limits, self.by_key.len(), self.bytes),
            );
        }
    }

    fn queue(&mut self, slot: Slot, record: &Record) {
        match self.limits.policy {
            Policy::Lru => self.by_time.place(slot, record.used),
            // `used` is the smaller one only when a clock has dated the write in the future.
            Policy::Fifo => self.by_time.place(slot, record.written.min(record.used)),
            Policy::Cost => {}
        }
        match self.limits.ends(record, NEVER) {
            NEVER => self.by_expiry.remove(slot),
            expires => self.by_expiry.place(slot, expires),
        }
    }

    pub fn remove(&mut self, slot: Slot) -> Row<T> {
        let row = self.rows[slot as usize].take().expect("slots handed out are occupied");
        let hash = self.hasher.hash_one(row.key.key().as_str());
        if let Ok(found) = self.by_key.find_entry(hash, |&other| other == slot) {
            found.remove();
        }
        self.by_time.remove(slot);
        self.by_cost.iter_mut().for_each(|order| order.remove(slot));
        self.by_expiry.remove(slot);
        self.bytes -= u128::from(row.record.size);
        self.key_bytes -= row.key.key().as_str().len() as u64;
        self.free.push(slot);
        row
    }

    /// `None` unless entries are evicted by cost.
    #[inline]
    pub fn standing(&self, slot: Slot) -> Option<Standing> {
        self.by_cost.as_ref()?.standing(slot)
    }

    /// Learns from an eviction, once the entry has been removed. Gives what is remembered of it.
    pub fn note_eviction(&mut self, key: Key<'_>, standing: Standing) -> Option<Ghost> {
        let scale = self.scale();
        let order = self.by_cost.as_mut()?;
        let ghost = order.note_eviction(key, standing)?;
        if let Some(newest) = order.newest {
            order.rank_anew(newest, &row_at(&self.rows, newest).record, scale);
        }
        Some(ghost)
    }

    /// For a cache that evicts only now and then: it has taken so many sets since it last did.
    pub fn note_prune(&mut self, sets: u64) {
        self.by_cost.iter_mut().for_each(|order| order.shadow.sets_per_prune = sets);
    }

    pub fn remember(&mut self, ghost: Ghost) {
        self.by_cost.iter_mut().for_each(|order| order.remember(ghost));
    }

    /// The oldest first.
    pub fn ghosts(&self) -> impl Iterator<Item = Ghost> {
        self.by_cost.iter().flat_map(|order| order.history.oldest_first())
    }

    /// Worth calling after many entries have come in out of order. The order stays the same.
    pub fn tidy(&mut self) {
        self.by_time.straighten();
        self.by_expiry.straighten();
    }

    /// The next entry that has to go: an expired one, else the lowest ranked while a limit is exceeded.
    pub fn victim(&mut self, now: Time) -> Option<(Slot, Cause)> {
        if let Some((_, slot)) = self.by_expiry.first().filter(|&(expires, _)| expires <= now) {
            return Some((slot, Cause::Expired));
        }
        let cause = if self.len() as u64 > self.limits.max_n {
            Cause::TooMany
        } else if self.limits.max_size != u64::MAX && self.bytes > u128::from(self.limits.max_size) {
            Cause::TooLarge
        } else {
            return None;
        };
        self.lowest_ranked().map(|slot| (slot, cause))
    }

    #[inline]
    pub fn lowest_ranked(&mut self) -> Option<Slot> {
        match &mut self.by_cost {
            Some(order) => order.first(),
            None => self.by_time.first().map(|(_, slot)| slot),
        }
    }

    /// Corrects an entry's size. Under [`Policy::Cost`], its rank follows when it is next used.
    pub fn resize(&mut self, slot: Slot, size: u64) {
        let old = std::mem::replace(&mut self.row_mut(slot).record.size, size);
        self.bytes = self.bytes + u128::from(size) - u128::from(old);
    }

    /// The two likely next victims by cost. It reads what their removal will, so that the processor fetches all of
    /// that at once. The first's key is found through its row, which was read here when it was the second.
    #[inline]
    pub fn touch_coming_victims(&self) -> Option<[Slot; 2]> {
        let [first, second] = self.by_cost.as_ref()?.touch_front()?;
        let (key, row) = (self.row(first).key.key(), self.row(second));
        std::hint::black_box((key.as_str().bytes().next(), row.record, row.key.key()));
        Some([first, second])
    }

    /// Every entry, the next to be evicted first.
    pub fn in_eviction_order(&self) -> impl Iterator<Item = &Row<T>> {
        self.slots_in_eviction_order().into_iter().map(|slot| self.row(slot))
    }

    pub fn slots_in_eviction_order(&self) -> Vec<Slot> {
        self.by_cost.as_ref().map_or_else(|| self.by_time.in_order(), |order| order.in_order())
    }

    /// The entries that users may see, in no order.
    pub fn live_rows(&self, now: Time) -> impl Iterator<Item = &Row<T>> {
        self.rows().filter(move |row| !self.limits.is_expired(&row.record, now))
    }

    /// The entries that have not ended, the next to be evicted first. See [`Limits::ends`] for `grace`.
    pub fn entries(&self, grace: Time, now: Time) -> Vec<EntryInfo> {
        self.in_eviction_order()
            .filter(|row| !self.limits.has_ended(&row.record, grace, now))
            .map(|row| self.limits.describe(row.key.clone(), &row.record))
            .collect()
    }
}
