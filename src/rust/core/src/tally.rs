//! What one cache object has seen happen: its counters, and lines for its log.

use crate::clock::Time;
use crate::key::{Key, OwnedKey};
use crate::version::Version;
use crate::{Error, ErrorKind};
use std::cell::{Cell, RefCell};
use std::fmt::{Arguments, Display, Write};

/// Why a store removed an entry by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Expired,
    TooMany,
    TooLarge,
}

#[derive(Debug, Default)]
pub struct Counter(Cell<u64>);

impl Counter {
    pub fn bump(&self) {
        self.add(1);
    }

    pub fn add(&self, count: u64) {
        self.0.set(self.0.get() + count);
    }

    pub fn get(&self) -> u64 {
        self.0.get()
    }
}

#[derive(Debug, Default)]
pub struct Tally {
    pub hits: Counter,
    pub misses: Counter,
    pub sets: Counter,
    pub evictions: Counter,
    pub expirations: Counter,
    pub errors: Counter,
    /// The known costs of the hits, together.
    pub saved: Cell<Time>,
    /// Lines not yet handed over. `None` when nobody keeps a log.
    lines: Option<RefCell<Vec<String>>>,
    /// `None` unless a layered cache is waiting for them.
    receipts: RefCell<Option<Receipts>>,
}

/// The versions that some writes got.
pub type Receipts = foldhash::HashMap<OwnedKey, Version>;

/// A tally's counters at one moment.
#[derive(Debug, Clone, Copy)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    pub sets: u64,
    pub evictions: u64,
    pub expirations: u64,
    pub errors: u64,
    pub saved: Time,
}

impl Tally {
    pub fn new(logging: bool) -> Self {
        Self { lines: logging.then(RefCell::default), ..Self::default() }
    }

    #[inline]
    pub fn is_logging(&self) -> bool {
        self.lines.is_some()
    }

    #[inline]
    pub fn log(&self, line: Arguments<'_>) {
        if let Some(lines) = &self.lines {
            lines.borrow_mut().push(line.to_string());
        }
    }

    pub fn counts(&self) -> Counts {
        Counts {
            hits: self.hits.get(),
            misses: self.misses.get(),
            sets: self.sets.get(),
            evictions: self.evictions.get(),
            expirations: self.expirations.get(),
            errors: self.errors.get(),
            saved: self.saved.get(),
        }
    }

    /// Notes a write that other processes can now see.
    pub fn published(&self, key: Key<'_>, version: impl FnOnce() -> Version) {
        if let Some(receipts) = self.receipts.borrow_mut().as_mut() {
            receipts.insert(key.to_owned(), version());
        }
    }

    /// Also gives what was published during `write`.
    pub fn with_receipts<T>(&self, write: impl FnOnce() -> T) -> (T, Receipts) {
        let outer = self.receipts.replace(Some(Receipts::default()));
        (write(), self.receipts.replace(outer).unwrap_or_default())
    }

    /// Notes a failure that the caller is spared, such as a damaged entry.
    pub fn tolerated(&self, line: Arguments<'_>) {
        self.errors.bump();
        self.log(line);
    }

    /// Notes why an entry that is there had to be a miss.
    pub fn unreadable(&self, key: Key<'_>, error: &Error) {
        let state = if error.kind == ErrorKind::Damaged { "damaged" } else { "unreadable" };
        self.tolerated(format_args!("get: key \"{key}\" is {state}: {error}"));
    }

    pub fn expired_on_access(&self, name: impl Display) {
        self.expirations.bump();
        self.log(format_args!("pruning single object exceeding max_age: Removing {name}"));
    }

    /// Entries that are pruned together for one cause share a line.
    pub fn pruned(&self, cause: Cause, name: impl Display) {
        let (counter, opening) = match cause {
            Cause::Expired => (&self.expirations, "prune max_age: Removing"),
            Cause::TooMany => (&self.evictions, "prune max_n: Removing"),
            Cause::TooLarge => (&self.evictions, "prune max_size: Removing"),
        };
        counter.bump();
        let Some(lines) = &self.lines else { return };
        let mut lines = lines.borrow_mut();
        match lines.last_mut().filter(|line| line.starts_with(opening)) {
            Some(line) => write!(line, ", {name}").expect("a String takes any text"),
            None => lines.push(format!("{opening} {name}")),
        }
    }

    #[inline]
    pub fn take_lines(&self) -> Option<Vec<String>> {
        self.lines.as_ref().map(RefCell::take).filter(|lines| !lines.is_empty())
    }
}
