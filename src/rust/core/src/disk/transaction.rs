//! Every change to the directory is made in a transaction: under the journal's lock, and noted in
//! the journal and the index. No user code runs inside one.

use super::entry_file::{self, EntryFile};
use super::index::{Index, Position};
use super::journal::{Access, Journal};
use super::journal_format::{Author, Change, Fingerprint, Known};
use super::state::Disk;
use super::{spelling, sys};
use crate::clock::{SECOND, SLACK, Time};
use crate::key::Key;
use crate::limits::Record;
use crate::write_options::WriteOptions;
use crate::{Error, Result};
use std::cell::RefMut;
use std::fs::{self, Metadata};
use std::io;

/// The most files handled under one taking of the lock, so that others never wait long.
pub const BATCH_LEN: usize = 256;
/// How long to leave the journal alone after a rewrite has failed, as it will on a full disk.
const REWRITE_PAUSE: Time = 5 * SECOND;

#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    /// Appending does not need the index, and a short-lived object is spared loading it.
    Journal,
    Index,
}

pub struct Transaction<'a> {
    disk: &'a Disk,
    index: RefMut<'a, Option<Index>>,
    journal: Option<Journal>,
    unwritten: Vec<u8>,
    pub now: Time,
}

impl Disk {
    pub(super) fn transact<T>(
        &self,
        needs: Needs,
        work: impl FnOnce(&mut Transaction<'_>) -> T,
    ) -> Result<T> {
        let (mut transaction, whole) = Transaction::begin(self, needs)?;
        if !whole && transaction.may_rewrite() {
            transaction.rewrite();
            drop(transaction);
            transaction = Transaction::begin(self, needs)?.0;
        }
        transaction.settle_intents();
        let result = work(&mut transaction);
        // What the journal cannot take, others find by scanning.
        let _ = transaction.flush();
        if transaction.is_bloated() && transaction.may_rewrite() {
            transaction.rewrite();
        }
        drop(transaction);
        self.picture.bring_forward();
        Ok(result)
    }
}

/// A journal is rewritten once it has tripled, which keeps the cost per change constant.
fn has_outgrown(journal: &Journal) -> bool {
    journal
        .header
        .is_none_or(|header| journal.len > header.base_len.saturating_mul(3).saturating_add(64 << 10))
}

impl<'a> Transaction<'a> {
    /// Also tells whether the journal is whole.
    fn begin(disk: &'a Disk, needs: Needs) -> Result<(Self, bool)> {
        let mut journal =
            Journal::open(&disk.layout, disk.picture.access.get() == Some(Access::Unlocked), disk.host.poll)?;
        disk.picture.access.set(journal.as_ref().map(|journal| journal.access));
        let now = disk.host.clock.now();
        let mut index = disk.picture.index.borrow_mut();
        index.take_if(|index| index.is_ahead_of(now));
        if needs == Needs::Index
            || journal
                .as_ref()
                .is_some_and(|journal| journal.access != Access::ReadOnly && has_outgrown(journal))
        {
            index.get_or_insert_with(|| Index::new(disk.limits));
        }
        index.iter_mut().for_each(|index| index.ledger.set_capacity(disk.limits.max_size, disk.limits.max_n));
        let whole =
            index.as_mut().zip(journal.as_mut()).is_none_or(|(index, journal)| index.follow(journal, now));
        Ok((Self { disk, index, journal, unwritten: Vec::new(), now }, whole))
    }

    /// Panics unless the transaction was begun with [`Needs::Index`].
    pub fn index(&mut self) -> &mut Index {
        self.index.as_mut().expect("the transaction asked for the index")
    }

    fn is_locked(&self) -> bool {
        self.journal.as_ref().is_some_and(|journal| journal.access == Access::Locked)
    }

