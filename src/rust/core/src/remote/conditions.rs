//! Finds out, by trying, whether a server heeds the conditions on writes. Some ignore them in silence.

use super::client::Remote;
use super::driver::{ItemId, Part};
use super::lease::LEASE_SUFFIX;
use crate::clock::{SECOND, Time};
use crate::random::random;
use crate::{Error, ErrorKind, Result};

/// Keeps another process from pruning the marker meanwhile.
const PROBE_LIFE: Time = 60 * SECOND;

impl Remote {
    pub(super) fn check_conditions(&self) -> Result<()> {
        let heeds = match self.heeds_conditions.get() {
            Some(heeds) => heeds,
            None => !self.driver.may_ignore_conditions() || self.probe()?,
        };
        self.heeds_conditions.set(Some(heeds));
        let why = "The server does not heed the conditions on writes (`If-None-Match` and `If-Match`), so it cannot \
                   pick one winner among processes.";
        if heeds { Ok(()) } else { Err(Error::new(ErrorKind::Incapable, why)) }
    }

    fn probe(&self) -> Result<bool> {
        // It is named as a lease, so that `prune()` removes one that is left behind.
        let name = format!("_cachers-probe-{:016x}{LEASE_SUFFIX}", random());
        let heeds = match self.try_conditions(&name) {
            Err(error) if error.kind == ErrorKind::Incapable => false,
            outcome => outcome?,
        };
        self.tolerate("remove a marker", self.ask(|driver| driver.remove(&name)))?;
        Ok(heeds)
    }

    fn try_conditions(&self, name: &str) -> Result<bool> {
        let write = |old: Option<&ItemId>| {
            let marker = self.marker(name.to_owned(), PROBE_LIFE, 0);
            match self.write_over(old, &marker)? {
                // It may have been sent twice, and have lost to itself.
                None => Ok(self
                    .read_one(name, Part::Head)?
                    .filter(|item| item.bytes() == &*marker.bytes)
                    .map(|item| item.id)),
                written => Ok::<_, Error>(written),
            }
        };
        let Some(first) = write(None)? else { return Ok(false) };
        Ok(write(None)?.is_none() && write(Some(&first))?.is_some() && write(Some(&first))?.is_none())
    }
}
