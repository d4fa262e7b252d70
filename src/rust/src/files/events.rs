//! What a watcher notes about the paths that it is given.

use super::paths::{bytes_from, expanded, may_be_path};
use super::state::{Aspect, Finding, look_at};
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Encoding, Kept, Value};
use foldhash::HashSet;
use std::cell::{LazyCell, RefCell};
use std::fs::{self, Metadata};
use std::path::PathBuf;

record! {
    /// From `given` on these are columns, with a row for each string that may be a path.
    pub struct FileEvent {
        kind,
        role,
        aspect,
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

#[derive(PartialEq, Eq, Hash)]
struct Note {
    role: String,
    aspect: Option<Aspect>,
    path: PathBuf,
    /// Empty for a write, of which only the first matters.
    times: String,
}

thread_local! {
    /// A loop may use one file a million times.
    static NOTED: RefCell<HashSet<Note>> = RefCell::default();
}

/// Each call that is watched must get its own events.
pub fn forget_events() {
    NOTED.take();
}

/// `NULL` if no row is new. A guess only counts if it names a regular file. With `role` "", nothing is left out as
/// old, and with `aspect` "", no file is looked at.
pub fn file_event(role: Value, strings: Value, aspect: Value) -> Result<Value> {
    let (role_name, known_aspect) = (role.to_text(), Aspect::named(aspect.at(0)?));
    let is_guess = role_name == "guess";
    let folder = LazyCell::new(|| std::env::current_dir().unwrap_or_default());
    let (mut given, mut columns) = (Vec::new(), <[Vec<Vec<u8>>; 5]>::default());
    for index in 0..strings.len()? {
        let string = strings.at(index)?;
        if !may_be_path(string, is_guess) {
            continue;
        }
        let path = expanded(string)?;
        let base = if path.is_relative() { bytes_from(&folder) } else { Vec::new() };
        let path: PathBuf = if path.is_absolute() { path } else { folder.join(path) }.components().collect();
        let metadata = known_aspect.and_then(|_| fs::metadata(&path).ok());
        let times = look_at(&path, metadata.as_ref(), Aspect::Times)?.state;
        let is_new = || {
            let times = if matches!(&*role_name, "write" | "append") { String::new() } else { times.clone() };
            let note = Note { role: role_name.clone(), aspect: known_aspect, path: path.clone(), times };
            role_name.is_empty() || NOTED.with_borrow_mut(|noted| noted.insert(note))
        };
        if (is_guess && !metadata.as_ref().is_some_and(Metadata::is_file)) || !is_new() {
            continue;
        }
        let finding = known_aspect.map(|aspect| look_at(&path, metadata.as_ref(), aspect)).transpose()?;
        let Finding { state, stamp } = finding.unwrap_or_default();
        given.push(string);
        let row = [bytes_from(&path), base, state.into(), stamp.into(), times.into()];
        columns.iter_mut().zip(row).for_each(|(column, cell)| column.push(cell));
    }
    if given.is_empty() {
        return Ok(Value::null());
    }
    let to_r = |column: &Vec<Vec<u8>>| -> Result<Kept> {
        r::strings(column.iter().map(Vec::as_slice), Encoding::CE_NATIVE).map(Value::keep)
    };
    let [path, base, state, stamp, times] = &columns;
    FileEvent {
        kind: *r::text("files")?.keep(),
        role,
        aspect,
        given: *r::character(given.into_iter())?.keep(),
        path: *to_r(path)?,
        base: *to_r(base)?,
        state: *to_r(state)?,
        stamp: *to_r(stamp)?,
        times: *to_r(times)?,
    }
    .to_r()
}
