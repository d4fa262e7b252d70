//! The bookkeeping of a memory cache. The values themselves are on a [`Shelf`].

use crate::clock::{NEVER, Steady, Time};
use crate::key::{Key, OwnedKey};
use crate::ledger::{Ghost, Ledger, Saved, Slot, Standing};
use crate::limits::{EntryInfo, Limits, Record};
use crate::tally::Cause;
use crate::version::Version;
use crate::write_options::{Notes, WriteOptions};
use crate::{Host, Totals};
use std::collections::HashSet;

/// About what an entry takes besides its value and its key: its row, its places in the queues, and its slot in R.
const BOOKKEEPING_PER_ENTRY: u64 = 320;
/// Up to this many entries, a cache can be filled to the byte with values.
const ENTRIES_ALWAYS_ALLOWED: usize = 10_000;

/// Holds a value and a copy of its record for each slot, so that the ledger can be rebuilt.
pub trait Shelf {
    fn write_record(&self, slot: Slot, record: &Record);
    fn write_use(&self, slot: Slot, used: Time);
    fn write_standing(&self, slot: Slot, standing: Standing);
    /// Keeps as many of the latest as it has room for. Each has a higher number than the last.
    fn write_ghost(&self, number: u64, ghost: Ghost);
    /// A hint that these slots will be cleared next.
    fn touch(&self, _slots: [Slot; 2]) {}
    /// Lets go of the slot's value.
    fn clear(&self, slot: Slot);
}

pub struct Memory {
    ledger: Ledger<()>,
    time: Steady,
    host: Host,
    /// Whether pruning may leave entries that users must not see.
    may_hold_stale: bool,
    ghost_count: u64,
}

impl Memory {
    pub fn new(limits: Limits, host: Host) -> Self {
        Self {
            ledger: Ledger::new(limits),
            time: Steady::default(),
            host,
            may_hold_stale: false,
            ghost_count: 0,
        }
    }

