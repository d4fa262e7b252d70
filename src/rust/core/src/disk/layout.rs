//! The names in a cache directory. `vignette("storage")` lists them.

use super::mount::Mount;
use super::spelling::{self, ESCAPE};
use super::sys::{self, Sharing};
use crate::key::{DISK_KEY_LIMIT, Key};
use crate::random::random;
use crate::{Error, Result};
use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::fmt::{self, Display};
use std::fs::{self, DirEntry, File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

const HIDDEN_FOLDER: &str = ".cachers";
const DESTROYED_MARKER: &str = "__destroyed__";
const STAGING_PREFIX: &str = ".cachers-";
/// The prefix, 8 hexadecimal digits for the writer's mount, and 8 random ones.
const STAGING_NAME_LEN: usize = STAGING_PREFIX.len() + 16;
pub const CLAIM_SUFFIX: &str = ".claim";

/// What a name in the directory stands for.
#[derive(Debug, PartialEq)]
pub enum Name<'a> {
    Entry(Key<'a>),
    /// A write in progress or abandoned. Its writer locks the file named `guard`.
    Staging {
        guard: &'a str,
    },
    Bookkeeping,
    Users,
}

/// Whom the directory keeps out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Privacy {
    /// Other users, from the directory and from each file.
    Private,
    /// Other users, from a directory that we make, unless its parent is set up for a group.
    PrivateIfNew,
    ByUmask,
}

pub struct Layout {
    pub dir: PathBuf,
    pub extension: OsString,
    pub private: bool,
    pub hidden: PathBuf,
    pub journal: PathBuf,
    pub marker: PathBuf,
    /// Starts our names in the hidden folder. Caches with other extensions have their own.
    family: String,
    /// Found out on first use.
    pub(super) known_mount: Cell<Option<Mount>>,
}

/// An entry's path as cachem logs it: with a slash after the directory, on Windows too.
struct LoggedEntry<'a> {
    layout: &'a Layout,
    key: Key<'a>,
}

impl Display for LoggedEntry<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = self.layout.entry(self.key);
        write!(
            out,
            "{}/{}",
            self.layout.dir.display(),
            path.file_name().unwrap_or_default().to_string_lossy()
        )
    }
}

impl Layout {
    pub fn new(dir: PathBuf, extension: OsString, private: bool) -> Self {
        let family = format!("v1-{:08x}", libdeflater::crc32(extension.as_encoded_bytes()));
        let hidden = dir.join(HIDDEN_FOLDER);
        let journal = hidden.join(format!("{family}.journal"));
        Self {
            marker: dir.join(DESTROYED_MARKER),
            dir,
            extension,
            private,
            hidden,
            journal,
            family,
            known_mount: Cell::default(),
        }
    }

    pub fn mount(&self) -> Mount {
        self.known_mount.set(self.known_mount.get().or_else(|| Mount::of(&self.dir)));
        self.known_mount.get().unwrap_or(Mount::UNKNOWN)
    }

    pub fn entry(&self, key: Key<'_>) -> PathBuf {
        let mut path = PathBuf::with_capacity(
            self.dir.as_os_str().len() + 1 + key.as_str().len() + self.extension.len(),
        );
        path.push(&self.dir);
        path.push(key.as_str());
        path.as_mut_os_string().push(&self.extension);
        if self.needs_escape(key) {
            path.set_file_name(
                [ESCAPE.as_ref(), key.as_str().as_ref(), self.extension.as_os_str()].join(OsStr::new("")),
            );
        }
        path
    }

    pub fn logged_entry<'a>(&'a self, key: Key<'a>) -> impl Display + 'a {
        LoggedEntry { layout: self, key }
    }

    fn needs_escape(&self, key: Key<'_>) -> bool {
        cfg!(windows)
            && spelling::is_device(&[key.as_str().as_bytes(), self.extension.as_encoded_bytes()].concat())
    }

    /// Locked in place of the journal, where a lock would keep others from appending.
    pub fn gate(&self) -> PathBuf {
        self.journal.with_extension("lock")
    }

    pub fn records(&self) -> PathBuf {
        self.journal.with_extension("records")
    }

    /// There once a file has had to be replaced in two steps, between which its name is vacant.
    fn gaps_marker(&self) -> PathBuf {
        self.journal.with_extension("gaps")
    }

    pub fn may_have_gaps(&self) -> bool {
        cfg!(windows) && self.gaps_marker().exists()
    }

    /// To be called under the journal's lock.
    pub fn replace(&self, from: &Path, to: &Path) -> io::Result<()> {
        sys::replace(from, to, || self.open_bookkeeping(&self.gaps_marker()).map(|_| self.new_staging()))
    }

    pub fn claim(&self, key: Key<'_>) -> PathBuf {
        self.hidden.join(format!("{}.{key}{CLAIM_SUFFIX}", self.family))
    }

    fn own_staging_prefix(&self) -> String {
        format!("{STAGING_PREFIX}{:08x}", self.mount().id)
    }

    fn new_staging_name(&self) -> String {
        format!("{}{:08x}", self.own_staging_prefix(), random() as u32)
    }

