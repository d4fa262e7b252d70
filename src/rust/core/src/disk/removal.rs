//! Removing one entry, all of them, or the whole directory.

use super::layout::Name;
use super::state::Disk;
use super::transaction::{BATCH_LEN, Needs};
use super::{lock_file, sys};
use crate::key::{Key, OwnedKey};
use crate::{Error, ErrorKind, Result, Spared};
use std::ffi::OsString;
use std::fs;
use std::io;
use std::path::Path;

/// Writers that were already under way can put a few more files in while the directory is emptied.
const DESTROY_ROUNDS: usize = 20;

#[derive(Debug, PartialEq, Eq)]
pub enum Destruction {
    AlreadyGone,
    Removed,
    /// The directory stays, with these files of the user's.
    Spared(Spared),
}

impl Disk {
    pub fn remove(&self, key: Key<'_>) -> Result<()> {
        self.ensure_alive()?;
        if self.layout.entry(key).try_exists().is_ok_and(|exists| !exists) && !self.layout.may_have_gaps() {
            return Ok(());
        }
        self.transact(Needs::Journal, |transaction| transaction.unlink(key))?.map(drop)
    }

    /// Removes the key's file if it is a cache's, for a limit that a layered cache keeps.
    pub fn expire(&self, key: Key<'_>) -> Result<()> {
        self.ensure_alive()?;
        self.remove_own(&[key.to_owned()]).map(drop)
    }

    /// Removes every entry that is a cache's. Gives the names of the files that stay, though they can be read by a key.
    pub fn reset(&self) -> Result<Spared> {
        self.ensure_alive()?;
        let mut keys: Vec<OwnedKey> = Vec::new();
        for item in self.layout.list()?.flatten() {
            if let Name::Entry(key) = self.layout.classify_item(&item, &item.file_name()) {
                keys.push(key.to_owned());
            }
        }
        let outcome = self.remove_own(&keys);
        if outcome.as_ref().is_err_and(|error| error.kind == ErrorKind::Interrupted) {
            return outcome;
        }
        // Drops the records of files that others removed, and clears abandoned writes.
        self.sweep_all().and(outcome)
    }

    /// Gives the names of the files that are not a cache's. One that cannot be removed does not stop the others.
    fn remove_own(&self, keys: &[OwnedKey]) -> Result<Spared> {
        let (mut spared, mut failure) = (Vec::new(), None);
        for (number, batch) in keys.chunks(BATCH_LEN).enumerate() {
            if number > 0 {
                (self.host.poll)()?;
            }
            self.transact(Needs::Index, |transaction| {
                for key in batch.iter().map(OwnedKey::key) {
                    if key.is_hash() || transaction.removable(key).is_some() {
                        failure = failure.take().or(transaction.unlink(key).err());
                    } else if transaction.index().get(key).is_some() {
                        spared.extend(self.layout.entry(key).file_name().map(OsString::from));
                    }
                }
            })?;
        }
        failure.map_or(Ok(spared), Err)
    }

    /// With `strays`, files that cannot be read by a key go too: that is for a directory which we made and named.
    pub fn destroy(&self, strays: bool) -> Result<Destruction> {
        if self.destroyed.get() || !self.has_dir() {
            self.destroyed.set(true);
            return Ok(Destruction::AlreadyGone);
        }
        self.host.tally.log(format_args!("destroy: Removing {}", self.layout.dir.display()));
        let mut outcome = self.destroy_once(strays);
        for _ in 1..DESTROY_ROUNDS {
            if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::DirectoryNotEmpty) {
                outcome = self.destroy_once(strays);
            }
        }
        let destruction = match outcome {
            // Another process was destroying it too.
            Err(error) if error.kind() == io::ErrorKind::NotFound => Destruction::Removed,
            // An error of our own names its file already, or is an interrupt.
            other => other.map_err(|cause| {
                cause
                    .downcast()
                    .unwrap_or_else(|cause| Error::io("destroy the cache in", &self.layout.dir, cause))
            })?,
        };
        self.destroyed.set(true);
        Ok(destruction)
    }

    fn destroy_once(&self, strays: bool) -> io::Result<Destruction> {
        let layout = &self.layout;
        sys::bookkeeping_options(layout.private)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&layout.marker)?;
        let spared = self.remove_contents(strays);
        // Whatever happened, a directory that stays must be usable again.
        lock_file::remove_any(&layout.marker);
        let spared = spared?;
        if !spared.is_empty() {
            let _ = fs::remove_dir(&layout.hidden);
            return Ok(Destruction::Spared(spared));
        }
        lock_file::remove_any(&layout.hidden);
        fs::remove_dir(&layout.dir).map(|()| Destruction::Removed)
    }

    fn remove_contents(&self, strays: bool) -> io::Result<Spared> {
        let (mut keys, mut spared) = (Vec::new(), Vec::new());
        for item in fs::read_dir(&self.layout.dir)? {
            let item = item?;
            let name = item.file_name();
            match self.layout.classify_item(&item, &name) {
                Name::Entry(key) => keys.push(key.to_owned()),
                Name::Users if !strays => spared.push(name),
                Name::Staging { guard } if name == guard => self.remove_held(&item.path()),
                Name::Users | Name::Staging { .. } => lock_file::remove_any(&item.path()),
                Name::Bookkeeping => {}
            }
        }
        spared.extend(self.remove_own(&keys)?);
        // An open listing keeps a directory from being removed on Windows.
        self.picture.forget_directory();
        self.layout.bookkeeping_files().for_each(|path| self.remove_held(&path));
        Ok(spared)
    }

    /// For a file that a write or a claim may have open, in this process too. On Windows it can keep its
    /// name until it is closed, so it is deleted beside the directory, where it holds nothing up.
    fn remove_held(&self, path: &Path) {
        if sys::remove(path, || self.layout.new_staging_outside()).is_err() {
            lock_file::remove_any(path);
        }
    }
}
