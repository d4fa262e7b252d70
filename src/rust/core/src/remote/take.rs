//! Removing an entry so that exactly one caller gets it.

use super::client::Remote;
use super::driver::{Item, ItemId, Part};
use super::lease::{LEASE_SUFFIX, this_process};
use super::race::{MOST_ROUNDS, Outcome, endless, holder_of};
use super::read::Found;
use crate::clock::{SECOND, Time};
use crate::key::Key;
use crate::outage::Backoff;
use crate::{Error, ErrorKind, Result};
use std::time::Duration;

/// The life of a marker that has ended for everybody, however slow their clock.
const LONG_PAST: Time = Time::MIN / 4;
/// A lock is held for two small requests. This is how long a dead holder can keep the others waiting.
const LOCK_LIFE: Time = 30 * SECOND;

impl Remote {
    pub fn take(&self, key: Key<'_>) -> Result<Option<Found>> {
        self.check_conditions()?;
        let try_to_win =
            if self.heeds_conditions_around_removals()? { Self::win_by_marker } else { Self::win_under_lock };
        for _ in 0..MOST_ROUNDS {
            let there = self.read_one(key.as_str(), Part::Whole)?;
            let Some((dated, item)) = there.and_then(|item| Some((self.live(&item, 0)?, item))) else {
                return Ok(None);
            };
            if try_to_win(self, &item.id)? {
                return Ok(Some(self.found(item, &dated)));
            }
        }
        Err(endless(key.as_str()))
    }

    /// The winner is who puts a marker in the entry's place, since a removal does not tell whether anything was there.
    fn win_by_marker(&self, entry: &ItemId) -> Result<bool> {
        let marker = self.marker(entry.name.clone(), LONG_PAST, 0);
        let ours = match self.write_over(Some(entry), &marker)? {
            Some(ours) => ours,
            // A write that had to be sent twice has lost to itself.
            None => match self.read_one(&entry.name, Part::Head)? {
                Some(there) if there.bytes() == &*marker.bytes => there.id,
                _ => return Ok(false),
            },
        };
        self.tolerate("remove a marker", self.ask(|driver| driver.discard(&[ours]))).map(|()| true)
    }

    /// The winner is who still finds the entry while no other taker can come between.
    fn win_under_lock(&self, entry: &ItemId) -> Result<bool> {
        let lock = self.lock_for_taking(&entry.name)?;
        let outcome = self.read_one(&entry.name, Part::Head).and_then(|there| match there {
            Some(there) if there.id == *entry => {
                self.ask(|driver| driver.discard(&[there.id])).map(|()| true)
            }
            _ => Ok(false),
        });
        if !matches!(&outcome, Err(error) if error.kind == ErrorKind::Interrupted) {
            self.tolerate("remove a marker", self.ask(|driver| driver.discard(&[lock])))?;
        }
        outcome
    }

    fn lock_for_taking(&self, key: &str) -> Result<ItemId> {
        // A key may already be as long as a name can be. Two with one checksum merely take turns.
        let name = format!("_cachers-take-{:08x}{LEASE_SUFFIX}", libdeflater::crc32(key.as_bytes()));
        // One of our own was left behind by an outage or an interrupt.
        let stands = |item: &Item| self.is_running_lease(item) && holder_of(item) != Some(this_process());
        let mut backoff = Backoff::new(Duration::from_nanos(2 * LOCK_LIFE as u64), self.host.poll);
        loop {
            if let Outcome::Won(lock) =
                self.occupy(&self.marker(name.clone(), LOCK_LIFE, this_process()), stands)?
            {
                return Ok(lock);
            }
            if !backoff.wait()? {
                return Err(Error::new(ErrorKind::Refused, format!("Others keep the key \"{key}\" locked.")));
            }
        }
    }
}
