//! Making, emptying and destroying a cache directory.

use super::layout::{Layout, Name};
use super::prune::BATCH_LEN;
use super::transaction::Needs;
use super::{Disk, lock_file, sys};
use crate::key::OwnedKey;
use crate::{Error, ErrorKind, Result};
use std::ffi::{OsStr, OsString};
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
    Spared(Vec<OsString>),
}

/// Makes the directory if need be, and checks that it can serve.
pub fn prepare(dir: &Path, extension: &OsStr, private: bool) -> Result<()> {
    let unusable = |cause: io::Error| Error::io("use the directory", dir, cause);
    // A directory that we have just made needs no checking.
    if sys::dir_builder(private).create(dir).is_ok() {
        return Ok(());
    }
    if fs::metadata(dir).is_ok_and(|metadata| !metadata.is_dir()) {
        return Err(unusable(io::Error::other("it is a file")));
    }
    sys::dir_builder(private).recursive(true).create(dir).map_err(unusable)?;
    // Going through "." needs the right to enter the directory, not only to list it.
    let mut listing = fs::read_dir(dir.join(".")).map_err(unusable)?;
    let metadata = fs::metadata(dir).map_err(unusable)?;
    if private && !sys::is_private(&metadata) {
        // A folder with other files in it has other uses, so its mode is not ours to change.
        let layout = Layout::new(dir.to_owned(), extension.to_owned(), private);
        if listing
            .all(|item| item.is_ok_and(|item| layout.classify_item(&item, &item.file_name()) != Name::Users))
        {
            sys::make_private(dir, &metadata)
                .map_err(|cause| Error::io("make private the directory", dir, cause))?;
        }
    }
    Ok(())
}

impl Disk {
    /// The cheap half of [`Self::check_alive`], for calls that would notice a missing directory anyway.
    pub(super) fn check_not_marked(&self) -> Result<()> {
        if self.destroyed.get() || self.layout.marker.exists() { Err(self.destroyed_error()) } else { Ok(()) }
    }

    pub fn check_alive(&self) -> Result<()> {
        self.check_not_marked()?;
        self.check_dir_exists()
    }

    /// A directory that we may not look at is not gone, and the call that needs it will say so.
    pub(super) fn check_dir_exists(&self) -> Result<()> {
        match fs::metadata(&self.layout.dir) {
            Ok(metadata) if metadata.is_dir() => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
            _ => Err(self.destroyed_error()),
        }
    }

    fn destroyed_error(&self) -> Error {
        let sign = if self.layout.marker.exists() { ", says its file __destroyed__" } else { "" };
        Error::new(
            ErrorKind::Destroyed,
            format!("The cache in '{}' has been destroyed{sign}.", self.layout.dir.display()),
        )
    }

    /// Removes every entry. A file that cannot be removed does not stop the others.
    pub fn reset(&self) -> Result<()> {
        self.check_alive()?;
        let mut keys: Vec<OwnedKey> = Vec::new();
        for item in self.layout.list()?.flatten() {
            if let Name::Entry(key) = self.layout.classify_item(&item, &item.file_name()) {
                keys.push(key.to_owned());
            }
        }
        let mut outcome = Ok(());
        for batch in keys.chunks(BATCH_LEN) {
            let failures = self.transact(Needs::Journal, |transaction| {
                batch.iter().filter_map(|key| transaction.unlink(key.key()).err()).collect::<Vec<_>>()
            })?;
            outcome = outcome.and(failures.into_iter().next().map_or(Ok(()), Err));
            (self.host.poll)()?;
        }
        // Drops the records of files that others removed, and clears abandoned writes.
        self.sweep_all().and(outcome)
    }

    /// With `everything`, the user's files go too: that is for a directory which we made and named.
    pub fn destroy(&self, everything: bool) -> Result<Destruction> {
        if self.destroyed.get() || self.check_dir_exists().is_err() {
            self.destroyed.set(true);
            return Ok(Destruction::AlreadyGone);
        }
        self.host.tally.log(format_args!("destroy: Removing {}", self.layout.dir.display()));
        let mut outcome = self.destroy_once(everything);
        for _ in 1..DESTROY_ROUNDS {
            if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::DirectoryNotEmpty) {
                outcome = self.destroy_once(everything);
            }
        }
        let destruction = match outcome {
            // Another process was destroying it too.
            Err(error) if error.kind() == io::ErrorKind::NotFound => Destruction::Removed,
            other => other.map_err(|cause| Error::io("destroy the cache in", &self.layout.dir, cause))?,
        };
        self.destroyed.set(true);
        self.index.take();
        self.sweep.take();
        Ok(destruction)
    }

    fn destroy_once(&self, everything: bool) -> io::Result<Destruction> {
        let layout = &self.layout;
        sys::bookkeeping_options(layout.private)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&layout.marker)?;
        let spared = self.remove_contents(everything);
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

    fn remove_contents(&self, everything: bool) -> io::Result<Vec<OsString>> {
        let mut spared = Vec::new();
        for item in fs::read_dir(&self.layout.dir)? {
            let item = item?;
            let name = item.file_name();
            match self.layout.classify_item(&item, &name) {
                Name::Entry(_) => match fs::remove_file(item.path()) {
                    Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                    _ => {}
                },
                Name::Users if !everything => spared.push(name),
                Name::Users | Name::Staging { .. } => lock_file::remove_any(&item.path()),
                Name::Bookkeeping => {}
            }
        }
        self.layout.bookkeeping_files().for_each(|path| lock_file::remove_any(&path));
        Ok(spared)
    }
}
