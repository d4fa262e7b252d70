//! The logs that were last read from a shared store, so that one is only read again when its version has changed.

use cachers_core::key::{Key, OwnedKey};
use cachers_core::throw_outs::Log;
use cachers_core::version::Version;
use std::cell::RefCell;
use std::rc::Rc;

const MOST_COPIES: usize = 10_000;

#[derive(Default)]
pub struct LogCopies(RefCell<foldhash::HashMap<OwnedKey, (Version, Rc<Log>)>>);

impl LogCopies {
    pub fn get(&self, name: Key<'_>) -> Option<(Version, Rc<Log>)> {
        self.0.borrow().get(name.as_str()).cloned()
    }

    pub fn insert(&self, name: Key<'_>, copy: (Version, Rc<Log>)) {
        let mut copies = self.0.borrow_mut();
        if copies.len() >= MOST_COPIES {
            copies.clear();
        }
        copies.insert(name.to_owned(), copy);
    }
}
