//! The *records* that cachers keeps in a cache for itself: logs of what was thrown out, and what is known of each
//! cached function. The methods here are those of one leaf.

use super::Cache;
use super::computing::wait_for_others;
use super::leaf::Kind;
use crate::failure::{Failure, Result};
use crate::r::{self, Kept, Value, callbacks};
use crate::store::{Hold, RKey, Store};
use cachers_core::clock::{Clock, MILLISECOND, SECOND, SystemClock, Time};
use cachers_core::sightings::Moment;
use cachers_core::throw_outs::{Log, Mark};
use cachers_core::version::Sighting;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Claim, Condition};
use std::cell::Cell;
use std::rc::Rc;

/// A log is locked for one read and one write.
const PATIENCE: Time = 10 * SECOND;
const PAUSE: Time = 5 * MILLISECOND;

thread_local! {
    /// Counts this process's throw-outs, so that all its cache objects see one at once.
    static CHANGES: Cell<u64> = const { Cell::new(0) };
}

/// How old a server's answer may be.
#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    Now,
    /// As for a copy in a memory layer.
    Recent,
}

/// `None` if the store is out of order. Whoever wants an entry from it will be told.
pub fn tolerating<T>(work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    let attempt = || match work() {
        Err(Failure::Error { .. }) => Ok(None),
        outcome => outcome.map(Some),
    };
    r::catching(attempt)?.or_else(|error| callbacks::tolerated_message(*error).map(|_| None))
}

fn log_in(value: Value) -> Option<Rc<Log>> {
    Log::from_numbers((0..value.plain_len(r::Type::REALSXP)?).map_while(|at| value.double_at(at)))
        .map(Rc::new)
}

impl Cache {
    fn kind(&self) -> Kind {
        self.parts.lowest().kind
    }

    #[inline]
    fn record_store(&self) -> Result<&dyn Store> {
        Ok(self.store.records()?.unwrap_or(&*self.store))
    }

    pub fn read_record(&self, name: RKey) -> Result<Option<Kept>> {
        Ok(tolerating(|| self.record_store()?.get(name, 0))?.flatten().map(|hit| hit.value))
    }

    /// Tells whether it was stored.
    pub fn write_record(&self, name: RKey, value: Value, condition: Condition) -> Result<bool> {
        self.sightings.borrow_mut().forget(Some(name.key()));
        let set = |condition| self.record_store()?.set(name, value, WriteOptions::PLAIN, condition);
        let write = || match self.store.prepare_records().and_then(|()| set(condition)) {
            Err(Failure::Error { kind: "unsupported", .. }) => set(Condition::Always),
            outcome => outcome,
        };
        Ok(tolerating(write)? == Some(true))
    }

    fn write_log(&self, name: RKey, log: &Log, condition: Condition) -> Result<bool> {
        // Two who make a log at once then only cause a miss, since their ids differ.
        let condition = if matches!(self.kind(), Kind::Foreign(_)) { Condition::Always } else { condition };
        self.write_record(name, *r::doubles(log.to_numbers().into_iter())?.keep(), condition)
    }

    /// While a server does not answer, this gives what it last had.
    #[inline]
    pub fn log(&self, name: RKey, freshness: Freshness) -> Result<Option<Rc<Log>>> {
        match self.kind() {
            Kind::Private => Ok(self.record_store()?.get(name, 0)?.and_then(|hit| log_in(*hit.value))),
            Kind::Shared => self.shared_log(name, freshness),
            _ => Ok(self.read_record(name)?.and_then(|value| log_in(*value))),
        }
    }

    fn shared_log(&self, name: RKey, freshness: Freshness) -> Result<Option<Rc<Log>>> {
        let sighting = self.sight_records(&[name], freshness)?[0];
        let copy = self.log_copies.get(name.key());
        let is_on_server = self.store.records()?.is_none();
        match (sighting.version(), copy) {
            (Some(version), Some((copied, log))) if version == copied => Ok(Some(log)),
            (Some(_), _) => self.copy_log(name),
            (None, copy) => {
                Ok(copy.filter(|_| sighting == Sighting::Unknown && is_on_server).map(|(_, log)| log))
            }
        }
    }

