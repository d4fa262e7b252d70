//! What a writer asks for an entry: how long it lives, and the notes that are kept with it.

use crate::clock::{NEVER, Time};
use std::num::NonZeroU64;

/// Names one write of one key. A copy has the version of its original.
///
/// Stored in copies, so how `version.rs` works it out never changes. It takes only what entries of every format have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Version(pub NonZeroU64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WriteOptions {
    /// Counts from the write.
    pub ttl: Time,
    /// A moment of the wall clock, however long the write takes.
    pub deadline: Time,
    pub notes: Notes,
}

impl WriteOptions {
    pub const PLAIN: Self = Self::lasting(NEVER);

    pub const fn lasting(ttl: Time) -> Self {
        Self { ttl, deadline: NEVER, notes: Notes::NONE }
    }
}

/// A cost of 0 means that it is not known, so one that is known is at least 1.
pub fn cost_from(seconds: f64) -> Time {
    if seconds.is_nan() { 0 } else { ((seconds * 1e9).round() as Time).max(1) }
}

/// Facts about an entry that are not part of its value.
///
/// Stored as a tag, a length and that many bytes for each note that is set. An entry with none has
/// the bytes of version 1, and a reader skips the tags that it does not know.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Notes {
    /// The value came from a promise, so callers of `get_or_set()` expect one.
    pub is_async: bool,
    /// How long after its deadline the value may be given while a new one is computed.
    pub stale: Time,
    /// The cached function that wrote it, or 0.
    pub owner: u32,
    /// What a miss would take, or 0 if that is not known.
    pub cost: Time,
    /// What computing the value took, if a miss would take less because a layer below has it. Or 0.
    pub full_cost: Time,
    /// The entry in a layer below that this one is a copy of.
    pub source: Option<Version>,
}

/// No note has this tag, so that zeros can fill the room that notes leave unused.
const PADDING: u8 = 0;
const ASYNC: u8 = 1;
const STALE: u8 = 2;
const OWNER: u8 = 3;
const COST: u8 = 4;
const FULL_COST: u8 = 5;
const SOURCE: u8 = 6;
/// Its tag and its length.
pub(crate) const STALE_NOTE_START: [u8; 2] = [STALE, 8];
/// Only in journals, where it goes before the others.
pub(crate) const AUTHOR: u8 = 7;

impl Notes {
    pub const NONE: Self = Self { is_async: false, stale: 0, owner: 0, cost: 0, full_cost: 0, source: None };
    /// The most bytes that this release writes.
    pub const MAX_LEN: usize = 38;

    /// The time that a hit saves, as far as it is known.
    #[inline]
    pub fn saving(&self) -> Time {
        if self.full_cost > 0 { self.full_cost } else { self.cost }
    }

    pub fn encode(self) -> Vec<u8> {
        let mut bytes = [0; Self::MAX_LEN];
        let len = self.encode_into(&mut bytes);
        bytes[..len].to_vec()
    }

    /// `out` must have room for [`Self::MAX_LEN`] bytes. Gives how many it took.
    #[inline]
    pub fn encode_into(&self, out: &mut [u8]) -> usize {
        let mut len = 0;
        let mut add = |tag, is_set, bytes: &[u8]| {
            if is_set {
                out[len..len + 2].copy_from_slice(&[tag, bytes.len() as u8]);
                out[len + 2..][..bytes.len()].copy_from_slice(bytes);
                len += 2 + bytes.len();
            }
        };
        add(ASYNC, self.is_async, &[]);
        add(STALE, self.stale != 0, &self.stale.to_le_bytes());
        add(OWNER, self.owner != 0, &self.owner.to_le_bytes());
        add(COST, self.cost != 0, &self.cost.to_le_bytes());
        add(FULL_COST, self.full_cost != 0, &self.full_cost.to_le_bytes());
        // Only the last layer keeps stale values, and it has no copies. So the two notes can share their room.
        let source = self.source.filter(|_| self.stale == 0).map_or(0, |version| version.0.get());
        add(SOURCE, source != 0, &source.to_le_bytes());
        len
    }

    /// `None` if a note is cut short, or cannot be right.
    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        let mut notes = Self::NONE;
        while let Some((&tag, rest)) = bytes.split_first().filter(|&(&tag, _)| tag != PADDING) {
            let (&len, rest) = rest.split_first()?;
            let note;
            (note, bytes) = rest.split_at_checked(usize::from(len))?;
            let span = || Some(Time::from_le_bytes(note.try_into().ok()?)).filter(|&span| span >= 0);
            match tag {
                ASYNC => notes.is_async = true,
                STALE => notes.stale = span()?,
                OWNER => notes.owner = u32::from_le_bytes(note.try_into().ok()?),
                COST => notes.cost = span()?,
                FULL_COST => notes.full_cost = span()?,
                SOURCE => {
                    notes.source = NonZeroU64::new(u64::from_le_bytes(note.try_into().ok()?)).map(Version)
                }
                _ => {}
            }
        }
        Some(notes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    #[test]
    fn the_bytes_of_version_2_are_pinned() {
        let all = Notes { is_async: true, stale: 0x0102, owner: 0x0304, cost: 5, full_cost: 6, source: None };
        assert_eq!(
            hex(&all.encode()),
            "0100020802010000000000000304040300000408050000000000000005080600000000000000"
        );
        assert_eq!((all.encode().len(), Notes::decode(&all.encode())), (Notes::MAX_LEN, Some(all)));
    }

    #[test]
    fn the_bytes_of_version_4_are_pinned() {
        let copy = Notes { source: NonZeroU64::new(0x0102).map(Version), ..Notes::NONE };
        assert_eq!(
            (hex(&copy.encode()), Notes::decode(&copy.encode())),
            ("06080201000000000000".into(), Some(copy))
        );
        let all = Notes { is_async: true, stale: 1, owner: 1, cost: 1, full_cost: 1, ..copy };
        assert_eq!([all, Notes { stale: 0, ..all }].map(|notes| notes.encode().len()), [Notes::MAX_LEN; 2]);
    }

    #[test]
    fn unknown_notes_and_padding_are_skipped() {
        assert_eq!(Notes::decode(&[9, 2, ASYNC, 0, 0, 0]), Some(Notes::NONE));
        assert_eq!(Notes::decode(&[9, 1, 7, ASYNC, 0]), Some(Notes { is_async: true, ..Notes::NONE }));
        assert_eq!(Notes::decode(&[9, 2, 7]), None);
    }
}
