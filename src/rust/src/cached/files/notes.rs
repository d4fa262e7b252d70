//! The uses of files that watchers have noted, for all the calls that are being computed.

use super::facts::FileFacts;
use super::paths::{bytes_from, expanded, may_be_path, native_bytes, path_from};
use super::state::{Aspect, Finding, look_at};
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Encoding, Kept, Value};
use foldhash::HashSet;
use std::cell::{LazyCell, RefCell};
use std::fs::{self, Metadata};
use std::path::PathBuf;

record! {
    /// Columns, with a row for each use.
    pub struct FileRows {
        /// "read", "test", "guess", "search", "write", "append" or "temporary": see `watch-files.R`.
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

#[derive(Clone)]
struct Row {
    kind: Use,
    given: Vec<u8>,
    base: Vec<u8>,
    finding: Finding,
    times: String,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Use {
    role: String,
    aspect: String,
    path: PathBuf,
}

#[derive(Default)]
struct Notes {
    rows: Vec<Row>,
    /// A loop may use one file a million times. Each use is here with its `times`, but for writes.
    known: HashSet<(Use, String)>,
}

thread_local! {
    static NOTES: RefCell<Notes> = RefCell::default();
}

/// Each call that is watched must get rows of its own. The rows go when the outermost call ends.
pub fn forget_uses(with_rows: bool) {
    NOTES.with_borrow_mut(|notes| {
        notes.known = HashSet::default();
        if with_rows {
            notes.rows = Vec::new();
        }
    });
}

fn is_new(row: &Row) -> bool {
    let times = if matches!(&*row.kind.role, "write" | "append") { String::new() } else { row.times.clone() };
    NOTES.with_borrow_mut(|notes| notes.known.insert((row.kind.clone(), times)))
}

/// With `aspect` "", no file is looked at. `is_wanted` sees each row before its file is hashed.
fn rows_for(role: &str, strings: Value, aspect: Value, is_wanted: fn(&Row) -> bool) -> Result<Vec<Row>> {
    let known_aspect = Aspect::named(aspect.at(0)?);
    let is_guess = matches!(role, "guess" | "folder") && known_aspect != Some(Aspect::Journal);
    let is_kind = if role == "folder" || known_aspect == Some(Aspect::Folder) {
        Metadata::is_dir
    } else {
        Metadata::is_file
    };
    let folder = LazyCell::new(|| std::env::current_dir().unwrap_or_default());
    let mut rows = Vec::new();
    for index in 0..strings.len()? {
        let string = strings.at(index)?;
        if !may_be_path(string, is_guess) {
            continue;
        }
        let (given, path) = (native_bytes(string)?, expanded(string)?);
        let base = if path.is_relative() { bytes_from(&folder) } else { Vec::new() };
        let path: PathBuf = if path.is_absolute() { path } else { folder.join(path) }.components().collect();
        let metadata = known_aspect.and_then(|_| fs::metadata(&path).ok());
        let times = look_at(&path, metadata.as_ref(), Aspect::Times)?.state;
        let kind = Use { role: role.to_owned(), aspect: aspect.to_text(), path };
        let mut row = Row { kind, given, base, finding: Finding::default(), times };
        if (!is_guess || metadata.as_ref().is_some_and(is_kind)) && is_wanted(&row) {
            if let Some(aspect) = known_aspect {
                row.finding = look_at(&row.kind.path, metadata.as_ref(), aspect)?;
            }
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Gives the number of all rows.
fn add_rows(rows: Vec<Row>) -> usize {
    NOTES.with_borrow_mut(|notes| {
        notes.rows.extend(rows);
        notes.rows.len()
    })
}

/// A guess only counts if it names a regular file, or for that aspect a folder. Gives the number of all rows.
pub fn note_uses(role: Value, strings: Value, aspect: Value) -> Result<usize> {
    rows_for(&role.to_text(), strings, aspect, is_new).map(add_rows)
}

/// Notes the uses in [`FileFacts`] that have just been checked, with their paths as they are here.
pub fn note_facts(facts: Value) -> Result<usize> {
    let (facts, presence) = (FileFacts::from_names(facts)?, r::text("presence")?.keep());
    let mut rows = rows_for("test", facts.path, *presence, |_| true)?;
    assert_eq!(rows.len(), facts.path.len()?, "only paths are stored");
    for (index, row) in rows.iter_mut().enumerate() {
        let text = |column: Value| {
            column.at(index).map(|it| String::from_utf8_lossy(it.string_bytes()).into_owned())
        };
        row.finding = Finding { state: text(facts.state)?, stamp: text(facts.stamp)? };
        row.kind.aspect = text(facts.aspect)?;
        if matches!(&*row.kind.aspect, "content" | "journal" | "folder") {
            row.kind.role = "read".to_owned();
        }
    }
    rows.retain(is_new);
    Ok(add_rows(rows))
}

/// Adds the [`FileRows`] that a fork has noted. Gives the number of all rows.
pub fn note_rows(columns: Value) -> Result<usize> {
    let columns = FileRows::from_names(columns)?;
    let row = |index| -> Result<Row> {
        let bytes = |column: Value| column.at(index).map(|string| string.string_bytes().to_vec());
        let text = |column| bytes(column).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ok(Row {
            kind: Use {
                role: text(columns.role)?,
                aspect: text(columns.aspect)?,
                path: path_from(&bytes(columns.path)?),
            },
            given: bytes(columns.given)?,
            base: bytes(columns.base)?,
            finding: Finding { state: text(columns.state)?, stamp: text(columns.stamp)? },
            times: text(columns.times)?,
        })
    };
    (0..columns.path.len()?).map(row).collect::<Result<_>>().map(add_rows)
}

/// [`FileRows`], without so many of the first.
pub fn rows_since(count: usize) -> Result<Value> {
    // Making R's objects may run a finalizer, and that a watcher.
    to_columns(&NOTES.with_borrow(|notes| notes.rows.get(count..).unwrap_or_default().to_vec()))
}

/// [`FileRows`] for these paths, which are not noted. The role "folder" is a guess that only counts for a folder.
pub fn places_of(strings: Value, aspect: Value, role: Value) -> Result<Value> {
    to_columns(&rows_for(&role.to_text(), strings, aspect, |_| true)?)
}

fn to_columns(rows: &[Row]) -> Result<Value> {
    let column = |cell: fn(&Row) -> &[u8]| -> Result<Kept> {
        r::strings(rows.iter().map(cell), Encoding::CE_NATIVE).map(Value::keep)
    };
    let paths: Vec<_> = rows.iter().map(|row| bytes_from(&row.kind.path)).collect();
    FileRows {
        role: *column(|row| row.kind.role.as_bytes())?,
        aspect: *column(|row| row.kind.aspect.as_bytes())?,
        given: *column(|row| &row.given)?,
        path: *r::strings(paths.iter().map(Vec::as_slice), Encoding::CE_NATIVE)?.keep(),
        base: *column(|row| &row.base)?,
        state: *column(|row| row.finding.state.as_bytes())?,
        stamp: *column(|row| row.finding.stamp.as_bytes())?,
        times: *column(|row| row.times.as_bytes())?,
    }
    .to_r()
}
