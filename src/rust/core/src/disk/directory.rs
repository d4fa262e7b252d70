//! Making a cache directory, and telling whether it is still there.

use super::layout::{Layout, Name, Privacy};
use super::state::Disk;
use super::sys;
use crate::{Error, ErrorKind, Result};
use std::ffi::OsStr;
use std::fs;
use std::io;
use std::path::Path;

/// Makes the directory if need be, and checks that it can serve.
pub fn prepare(dir: &Path, extension: &OsStr, privacy: Privacy) -> Result<()> {
    let private = privacy == Privacy::Private;
    let mut builder =
        sys::dir_builder(private || (privacy == Privacy::PrivateIfNew && !is_in_groups_folder(dir)));
    let unusable = |cause: io::Error| Error::io("use the directory", dir, cause);
    // A directory that we have just made needs no checking.
    if builder.create(dir).is_ok() {
        return Ok(());
    }
    if fs::metadata(dir).is_ok_and(|metadata| !metadata.is_dir()) {
        return Err(unusable(io::Error::other("it is a file")));
    }
    // R's temporary directory is its owner's alone, and must come back that way.
    if let Some(session) = dir.ancestors().skip(1).find(|parent| is_session_folder(parent)) {
        let _ = sys::dir_builder(true).create(session);
    }
    builder.recursive(true).create(dir).map_err(unusable)?;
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

/// Goes by the nearest folder above it that exists.
fn is_in_groups_folder(dir: &Path) -> bool {
    let parent = dir.ancestors().skip(1).find_map(|parent| fs::metadata(parent.join(".")).ok());
    parent.is_some_and(|metadata| sys::is_for_group(&metadata))
}

fn is_session_folder(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.len() == "RtmpXXXXXX".len() && name.as_encoded_bytes().starts_with(b"Rtmp"))
}

impl Disk {
    /// [`prepare`], unless the cache is being destroyed or this object destroyed it.
    pub fn prepare(&self) -> Result<()> {
        self.check_not_marked()?;
        prepare(&self.layout.dir, &self.layout.extension, self.privacy)
    }

    pub fn was_destroyed_by_us(&self) -> bool {
        self.destroyed.get()
    }

    /// The cheap half of [`Self::ensure_alive`], for calls that would notice a missing directory anyway.
    pub(super) fn check_not_marked(&self) -> Result<()> {
        if self.destroyed.get() || self.layout.marker.exists() { Err(self.destroyed_error()) } else { Ok(()) }
    }

    /// Changes nothing. A directory that would be made again is as good as there.
    pub fn check_alive(&self) -> Result<()> {
        self.check_not_marked()?;
        if self.remakes || self.has_dir() { Ok(()) } else { Err(self.destroyed_error()) }
    }

    pub(super) fn ensure_alive(&self) -> Result<()> {
        self.check_not_marked()?;
        self.ensure_dir()
    }

    pub(super) fn ensure_dir(&self) -> Result<()> {
        match (self.has_dir(), self.remakes) {
            (true, _) => Ok(()),
            (false, true) => self.prepare(),
            (false, false) => Err(self.destroyed_error()),
        }
    }

    /// A directory that we may not look at is not gone, and the call that needs it will say so.
    pub(super) fn has_dir(&self) -> bool {
        fs::metadata(&self.layout.dir).map_or_else(
            |error| error.kind() == io::ErrorKind::PermissionDenied,
            |metadata| metadata.is_dir(),
        )
    }

    fn destroyed_error(&self) -> Error {
        let sign = if self.layout.marker.exists() { ", says its file __destroyed__" } else { "" };
        Error::new(
            ErrorKind::Destroyed,
            format!("The cache in '{}' has been destroyed{sign}.", self.layout.dir.display()),
        )
    }
}