    /// Takes back the entries of a shelf, each in the slot that it had. False if a key repeats.
    pub fn restore<'a>(
        &mut self,
        slots: impl Iterator<Item = Option<Saved<'a>>>,
        mut ghosts: Vec<(u64, Ghost)>,
    ) -> bool {
        let restored = self.ledger.restore(slots);
        ghosts.sort_unstable_by_key(|&(number, _)| number);
        // The shelf is not told when a key comes back.
        let live: HashSet<_> = self.ledger.rows().map(|row| Ghost::hash_of(row.key.key())).collect();
        let gone = ghosts.iter().filter(|(_, ghost)| !live.contains(&ghost.hash));
        gone.for_each(|&(_, ghost)| self.ledger.remember(ghost));
        self.ghost_count = ghosts.last().map_or(0, |&(number, _)| number);
        self.time = Steady::starting_after(self.ledger.rows().map(|row| row.record.used).max().unwrap_or(0));
        self.may_hold_stale = self.ledger.rows().any(|row| row.record.notes.stale > 0);
        restored
    }

    #[inline]
    fn now(&mut self) -> Time {
        self.time.advance(self.host.clock.now())
    }

    /// The slot of a live entry, and the time. A miss is spared reading the clock.
    #[inline]
    fn find_live(&mut self, key: Key<'_>, grace: Time, shelf: &impl Shelf) -> Option<(Slot, Time)> {
        let slot = self.ledger.find(key)?;
        let now = self.now();
        let (limits, record) = (self.ledger.limits(), &self.ledger.row(slot).record);
        if limits.ends(record, grace) > now {
            return Some((slot, now));
        }
        if limits.ends(record, NEVER) <= now {
            self.remove_slot(slot, shelf);
            self.host.tally.expired_on_access(key);
        }
        None
    }

    /// The slot of a live entry. This is not a use.
    pub fn find(&mut self, key: Key<'_>, shelf: &impl Shelf) -> Option<Slot> {
        self.find_live(key, 0, shelf).map(|(slot, _)| slot)
    }

    /// The slot of a live entry, which is now the most recently used.
    #[inline]
    pub fn find_and_use(&mut self, key: Key<'_>, grace: Time, shelf: &impl Shelf) -> Option<Slot> {
        let (slot, now) = self.find_live(key, grace, shelf)?;
        self.ledger.touch(slot, now);
        shelf.write_use(slot, now);
        self.shelve_standing(slot, shelf);
        Some(slot)
    }

    #[inline]
    fn shelve_standing(&self, slot: Slot, shelf: &impl Shelf) {
        if let Some(standing) = self.ledger.standing(slot) {
            shelf.write_standing(slot, standing);
        }
    }

    /// The entry's notes, and when it expires by the wall clock.
    #[inline]
    pub fn notes_and_expiry(&self, slot: Slot) -> (Notes, Time) {
        let record = &self.ledger.row(slot).record;
        (record.notes, self.time.to_wall(self.ledger.limits().expires(record)))
    }

    /// The slot that the shelf must have room for before a new key is inserted.
    pub fn vacant_slot(&self) -> Slot {
        self.ledger.vacant_slot()
    }

    /// Records a write, lets `put` place the value in its slot, and prunes.
    #[inline]
    pub fn insert(
        &mut self,
        key: Key<'_>,
        size: u64,
        options: WriteOptions,
        shelf: &impl Shelf,
        put: impl FnOnce(Slot),
    ) {
        let now = self.now();
        let record = Record::fresh(
            size,
            now,
            WriteOptions { deadline: self.time.at_wall(options.deadline), ..options },
        );
        let slot = self.ledger.insert(key, record, ());
        self.may_hold_stale |= options.notes.stale > 0;
        put(slot);
        shelf.write_record(slot, &record);
        self.prune_at(now, shelf);
        self.shelve_standing(slot, shelf);
        // Victims by cost lie anywhere in memory, and in a large cache the wait for it is a third of a write.
        if let Some(slots) = self.ledger.touch_coming_victims() {
            shelf.touch(slots);
        }
    }

    /// `None` for a slot that is free.
    pub fn size_in(&self, slot: Slot) -> Option<u64> {
        self.ledger.row_if_any(slot).map(|row| row.record.size)
    }

    /// For an entry that turns out to hold more than it did. The caller prunes.
    pub fn resize(&mut self, slot: Slot, size: u64, shelf: &impl Shelf) {
        self.ledger.resize(slot, size);
        shelf.write_record(slot, &self.ledger.row(slot).record);
    }

    /// What the key's entry is a copy of, even if it has expired.
    #[inline]
    pub fn source_of(&self, key: Key<'_>) -> Option<Version> {
        self.ledger.get(key)?.record.notes.source
    }

    /// Removes a stale entry too.
    pub fn remove(&mut self, key: Key<'_>, shelf: &impl Shelf) {
        if let Some((slot, _)) = self.find_live(key, NEVER, shelf) {
            self.remove_slot(slot, shelf);
        }
    }

    fn remove_slot(&mut self, slot: Slot, shelf: &impl Shelf) {
        self.ledger.remove(slot);
        shelf.clear(slot);
    }

    pub fn prune(&mut self, shelf: &impl Shelf) {
        let now = self.now();
        self.prune_at(now, shelf);
    }

    #[inline]
    fn victim(&mut self, now: Time) -> Option<(Slot, Cause)> {
        let len = self.ledger.len();
        // Both R and the ledger have each key.
        let bookkeeping = len as u64 * BOOKKEEPING_PER_ENTRY + 2 * self.ledger.key_bytes();
        match self.ledger.victim(now) {
            None if len > ENTRIES_ALWAYS_ALLOWED && bookkeeping > self.ledger.limits().max_size => {
                self.ledger.lowest_ranked().map(|slot| (slot, Cause::TooLarge))
            }
            victim => victim,
        }
    }

    fn prune_at(&mut self, now: Time, shelf: &impl Shelf) {
        self.host.tally.log(format_args!("prune"));
        while let Some((slot, cause)) = self.victim(now) {
            let standing = self.ledger.standing(slot).filter(|_| cause != Cause::Expired);
            let key = self.ledger.remove(slot).key;
            shelf.clear(slot);
            self.host.tally.pruned(cause, key.key());
            if let Some(ghost) = standing.and_then(|standing| self.ledger.note_eviction(key.key(), standing))
            {
                self.ghost_count = self.ghost_count.wrapping_add(1);
                shelf.write_ghost(self.ghost_count, ghost);
            }
        }
    }

    /// Forgets every entry. The caller empties the shelf.
    pub fn reset(&mut self) {
        self.ledger = Ledger::new(*self.ledger.limits());
    }

    pub fn info(&mut self, key: Key<'_>, shelf: &impl Shelf) -> Option<EntryInfo> {
        let slot = self.find(key, shelf)?;
        Some(self.on_wall_clock(self.ledger.limits().describe(key.to_owned(), &self.ledger.row(slot).record)))
    }

    pub fn entries(&mut self, grace: Time, shelf: &impl Shelf) -> Vec<EntryInfo> {
        let now = self.now();
        self.prune_at(now, shelf);
        self.ledger.entries(grace, now).into_iter().map(|info| self.on_wall_clock(info)).collect()
    }

    pub fn keys(&mut self, shelf: &impl Shelf) -> Vec<OwnedKey> {
        let now = self.now();
        self.prune_at(now, shelf);
        self.ledger.live_rows(now).map(|row| row.key.clone()).collect()
    }

    /// Unless they must be exact, they include stale entries.
    pub fn totals(&mut self, is_exact: bool, shelf: &impl Shelf) -> Totals {
        let now = self.now();
        self.prune_at(now, shelf);
        if self.may_hold_stale && is_exact {
            return self.ledger.live_rows(now).map(|row| row.record.size).collect();
        }
        Totals { count: self.ledger.len(), bytes: self.ledger.bytes() }
    }

    fn on_wall_clock(&self, info: EntryInfo) -> EntryInfo {
        let [written, used, expires] =
            [info.written, info.used, info.expires].map(|time| self.time.to_wall(time));
        EntryInfo { written, used, expires, ..info }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::{SECOND, TestClock};
    use crate::key::key;
    use std::cell::RefCell;
    use std::collections::BTreeMap;

    #[derive(Default)]
    struct Records(RefCell<BTreeMap<Slot, Record>>);

    impl Shelf for Records {
        fn write_record(&self, slot: Slot, record: &Record) {
            self.0.borrow_mut().insert(slot, *record);
        }

        fn write_use(&self, slot: Slot, used: Time) {
            self.0.borrow_mut().entry(slot).and_modify(|record| record.used = used);
        }

        fn write_standing(&self, _: Slot, _: Standing) {}

        fn write_ghost(&self, _: u64, _: Ghost) {}

        fn clear(&self, slot: Slot) {
            self.0.borrow_mut().remove(&slot);
        }
    }

    #[test]
    fn age_counts_from_the_write_through_reads_and_a_jump_back() {
        let (clock, shelf) = (TestClock::new(), Records::default());
        let mut memory = Memory::new(Limits { max_age: 10 * SECOND, ..Limits::NONE }, clock.host());
        memory.insert(key("a"), 1, WriteOptions::PLAIN, &shelf, |_| {});
        for shift in [6 * SECOND, -3600 * SECOND, 3 * SECOND] {
            clock.shift(shift);
            assert!(memory.find_and_use(key("a"), 0, &shelf).is_some());
        }
        clock.shift(2 * SECOND);
        assert!(memory.find(key("a"), &shelf).is_none());
        assert!(shelf.0.borrow().is_empty());
    }

    #[test]
    fn bookkeeping_has_a_bound_of_its_own_that_counts_keys_and_spares_small_caches() {
        for (max_size, key_len, expected) in
            [(0, 5, 10_000), (3_630_000, 5, 11_000), (5_720_000, 100, 11_000), (u64::MAX, 5, 12_000)]
        {
            let (clock, shelf) = (TestClock::new(), Records::default());
            let mut memory = Memory::new(Limits { max_size, ..Limits::NONE }, clock.host());
            let name = |number: usize| format!("{number:0key_len$}");
            (0..12_000)
                .for_each(|number| memory.insert(key(&name(number)), 0, WriteOptions::PLAIN, &shelf, |_| {}));
            assert_eq!(memory.totals(true, &shelf), Totals { count: expected, bytes: 0 });
            assert!(memory.find(key(&name(12_000 - expected)), &shelf).is_some());
        }
    }

    #[test]
    fn a_stale_entry_is_kept_out_of_sight_until_its_time_is_over() {
        let (clock, shelf) = (TestClock::new(), Records::default());
        let mut memory = Memory::new(Limits::NONE, clock.host());
        let options = WriteOptions {
            notes: Notes { stale: 10 * SECOND, ..Notes::NONE },
            ..WriteOptions::lasting(SECOND)
        };
        memory.insert(key("a"), 1, options, &shelf, |_| {});
        clock.shift(5 * SECOND);
        assert!(memory.find(key("a"), &shelf).is_none() && memory.keys(&shelf).is_empty());
        assert_eq!(memory.totals(true, &shelf), Totals::default());
        assert!(memory.find_and_use(key("a"), NEVER, &shelf).is_some());
        clock.shift(7 * SECOND);
        memory.prune(&shelf);
        assert!(shelf.0.borrow().is_empty());
    }

    #[test]
    fn a_shelf_restores_slots_order_and_deadlines() {
        let (clock, shelf) = (TestClock::new(), Records::default());
        let mut memory = Memory::new(Limits::NONE, clock.host());
        let names = ["a", "b", "c", "d"];
        names
            .iter()
            .for_each(|name| memory.insert(key(name), 1, WriteOptions::lasting(9 * SECOND), &shelf, |_| {}));
        memory.remove_slot(1, &shelf);
        memory.find_and_use(key("a"), 0, &shelf);

        let mut copy = Memory::new(Limits::NONE, clock.host());
        let records = shelf.0.borrow().clone();
        assert!(copy.restore(
            (0..4).map(|slot| records.get(&slot).map(|record| (key(names[slot as usize]), *record, None))),
            Vec::new()
        ));
        assert_eq!(copy.entries(0, &shelf), memory.entries(0, &shelf));
        assert_eq!((copy.find(key("d"), &shelf), copy.vacant_slot()), (Some(3), 1));
    }
}
