//! The entries of a memory cache that were not charged for something because it was alive anyway.
//!
//! A function that calls `set()` is still running, and the model that it stores refers to its frame. Only once it has
//! returned does the entry alone keep that frame alive, and the entry is then sized again.

use crate::failure::Result;
use crate::inspect::{Alive, Support};
use cachers_core::ledger::Slot;
use foldhash::{HashMap, HashSet};
use std::cell::{Cell, RefCell};

/// A look at the scopes takes far longer than a write of a plain value.
const PLAIN_WRITES_PER_LOOK: usize = 1024;

#[derive(Default)]
pub struct Recount {
    /// A slot may have another entry by now, which it does no harm to size again.
    slots: RefCell<HashMap<Support, HashSet<Slot>>>,
    plain_writes: Cell<usize>,
}

impl Recount {
    pub fn add(&self, slot: Slot, supports: Vec<Support>) {
        supports
            .into_iter()
            .for_each(|support| _ = self.slots.borrow_mut().entry(support).or_default().insert(slot));
    }

    pub fn clear(&self) {
        self.slots.take();
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.slots.borrow().is_empty()
    }

    pub fn waits_for_calls(&self) -> bool {
        self.slots.borrow().keys().any(|support| matches!(support, Support::Call(_)))
    }

    /// Counts a write of a value that has no environment.
    #[inline]
    pub fn is_due_after_plain_write(&self) -> bool {
        !self.is_empty() && {
            self.plain_writes.set((self.plain_writes.get() + 1) % PLAIN_WRITES_PER_LOOK);
            self.plain_writes.get() == 1
        }
    }

    /// Gives the slots that have lost a support, each once.
    pub fn take_due(&self, alive: &mut Alive) -> Result<Vec<Slot>> {
        let supports: Vec<_> = self.slots.borrow().keys().copied().collect();
        let mut ended = Vec::new();
        for support in supports {
            ended.extend((!alive.still_has(support)?).then_some(support));
        }
        let mut slots = self.slots.borrow_mut();
        let mut due: Vec<_> = ended.iter().filter_map(|support| slots.remove(support)).flatten().collect();
        due.sort_unstable();
        due.dedup();
        Ok(due)
    }
}
