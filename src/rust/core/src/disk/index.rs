//! One cache object's picture of its directory: a ledger, kept current by following the journal.

use super::entry_file;
use super::journal::{Access, Journal};
use super::journal_format::{Author, Change, Fingerprint, HEADER_LEN, Known};
use crate::clock::{NEVER, SLACK, Time};
use crate::key::{DISK_KEY_LIMIT, Key, OwnedKey};
use crate::ledger::{Ledger, Row, Slot, Standing};
use crate::limits::{Limits, Policy};
use crate::write_options::Notes;
use std::fs::Metadata;

pub struct Extra {
    fingerprint: Option<Fingerprint>,
    author: Author,
    /// The last sweep during which the file was known to exist.
    seen_in: u32,
}

/// How far a journal has been read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub generation: u64,
    pub offset: u64,
}

pub struct Index {
    /// The cache's own files, which the limits apply to.
    pub ledger: Ledger<Extra>,
    /// Files that have the name of an entry, and may be the user's. No victim is ever taken from here.
    pub others: Ledger<Extra>,
    pub position: Option<Position>,
    /// Changes in the journal up to `position`.
    pub change_count: usize,
    /// Writes that were announced and not confirmed.
    pub intents: Vec<(OwnedKey, Known)>,
    /// When the directory was last scanned. `None` means that entries may be missing here.
    pub swept: Option<Time>,
    sweep_number: u32,
    /// The latest use that was not dated in the future.
    latest_use: Time,
}

fn known(row: &Row<Extra>) -> Known {
    Known { record: row.record, fingerprint: row.extra.fingerprint, author: row.extra.author }
}

impl Index {
    pub fn new(limits: Limits) -> Self {
        Self {
            ledger: Ledger::new(limits),
            others: Ledger::new(Limits { policy: Policy::Lru, ..limits }),
            position: None,
            change_count: 0,
            intents: Vec::new(),
            swept: None,
            sweep_number: 0,
            latest_use: 0,
        }
    }

    pub fn get(&self, key: Key<'_>) -> Option<Known> {
        self.ledger.get(key).or_else(|| self.others.get(key)).map(known)
    }

    pub fn len(&self) -> usize {
        self.ledger.len() + self.others.len()
    }

