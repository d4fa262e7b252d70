use super::lock::{Lock, Sharing};
use filetime::FileTime;
use rustix::fs::{FlockOperation, OFlags, StatFs, Timespec, Timestamps, UTIME_NOW};
use rustix::io::Errno;
use std::fs::{self, DirBuilder, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// Opening never blocks, not even on a named pipe with the name of an entry.
pub fn open_options(private: bool) -> OpenOptions {
    let mut options = OpenOptions::new();
    options.custom_flags(OFlags::NONBLOCK.bits() as i32).mode(if private { 0o600 } else { 0o666 });
    options
}

pub fn dir_builder(private: bool) -> DirBuilder {
    let mut builder = DirBuilder::new();
    builder.mode(if private { 0o700 } else { 0o777 });
    builder
}

/// Whether opening a file with [`for_locking`] is what takes its lock.
pub const LOCKS_BY_OPENING: bool = false;

pub fn for_locking(mut options: OpenOptions, sharing: Sharing) -> OpenOptions {
    options.read(true).write(matches!(sharing, Sharing::Exclusive));
    options
}

pub fn is_locked_out(_error: &io::Error) -> bool {
    false
}

/// A `fcntl` lock, because a fork does not inherit one: it ends with its holder even while
/// the holder's children live. It also ends when its process closes any handle to the file.
pub fn try_lock(file: &File, sharing: Sharing) -> Lock {
    let operation = match sharing {
        Sharing::Exclusive => FlockOperation::NonBlockingLockExclusive,
        Sharing::Shared => FlockOperation::NonBlockingLockShared,
    };
    match rustix::fs::fcntl_lock(file, operation) {
        Ok(()) => Lock::Taken,
        Err(Errno::AGAIN | Errno::ACCESS | Errno::INTR) => Lock::Busy,
        Err(_) => Lock::Refused,
    }
}

/// Whether the process or the system can open no more files.
pub fn is_exhaustion(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
}

/// Whether `path` still names this open file.
pub fn is_at(_file: &File, metadata: &Metadata, path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|other| (other.dev(), other.ino()) == (metadata.dev(), metadata.ino()))
}

/// The same for a file that has just been opened by that path. Whoever replaces or removes it takes its only name.
pub fn is_still_at(file: &File, metadata: &Metadata, path: &Path, is_local: bool) -> bool {
    (is_local && metadata.nlink() == 1) || is_at(file, metadata, path)
}

/// What tells a file from all others that exist at the same time, as far as that is known.
pub fn number_of(metadata: &Metadata) -> [u64; 2] {
    [metadata.dev(), metadata.ino()]
}

pub fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(bytes, offset)
}

/// Whether a mapping of the file outlasts its removal. On a network, another machine can take the
/// data away, and the next look at it would end the process.
pub fn keeps_mapped_files(file: &File) -> bool {
    rustix::fs::fstatfs(file).is_ok_and(|system| is_known_local(&system))
}

/// False unless the file system is known to belong to this machine alone.
pub fn is_local(dir: &Path) -> bool {
    rustix::fs::statfs(dir).is_ok_and(|system| is_known_local(&system))
}

fn is_known_local(system: &StatFs) -> bool {
    #[cfg(target_os = "linux")]
    {
        // ext2 to ext4, XFS, Btrfs, ZFS, F2FS, bcachefs, tmpfs, ramfs and overlayfs.
        const LOCAL: [u32; 9] = [
            0xef53,
            0x5846_5342,
            0x9123_683e,
            0x2fc1_2fc1,
            0xf2f5_2010,
            0xca45_1a4e,
            0x0102_1994,
            0x8584_58f6,
            0x794c_7630,
        ];
        LOCAL.contains(&(system.f_type as u32))
    }
    #[cfg(target_os = "macos")]
    {
        const MNT_LOCAL: u32 = 0x1000;
        system.f_flags & MNT_LOCAL != 0
    }
    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    {
        let _ = system;
        false
    }
}