    /// Whether the lock of the process that made this guard would show here.
    pub fn shares_locks_with(&self, guard: &str) -> bool {
        guard.starts_with(&self.own_staging_prefix())
    }

    pub fn new_staging(&self) -> PathBuf {
        self.dir.join(self.new_staging_name())
    }

    pub fn new_staging_outside(&self) -> PathBuf {
        self.dir.with_file_name(self.new_staging_name())
    }

    /// Where a callback writes while `guard` is locked.
    pub fn beside_guard(&self, guard: &Path) -> PathBuf {
        let mut path = guard.as_os_str().to_owned();
        path.push("-value");
        path.push(&self.extension);
        path.into()
    }

    pub fn classify<'a>(&self, name: &'a OsStr) -> Name<'a> {
        let bytes = name.as_encoded_bytes();
        if name == HIDDEN_FOLDER || name == DESTROYED_MARKER {
            return Name::Bookkeeping;
        }
        let stem = bytes.strip_suffix(self.extension.as_encoded_bytes());
        let escaped = stem.and_then(|stem| stem.strip_prefix(ESCAPE.as_bytes()));
        let key = escaped.or(stem).and_then(|stem| Key::new(stem, DISK_KEY_LIMIT));
        if let Some(key) = key.filter(|&key| self.needs_escape(key) == escaped.is_some()) {
            return Name::Entry(key);
        }
        let guard = bytes.get(..STAGING_NAME_LEN).and_then(|start| std::str::from_utf8(start).ok());
        let is_guard = |guard: &&str| {
            guard
                .strip_prefix(STAGING_PREFIX)
                .is_some_and(|id| id.bytes().all(|byte| byte.is_ascii_hexdigit()))
        };
        guard.filter(is_guard).map_or(Name::Users, |guard| Name::Staging { guard })
    }

    /// Like [`Self::classify`], but knows that a folder is never an entry.
    pub fn classify_item<'a>(&self, item: &DirEntry, name: &'a OsStr) -> Name<'a> {
        let is_file = || {
            item.file_type().is_ok_and(|kind| kind.is_file() || (kind.is_symlink() && item.path().is_file()))
        };
        match self.classify(name) {
            Name::Entry(_) if !is_file() => Name::Users,
            other => other,
        }
    }

    pub fn list(&self) -> Result<fs::ReadDir> {
        fs::read_dir(&self.dir).map_err(|cause| self.listing_error(cause))
    }

    pub fn listing_error(&self, cause: io::Error) -> Error {
        Error::io("read the directory", &self.dir, cause)
    }

    /// Our files in the hidden folder.
    pub fn bookkeeping_files(&self) -> impl Iterator<Item = PathBuf> {
        let items = fs::read_dir(&self.hidden).into_iter().flatten().flatten();
        items
            .filter(|item| item.file_name().as_encoded_bytes().starts_with(self.family.as_bytes()))
            .map(|item| item.path())
    }

    /// For reading and appending.
    pub fn open_bookkeeping(&self, path: &Path) -> io::Result<File> {
        let mut options = sys::bookkeeping_options(self.private);
        options.read(true).append(true);
        self.open_hidden(path, options)
    }

    pub fn open_for_locking(&self, path: &Path) -> io::Result<File> {
        let options = sys::for_locking(sys::bookkeeping_options(self.private), Sharing::Exclusive);
        // Most claims are new, in a folder that is there.
        let created = options.clone().create_new(true).open(path).inspect(|_| self.share(path));
        created.or_else(|_| self.open_hidden(path, options))
    }

    /// Opens a file of the hidden folder, making it and the folder if need be. The cache
    /// directory is never made here: if it is gone, the cache may have been destroyed.
    fn open_hidden(&self, path: &Path, mut options: OpenOptions) -> io::Result<File> {
        match options.open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            opened => return opened,
        }
        self.make_hidden_folder();
        options.create(true).open(path).inspect(|_| self.share(path))
    }

    pub fn make_hidden_folder(&self) {
        if sys::dir_builder(self.private).create(&self.hidden).is_ok() {
            self.share(&self.hidden);
        }
    }

    pub fn share(&self, path: &Path) {
        if !self.private {
            sys::share_like(&self.dir, path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::key;

    #[test]
    fn only_a_key_and_the_literal_extension_make_an_entry() {
        let layout = Layout::new("dir".into(), ".csv.gz".into(), false);
        let classify = |name| layout.classify(OsStr::new(name));
        assert_eq!(classify("a-1.csv.gz"), Name::Entry(key("a-1")));
        let too_long = format!("{}.csv.gz", "a".repeat(81));
        for name in [
            "My Data.csv.gz",
            "a.csvxgz",
            ".csv.gz",
            "a.b.csv.gz",
            ".cachers-notes-of-the-user.txt",
            &too_long,
        ] {
            assert_eq!(classify(name), Name::Users, "{name}");
        }
        let guard = layout.new_staging();
        let value = layout.beside_guard(&guard);
        let expected = Name::Staging { guard: guard.file_name().unwrap().to_str().unwrap() };
        assert_eq!(layout.classify(value.file_name().unwrap()), expected);
    }
}
