//! Tells in one system call whether cachers has changed a directory, since every change makes its journal longer.

use super::sys;
use crate::clock::Time;
use crate::sightings::LONGEST_TRUST;
use std::fs::File;
use std::path::Path;

#[derive(Default)]
pub struct JournalWatch {
    /// With the time when it was opened. Closing it ends this process's lock, so that never happens in a transaction.
    journal: Option<(File, Time)>,
    len: u64,
    epoch: u64,
}

impl JournalWatch {
    /// A number that stays the same only while the journal does. `None` unless the journal is open and in place.
    #[inline]
    pub fn epoch(&mut self, now: Time) -> Option<u64> {
        // An open file does not show that its whole directory has been swapped for another.
        let (file, _) =
            self.journal.as_ref().filter(|(_, opened)| (0..LONGEST_TRUST).contains(&(now - opened)))?;
        let len = sys::len_unless_removed(file)?;
        self.epoch += u64::from(std::mem::replace(&mut self.len, len) != len);
        Some(self.epoch)
    }

    pub fn open(&mut self, journal: &Path, now: Time) {
        self.journal = sys::bookkeeping_options(false).read(true).open(journal).ok().map(|file| (file, now));
        self.epoch += 1;
    }

    pub fn close(&mut self) {
        self.journal = None;
    }
}