/// Containers on one machine share its locks and Linux's id for its boot, and do not share a host name.
pub fn machine_id() -> Vec<u8> {
    fs::read("/proc/sys/kernel/random/boot_id")
        .unwrap_or_else(|_| rustix::system::uname().nodename().to_bytes().to_vec())
}

/// Makes a network's client ask its server about this file or folder, and drop what it has cached of it.
pub fn revalidate(file: &File) {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{AtFlags, StatxFlags, statx};
        let _ = statx(file, "", AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC, StatxFlags::BASIC_STATS);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

/// Whether a file can be kept open without getting in anybody's way.
pub const CAN_WATCH_OPEN_FILES: bool = true;

#[inline]
pub fn len_unless_removed(file: &File) -> Option<u64> {
    rustix::fs::fstat(file).ok().filter(|status| status.st_nlink > 0).map(|status| status.st_size as u64)
}

/// False if the mtime could not be set to exactly this time.
pub fn set_mtime(file: &File, _path: &Path, time: FileTime) -> bool {
    if filetime::set_file_handle_times(file, None, Some(time)).is_ok() {
        return true;
    }
    // Only a file's owner may choose its times, but whoever may write it can set them to now.
    let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
    let _ = rustix::fs::futimens(file, &Timestamps { last_access: now, last_modification: now });
    false
}

/// Whether a file's time of birth stays with it through a rename.
pub const KEEPS_BIRTH: bool = true;

pub fn truncate(file: &File, _path: &Path, len: u64) -> io::Result<()> {
    file.set_len(len)
}

/// Whoever has the old file open keeps it. `aside` is a spare name, for where that takes one.
pub fn replace(from: &Path, to: &Path, _aside: impl Fn() -> io::Result<PathBuf>) -> io::Result<()> {
    fs::rename(from, to)
}

/// The name is free at once, though the file is open.
pub fn remove(path: &Path, _aside: impl Fn() -> PathBuf) -> io::Result<()> {
    fs::remove_file(path)
}

/// False if the name is taken, or the system cannot tell in the same step.
pub fn rename_if_free(from: &Path, to: &Path) -> bool {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE).is_ok()
    }
    #[cfg(not(target_os = "linux"))]
    {
        let _ = (from, to);
        false
    }
}

/// Swaps two files' names in one step. False where the system cannot.
pub fn exchange(one: &Path, other: &Path) -> bool {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE).is_ok()
    }
    #[cfg(not(target_os = "linux"))]
    {
        let _ = (one, other);
        false
    }
}

pub fn is_private(metadata: &Metadata) -> bool {
    metadata.mode() & 0o077 == 0
}

/// Whether the folder has the setgid bit, by which a group shares what is made in it.
pub fn is_for_group(metadata: &Metadata) -> bool {
    metadata.mode() & 0o2000 != 0
}

pub fn make_private(path: &Path, metadata: &Metadata) -> io::Result<()> {
    fs::set_permissions(path, Permissions::from_mode(if metadata.is_dir() { 0o700 } else { 0o600 }))
}

/// Opens our bookkeeping to whoever may use `dir`, whatever our umask and group are. Where
/// that fails, others fall back to scanning.
pub fn share_like(dir: &Path, path: &Path) {
    let (Ok(dir), Ok(item)) = (fs::metadata(dir), fs::symlink_metadata(path)) else { return };
    if item.is_symlink() {
        return;
    }
    if item.gid() != dir.gid() {
        let _ = std::os::unix::fs::lchown(path, None, Some(dir.gid()));
    }
    let mode = dir.mode() & if item.is_dir() { 0o3777 } else { 0o666 };
    if item.mode() & 0o7777 != mode {
        let _ = fs::set_permissions(path, Permissions::from_mode(mode));
    }
}

/// Options for our own files with fixed names, which must not lead anywhere else.
pub fn bookkeeping_options(private: bool) -> OpenOptions {
    let mut options = open_options(private);
    options.custom_flags((OFlags::NONBLOCK | OFlags::NOFOLLOW).bits() as i32);
    options
}
