//! What is known of an entry, and the limits that it is held to.

use crate::clock::{NEVER, SLACK, Time};
use crate::key::{OwnedKey, names_record};
use crate::write_options::{Notes, WriteOptions};
use serde::{Deserialize, Serialize};

/// Of `max_size`. A record takes a block on disk.
const BYTES_PER_RECORD: u64 = 4096;
const FEWEST_RECORDS: u64 = 10_000;
const MOST_RECORDS: u64 = 1_000_000;

/// Stored in journals: the order of the fields is part of the format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub size: u64,
    pub written: Time,
    pub used: Time,
    /// Set by the entry's own `ttl`. The limits of whoever reads it may end it sooner.
    pub deadline: Time,
    /// Stored apart, after whatever holds the record.
    #[serde(skip)]
    pub notes: Notes,
}

impl Record {
    #[inline]
    pub fn fresh(size: u64, now: Time, options: WriteOptions) -> Self {
        let deadline = now.saturating_add(options.ttl).min(options.deadline);
        Self { size, written: now, used: now, deadline, notes: options.notes }
    }

    /// Whether the two differ only in their last use.
    pub fn is_same_write(&self, other: &Self) -> bool {
        *self == Self { used: self.used, ..*other }
    }

    #[inline]
    fn extended(&self, grace: Time) -> Self {
        Self { deadline: self.deadline.saturating_add(self.notes.stale.min(grace)), ..*self }
    }
}

/// An entry as users see it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EntryInfo {
    pub key: OwnedKey,
    pub size: u64,
    pub written: Time,
    pub used: Time,
    pub expires: Time,
    pub notes: Notes,
}

/// Which entries go first. The ledger ranks them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Policy {
    Lru,
    Fifo,
    /// Those that save the least time for their room.
    Cost,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub max_size: u64,
    pub max_n: u64,
    pub max_age: Time,
    pub max_idle: Time,
    pub policy: Policy,
}

impl Limits {
    pub const NONE: Self =
        Self { max_size: u64::MAX, max_n: u64::MAX, max_age: NEVER, max_idle: NEVER, policy: Policy::Lru };

    /// For the records that go with a cache of these limits, in a store of their own.
    pub fn for_records(&self) -> Self {
        Self { max_n: (self.max_size / BYTES_PER_RECORD).clamp(FEWEST_RECORDS, MOST_RECORDS), ..Self::NONE }
    }

    /// The limits that hold for this key or name, where records lie among the entries.
    pub fn on(&self, name: &str) -> &Self {
        if names_record(name) { &Self::NONE } else { self }
    }

    /// When the entry ends however often it is used.
    pub fn end_of_life(&self, record: &Record) -> Time {
        record.deadline.min(after(record.written, self.max_age))
    }

    /// When the entry ends if it is not used again.
    #[inline]
    pub fn expires(&self, record: &Record) -> Time {
        self.end_of_life(record).min(after(record.used, self.max_idle))
    }

    /// The same for a caller that takes a stale entry for up to `grace` after its deadline.
    /// With [`NEVER`], it is when nobody has any use for the entry.
    #[inline]
    pub fn ends(&self, record: &Record, grace: Time) -> Time {
        self.expires(&record.extended(grace))
    }

    pub fn has_ended(&self, record: &Record, grace: Time, now: Time) -> bool {
        self.is_expired(&record.extended(grace), now)
    }

    pub fn is_expired(&self, record: &Record, now: Time) -> bool {
        // A write that is dated further ahead than the entry may live means that a clock has
        // jumped. Its true age is unknown, and waiting for the clock would stretch its life.
        let lifetime = self.end_of_life(record).saturating_sub(record.written);
        now >= self.expires(record) || record.written.saturating_sub(now) > lifetime.max(SLACK)
    }

    pub fn describe(&self, key: OwnedKey, record: &Record) -> EntryInfo {
        EntryInfo {
            key,
            size: record.size,
            written: record.written,
            used: record.used,
            expires: self.expires(record),
            notes: record.notes,
        }
    }
}

fn after(start: Time, span: Time) -> Time {
    if span == NEVER { NEVER } else { start.saturating_add(span) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::SECOND;

    #[test]
    fn the_soonest_of_ttl_age_and_idleness_wins() {
        let record = Record { size: 0, written: 100, used: 130, deadline: 170, notes: Notes::NONE };
        let expires = |max_age, max_idle| Limits { max_age, max_idle, ..Limits::NONE }.expires(&record);
        assert_eq!(expires(NEVER, NEVER), 170);
        assert_eq!(expires(50, NEVER), 150);
        assert_eq!(expires(50, 10), 140);
    }

    #[test]
    fn a_stale_entry_lasts_as_long_as_both_sides_allow_and_no_longer_than_its_age() {
        let record = Record::fresh(
            0,
            100,
            WriteOptions { notes: Notes { stale: 50, ..Notes::NONE }, ..WriteOptions::lasting(20) },
        );
        assert_eq!([0, 10, NEVER].map(|grace| Limits::NONE.ends(&record, grace)), [120, 130, 170]);
        assert_eq!(Limits { max_age: 40, ..Limits::NONE }.ends(&record, NEVER), 140);
    }

    #[test]
    fn a_write_from_the_far_future_expires_only_if_its_life_is_limited() {
        let record = Record::fresh(0, 1000 * SECOND, WriteOptions::PLAIN);
        let minute = Limits { max_age: 60 * SECOND, ..Limits::NONE };
        assert!(minute.is_expired(&record, 100 * SECOND));
        assert!(!minute.is_expired(&record, 990 * SECOND));
        assert!(!Limits::NONE.is_expired(&record, 100 * SECOND));
    }
}
