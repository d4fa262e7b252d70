//! What `on_error = "warn"` does when a directory cannot serve.

use crate::failure::{Failure, Result};
use crate::r::callbacks;
use cachers_core::disk::Disk;
use std::cell::Cell;

#[derive(Clone, Copy, PartialEq)]
pub enum Outage {
    /// Over at the next call that works.
    Down,
    /// Reads go on working, so it is over at the next value that is stored.
    Unwritable,
}

#[derive(Default)]
pub struct Outages {
    /// False at first, since the constructor let a failure pass.
    is_prepared: Cell<bool>,
    warned_of: Cell<Option<Outage>>,
}

impl Outages {
    pub fn prepare(&self, disk: &Disk) -> Result<()> {
        if !self.is_prepared.get() {
            disk.prepare()?;
            self.is_prepared.set(true);
        }
        Ok(())
    }

    pub fn note_stored(&self) {
        self.warned_of.set(None);
    }

    /// `None` in an outage. `meaning` is what a failure of this call shows, if the directory is there.
    pub fn ride_out<T>(&self, disk: &Disk, meaning: Outage, result: Result<T>) -> Result<Option<T>> {
        let cause = match result {
            Ok(value) => {
                self.warned_of.set(self.warned_of.get().filter(|&outage| outage != Outage::Down));
                return Ok(Some(value));
            }
            Err(Failure::Error { kind: "io" | "destroyed", message }) if !disk.was_destroyed_by_us() => {
                message
            }
            Err(failure) => return Err(failure),
        };
        disk.tally().tolerated(format_args!("error: {cause}"));
        self.is_prepared.set(disk.prepare().is_ok());
        if self.warned_of.get().is_none() {
            self.warned_of.set(Some(if self.is_prepared.get() { meaning } else { Outage::Down }));
            callbacks::warn_unavailable(&cause)?;
        }
        Ok(None)
    }
}
