//! The state of one file.

use super::folders::{companions_of, files_in, link_targets};
use super::open::open_to_read;
use super::paths::{bytes_from, path_from};
use crate::failure::Result;
use crate::r::{self, Value};
use foldhash::HashMap;
use std::cell::RefCell;
use std::fs::Metadata;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};
use twox_hash::XxHash3_128;

const CHUNK_LEN: usize = 1 << 18;
const MOST_REMEMBERED: usize = 100_000;
const SECOND: i64 = 1_000_000_000;

/// What a call has learned of a file. The names are stored.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Aspect {
    Content,
    /// The content of a database's journal, which comes and goes while it is empty.
    Journal,
    /// The names and contents of all the files in a folder, at any depth.
    Folder,
    /// The names of the files beside this one that have its stem.
    Companions,
    /// Where the links along the path lead.
    Links,
    Presence,
    Size,
    Times,
}

impl Aspect {
    pub fn named(name: Value) -> Option<Self> {
        Some(match name.string_bytes() {
            b"content" => Self::Content,
            b"journal" => Self::Journal,
            b"folder" => Self::Folder,
            b"companions" => Self::Companions,
            b"links" => Self::Links,
            b"presence" => Self::Presence,
            b"size" => Self::Size,
            b"times" => Self::Times,
            _ => return None,
        })
    }
}

#[derive(Clone, Default)]
pub struct Finding {
    /// Two files have the same state if they would serve the call alike.
    pub state: String,
    /// While the file has this, it has that state. Empty if a write might not show in it.
    pub stamp: String,
}

thread_local! {
    static HASHED: RefCell<HashMap<PathBuf, Finding>> = RefCell::default();
}

fn nanoseconds(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or_else(
        |before| (before.duration().as_nanos() as i64).wrapping_neg(),
        |since| since.as_nanos() as i64,
    )
}

fn modified(metadata: &Metadata) -> i64 {
    metadata.modified().map_or(0, nanoseconds)
}

/// When the file was last changed, by a time that putting the mtime back does not hide, and which file it is.
#[cfg(unix)]
fn change_and_identity(_path: &Path, metadata: &Metadata) -> (i64, i64) {
    use std::os::unix::fs::MetadataExt;
    (metadata.ctime().wrapping_mul(SECOND).wrapping_add(metadata.ctime_nsec()), metadata.ino() as i64)
}

#[cfg(windows)]
fn change_and_identity(path: &Path, metadata: &Metadata) -> (i64, i64) {
    let changed = super::windows::change_time(path).unwrap_or_else(|| modified(metadata));
    (changed, metadata.created().map_or(0, nanoseconds))
}

/// In seconds, for a path as `path_from()` takes it. NaN if there is no such file.
pub fn change_time(path: &[u8]) -> f64 {
    let path = path_from(path);
    path.metadata().map_or(f64::NAN, |metadata| {
        let (changed, _) = change_and_identity(&path, &metadata);
        (changed / SECOND) as f64 + (changed % SECOND) as f64 / SECOND as f64
    })
}

fn stamp_and_change(path: &Path, metadata: &Metadata) -> (String, i64) {
    let (changed, identity) = change_and_identity(path, metadata);
    (format!("{:x} {:x} {changed:x} {identity:x}", metadata.len(), modified(metadata)), changed)
}

/// What [`Finding::stamp`] would be.
pub fn stamp_of(path: &Path, metadata: &Metadata, aspect: Aspect) -> Result<String> {
    if aspect != Aspect::Folder {
        return Ok(stamp_and_change(path, metadata).0);
    }
    let stamp = |path: &Path, metadata: &Metadata| Ok(stamp_and_change(path, metadata).0);
    files_in(path)?.map_or(Ok(String::new()), |files| hash_of_each(path, &files, stamp))
}

fn hash_of_each(
    folder: &Path,
    files: &[(PathBuf, Metadata)],
    mut describe: impl FnMut(&Path, &Metadata) -> Result<String>,
) -> Result<String> {
    let mut hasher = XxHash3_128::new();
    for (path, metadata) in files {
        let name = bytes_from(path.strip_prefix(folder).unwrap_or(path));
        hasher.write(&[&name, describe(path, metadata)?.as_bytes(), &[]].join(&0));
    }
    Ok(format!("{} {:032x}", files.len(), hasher.finish_128()))
}

