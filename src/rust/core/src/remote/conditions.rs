//! Finds out, by trying, which conditions a server heeds. Some ignore them in silence.

use super::client::Remote;
use super::driver::{ItemId, Part};
use super::lease::LEASE_SUFFIX;
use crate::clock::{SECOND, Time};
use crate::random::random;
use crate::{Error, ErrorKind, Result};
use std::cell::Cell;

/// Keeps another process from pruning the marker meanwhile.
const PROBE_LIFE: Time = 60 * SECOND;

/// `None` if the server refused a write that any server would take, which tells nothing of it.
type Verdict = Option<bool>;

impl Remote {
    pub(super) fn check_conditions(&self) -> Result<()> {
        let why = "The server does not heed the conditions on writes (`If-None-Match` and `If-Match`), so it cannot \
                   pick one winner among processes.";
        let heeds = self.probe(&self.heeds_conditions, Self::try_writes)?;
        if heeds { Ok(()) } else { Err(Error::new(ErrorKind::Incapable, why)) }
    }

    /// Whether conditions also hold on a removal, and on a write after one. They did not in MinIO before September 2025.
    pub(super) fn heeds_conditions_around_removals(&self) -> Result<bool> {
        self.probe(&self.heeds_around_removals, Self::try_removals)
    }

    /// Without a verdict the answer is no, and the next call tries again.
    fn probe(&self, known: &Cell<Verdict>, try_on: fn(&Self, &str) -> Result<Verdict>) -> Result<bool> {
        if let Some(heeds) = known.get().or((!self.driver.may_ignore_conditions()).then_some(true)) {
            return Ok(heeds);
        }
        // It is named as a lease, so that `prune()` removes one that is left behind.
        let name = format!("_cachers-probe-{:016x}{LEASE_SUFFIX}", random());
        let verdict = match try_on(self, &name) {
            Err(error) if error.kind == ErrorKind::Incapable => Some(false),
            outcome => outcome?,
        };
        self.tolerate("remove a marker", self.ask(|driver| driver.remove(&name)))?;
        known.set(verdict);
        Ok(verdict == Some(true))
    }

    fn write_probe(&self, name: &str, old: Option<&ItemId>) -> Result<Option<ItemId>> {
        let marker = self.marker(name.to_owned(), PROBE_LIFE, 0);
        if let Some(written) = self.write_over(old, &marker)? {
            return Ok(Some(written));
        }
        // It may have been sent twice, and have lost to itself.
        Ok(self.read_one(name, Part::Head)?.filter(|item| item.bytes() == &*marker.bytes).map(|item| item.id))
    }

    fn try_writes(&self, name: &str) -> Result<Verdict> {
        let Some(first) = self.write_probe(name, None)? else { return Ok(None) };
        if self.write_probe(name, None)?.is_some() {
            return Ok(Some(false));
        }
        if self.write_probe(name, Some(&first))?.is_none() {
            return Ok(None);
        }
        Ok(Some(self.write_probe(name, Some(&first))?.is_none()))
    }

    fn try_removals(&self, name: &str) -> Result<Verdict> {
        let Some(there) = self.write_probe(name, None)? else { return Ok(None) };
        let other = ItemId { name: name.into(), version: format!("{:032x}", random()) };
        match self.ask(|driver| driver.discard(&[other])) {
            // Then our markers stay in place, which is safe on any server.
            Err(error) if error.kind == ErrorKind::Denied => return Ok(Some(true)),
            outcome => outcome?,
        }
        if self.read_one(name, Part::Head)?.is_none() {
            return Ok(Some(false));
        }
        self.ask(|driver| driver.remove(name))?;
        Ok(Some(self.write_probe(name, Some(&there))?.is_none()))
    }
}
