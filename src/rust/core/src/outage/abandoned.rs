//! The writes that were given up. One may yet land on top of a later write, and must then read as a miss.

use crate::clock::Time;
use crate::entry::Stamp;
use crate::{Error, ErrorKind};
use std::cell::RefCell;
use std::collections::BTreeSet;

const MOST_KEPT: usize = 10_000;

/// The time in its stamp tells one write from another.
#[derive(Default)]
pub struct Abandoned(RefCell<BTreeSet<Time>>);

impl Abandoned {
    /// Notes a failed write, unless the server is known to have refused it.
    pub fn note(&self, stamp: Stamp, error: &Error) {
        if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Interrupted) {
            let mut times = self.0.borrow_mut();
            times.insert(stamp.written);
            if times.len() > MOST_KEPT {
                times.pop_first();
            }
        }
    }

    pub fn contains(&self, stamp: Stamp) -> bool {
        self.0.borrow().contains(&stamp.written)
    }
}