    pub fn note(&mut self, change: Change<'_>) {
        change.encode(&mut self.unwritten);
        if let Some(index) = self.index.as_mut() {
            index.apply(change, self.now);
            index.change_count += 1;
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let bytes = std::mem::take(&mut self.unwritten);
        if bytes.is_empty() {
            return Ok(());
        }
        let Some(journal) = self
            .journal
            .as_mut()
            .filter(|journal| journal.access != Access::ReadOnly && journal.header.is_some())
        else {
            return Err(io::Error::other("it cannot be opened for writing"));
        };
        let end = journal.len;
        journal.append(&self.disk.layout, &bytes)?;
        // Without the lock we cannot know where our bytes went, so they are read back later.
        let position = self.index.as_mut().and_then(|index| index.position.as_mut());
        if let Some(position) =
            position.filter(|position| journal.access == Access::Locked && position.offset == end)
        {
            position.offset = journal.len;
        }
        Ok(())
    }

    fn is_bloated(&self) -> bool {
        let (Some(index), Some(journal)) = (self.index.as_ref(), &self.journal) else { return false };
        has_outgrown(journal) || index.change_count > 8 * index.len() + 2048
    }

    fn may_rewrite(&self) -> bool {
        let failed_lately = self
            .disk
            .picture
            .rewrite_failed
            .get()
            .is_some_and(|time| (0..REWRITE_PAUSE).contains(&(self.now - time)));
        !failed_lately && self.journal.as_ref().is_some_and(|journal| journal.access != Access::ReadOnly)
    }

    fn rewrite(&mut self) {
        let (Some(index), Some(journal)) = (self.index.as_mut(), self.journal.take()) else { return };
        match journal.replace(&self.disk.layout, index.snapshot()) {
            Ok(header) => {
                index.position = Some(Position { generation: header.generation, offset: header.base_len });
                index.change_count = index.len();
            }
            Err(_) => self.disk.picture.rewrite_failed.set(Some(self.now)),
        }
    }

    /// Under the lock, an intent that was never confirmed is a dead writer's. Its file tells
    /// whether the rename happened.
    fn settle_intents(&mut self) {
        while self.is_locked() {
            let Some((key, _)) = self.index.as_ref().and_then(|index| index.intents.last().cloned()) else {
                return;
            };
            self.refresh(key.key());
        }
    }

    /// Brings the index and the journal in line with the key's file.
    pub fn refresh(&mut self, key: Key<'_>) {
        self.refresh_unless(key, |_, _| true);
    }

    /// The same before a removal that names no key. Gives the file's record only if it is a cache's.
    pub fn removable(&mut self, key: Key<'_>) -> Option<Record> {
        // Another file may have the same size, and an mtime that is rounded or cached to the same.
        let is_local = self.disk.layout.mount().is_local;
        let is_sure =
            |known: &Known, metadata: &Metadata| is_local && entry_file::mtime(metadata) == known.record.used;
        self.refresh_unless(key, is_sure).filter(|known| known.is_caches(key)).map(|known| known.record)
    }

    /// Opens the file, unless its metadata agree with the index and that `is_enough`.
    fn refresh_unless(
        &mut self,
        key: Key<'_>,
        is_enough: impl Fn(&Known, &Metadata) -> bool,
    ) -> Option<Known> {
        let (path, now) = (self.disk.layout.entry(key), self.now);
        let metadata = fs::metadata(&path)
            .ok()
            .filter(|metadata| metadata.is_file() && spelling::namesake(&path).is_none());
        let confirmed = metadata.as_ref().and_then(|metadata| self.index().confirm(key, metadata, now));
        if confirmed
            .as_ref()
            .zip(metadata.as_ref())
            .is_some_and(|(known, metadata)| is_enough(known, metadata))
        {
            return confirmed;
        }
        let actual = metadata.and_then(|metadata| match EntryFile::open(path, self.disk.layout.mount()) {
            Ok(file) => file.map(|file| self.identify(key, &file)),
            Err(_) => Some(self.recall(key, metadata.len(), &metadata, None)),
        });
        match actual {
            Some(known) if confirmed.is_some_and(|old| old.is_same_write(&known)) => {}
            Some(known) => self.note(Change::Put(key.as_str(), known)),
            None if self.index().get(key).or(self.index().intent(key)).is_some() => {
                self.note(Change::Remove(key.as_str()))
            }
            None => {}
        }
        self.index().get(key)
    }

    /// The file's times and author: by its own header, else by the journal.
    pub fn identify(&mut self, key: Key<'_>, file: &EntryFile) -> Known {
        file.by_own_header().unwrap_or_else(|| {
            let known = self.recall(key, file.len, &file.metadata, file.fingerprint(&self.disk.layout).ok());
            if file.is_ours() { Known { author: Author::Cachers, ..known } } else { known }
        })
    }

    /// A file that we cannot read has no fingerprint, and is taken for the known one of its size.
    fn recall(
        &mut self,
        key: Key<'_>,
        size: u64,
        metadata: &Metadata,
        fingerprint: Option<Fingerprint>,
    ) -> Known {
        let (used, now) = (entry_file::mtime(metadata), self.now);
        let candidates = [self.index().intent(key), self.index().get(key)];
        let is_this_file = |known: &Known| {
            known.record.size == size
                && fingerprint
                    .is_none_or(|found| known.fingerprint.is_some_and(|known| known.is_same_write(found)))
        };
        let Some(known) = candidates.into_iter().flatten().find(is_this_file) else {
            return Known {
                record: Record { used, ..Record::fresh(size, used.min(now), WriteOptions::PLAIN) },
                fingerprint,
                author: Author::Other,
            };
        };
        // Setting an mtime far back is how tests and scripts age an entry.
        let written =
            if used.saturating_add(SLACK) < known.record.written { used } else { known.record.written };
        Known {
            record: Record { written, used, ..known.record },
            fingerprint: fingerprint.or(known.fingerprint),
            author: if known.author == Author::Unstated { Author::Other } else { known.author },
        }
    }

    /// Removes the key's file. False if there was none.
    pub fn unlink(&mut self, key: Key<'_>) -> Result<bool> {
        self.unlink_as(key, Change::Remove(key.as_str()))
    }

    /// The same, with what the journal is to say of it.
    pub fn unlink_as(&mut self, key: Key<'_>, change: Change<'_>) -> Result<bool> {
        let path = self.disk.layout.entry(key);
        let outcome = match spelling::namesake(&path) {
            Some(_) => Err(io::ErrorKind::NotFound.into()),
            None => sys::remove(&path, || self.disk.layout.new_staging()),
        };
        let removed = match outcome {
            Ok(()) => true,
            Err(error) if error.kind() == io::ErrorKind::NotFound || path.is_dir() => false,
            Err(error) => return Err(Error::io("remove", &path, error)),
        };
        self.note(change);
        Ok(removed)
    }
}
