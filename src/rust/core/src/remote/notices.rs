//! What keeps a store from being held to its limits, to be told once.

use crate::{Error, ErrorKind};
use std::cell::RefCell;

#[derive(Clone, Copy, PartialEq)]
pub enum Trouble {
    CannotEvict,
    /// The error says what to do about it.
    KeepsPast,
}

#[derive(Default)]
pub struct Notices {
    known: RefCell<Vec<Trouble>>,
    untold: RefCell<Vec<String>>,
}

impl Notices {
    /// An outage has a warning of its own.
    pub fn note(&self, trouble: Trouble, cause: &Error) {
        let mut known = self.known.borrow_mut();
        if known.contains(&trouble) || matches!(cause.kind, ErrorKind::Unavailable | ErrorKind::Interrupted) {
            return;
        }
        known.push(trouble);
        self.untold.borrow_mut().push(match trouble {
            Trouble::CannotEvict => {
                format!("{cause} The value was stored, but writes cannot keep the cache within `max_size`.")
            }
            Trouble::KeepsPast => cause.to_string(),
        });
    }

    pub fn take(&self) -> Vec<String> {
        self.untold.take()
    }
}
