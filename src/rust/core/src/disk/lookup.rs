//! Reading, and what follows from it: noting a use, dropping what has expired or is damaged.

use super::entry_file::EntryFile;
use super::journal_format::{Change, Known};
use super::mapped_file::MappedFile;
use super::state::Disk;
use super::sys;
use super::transaction::Needs;
use crate::clock::{NEVER, Time};
use crate::key::Key;
use crate::limits::{EntryInfo, Policy, Record};
use crate::write_options::Notes;
use crate::{Error, ErrorKind, Result};
use std::io::{self, BufRead};
use std::path::Path;

/// A live entry. Its file stays readable whatever happens to its name.
pub struct Found {
    file: EntryFile,
    record: Record,
}

impl Found {
    pub fn path(&self) -> &Path {
        &self.file.path
    }

    pub fn size(&self) -> u64 {
        self.record.size
    }

    pub fn is_mapped(&self) -> bool {
        self.file.is_mapped()
    }

    pub fn notes(&self) -> Notes {
        self.record.notes
    }
}

impl Disk {
    /// Looks for a live entry. This is not a use.
    pub fn find(&self, key: Key<'_>) -> Result<Option<Found>> {
        self.find_with_grace(key, 0)
    }

    /// Also finds a stale entry, for up to `grace` after its deadline.
    pub fn find_with_grace(&self, key: Key<'_>, grace: Time) -> Result<Option<Found>> {
        self.check_not_marked()?;
        let found = match self.open_entry(key)? {
            Ok(Some(file)) => match file.own_record() {
                Some(record) => Ok(Some(Found { file, record })),
                None => self.find_through_journal(key)?,
            },
            other => other.map(|_| None),
        };
        let found = match found {
            Ok(Some(found)) => found,
            Ok(None) => return self.ensure_dir().map(|()| None),
            Err(cause) if sys::is_exhaustion(&cause) => return Err(self.exhausted(key, cause)),
            Err(cause) => {
                self.host.tally.unreadable(key, &cause.into());
                return Ok(None);
            }
        };
        let now = self.host.clock.now();
        if !self.limits.has_ended(&found.record, NEVER, now) {
            return Ok(Some(found).filter(|found| !self.limits.has_ended(&found.record, grace, now)));
        }
        match found.file.header_damage() {
            Some(damage) => self.host.tally.unreadable(key, &damage),
            None => self.host.tally.expired_on_access(key),
        }
        self.discard(key, &found)?;
        Ok(None)
    }

    /// Clears the key of an entry that has expired, even a stale one. True if a live one is there.
    pub(super) fn is_taken(&self, key: Key<'_>) -> Result<bool> {
        match self.find_with_grace(key, NEVER)? {
            Some(found) if self.limits.is_expired(&found.record, self.host.clock.now()) => {
                self.discard(key, &found).map(|()| false)
            }
            found => Ok(found.is_some()),
        }
    }

    fn open_entry(&self, key: Key<'_>) -> Result<io::Result<Option<EntryFile>>> {
        match EntryFile::of(&self.layout, key) {
            // Under the lock, no name is between its old file and its new.
            Ok(None) if self.layout.may_have_gaps() => {
                self.transact(Needs::Journal, |_| EntryFile::of(&self.layout, key))
            }
            opened => Ok(opened),
        }
    }

    /// Being out of descriptors says nothing of the entry, so it is no miss.
    fn exhausted(&self, key: Key<'_>, cause: io::Error) -> Error {
        Error::io("read", &self.layout.entry(key), cause)
    }

    /// Opens the file again under the lock, where it and the journal are in step.
    fn find_through_journal(&self, key: Key<'_>) -> Result<io::Result<Option<Found>>> {
        self.transact(Needs::Index, |transaction| {
            let Some(file) = EntryFile::of(&self.layout, key)? else { return Ok(None) };
            let known = transaction.identify(key, &file);
            // A stranger's age must be on record before a hit moves its mtime.
            let same_write =
                |old: Known| old.record.is_same_write(&known.record) && old.fingerprint == known.fingerprint;
            if !transaction.index().get(key).is_some_and(same_write) {
                transaction.note(Change::Put(key.as_str(), known));
            }
            Ok(Some(Found { file, record: known.record }))
        })
    }

    pub fn info(&self, key: Key<'_>) -> Result<Option<EntryInfo>> {
        Ok(self.find(key)?.map(|found| self.limits.describe(key.to_owned(), &found.record)))
    }

    /// R's serialization of the value, verified before it is given.
    pub fn stream<'a>(&self, found: &'a Found, threads: usize) -> Result<Box<dyn BufRead + 'a>> {
        found.file.stream(threads, self.host.poll)
    }

    /// Verifies the vectors, unless this process has done so before.
    pub fn open_mapped(&self, found: &Found, threads: usize) -> Result<MappedFile> {
        found.file.open_mapped(threads, self.host.poll)
    }

    pub fn verify(&self, found: &Found) -> Result<()> {
        found.file.verify(self.host.poll)
    }

    /// Notes a hit in the file's mtime, where every process and cachem can see it.
    /// Gives when the entry now expires.
    pub fn note_use(&self, key: Key<'_>, found: &Found) -> Time {
        if self.limits.policy == Policy::Fifo && self.limits.max_idle == NEVER {
            return self.limits.expires(&found.record);
        }
        let now = self.host.clock.now();
        if let (true, Some(index)) = (found.file.set_mtime(now), self.picture.index.borrow_mut().as_mut()) {
            index.touch(key, found.record.written, now);
        }
        self.limits.expires(&Record { used: now, ..found.record })
    }

    /// Handles a failure to read the value. A damaged file of ours is removed. Any other stays,
    /// since `saveRDS()` may be writing it just now.
    pub fn note_failure(&self, key: Key<'_>, found: &Found, error: Error) -> Result<()> {
        if error.kind == ErrorKind::Interrupted {
            return Err(error);
        }
        // A `read_fn` needs a descriptor of its own.
        if let Some(cause) = EntryFile::open(found.path().into()).err().filter(sys::is_exhaustion) {
            return Err(self.exhausted(key, cause));
        }
        self.host.tally.unreadable(key, &error);
        if error.kind == ErrorKind::Damaged && found.file.is_ours() {
            self.discard(key, found)
        } else {
            Ok(())
        }
    }

    /// Removes the very file that was found. Of all who try, one gets `true`.
    pub fn remove_found(&self, key: Key<'_>, found: &Found) -> Result<bool> {
        self.transact(Needs::Journal, |transaction| Ok(found.file.is_in_place() && transaction.unlink(key)?))?
    }

    /// A directory that may only be read keeps the file, and it goes on being a miss.
    fn discard(&self, key: Key<'_>, found: &Found) -> Result<()> {
        match self.remove_found(key, found) {
            Err(error) if error.kind == ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }
}
