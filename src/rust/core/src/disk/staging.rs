//! Writing: a value goes into a hidden file, which one rename makes the entry.

use super::entry_file::{EntryFile, file_time};
use super::journal_format::{Author, Change, Known};
use super::layout::Layout;
use super::lock_file::{self, LockFile};
use super::state::Disk;
use super::transaction::{Needs, Transaction};
use super::{spelling, sys};
use crate::clock::NEVER;
use crate::entry::Stamp;
use crate::key::Key;
use crate::limits::Record;
use crate::write_options::WriteOptions;
use crate::{Condition, Error, Result};
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

/// More than a file system can keep inside an inode.
const PROBE_LEN: usize = 4096;

/// A write in progress. Dropping it leaves no trace.
pub struct Staged {
    /// Where a callback writes. Our own format is written into the guard itself.
    beside: Option<PathBuf>,
    guard: LockFile,
    /// The file of an entry that has expired, which does not keep a write "if absent" from its name.
    expired: Option<EntryFile>,
}

impl Staged {
    fn path(&self) -> &Path {
        self.beside.as_deref().unwrap_or(&self.guard.path)
    }

    fn rename(&mut self, layout: &Layout, to: &Path) -> io::Result<()> {
        if self.beside.is_none() && layout.mount().is_local && self.guard.rename_if_free(to) {
            return Ok(());
        }
        match &self.beside {
            Some(path) => layout.replace(path, to),
            // ext4 starts writing a file out when it is renamed over another, which triples the
            // cost of a set. That guards against a power cut, as our checksums do already.
            None if to.is_file() && sys::exchange(&self.guard.path, to) => Ok(()),
            None => self.guard.rename(layout, to),
        }
    }

    /// Where there are no locks, a link is what makes "if absent" atomic.
    fn link(&mut self, layout: &Layout, to: &Path) -> io::Result<bool> {
        match fs::hard_link(self.path(), to) {
            Ok(()) => Ok(true),
            Err(_) if to.is_file() => Ok(false),
            Err(_) => self.rename(layout, to).map(|()| true),
        }
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if let Some(path) = &self.beside {
            lock_file::remove_any(path);
        }
    }
}

impl Disk {
    /// Stores what `write` puts into the file, in our own format. False if `condition` forbade it.
    pub fn write<E: From<Error>>(
        &self,
        key: Key<'_>,
        options: WriteOptions,
        condition: Condition,
        write: impl FnOnce(&File, Stamp) -> std::result::Result<io::Result<()>, E>,
    ) -> std::result::Result<bool, E> {
        let Some(staged) = self.begin_write(key, condition)? else { return Ok(false) };
        let guard = &staged.guard;
        let stamp = Stamp::of(&Record::fresh(0, self.host.clock.now(), options));
        let size = write(&guard.file, stamp)?.and_then(|()| (&guard.file).stream_position());
        let size = size.map_err(|cause| self.write_error(key, cause))?;
        let used = self.host.clock.now();
        sys::set_mtime(&guard.file, &guard.path, file_time(used));
        let known = Known { record: stamp.to_record(size, used), fingerprint: None, author: Author::Cachers };
        Ok(self.commit(key, staged, known, condition)?)
    }

    /// Stores the file that `write` makes at the path, which ends in the extension.
    pub fn write_custom<E: From<Error>>(
        &self,
        key: Key<'_>,
        options: WriteOptions,
        condition: Condition,
        write: impl FnOnce(&Path) -> std::result::Result<(), E>,
    ) -> std::result::Result<bool, E> {
        let Some(mut staged) = self.begin_write(key, condition)? else { return Ok(false) };
        staged.beside = Some(self.layout.beside_guard(&staged.guard.path));
        write(staged.path())?;
        let known = self.adopt(staged.path(), options).map_err(|cause| self.write_error(key, cause))?;
        Ok(self.commit(key, staged, known, condition)?)
    }