fn content_of_folder(folder: &Path) -> Result<Finding> {
    let Some(files) = files_in(folder)? else { return Ok(plain("too large".to_owned())) };
    let mut are_settled = true;
    let state = hash_of_each(folder, &files, |path, metadata| {
        let finding = content_of(path, metadata)?;
        are_settled &= !finding.stamp.is_empty();
        Ok(finding.state)
    })?;
    let stamp = hash_of_each(folder, &files, |path, metadata| Ok(stamp_and_change(path, metadata).0))?;
    Ok(if are_settled { Finding { state, stamp } } else { plain(state) })
}

/// Reading a large folder for each of its files would grow with the square.
fn companions(path: &Path) -> String {
    let folder = path.parent().unwrap_or(path);
    let stamp = folder.metadata().ok().map(|metadata| stamp_and_change(folder, &metadata));
    companions_of(path, stamp.filter(|&(_, changed)| is_settled(changed)).map(|(stamp, _)| stamp)).join("/")
}

/// File systems keep times in steps, and a second write within one step leaves them as they are.
fn is_settled(changed: i64) -> bool {
    let step = if changed % SECOND == 0 { 2 * SECOND } else { SECOND / 50 };
    nanoseconds(SystemTime::now()).abs_diff(changed) > step.unsigned_abs()
}

/// `None` if it cannot be read.
fn hash_of(path: &Path, metadata: &Metadata) -> Result<Option<u128>> {
    let (Ok(file), len) = (open_to_read(path, metadata), metadata.len()) else { return Ok(None) };
    // A file that keeps growing, or one of the kernel's that claims to be empty, might never end.
    let mut file = (&*file).take(len);
    let (mut hasher, mut chunk) = (XxHash3_128::new(), vec![0; CHUNK_LEN.min(len as usize)]);
    loop {
        match file.read(&mut chunk) {
            Ok(0) => return Ok(Some(hasher.finish_128())),
            Ok(count) => hasher.write(&chunk[..count]),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(_) => return Ok(None),
        }
        r::poll()?;
    }
}

fn content_of(path: &Path, metadata: &Metadata) -> Result<Finding> {
    let (stamp, changed) = stamp_and_change(path, metadata);
    if let Some(known) = HASHED.with_borrow(|hashed| hashed.get(path).filter(|it| it.stamp == stamp).cloned())
    {
        return Ok(known);
    }
    let was_settled = is_settled(changed);
    let Some(hash) = hash_of(path, metadata)? else {
        // Windows keeps others from reading a database that is open.
        return Ok(plain(format!("unreadable {stamp}")));
    };
    let state = format!("{} {hash:032x}", metadata.len());
    if !was_settled {
        return Ok(plain(state));
    }
    let finding = Finding { state, stamp };
    HASHED.with_borrow_mut(|hashed| {
        if hashed.len() >= MOST_REMEMBERED {
            hashed.clear();
        }
        hashed.insert(path.to_owned(), finding.clone());
    });
    Ok(finding)
}

fn plain(state: String) -> Finding {
    Finding { state, stamp: String::new() }
}

pub fn look_at(path: &Path, metadata: Option<&Metadata>, aspect: Aspect) -> Result<Finding> {
    let Some(metadata) = metadata.filter(|it| aspect != Aspect::Journal || it.len() > 0) else {
        return Ok(plain("absent".to_owned()));
    };
    Ok(plain(match aspect {
        Aspect::Times => format!("{} {}", metadata.len(), modified(metadata)),
        Aspect::Links => link_targets(path).join("\n"),
        Aspect::Companions => companions(path),
        Aspect::Folder if metadata.is_dir() => return content_of_folder(path),
        _ if metadata.is_dir() => "folder".to_owned(),
        _ if !metadata.is_file() => "device".to_owned(),
        Aspect::Presence => "file".to_owned(),
        Aspect::Size => metadata.len().to_string(),
        Aspect::Content | Aspect::Journal | Aspect::Folder => return content_of(path, metadata),
    }))
}