    fn copy_log(&self, name: RKey) -> Result<Option<Rc<Log>>> {
        let hit = tolerating(|| self.record_store()?.get(name, 0))?.flatten();
        let copy = hit.and_then(|hit| hit.notes.source.zip(log_in(*hit.value)));
        copy.iter().for_each(|copy| self.log_copies.insert(name.key(), copy.clone()));
        Ok(copy.map(|(_, log)| log))
    }

    /// In one request. A directory tells of its changes at once, so there a recent answer is always good.
    pub fn sight_records(&self, names: &[RKey], freshness: Freshness) -> Result<Vec<Sighting>> {
        let (store, time) = (self.record_store()?, SystemClock.now());
        let now = Moment { time, epoch: store.epoch(time).map(|epoch| epoch + CHANGES.get()) };
        let is_on_server = self.store.records()?.is_none();
        let may_recall = |sighting| match sighting {
            Sighting::Absent => false,
            Sighting::Unknown => is_on_server && freshness == Freshness::Recent,
            _ => !is_on_server || freshness == Freshness::Recent,
        };
        let recall = |name: &RKey| {
            self.sightings.borrow().recall(name.key(), now).filter(|&sighting| may_recall(sighting))
        };
        if let Some(recalled) = names.iter().map(recall).collect() {
            return Ok(recalled);
        }
        let answers = store.sight(names, true)?;
        let mut sightings = self.sightings.borrow_mut();
        if is_on_server && answers.iter().all(|&answer| answer == Sighting::Unknown) {
            sightings.note_silence(time, SystemClock.now());
        }
        for (name, &answer) in names.iter().zip(&answers) {
            sightings.note(name.key(), answer, now);
        }
        Ok(answers)
    }

    /// Makes the log if there is none. `None` if that fails.
    pub fn log_or_new(&self, name: RKey) -> Result<Option<Rc<Log>>> {
        if let Some(log) = self.log(name, Freshness::Now)? {
            return Ok(Some(log));
        }
        let log = Log::default();
        if self.write_log(name, &log, Condition::IfAbsent)? {
            Ok(Some(log.into()))
        } else {
            self.log(name, Freshness::Now)
        }
    }

    /// Without marks, everything. It fails unless the results have ended.
    pub fn throw_out(&self, name: RKey, marks: Option<&[Mark]>, needs_lock: bool) -> Result<()> {
        CHANGES.set(CHANGES.get() + 1);
        self.sightings.borrow_mut().forget(Some(name.key()));
        tolerating(|| self.store.prepare_records())?;
        let (is_locked, _hold) = if needs_lock { self.lock_log(name)? } else { (false, None) };
        if let Some(marks) = marks.filter(|_| is_locked) {
            let old = self.read_record(name)?.and_then(|value| log_in(*value));
            let mut log = old.map(Rc::unwrap_or_clone).unwrap_or_default();
            log.throw_out(Some(marks), 0);
            if self.write_log(name, &log, Condition::Always)? {
                return Ok(());
            }
        }
        // A removal also works in a store that is full, and ends all that rests on the log.
        self.store.prepare_records().and_then(|()| self.record_store()?.remove(name))?;
        let mut log = Log::default();
        log.throw_out(None, 0);
        self.write_log(name, &log, Condition::IfAbsent).map(drop)
    }

    /// Tells whether nobody else can change the log while the hold lasts.
    fn lock_log(&self, name: RKey) -> Result<(bool, Option<Hold>)> {
        if self.kind() != Kind::Shared {
            return Ok((self.kind() == Kind::Private, None));
        }
        let started = SystemClock.now();
        while SystemClock.now() - started < PATIENCE {
            match tolerating(|| self.record_store()?.claim(name, PATIENCE))? {
                Some(Claim::Granted(hold)) => return Ok((hold.is_some(), hold)),
                Some(Claim::Busy) => wait_for_others(PAUSE)?,
                None => break,
            }
        }
        Ok((false, None))
    }
}