    fn begin_write(&self, key: Key<'_>, condition: Condition) -> Result<Option<Staged>> {
        self.check_not_marked()?;
        // Looking first spares the work of writing.
        let there =
            if condition == Condition::IfAbsent { self.find_any(key, false)?.ok().flatten() } else { None };
        if there.as_ref().is_some_and(|found| !self.has_expired(found)) {
            return Ok(None);
        }
        if self.layout.extension.is_empty() && self.layout.entry(key) == self.layout.marker {
            return Err(self.write_error(key, io::Error::other("that name marks a directory as unusable")));
        }
        let guard = match lock_file::create_guard(&self.layout) {
            Err(_) if !self.has_dir() => self.ensure_dir().map(|()| lock_file::create_guard(&self.layout))?,
            guard => guard,
        };
        let guard = guard.map_err(|cause| self.write_error(key, cause))?;
        Ok(Some(Staged { beside: None, guard, expired: there.map(|found| found.file) }))
    }

    /// Tells a fault of the directory from one of a callback, which may also have overlooked it.
    pub fn check_writable(&self, key: Key<'_>) -> Result<()> {
        lock_file::create_guard(&self.layout)
            .and_then(|guard| (&guard.file).write_all(&[0; PROBE_LEN]))
            .map_err(|cause| self.write_error(key, cause))
    }

    /// Gives a callback's file the mode and the time that one of our own would have.
    fn adopt(&self, path: &Path, options: WriteOptions) -> io::Result<Known> {
        let file = EntryFile::open(path.to_owned(), self.layout.mount())?
            .ok_or_else(|| io::Error::other("`write_fn` made no file"))?;
        if self.layout.private {
            sys::make_private(path, &file.metadata)?;
        }
        let record = Record::fresh(file.len, self.host.clock.now(), options);
        file.set_mtime(record.used);
        self.layout.make_hidden_folder();
        Ok(Known { record, fingerprint: Some(file.fingerprint(&self.layout)?), author: Author::Cachers })
    }

    fn commit(&self, key: Key<'_>, mut staged: Staged, known: Known, condition: Condition) -> Result<bool> {
        let stored = self.transact(Needs::Journal, |transaction| {
            self.publish(transaction, key, &mut staged, known, condition)
        })??;
        drop(staged);
        if stored {
            // One that cannot fit is gone at once, so a copy of it must not depend on it.
            if known.record.size <= self.limits.max_size && self.limits.max_n > 0 {
                self.host.tally.published(key, || known.version(key));
            }
            self.prune_if_due(known.record.size)?;
        }
        Ok(stored)
    }

    fn publish(
        &self,
        transaction: &mut Transaction<'_>,
        key: Key<'_>,
        staged: &mut Staged,
        known: Known,
        condition: Condition,
    ) -> Result<bool> {
        let path = self.layout.entry(key);
        if let Some(name) = spelling::namesake(&path) {
            let cause =
                format!("names ignore case here, and '{}' is not the cache's", name.to_string_lossy());
            return Err(Error::io("write", &path, cause));
        }
        if staged.expired.take().is_some_and(|file| file.is_in_place()) && transaction.unlink(key)? {
            self.host.tally.expired_on_access(key);
        }
        if condition == Condition::IfAbsent && path.is_file() {
            return Ok(false);
        }
        transaction.note(Change::Intend(key.as_str(), known));
        let announced = transaction.flush();
        let only_the_journal_knows = known.fingerprint.is_some() && known.record.deadline != NEVER;
        if let (Err(cause), true) = (announced, only_the_journal_knows) {
            self.ensure_alive()?;
            return Err(Error::io(
                &format!("keep the `ttl` of key \"{key}\" in"),
                &self.layout.journal,
                cause,
            ));
        }
        // If this fails, the intent stays open, and the next transaction looks at the file.
        let stored = match condition {
            Condition::Always => staged.rename(&self.layout, &path).map(|()| true),
            Condition::IfAbsent => staged.link(&self.layout, &path),
        };
        let stored = stored.map_err(|cause| self.write_error(key, cause))?;
        if stored {
            transaction.note(Change::Put(key.as_str(), known));
        }
        Ok(stored)
    }

    fn write_error(&self, key: Key<'_>, cause: io::Error) -> Error {
        self.ensure_alive().err().unwrap_or_else(|| Error::io("write", &self.layout.entry(key), cause))
    }
}
