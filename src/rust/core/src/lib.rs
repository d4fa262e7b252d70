//! The core of cachers: keys, clock, limits, eviction, the entry format and the stores.
//!
//! Values are opaque streams of bytes here. Nothing in this crate calls R.

pub mod clock;
pub mod disk;
pub mod entry;
pub mod error;
pub mod foreign;
pub mod key;
pub mod ledger;
pub mod limits;
pub mod mapped;
pub mod memory;
pub mod outage;
pub mod redis;
pub mod remote;
pub mod s3;
pub mod sightings;
pub mod sql;
pub mod stopwatch;
pub mod tally;
pub mod threads;
pub mod throw_outs;
pub mod version;
pub mod write_options;

pub mod random;
mod wire;

pub use error::{Error, ErrorKind, Result};

/// Called now and then during long work, with nothing borrowed. An error stops the work.
pub type Poll = fn() -> Result<()>;

/// What a store needs from the program around it.
pub struct Host {
    pub clock: Box<dyn clock::Clock>,
    pub tally: std::rc::Rc<tally::Tally>,
    pub poll: Poll,
}

#[cfg(test)]
impl clock::TestClock {
    pub fn host(&self) -> Host {
        Host { clock: Box::new(self.clone()), tally: Default::default(), poll: || Ok(()) }
    }
}

/// Whether a write may replace an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Always,
    IfAbsent,
}

/// The answer to a request for the sole right to compute a key's value.
pub enum Claim<T> {
    /// Ours until it is dropped. `None` where nothing can be locked, and everybody computes.
    Granted(Option<T>),
    Busy,
}

impl<T> Claim<T> {
    pub fn map<U>(self, wrap: impl FnOnce(T) -> U) -> Claim<U> {
        match self {
            Self::Granted(hold) => Claim::Granted(hold.map(wrap)),
            Self::Busy => Claim::Busy,
        }
    }
}

/// The names of what `reset()` left alone because no cache wrote it.
pub type Spared = Vec<std::ffi::OsString>;

/// How many entries a store has, and their sizes together.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Totals {
    pub count: usize,
    pub bytes: u128,
}

impl FromIterator<u64> for Totals {
    fn from_iter<I: IntoIterator<Item = u64>>(sizes: I) -> Self {
        let add =
            |totals: Self, size| Self { count: totals.count + 1, bytes: totals.bytes + u128::from(size) };
        sizes.into_iter().fold(Self::default(), add)
    }
}
