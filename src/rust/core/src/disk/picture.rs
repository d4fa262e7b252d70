//! What a process knows of a directory between calls.
//!
//! R's collector sees neither the memory of an index nor the descriptor of a listing. So objects
//! on one directory share a picture, and the pictures that were used longest ago are emptied when
//! there is too much in all of them. That only costs time: the journal has it all.
//!
//! Pictures belong to a thread, so a fork finds no lock held. It goes on with its own copies.

use super::index::Index;
use super::journal::Access;
use super::layout::Layout;
use super::sys;
use super::watch::JournalWatch;
use crate::clock::Time;
use crate::limits::{Limits, Policy};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::ReadDir;
use std::mem::ManuallyDrop;
use std::rc::{Rc, Weak};

/// What the pictures may hold together, apart from the one in use.
#[derive(Clone, Copy)]
pub struct Budget {
    pub indexes: usize,
    pub listings: usize,
    /// About 100 bytes each.
    pub rows: usize,
    /// Those of the rows that picture a directory a second time, for objects of another order.
    pub repeated_rows: usize,
}

pub const BUDGET: Budget = Budget { indexes: 255, listings: 15, rows: 1_000_000, repeated_rows: 250_000 };

const MOST_OPEN_JOURNALS: usize = 16;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Subject {
    dir: OsString,
    extension: OsString,
    order: (Policy, Time, Time),
    /// `max_size` and `max_n`, where they shape the index.
    capacity: Option<(u64, u64)>,
}

/// How far the sweep in steps has come.
#[derive(Default)]
pub struct Sweep {
    /// With the process that opened it: a fork shares the position, and must open its own.
    pub listing: Option<(u32, ReadDir)>,
    /// The names that have been listed, which a listing that is opened anew skips.
    pub listed: usize,
    /// Names that have been earned and not yet looked at.
    pub credit: usize,
    pub skips_files: bool,
}

pub struct Picture {
    gallery: Rc<Gallery>,
    subject: Subject,
    /// Loaded by the first call that needs it. Reading an entry of our own format does not.
    pub index: RefCell<Option<Index>>,
    pub sweep: RefCell<Sweep>,
    /// What the last transaction could do with the journal, if there was one.
    pub access: Cell<Option<Access>>,
    pub rewrite_failed: Cell<Option<Time>>,
    pub last_thorough_sweep: Cell<Option<Time>>,
    watch: RefCell<JournalWatch>,
}

/// All the pictures. One lives as long as an object that uses it.
pub struct Gallery {
    budget: Budget,
    by_subject: RefCell<HashMap<Subject, Weak<Picture>>>,
    /// Those that have an index, the latest used first.
    loaded: RefCell<Vec<Weak<Picture>>>,
    /// Those that may have their journal open, the latest opened first.
    watching: RefCell<Vec<Weak<Picture>>>,
}

impl Gallery {
    pub fn new(budget: Budget) -> Rc<Self> {
        Rc::new(Self {
            budget,
            by_subject: RefCell::default(),
            loaded: RefCell::default(),
            watching: RefCell::default(),
        })
    }

    pub fn of_this_thread() -> Rc<Self> {
        thread_local! {
            // No destructor may be left to run after the library is unloaded.
            static GALLERY: ManuallyDrop<Rc<Gallery>> = ManuallyDrop::new(Gallery::new(BUDGET));
        }
        GALLERY.with(|gallery| Rc::clone(gallery))
    }

