//! Files that exist only while a live process holds their lock: staged writes, and claims on keys.

use super::layout::{CLAIM_SUFFIX, Layout};
use super::sys::{self, Lock, Sharing};
use crate::random::random;
use parking_lot::Mutex;
use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Where locks are refused or not shared, only age tells an abandoned file from a slow writer's.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 60 * 60);

/// A process does not conflict with its own locks, and would end one by merely opening and
/// closing the file. So it must know which files are its own.
static HELD: Mutex<Vec<(u32, PathBuf)>> = Mutex::new(Vec::new());

fn is_held_here(path: &Path) -> bool {
    HELD.lock().iter().any(|(process, held)| held == path && *process == std::process::id())
}

/// Removes its file when dropped.
pub struct LockFile {
    pub file: File,
    pub path: PathBuf,
    process: u32,
    stays: bool,
}

impl LockFile {
    /// `None` if someone else has the file. Where locks are refused, everybody gets it.
    pub fn acquire(
        layout: &Layout,
        path: PathBuf,
        open: impl FnOnce(&Path) -> io::Result<File>,
    ) -> io::Result<Option<Self>> {
        if is_held_here(&path) {
            return Ok(None);
        }
        let file = match open(&path) {
            Err(error) if sys::is_locked_out(&error) => return Ok(None),
            opened => opened?,
        };
        // Between our open and our lock, a holder or a cleaner may have removed the file.
        if sys::try_lock(&file, Sharing::Exclusive) == Lock::Busy
            || !sys::is_still_at(&file, &file.metadata()?, &path, layout.mount().is_local)
        {
            return Ok(None);
        }
        let process = std::process::id();
        HELD.lock().push((process, path.clone()));
        Ok(Some(Self { file, path, process, stays: false }))
    }

    pub(super) fn rename(&mut self, layout: &Layout, to: &Path) -> io::Result<()> {
        layout.replace(&self.path, to).inspect(|()| self.stays = true)
    }

    pub(super) fn rename_if_free(&mut self, to: &Path) -> bool {
        self.stays = sys::rename_if_free(&self.path, to);
        self.stays
    }

    /// Gives up the lock, and not the file.
    pub(super) fn leave(mut self) {
        self.stays = true;
    }

    /// A fork's copy owns nothing.
    pub(super) fn is_ours(&self) -> bool {
        self.process == std::process::id()
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        HELD.lock().retain(|(_, held)| held.as_os_str() != self.path.as_os_str());
        if !self.stays && self.is_ours() {
            let _ = remove_open(&self.path);
        }
    }
}

/// The spare name starts and ends like the old one, so that whatever clears the one clears the other.
fn remove_open(path: &Path) -> io::Result<()> {
    sys::remove(path, || {
        let mut aside = path.as_os_str().to_owned();
        aside.push(format!(".{:x}{CLAIM_SUFFIX}", random()));
        aside.into()
    })
}

/// A locked file with a new name.
pub fn create_guard(layout: &Layout) -> io::Result<LockFile> {
    // A cleaner can take the file between its making and its locking, though hardly twice.
    for _ in 0..16 {
        let create = |path: &Path| {
            sys::for_locking(sys::open_options(layout.private), Sharing::Exclusive)
                .create_new(true)
                .open(path)
        };
        match LockFile::acquire(layout, layout.new_staging(), create) {
            Ok(Some(guard)) => return Ok(guard),
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
    }
    Err(io::Error::other("new files keep vanishing"))
}

fn is_old(metadata: &Metadata) -> bool {
    metadata.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER))
}

/// Removes a file of a staged write if its writer is sure to be gone.
pub fn clear_staging(layout: &Layout, path: &Path, guard: &str) {
    // Some file systems grant each machine its own locks, so a lock that is free here may be held there.
    if layout.shares_locks_with(guard) || fs::symlink_metadata(path).is_ok_and(|metadata| is_old(&metadata)) {
        remove_if_abandoned(path, &layout.dir.join(guard));
    }
}

/// Removes `path` unless a live process holds `guard`, which may be the same file.
pub fn remove_if_abandoned(path: &Path, guard: &Path) {
    if is_held_here(guard) {
        return;
    }
    let file = match sys::for_locking(sys::bookkeeping_options(false), Sharing::Shared).open(guard) {
        Ok(file) => file,
        Err(error) if error.kind() == io::ErrorKind::NotFound && path != guard => return remove_any(path),
        Err(_) => return,
    };
    let Ok(metadata) = file.metadata() else { return };
    let abandoned = match sys::try_lock(&file, Sharing::Shared) {
        Lock::Taken => sys::is_at(&file, &metadata, guard),
        Lock::Busy => false,
        Lock::Refused => is_old(&metadata),
    };
    if abandoned && remove_open(path).is_err() {
        remove_any(path);
    }
}

/// A callback may have left a folder where a file was asked for.
pub fn remove_any(path: &Path) {
    if fs::remove_file(path).is_err_and(|error| error.kind() != io::ErrorKind::NotFound) {
        let _ = fs::remove_dir_all(path);
    }
}