    pub fn ledgers(&self) -> [&Ledger<Extra>; 2] {
        [&self.ledger, &self.others]
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row<Extra>> {
        self.ledgers().into_iter().flat_map(Ledger::rows)
    }

    fn locate(&mut self, key: Key<'_>) -> Option<(&mut Ledger<Extra>, Slot)> {
        [&mut self.ledger, &mut self.others]
            .into_iter()
            .find_map(|ledger| ledger.find(key).map(|slot| (ledger, slot)))
    }

    pub fn intent(&self, key: Key<'_>) -> Option<Known> {
        self.intents.iter().find(|(other, _)| other.key() == key).map(|&(_, known)| known)
    }

    pub fn apply(&mut self, change: Change<'_>, now: Time) {
        let name = match change {
            Change::Intend(name, _)
            | Change::Put(name, _)
            | Change::PutRanked(name, ..)
            | Change::Remove(name)
            | Change::Evict(name, _) => name,
            Change::Remember(ghost) => return self.ledger.remember(ghost),
            Change::Swept(time) => return self.swept = Some(time),
        };
        // Keys become paths, so one from a file is checked like one from a user.
        let Some(key) = Key::new(name.as_bytes(), DISK_KEY_LIMIT) else { return };
        let announced = self.intent(key);
        self.intents.retain(|(other, _)| other.key() != key);
        match change {
            // Only a write is announced, and never what a scan has found.
            Change::Intend(_, known) => {
                self.intents.push((key.to_owned(), Known { author: Author::Cachers, ..known }))
            }
            Change::Put(_, known) => self.put(key, self.with_author(key, known, announced), None, now),
            Change::PutRanked(_, known, standing) => {
                self.put(key, self.with_author(key, known, announced), Some(standing), now)
            }
            Change::Evict(_, standing) => {
                self.forget(key);
                self.ledger.note_eviction(key, standing);
            }
            _ => self.forget(key),
        }
    }

    /// Works out the author of a change that does not state one, where the journal proves it.
    fn with_author(&self, key: Key<'_>, known: Known, announced: Option<Known>) -> Known {
        if known.author != Author::Unstated {
            return known;
        }
        // A scan gives a file neither a deadline nor notes.
        let has_options = known.record.deadline != NEVER || known.record.notes != Notes::NONE;
        let ours = Known { author: Author::Cachers, ..known };
        let mut earlier = announced.into_iter().chain(self.get(key));
        if has_options || earlier.any(|earlier| earlier.is_same_write(&ours)) { ours } else { known }
    }

    fn put(&mut self, key: Key<'_>, known: Known, standing: Option<Standing>, now: Time) {
        let Known { mut record, fingerprint, author } = known;
        // Ranked by its date, an entry from the future would outlast every new one.
        if record.used > now + SLACK {
            record.used = self.latest_use;
        }
        self.latest_use = self.latest_use.max(record.used);
        // One that seems to have our header counts until its file has been looked at.
        let counts = known.is_caches(key) || (known.is_in_doubt(key) && fingerprint.is_none());
        let (into, out_of) =
            if counts { (&mut self.ledger, &mut self.others) } else { (&mut self.others, &mut self.ledger) };
        if let Some(slot) = out_of.find(key) {
            out_of.remove(slot);
        }
        into.insert_ranked(key, record, Extra { fingerprint, author, seen_in: self.sweep_number }, standing);
    }

    pub fn forget(&mut self, key: Key<'_>) {
        if let Some((ledger, slot)) = self.locate(key) {
            ledger.remove(slot);
        }
    }

    /// Notes a hit, unless it was on a write that the index has yet to learn of.
    pub fn touch(&mut self, key: Key<'_>, written: Time, now: Time) {
        if let Some((ledger, slot)) =
            self.locate(key).filter(|(ledger, slot)| ledger.row(*slot).record.written == written)
        {
            ledger.touch(slot, now);
            self.latest_use = self.latest_use.max(now);
        }
    }

    /// Whether our own clock has jumped back since the ledger was filled.
    pub fn is_ahead_of(&self, now: Time) -> bool {
        self.latest_use > now + 2 * SLACK
    }

    /// What is known of the entry, if it agrees with the file. The file counts as seen.
    pub fn confirm(&mut self, key: Key<'_>, metadata: &Metadata, now: Time) -> Option<Known> {
        let sweep_number = self.sweep_number;
        let (ledger, slot) = self.locate(key)?;
        ledger.extra_mut(slot).seen_in = sweep_number;
        let known = known(ledger.row(slot));
        let is_settled = self.intent(key).is_none() && !known.is_in_doubt(key);
        (is_settled && entry_file::agrees(&known.record, metadata, now)).then_some(known)
    }

    /// For a name that a sweep has listed.
    pub fn note_seen(&mut self, key: Key<'_>) {
        let sweep_number = self.sweep_number;
        if let Some((ledger, slot)) = self.locate(key) {
            ledger.extra_mut(slot).seen_in = sweep_number;
        }
    }

    pub fn start_sweep(&mut self) {
        self.sweep_number = self.sweep_number.wrapping_add(1);
    }

    pub fn unseen(&self) -> Vec<OwnedKey> {
        self.rows().filter(|row| row.extra.seen_in != self.sweep_number).map(|row| row.key.clone()).collect()
    }

    /// The changes that make a new journal say what this index knows.
    pub fn snapshot(&self) -> impl Iterator<Item = Change<'_>> {
        let entries = self.ledger.slots_in_eviction_order().into_iter().map(|slot| {
            let row = self.ledger.row(slot);
            match self.ledger.standing(slot) {
                Some(standing) => Change::PutRanked(row.key.key().as_str(), known(row), standing),
                None => Change::Put(row.key.key().as_str(), known(row)),
            }
        });
        let others = self.others.rows().map(|row| Change::Put(row.key.key().as_str(), known(row)));
        let entries = entries.chain(others).chain(self.ledger.ghosts().map(Change::Remember));
        let intents = self.intents.iter().map(|(key, known)| Change::Intend(key.key().as_str(), *known));
        entries.chain(intents).chain(self.swept.map(Change::Swept))
    }

