//! One cache's state, and the ways of asking and judging that all its calls share.

use super::authors::Authors;
use super::driver::{Driver, Item, Part};
use super::notices::Notices;
use super::pace::Pace;
use super::unsent::Uses;
use crate::clock::{NEVER, Time};
use crate::entry::{Stamp, peek_stamp};
use crate::limits::{Limits, Record};
use crate::outage::{Abandoned, Breaker};
use crate::tally::Tally;
use crate::{ErrorKind, Host, Result};
use std::cell::{Cell, RefCell};

/// No borrow is held while the driver runs, since it may run code that calls this cache.
pub struct Remote {
    pub(super) driver: Box<dyn Driver>,
    pub(super) limits: Limits,
    pub(super) host: Host,
    pub(super) abandoned: Abandoned,
    pub(super) uses: RefCell<Uses>,
    pub(super) pace: Pace,
    pub(super) heeds_conditions: Cell<Option<bool>>,
    pub(super) heeds_around_removals: Cell<Option<bool>>,
    pub(super) authors: RefCell<Authors>,
    pub(super) notices: Notices,
    breaker: RefCell<Breaker<()>>,
}

/// An item of ours, with all its times on one clock.
pub(super) struct Dated {
    pub record: Record,
    pub now: Time,
}

impl Remote {
    /// Asks the server nothing.
    pub fn new(driver: Box<dyn Driver>, limits: Limits, host: Host) -> Self {
        Self {
            driver,
            limits,
            host,
            abandoned: Abandoned::default(),
            uses: RefCell::default(),
            pace: Pace::default(),
            heeds_conditions: Cell::default(),
            heeds_around_removals: Cell::default(),
            authors: RefCell::default(),
            notices: Notices::default(),
            breaker: RefCell::default(),
        }
    }

    pub fn tally(&self) -> &Tally {
        &self.host.tally
    }

    /// Why the store cannot be held to its limits. Each reason is given once.
    pub fn take_notices(&self) -> Vec<String> {
        self.notices.take()
    }

    /// Whether no outage is known.
    pub fn is_whole(&self) -> bool {
        !self.breaker.borrow().is_tripped(&())
    }

    fn check_available(&self) -> Result<()> {
        self.breaker.borrow().pause(&()).cloned().map_or(Ok(()), Err)
    }

    /// For a call that may be answered without the server, and so says nothing of its return.
    pub(super) fn consult<T>(&self, call: impl FnOnce(&dyn Driver) -> Result<T>) -> Result<T> {
        self.check_available()?;
        call(&*self.driver).inspect_err(|error| {
            if error.kind == ErrorKind::Unavailable {
                self.breaker.borrow_mut().trip(&(), error);
            }
        })
    }

    pub(super) fn ask<T>(&self, call: impl FnOnce(&dyn Driver) -> Result<T>) -> Result<T> {
        self.consult(call).inspect(|_| self.breaker.borrow_mut().mend(&()))
    }

    pub(super) fn read_one(&self, name: &str, part: Part) -> Result<Option<Item>> {
        Ok(self.ask(|driver| driver.read(&[name], part))?.pop())
    }

    /// For work that the caller's result does not hang on.
    pub(super) fn tolerate(&self, what: &str, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.kind != ErrorKind::Interrupted => {
                self.host.tally.tolerated(format_args!("error: can't {what}: {error}"));
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// `None` for an item that is foreign or damaged, or a write that was given up.
    pub(super) fn date(&self, item: &Item) -> Option<Dated> {
        let stamp = peek_stamp(item.bytes())?.ok().filter(|&stamp| !self.abandoned.contains(stamp))?;
        let (written, used, now) = match item.times {
            Some(times) => (times.written, times.used, times.now),
            None => (stamp.written, stamp.written, self.host.clock.now()),
        };
        // The stamp is by the writer's clock, so only the span from the write to the deadline is taken from it.
        let deadline = shifted(stamp.deadline, stamp.written, written);
        let used = self.uses.borrow().last(&item.id).map_or(used, |own| own.max(used));
        Some(Dated { record: Stamp { written, deadline, ..stamp }.to_record(item.size, used), now })
    }

    /// The same, and `None` too for an entry that has ended for a caller with this `grace`.
    pub(super) fn live(&self, item: &Item, grace: Time) -> Option<Dated> {
        self.date(item)
            .filter(|dated| !self.limits.on(&item.id.name).has_ended(&dated.record, grace, dated.now))
    }
}

/// What a moment is called by a clock that reads `to` when its own reads `from`.
pub(super) fn shifted(moment: Time, from: Time, to: Time) -> Time {
    if moment == NEVER { NEVER } else { moment.saturating_sub(from).saturating_add(to) }
}
