//! Sweeping: comparing the directory with the index, to catch writers that know no journal.
//!
//! Calls that must be exact sweep everything. A `set` only pays for a few names, and the listing
//! goes on from one prune to the next.

use super::journal::Access;
use super::journal_format::Change;
use super::layout::Name;
use super::picture::Sweep;
use super::state::Disk;
use super::transaction::{BATCH_LEN, Needs};
use super::{claim, lock_file};
use crate::Result;
use crate::clock::{MILLISECOND, SECOND, Time};
use crate::key::OwnedKey;
use std::fs::ReadDir;

const NAMES_PER_SET: usize = 2;
/// Time earns names too, so that a cache with few writes still notices changes.
const TIME_PER_NAME: Time = 10 * MILLISECOND;
/// The most names that one `set` looks at, and the largest directory that a new object sweeps whole.
const LONGEST_STEP: usize = 1024;

/// Sweeps that follow each other faster only find new and removed files, and not those that were overwritten.
const THOROUGH_INTERVAL: Time = SECOND;

struct Listing {
    items: ReadDir,
    listed: usize,
    /// It looks at each file, and not only at its name.
    is_thorough: bool,
}

impl Disk {
    pub(super) fn sweep_all(&self) -> Result<()> {
        self.transact(Needs::Index, |_| ())?;
        self.picture.sweep.take();
        self.picture.last_thorough_sweep.set(None);
        self.sweep_names(usize::MAX)
    }

    /// Does the share of sweeping that these sets and this wait have earned.
    pub(super) fn sweep_some(&self, sets: u64, waited: Time) -> Result<()> {
        let is_first = !self.throttle.has_pruned.replace(true);
        if self.picture.index.borrow().is_none() {
            self.transact(Needs::Index, |_| ())?;
        }
        let (len, swept) =
            self.picture.index.borrow().as_ref().map_or((0, None), |index| (index.len(), index.swept));
        // Short-lived objects never finish a sweep in steps, so one of them does it when it is overdue.
        let is_overdue =
            |time: Time| self.host.clock.now().abs_diff(time) / TIME_PER_NAME as u64 > len as u64;
        // Without the lock, others' changes may be missing from the journal.
        if self.picture.access.get() != Some(Access::Locked)
            || swept.is_none_or(|time| is_first && (len <= LONGEST_STEP || is_overdue(time)))
        {
            return self.sweep_all();
        }
        let earned =
            (sets as usize).saturating_mul(NAMES_PER_SET).saturating_add((waited / TIME_PER_NAME) as usize);
        let mut sweep = self.picture.sweep.borrow_mut();
        sweep.credit = sweep.credit.saturating_add(earned).min(LONGEST_STEP);
        // A small directory is swept in one step, and so is not kept open.
        if sweep.credit < BATCH_LEN.min(len + 32) {
            return Ok(());
        }
        let budget = std::mem::take(&mut sweep.credit);
        drop(sweep);
        self.sweep_names(budget)
    }

    /// Looks at `budget` names. Unknown entries come free, so that a flood of them is taken in at once.
    fn sweep_names(&self, mut budget: usize) -> Result<()> {
        let mut listing = self.resume_sweep()?;
        while budget > 0 {
            let mut doubtful = Vec::new();
            let more = self.look_at_batch(&mut listing, &mut budget, &mut doubtful)?;
            self.refresh_all(&doubtful)?;
            if !more {
                return self.finish_sweep();
            }
            (self.host.poll)()?;
        }
        let mut sweep = self.picture.sweep.borrow_mut();
        (sweep.listing, sweep.listed) = (Some((std::process::id(), listing.items)), listing.listed);
        sweep.skips_files = !listing.is_thorough;
        Ok(())
    }

    /// Takes the sweep out of the picture, so that one which ends or fails starts over.
    fn resume_sweep(&self) -> Result<Listing> {
        let Sweep { listing, listed, skips_files, .. } = self.picture.sweep.take();
        if let Some((_, items)) = listing.filter(|(process, _)| *process == std::process::id()) {
            return Ok(Listing { items, listed, is_thorough: !skips_files });
        }
        let mut items = self.layout.list().or_else(|error| self.ensure_alive().and(Err(error)))?;
        // Names may have shifted since. One that is passed over waits for the next sweep.
        match listed.checked_sub(1) {
            Some(last) => drop(items.nth(last)),
            None => self.picture.index.borrow_mut().iter_mut().for_each(|index| index.start_sweep()),
        }
        let is_thorough = if listed == 0 { self.takes_thorough_turn() } else { !skips_files };
        Ok(Listing { items, listed, is_thorough })
    }

    fn takes_thorough_turn(&self) -> bool {
        let (now, last) = (self.host.clock.now(), &self.picture.last_thorough_sweep);
        let is_due = last.get().is_none_or(|time| !(0..THOROUGH_INTERVAL).contains(&(now - time)));
        if is_due {
            last.set(Some(now));
        }
        is_due
    }

    /// Works without the lock, so a difference is only a doubt. False at the end of the listing.
    fn look_at_batch(
        &self,
        listing: &mut Listing,
        budget: &mut usize,
        doubtful: &mut Vec<OwnedKey>,
    ) -> Result<bool> {
        let now = self.host.clock.now();
        let mut index = self.picture.index.borrow_mut();
        for _ in 0..BATCH_LEN.min(*budget) {
            let Some(item) = listing.items.next() else { return Ok(false) };
            listing.listed += 1;
            let item = item.map_err(|cause| self.layout.listing_error(cause))?;
            let name = item.file_name();
            match (self.layout.classify_item(&item, &name), index.as_mut()) {
                (Name::Entry(key), Some(index)) if !listing.is_thorough && index.get(key).is_some() => {
                    index.note_seen(key)
                }
                (Name::Entry(key), Some(index)) if index.get(key).is_some() => {
                    if item.metadata().ok().and_then(|metadata| index.confirm(key, &metadata, now)).is_none()
                    {
                        doubtful.push(key.to_owned());
                    }
                }
                (Name::Entry(key), _) => {
                    doubtful.push(key.to_owned());
                    continue;
                }
                (Name::Staging { guard }, _) => lock_file::clear_staging(&self.layout, &item.path(), guard),
                (Name::Bookkeeping | Name::Users, _) => {}
            }
            *budget -= 1;
        }
        Ok(true)
    }

    fn refresh_all(&self, keys: &[OwnedKey]) -> Result<()> {
        for batch in keys.chunks(BATCH_LEN) {
            self.transact(Needs::Index, |transaction| {
                for key in batch {
                    transaction.refresh(key.key());
                }
            })?;
        }
        Ok(())
    }

    fn finish_sweep(&self) -> Result<()> {
        let unseen = self.picture.index.borrow().as_ref().map(|index| index.unseen()).unwrap_or_default();
        self.refresh_all(&unseen)?;
        claim::clear_stale(&self.layout.hidden);
        self.transact(Needs::Index, |transaction| {
            let now = transaction.now;
            transaction.index().ledger.tidy();
            // Not noted each time, or a program that only asks for `size()` would grow the journal.
            if transaction.index().swept.is_none_or(|time| now.abs_diff(time) > SECOND as u64) {
                transaction.note(Change::Swept(now));
            }
        })
    }
}