    /// Reads what others have written. False if the journal needs to be rewritten from this index.
    pub fn follow(&mut self, journal: &mut Journal, now: Time) -> bool {
        let generation = journal.header.map(|header| header.generation);
        match self.position {
            Some(at) if Some(at.generation) == generation && at.offset <= journal.len => {
                self.read_on(journal, at.offset, None, now)
            }
            earlier => {
                let was_cut = earlier.is_some_and(|at| Some(at.generation) == generation);
                let ledger = self.ledger.successor();
                let new =
                    Self { ledger, sweep_number: self.sweep_number, ..Self::new(*self.ledger.limits()) };
                let old = std::mem::replace(self, new);
                let whole = self.read_on(journal, HEADER_LEN as u64, Some(&old), now) && !was_cut;
                if !whole {
                    self.swept = None;
                }
                let rescued = self.inherit(&old, now);
                self.ledger.tidy();
                whole && !rescued
            }
        }
    }

    fn read_on(&mut self, journal: &mut Journal, from: u64, old: Option<&Self>, now: Time) -> bool {
        let replay = journal.replay(from, |change| {
            self.apply(old.map_or(change, |old| old.with_own_standing(change)), now);
            self.change_count += 1;
        });
        let offset = from + replay.len;
        self.position = journal.header.map(|header| Position { generation: header.generation, offset });
        // Without the lock, a torn end may be a change that is still being written.
        let torn = offset < journal.len && journal.access == Access::Locked;
        let whole =
            !replay.damaged && !torn && journal.header.is_some_and(|header| header.base_len <= offset);
        if !whole {
            self.swept = None;
        }
        whole
    }

    /// Whoever rewrote the journal knows little of our hits, and under another policy keeps no standings.
    fn with_own_standing<'a>(&self, change: Change<'a>) -> Change<'a> {
        let (name, known, theirs) = match change {
            _ if self.ledger.limits().policy != Policy::Cost => return change,
            Change::Put(name, known) => (name, known, None),
            Change::PutRanked(name, known, standing) => (name, known, Some(standing)),
            _ => return change,
        };
        let slot = Key::new(name.as_bytes(), DISK_KEY_LIMIT).and_then(|key| self.ledger.find(key));
        let record =
            slot.map(|slot| self.ledger.row(slot).record).filter(|own| own.is_same_write(&known.record));
        match record.zip(slot.and_then(|slot| self.ledger.standing(slot))) {
            Some((record, own)) if theirs.is_none_or(|theirs| own.rank >= theirs.rank) => {
                Change::PutRanked(name, Known { record, ..known }, own)
            }
            _ => change,
        }
    }

    /// Keeps what only the old index knew. True if that includes times or an author which the journal lost.
    fn inherit(&mut self, old: &Self, now: Time) -> bool {
        let mut rescued = false;
        for row in old.rows() {
            let (key, before) = (row.key.key(), known(row));
            let is_lost = match self.get(key) {
                // Whoever has made the journal anew, by a scan, could not tell that the file is ours.
                Some(after) => {
                    before.author == Author::Cachers
                        && after.author != Author::Cachers
                        && before.is_same_file(&after)
                }
                None => self.swept.is_none(),
            };
            if is_lost && before.fingerprint.is_some() {
                self.put(key, before, None, now);
                rescued = true;
            } else if let Some((ledger, slot)) = self.locate(key) {
                ledger.extra_mut(slot).seen_in = row.extra.seen_in;
                if (ledger.row(slot).record.used + 1..=now).contains(&row.record.used) {
                    self.touch(key, row.record.written, row.record.used);
                }
            }
        }
        rescued
    }
}
