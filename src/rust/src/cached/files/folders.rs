//! Data that is more than one file: a folder, a file's companions, and the links on the way to a file.

use crate::failure::Result;
use crate::r;
use foldhash::HashSet;
use std::cell::RefCell;
use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};

/// Each hit looks at them all. `?cached_details` gives this number.
const MOST_IN_FOLDER: usize = 10_000;

/// What a cache, git or a database keeps for itself.
fn is_no_data(name: &str) -> bool {
    let is_entry = name.len() >= 45
        && name
            .bytes()
            .take(45)
            .enumerate()
            .all(|(at, byte)| if at == 12 { byte == b'-' } else { byte.is_ascii_hexdigit() });
    is_entry || name.starts_with(".cachers") || name == ".git" || name.ends_with("-shm")
}

/// The regular files at any depth, in order. `None` if there is too much to look at.
pub fn files_in(folder: &Path) -> Result<Option<Vec<(PathBuf, Metadata)>>> {
    let (mut files, mut pending, mut count) = (Vec::new(), vec![folder.to_owned()], 0);
    let mut linked = HashSet::default();
    while let Some(folder) = pending.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            if is_no_data(&entry.file_name().to_string_lossy()) {
                continue;
            }
            count += 1;
            if count > MOST_IN_FOLDER {
                return Ok(None);
            }
            let path = entry.path();
            let Ok(metadata) = path.metadata() else { continue };
            // A link may lead in a circle.
            let is_link = entry.file_type().is_ok_and(|kind| kind.is_symlink());
            if metadata.is_file() {
                files.push((path, metadata));
            } else if metadata.is_dir() && (!is_link || linked.insert(path.canonicalize().ok())) {
                pending.push(path);
            }
        }
        r::poll()?;
    }
    files.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
    Ok(Some(files))
}

struct Listing {
    folder: PathBuf,
    stamp: Option<String>,
    names: Vec<String>,
}

thread_local! {
    static LAST_LISTING: RefCell<Option<Listing>> = const { RefCell::new(None) };
}

/// The names that start as this file's does up to its last dot, its own among them. While the folder has the same
/// `stamp`, it has the same names.
pub fn companions_of(path: &Path, stamp: Option<String>) -> Vec<String> {
    let (Some(folder), Some(stem)) = (path.parent(), path.file_stem()) else { return Vec::new() };
    let start = format!("{}.", stem.to_string_lossy());
    LAST_LISTING.with_borrow_mut(|last| {
        last.take_if(|last| last.folder != folder || stamp.is_none() || last.stamp != stamp);
        let Listing { names, .. } = last.get_or_insert_with(|| {
            let entries = fs::read_dir(folder).into_iter().flatten().flatten();
            let mut names: Vec<_> =
                entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
            names.sort_unstable();
            Listing { folder: folder.to_owned(), stamp, names }
        });
        let from_first = &names[names.partition_point(|name| *name < start)..];
        from_first
            .iter()
            .take_while(|name| name.starts_with(&start))
            .filter(|name| !is_no_data(name))
            .cloned()
            .collect()
    })
}

pub fn link_targets(path: &Path) -> Vec<String> {
    /// Systems give up on a longer chain.
    const LONGEST_CHAIN: usize = 40;
    let mut targets = Vec::new();
    for step in path.ancestors() {
        let mut link = step.to_owned();
        for _ in 0..LONGEST_CHAIN {
            let Ok(target) = link.read_link() else { break };
            targets.push(target.to_string_lossy().into_owned());
            link.set_file_name(target);
        }
    }
    targets
}
