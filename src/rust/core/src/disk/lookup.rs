//! Reading, and what follows from it: noting a use, dropping what has expired or is damaged.

use super::entry_file::EntryFile;
use super::journal_format::{Change, Known};
use super::mapped_file::MappedFile;
use super::state::Disk;
use super::sys;
use super::transaction::Needs;
use crate::clock::{NEVER, Time};
use crate::entry::Stamp;
use crate::key::Key;
use crate::limits::{EntryInfo, Policy, Record};
use crate::version::Sighting;
use crate::write_options::Notes;
use crate::{Error, ErrorKind, Result};
use std::io::{self, BufRead};
use std::path::Path;

/// A live entry. Its file stays readable whatever happens to its name.
pub struct Found {
    pub(super) file: EntryFile,
    pub(super) known: Known,
}

impl Found {
    pub fn path(&self) -> &Path {
        &self.file.path
    }

    pub fn size(&self) -> u64 {
        self.known.record.size
    }

    pub fn is_mapped(&self) -> bool {
        self.file.is_mapped()
    }

    /// For a copy of the entry, which has this one as its source.
    pub fn notes(&self, key: Key<'_>) -> Notes {
        Notes { source: Some(self.known.version(key)), ..self.known.record.notes }
    }

    /// Whether this failure to read the value may come from an out-of-date view of a good file.
    pub fn may_be_misread(&self, error: &Error) -> bool {
        matches!(error.kind, ErrorKind::Damaged | ErrorKind::Io) && !self.file.is_seen_truly()
    }
}

impl Disk {
    /// Looks for a live entry. This is not a use.
    pub fn find(&self, key: Key<'_>) -> Result<Option<Found>> {
        self.find_with_grace(key, 0)
    }

    /// Also finds a stale entry, for up to `grace` after its deadline.
    pub fn find_with_grace(&self, key: Key<'_>, grace: Time) -> Result<Option<Found>> {
        self.find_live(key, grace, false)
    }

    /// The same after a file [may have been misread](Found::may_be_misread).
    pub fn find_again(&self, key: Key<'_>, grace: Time) -> Result<Option<Found>> {
        self.find_live(key, grace, true)
    }

    fn find_live(&self, key: Key<'_>, grace: Time, is_in_doubt: bool) -> Result<Option<Found>> {
        self.check_not_marked()?;
        let found = match self.find_any(key, is_in_doubt)? {
            Ok(Some(found)) => found,
            Ok(None) => return self.ensure_dir().map(|()| None),
            Err(cause) if sys::is_exhaustion(&cause) => return Err(self.exhausted(key, cause)),
            Err(cause) => {
                self.host.tally.unreadable(key, &cause.into());
                return Ok(None);
            }
        };
        let now = self.host.clock.now();
        if !self.limits.has_ended(&found.known.record, NEVER, now) {
            return Ok(Some(found).filter(|found| !self.limits.has_ended(&found.known.record, grace, now)));
        }
        if !found.known.is_caches(key) {
            return Ok(None);
        }
        match found.file.header_damage() {
            Some(damage) => self.host.tally.unreadable(key, &damage),
            None => self.host.tally.expired_on_access(key),
        }
        self.discard(key, &found)?;
        Ok(None)
    }

    /// The version of the key's live entry. It removes nothing, and reads no value.
    pub fn sight(&self, key: Key<'_>, is_use: bool) -> Result<Sighting> {
        if self.destroyed.get() {
            return Ok(Sighting::Absent);
        }
        Ok(match self.find_any(key, false)? {
            Ok(Some(found)) if self.has_expired(&found) => Sighting::Absent,
            Ok(Some(found)) => {
                if is_use {
                    self.note_use(key, &found);
                }
                Sighting::of(found.known.version(key), Stamp::of(&found.known.record))
            }
            Ok(None) if self.has_dir() => Sighting::Absent,
            Ok(None) | Err(_) => Sighting::Unknown,
        })
    }

    pub(super) fn has_expired(&self, found: &Found) -> bool {
        self.limits.is_expired(&found.known.record, self.host.clock.now())
    }

    /// Also finds an entry that has ended.
    pub(super) fn find_any(&self, key: Key<'_>, is_in_doubt: bool) -> Result<io::Result<Option<Found>>> {
        let open = || EntryFile::of(&self.layout, key, is_in_doubt);
        let opened = match open() {
            // Under the lock, no name is between its old file and its new.
            Ok(None) if self.layout.may_have_gaps() => self.transact(Needs::Journal, |_| open())?,
            opened => opened,
        };
        match opened {
            Ok(Some(file)) => match file.by_own_header() {
                Some(known) => Ok(Ok(Some(Found { file, known }))),
                None => self.find_through_journal(key, open),
            },
            other => Ok(other.map(|_| None)),
        }
    }

    /// Being out of descriptors says nothing of the entry, so it is no miss.
    fn exhausted(&self, key: Key<'_>, cause: io::Error) -> Error {
        Error::io("read", &self.layout.entry(key), cause)
    }

    /// Opens the file again under the lock, where it and the journal are in step.
    fn find_through_journal(
        &self,
        key: Key<'_>,
        open: impl Fn() -> io::Result<Option<EntryFile>>,
    ) -> Result<io::Result<Option<Found>>> {
        self.transact(Needs::Index, |transaction| {
            let Some(file) = open()? else { return Ok(None) };
            let known = transaction.identify(key, &file);
            // A stranger's age must be on record before a hit moves its mtime.
            if !transaction.index().get(key).is_some_and(|old| old.is_same_write(&known)) {
                transaction.note(Change::Put(key.as_str(), known));
            }
            Ok(Some(Found { file, known }))
        })
    }

    pub fn info(&self, key: Key<'_>) -> Result<Option<EntryInfo>> {
        Ok(self.find(key)?.map(|found| self.limits.describe(key.to_owned(), &found.known.record)))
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
            return self.limits.expires(&found.known.record);
        }
        let now = self.host.clock.now();
        if let (true, Some(index)) = (found.file.set_mtime(now), self.picture.index.borrow_mut().as_mut()) {
            index.touch(key, found.known.record.written, now);
        }
        self.limits.expires(&Record { used: now, ..found.known.record })
    }

    /// Handles a failure to read the value. A file of ours that is surely damaged is removed. Any
    /// other stays, since `saveRDS()` may be writing it just now, or another machine may see it whole.
    pub fn note_failure(&self, key: Key<'_>, found: &Found, error: Error) -> Result<()> {
        if error.kind == ErrorKind::Interrupted {
            return Err(error);
        }
        // A `read_fn` needs a descriptor of its own.
        if let Some(cause) =
            EntryFile::open(found.path().into(), self.layout.mount()).err().filter(sys::is_exhaustion)
        {
            return Err(self.exhausted(key, cause));
        }
        self.host.tally.unreadable(key, &error);
        if error.kind == ErrorKind::Damaged && found.file.is_ours() && found.file.is_seen_truly() {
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
