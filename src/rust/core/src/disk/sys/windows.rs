//! The functions of `unix.rs`, for Windows. There are no modes to set: files inherit the access
//! list of their folder.

use super::lock::{Lock, Sharing};
use filetime::FileTime;
use same_file::Handle;
use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::{Component, Path, PathBuf, Prefix};
use std::time::{Duration, Instant};

const FILE_SHARE_READ: u32 = 0x1;
const FILE_SHARE_DELETE: u32 = 0x4;
const FILE_WRITE_ATTRIBUTES: u32 = 0x100;
const ERROR_TOO_MANY_OPEN_FILES: i32 = 4;
const ERROR_SHARING_VIOLATION: i32 = 32;
const ERROR_NO_SYSTEM_RESOURCES: i32 = 1450;

/// For a program that has a file open and forbids moving it, as R and virus scanners do.
const PATIENCE: Duration = Duration::from_secs(1);

pub fn open_options(_private: bool) -> OpenOptions {
    OpenOptions::new()
}

pub use open_options as bookkeeping_options;

pub fn dir_builder(_private: bool) -> DirBuilder {
    DirBuilder::new()
}

/// `LockFileEx` would keep readers out too, also of a staged file that has become an entry. So
/// the lock is a handle that writes and lets nobody else write, which ends with its process.
pub const LOCKS_BY_OPENING: bool = true;

pub fn for_locking(mut options: OpenOptions, _sharing: Sharing) -> OpenOptions {
    options.read(true).write(true).share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE);
    options
}

pub fn is_locked_out(error: &io::Error) -> bool {
    error.raw_os_error() == Some(ERROR_SHARING_VIOLATION)
}

pub fn try_lock(_file: &File, _sharing: Sharing) -> Lock {
    Lock::Taken
}

pub fn is_exhaustion(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(ERROR_TOO_MANY_OPEN_FILES | ERROR_NO_SYSTEM_RESOURCES))
}

pub fn is_at(file: &File, _metadata: &Metadata, path: &Path) -> bool {
    let open = file.try_clone().and_then(Handle::from_file);
    matches!((open, Handle::from_path(path)), (Ok(open), Ok(named)) if open == named)
}

pub fn number_of(_metadata: &Metadata) -> [u64; 2] {
    [0; 2]
}

pub fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(bytes, offset)
}

/// A mapped file cannot be deleted.
pub fn keeps_mapped_files(_file: &File) -> bool {
    false
}

/// The real path of a drive that is mapped to a share names its server.
pub fn is_local(dir: &Path) -> bool {
    let is_on_drive = |path: PathBuf| {
        matches!(path.components().next(), Some(Component::Prefix(start))
            if matches!(start.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_)))
    };
    fs::canonicalize(dir).is_ok_and(is_on_drive)
}

pub fn machine_id() -> Vec<u8> {
    std::env::var_os("COMPUTERNAME").unwrap_or_default().into_encoded_bytes()
}

pub fn revalidate(_file: &File) {}

/// An open file keeps its folder from being removed.
pub const CAN_WATCH_OPEN_FILES: bool = false;

pub fn len_unless_removed(_file: &File) -> Option<u64> {
    None
}

/// A handle that wrote must set the time itself, or closing it may set another. One that only
/// reads may not, and the second handle asks for so little that no other can refuse it.
pub fn set_mtime(file: &File, path: &Path, time: FileTime) -> bool {
    let set = |file: &File| filetime::set_file_handle_times(file, None, Some(time)).is_ok();
    set(file) || OpenOptions::new().access_mode(FILE_WRITE_ATTRIBUTES).open(path).is_ok_and(|file| set(&file))
}

/// A file that takes a name within 15 seconds of another gets that one's ("tunnelling").
pub const KEEPS_BIRTH: bool = false;

/// A handle that appends may not truncate.
pub fn truncate(_file: &File, path: &Path, len: u64) -> io::Result<()> {
    OpenOptions::new().write(true).open(path)?.set_len(len)
}

fn rename_patiently(from: &Path, to: &Path) -> io::Result<()> {
    let start = Instant::now();
    loop {
        match fs::rename(from, to) {
            Err(error) if is_locked_out(&error) && start.elapsed() < PATIENCE => {
                std::thread::sleep(Duration::from_millis(2))
            }
            outcome => return outcome,
        }
    }
}

/// A folder or a read-only file could be moved, and then not deleted.
fn can_go_aside(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|metadata| !metadata.is_dir() && !metadata.permissions().readonly())
}

/// Only NTFS since Windows 10 renames over an open file, but everywhere one can be moved aside.
pub fn replace(from: &Path, to: &Path, aside: impl Fn() -> io::Result<PathBuf>) -> io::Result<()> {
    match rename_patiently(from, to) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied && can_go_aside(to) => {}
        outcome => return outcome,
    }
    let aside = aside()?;
    rename_patiently(to, &aside)?;
    let outcome = rename_patiently(from, to);
    let _ = if outcome.is_ok() { fs::remove_file(&aside) } else { fs::rename(&aside, to) };
    outcome
}

/// In the same places, a deleted file keeps its name until the last handle is closed.
pub fn remove(path: &Path, aside: impl Fn() -> PathBuf) -> io::Result<()> {
    if !can_go_aside(path) {
        return fs::remove_file(path);
    }
    let aside = aside();
    rename_patiently(path, &aside)?;
    // If this fails, a sweep clears it.
    let _ = fs::remove_file(aside);
    Ok(())
}

pub fn exchange(_one: &Path, _other: &Path) -> bool {
    false
}

pub fn is_private(_metadata: &Metadata) -> bool {
    true
}

pub fn is_for_group(_metadata: &Metadata) -> bool {
    false
}

pub fn make_private(_path: &Path, _metadata: &Metadata) -> io::Result<()> {
    Ok(())
}

pub fn share_like(_dir: &Path, _path: &Path) {}

pub fn is_still_at(file: &File, metadata: &Metadata, path: &Path, _is_local: bool) -> bool {
    is_at(file, metadata, path)
}

pub fn rename_if_free(_from: &Path, _to: &Path) -> bool {
    false
}