    pub fn picture(self: Rc<Self>, layout: &Layout, limits: &Limits) -> Rc<Picture> {
        let subject = Subject {
            dir: layout.dir.clone().into(),
            extension: layout.extension.clone(),
            order: (limits.policy, limits.max_age, limits.max_idle),
            capacity: (limits.policy == Policy::Cost).then_some((limits.max_size, limits.max_n)),
        };
        let mut by_subject = self.by_subject.borrow_mut();
        by_subject.get(&subject).and_then(Weak::upgrade).unwrap_or_else(|| {
            let picture = Rc::new(Picture {
                gallery: Rc::clone(&self),
                subject: subject.clone(),
                index: RefCell::default(),
                sweep: RefCell::default(),
                access: Cell::default(),
                rewrite_failed: Cell::default(),
                last_thorough_sweep: Cell::default(),
                watch: RefCell::default(),
            });
            by_subject.insert(subject, Rc::downgrade(&picture));
            picture
        })
    }
}

/// Takes `cost` out of `left`, if that much is left.
fn afford(left: &mut usize, cost: usize) -> bool {
    left.checked_sub(cost).map(|rest| *left = rest).is_some()
}

impl Picture {
    /// Notes that this picture is in use, and holds the others to the budget.
    pub fn bring_forward(self: &Rc<Self>) {
        let mut loaded = self.gallery.loaded.borrow_mut();
        let is_this = |other: &Weak<Self>| std::ptr::eq(other.as_ptr(), Rc::as_ptr(self));
        if self.index.borrow().is_none() || loaded.first().is_some_and(is_this) {
            return;
        }
        let others = loaded.iter().filter(|other| !is_this(other)).filter_map(Weak::upgrade);
        let (mut kept, mut left) = (vec![Rc::clone(self)], self.gallery.budget);
        for other in others {
            if other.fits(&mut left, &kept) { kept.push(other) } else { other.empty() }
        }
        *loaded = kept.iter().map(Rc::downgrade).collect();
    }

    fn fits(&self, left: &mut Budget, kept: &[Rc<Self>]) -> bool {
        let Some(rows) = self.index.borrow().as_ref().map(Index::len) else { return false };
        // Small indexes are bounded by their number, and are spared the comparisons.
        let is_large = rows > self.gallery.budget.repeated_rows / self.gallery.budget.indexes;
        let is_repeated = is_large && kept.iter().any(|other| other.subject.dir == self.subject.dir);
        self.sweep.borrow_mut().listing.take_if(|_| !afford(&mut left.listings, 1));
        (!is_repeated || afford(&mut left.repeated_rows, rows))
            && afford(&mut left.rows, rows)
            && afford(&mut left.indexes, 1)
    }

    /// See [`JournalWatch::epoch`].
    #[inline]
    pub fn epoch(self: &Rc<Self>, layout: &Layout, now: Time) -> Option<u64> {
        let epoch = self.watch.borrow_mut().epoch(now);
        epoch.or_else(|| self.watch_anew(layout, now))
    }

    fn watch_anew(self: &Rc<Self>, layout: &Layout, now: Time) -> Option<u64> {
        if !(sys::CAN_WATCH_OPEN_FILES && layout.mount().is_local) {
            return None;
        }
        let mut watching = self.gallery.watching.borrow_mut();
        watching.retain(|other| !std::ptr::eq(other.as_ptr(), Rc::as_ptr(self)));
        watching.insert(0, Rc::downgrade(self));
        if watching.len() > MOST_OPEN_JOURNALS {
            watching
                .pop()
                .iter()
                .filter_map(Weak::upgrade)
                .for_each(|oldest| oldest.watch.borrow_mut().close());
        }
        let mut watch = self.watch.borrow_mut();
        watch.open(&layout.journal, now);
        watch.epoch(now)
    }

    fn empty(&self) {
        self.index.take();
        self.sweep.borrow_mut().listing = None;
    }

    /// Empties every picture of the directory.
    pub fn forget_directory(&self) {
        let loaded = self.gallery.loaded.borrow();
        loaded
            .iter()
            .filter_map(Weak::upgrade)
            .filter(|other| other.subject.dir == self.subject.dir)
            .for_each(|other| other.empty());
    }
}

impl Drop for Picture {
    fn drop(&mut self) {
        self.gallery.by_subject.borrow_mut().remove(&self.subject);
    }
}
