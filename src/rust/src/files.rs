//! The state of files, as `cached()` records it and checks it again.

use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Encoding, Kept, Value};
use foldhash::HashMap;
use std::cell::RefCell;
use std::fs::{self, File, Metadata};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};
use twox_hash::XxHash3_128;

const LONGEST_PATH: usize = 4096;
const CHUNK_LEN: usize = 1 << 18;
const MOST_REMEMBERED: usize = 100_000;
const SECOND: i128 = 1_000_000_000;

/// What a call has learned of a file. The names are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Aspect {
    Content,
    /// The content of SQLite's `-wal` file, which comes and goes while it is empty.
    Journal,
    Presence,
    Size,
    Times,
}

impl Aspect {
    fn named(name: Value) -> Option<Self> {
        Some(match name.string_bytes() {
            b"content" => Self::Content,
            b"journal" => Self::Journal,
            b"presence" => Self::Presence,
            b"size" => Self::Size,
            b"times" => Self::Times,
            _ => return None,
        })
    }
}

#[derive(Clone, Default)]
struct Finding {
    /// The same for two files that would serve the call alike.
    state: String,
    /// While the file has this, it has that state. Empty if a write might not show in it.
    stamp: String,
}

thread_local! {
    static HASHED: RefCell<HashMap<PathBuf, Finding>> = RefCell::default();
}

fn nanoseconds(time: SystemTime) -> i128 {
    time.duration_since(UNIX_EPOCH)
        .map_or_else(|before| -(before.duration().as_nanos() as i128), |since| since.as_nanos() as i128)
}

fn modified(metadata: &Metadata) -> i128 {
    metadata.modified().map_or(0, nanoseconds)
}

/// When the file was last changed, by a time that no program can put back where there is one, and which file it is.
fn change_and_identity(metadata: &Metadata) -> (i128, i128) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        (i128::from(metadata.ctime()) * SECOND + i128::from(metadata.ctime_nsec()), metadata.ino().into())
    }
    #[cfg(windows)]
    (modified(metadata), metadata.created().map_or(0, nanoseconds))
}

fn stamp_of(metadata: &Metadata) -> String {
    let (changed, identity) = change_and_identity(metadata);
    format!("{:x} {:x} {changed:x} {identity:x}", metadata.len(), modified(metadata))
}

/// File systems keep times in steps, and a second write within one step leaves them as they are.
fn is_settled(metadata: &Metadata) -> bool {
    let (changed, _) = change_and_identity(metadata);
    let step = if changed % SECOND == 0 { 2 * SECOND } else { SECOND / 50 };
    (nanoseconds(SystemTime::now()) - changed).abs() > step
}

/// `None` if it cannot be read.
fn hash_of(path: &Path, len: u64) -> Result<Option<u128>> {
    let Ok(file) = File::open(path) else { return Ok(None) };
    // A file that keeps growing, or one of the kernel's that claims to be empty, might never end.
    let mut file = file.take(len);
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
    let stamp = stamp_of(metadata);
    if let Some(known) = HASHED.with_borrow(|hashed| hashed.get(path).filter(|it| it.stamp == stamp).cloned())
    {
        return Ok(known);
    }
    let was_settled = is_settled(metadata);
    let Some(hash) = hash_of(path, metadata.len())? else { return Ok(plain("unreadable".to_owned())) };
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

fn look_at(path: &Path, metadata: Option<&Metadata>, aspect: Aspect) -> Result<Finding> {
    let Some(metadata) = metadata.filter(|it| aspect != Aspect::Journal || it.len() > 0) else {
        return Ok(plain("absent".to_owned()));
    };
    Ok(plain(match aspect {
        Aspect::Times => format!("{} {}", metadata.len(), modified(metadata)),
        _ if metadata.is_dir() => "folder".to_owned(),
        _ if !metadata.is_file() => "device".to_owned(),
        Aspect::Presence => "file".to_owned(),
        Aspect::Size => metadata.len().to_string(),
        Aspect::Content | Aspect::Journal => return content_of(path, metadata),
    }))
}

fn path_from(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(windows)]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

fn bytes_from(path: &Path) -> Vec<u8> {
    #[cfg(unix)]
    return path.as_os_str().as_encoded_bytes().to_vec();
    #[cfg(windows)]
    return path.to_string_lossy().replace('\\', "/").into_bytes();
}

fn expanded(string: Value) -> Result<PathBuf> {
    if !string.string_bytes().starts_with(b"~") {
        return Ok(path_from(string.string_bytes()));
    }
    let path = r::call(c"path.expand", &[*r::character(std::iter::once(string))?.keep()])?;
    Ok(path_from(path.at(0)?.string_bytes()))
}

/// Readers take data and URLs where they take a path. A look at another host's path may take long.
fn may_be_path(string: Value, is_guess: bool) -> bool {
    let bytes = string.string_bytes();
    let is_remote = || {
        bytes.windows(3).any(|part| part == b"://")
            || (is_guess && (bytes.starts_with(b"//") || bytes.starts_with(b"\\\\")))
    };
    !string.is_na_string()
        && (1..=LONGEST_PATH).contains(&bytes.len())
        && !bytes.contains(&b'\n')
        && !matches!((bytes[0], bytes[bytes.len() - 1]), (b'{', b'}') | (b'[', b']') | (b'<', b'>'))
        && !is_remote()
}

record! {
    /// Columns, with a row for each string that may be a path.
    pub struct Findings {
        given,
        /// Absolute, and without `.` or double slashes.
        path,
        /// The working directory if the path was given relative to it, and otherwise "".
        base,
        state,
        stamp,
        /// The state by [`Aspect::Times`], which tells whether a write has happened yet.
        times,
    }
}

/// `aspect` may be `NULL`, for the paths alone. A guess only counts if it names a regular file.
pub fn findings(strings: Value, aspect: Value, is_guess: bool) -> Result<Value> {
    let aspect = aspect.plain_strings().and_then(|name| Aspect::named(name[0]));
    let folder = std::env::current_dir().unwrap_or_default();
    let (mut given, mut columns) = (Vec::new(), <[Vec<Vec<u8>>; 5]>::default());
    for index in 0..strings.len()? {
        let string = strings.at(index)?;
        if !may_be_path(string, is_guess) {
            continue;
        }
        let path = expanded(string)?;
        let base = if path.is_relative() { bytes_from(&folder) } else { Vec::new() };
        let path: PathBuf = folder.join(path).components().collect();
        let metadata = aspect.and_then(|_| fs::metadata(&path).ok());
        if is_guess && !metadata.as_ref().is_some_and(Metadata::is_file) {
            continue;
        }
        let finding = aspect.map(|aspect| look_at(&path, metadata.as_ref(), aspect)).transpose()?;
        let Finding { state, stamp } = finding.unwrap_or_default();
        let times = look_at(&path, metadata.as_ref(), Aspect::Times)?.state;
        given.push(string);
        for (column, cell) in
            columns.iter_mut().zip([bytes_from(&path), base, state.into(), stamp.into(), times.into()])
        {
            column.push(cell);
        }
    }
    let to_r = |column: &Vec<Vec<u8>>| -> Result<Kept> {
        r::strings(column.iter().map(Vec::as_slice), Encoding::CE_NATIVE).map(Value::keep)
    };
    let [path, base, state, stamp, times] = &columns;
    Findings {
        given: *r::character(given.into_iter())?.keep(),
        path: *to_r(path)?,
        base: *to_r(base)?,
        state: *to_r(state)?,
        stamp: *to_r(stamp)?,
        times: *to_r(times)?,
    }
    .to_r()
}

record! {
    /// Stored, as columns. `origin` is "", or the working directory that an absolute path was made relative to.
    pub struct FileFacts { path, origin, aspect, state, stamp }
}

struct Fact {
    aspect: Aspect,
    state: Value,
    stamp: Value,
}

impl Fact {
    fn holds_at(&self, path: &Path, metadata: Option<Metadata>) -> Result<bool> {
        let (state, stamp) = (self.state.string_bytes(), self.stamp.string_bytes());
        if !stamp.is_empty() && metadata.as_ref().is_some_and(|it| stamp_of(it).as_bytes() == stamp) {
            return Ok(true);
        }
        let path: PathBuf = std::path::absolute(path).unwrap_or_default().components().collect();
        Ok(look_at(&path, metadata.as_ref(), self.aspect)?.state.as_bytes() == state)
    }
}

/// The rows of the [`FileFacts`] that no longer hold, counted from 0, and at most `limit` of them.
pub fn changed_files(facts: Value, limit: usize) -> Result<Vec<usize>> {
    let facts = FileFacts::from_names(facts)?;
    let (mut changed, mut folder) = (Vec::new(), None);
    for row in 0..facts.path.len()? {
        let (path, origin) = (expanded(facts.path.at(row)?)?, facts.origin.at(row)?);
        let (state, stamp) = (facts.state.at(row)?, facts.stamp.at(row)?);
        let fact = Aspect::named(facts.aspect.at(row)?).map(|aspect| Fact { aspect, state, stamp });
        let mut holds =
            fact.as_ref().map_or(Ok(false), |fact| fact.holds_at(&path, fs::metadata(&path).ok()))?;
        // The code may name the old place outright, so a copy of the project must agree with both.
        if let Some(fact) = fact.filter(|_| holds && !origin.string_bytes().is_empty()) {
            let origin = path_from(origin.string_bytes());
            if origin != *folder.get_or_insert_with(|| std::env::current_dir().unwrap_or_default()) {
                let path = origin.join(path);
                holds =
                    fs::metadata(&path).map_or(Ok(true), |metadata| fact.holds_at(&path, Some(metadata)))?;
            }
        }
        changed.extend((!holds).then_some(row));
        if changed.len() >= limit {
            break;
        }
    }
    Ok(changed)
}
