//! Emptying a folder in a bucket, and holding it to `max_size`. The user's objects there neither count nor go.

use super::BATCH_LEN;
use super::client::Remote;
use super::driver::{Folder, Listed, NewItem, Part};
use super::notices::Trouble;
use super::pace::Shares;
use crate::key::names_record;
use crate::random::random;
use crate::tally::Cause;
use crate::{Result, Spared};

const SHARES: Shares = Shares { before_first: 0.02, between: 0.05 };
/// Eviction frees up to this part of `max_size` more than it must, so that most checks end with the listing.
const HEADROOM_DIVISOR: u64 = 10;
/// If so many objects, picked by size, are all the cache's, the user's can only be a small part of the bytes.
const SAMPLE_LEN: u64 = 16;

impl Remote {
    pub(super) fn empty_folder(&self, folder: &dyn Folder) -> Result<Spared> {
        let objects = self.ask(|_| folder.contents())?;
        self.examine(objects.iter())?;
        let authors = self.authors.take();
        let names_with = |verdict| {
            let chosen = objects.iter().filter(|object| authors.is_caches(object) == Some(verdict));
            chosen.map(|object| object.id.name.as_str()).collect::<Vec<_>>()
        };
        self.ask(|_| folder.remove_all(&names_with(true)))?;
        self.forget_past(folder)?;
        Ok(names_with(false).into_iter().map(Into::into).collect())
    }

    /// The entries are gone whatever becomes of this.
    pub(super) fn forget_past(&self, folder: &dyn Folder) -> Result<()> {
        let outcome = self.consult(|_| folder.forget_past());
        self.tolerate(
            "remove old versions",
            outcome.inspect_err(|error| self.notices.note(Trouble::KeepsPast, error)),
        )
    }

    pub(super) fn trim_folder_if_due(&self, folder: &dyn Folder, written: &[NewItem]) -> Result<()> {
        if self.limits.max_size == u64::MAX {
            return Ok(());
        }
        written.iter().for_each(|item| self.authors.borrow_mut().note_write(item));
        let bytes: u64 = written.iter().map(|item| item.size).sum();
        if !self.pace.is_due_after(bytes as f64 / self.limits.max_size.max(1) as f64, SHARES) {
            return Ok(());
        }
        // The write has worked, whatever becomes of this.
        let outcome =
            self.trim_folder(folder).inspect_err(|error| self.notices.note(Trouble::CannotEvict, error));
        self.tolerate("evict", outcome.and_then(|()| self.forget_past(folder)))
    }

    fn trim_folder(&self, folder: &dyn Folder) -> Result<()> {
        let mut objects = self.ask(|_| folder.contents())?;
        self.authors.borrow_mut().keep_only(&objects);
        // Within one second, only this object's writes have a known order, and the latest of them must stay.
        objects.sort_by_cached_key(|object| {
            (object.modified.clone(), self.authors.borrow().time_of_own_write(object))
        });
        let mut has_sampled = false;
        loop {
            self.keep_entries(&mut objects);
            let victims = &objects[..self.count_to_evict(&objects)];
            if victims.is_empty() {
                return Ok(());
            }
            if !has_sampled {
                has_sampled = !self.examine(self.sample(&objects).into_iter())?;
                continue;
            }
            if self.examine(victims.iter())? {
                continue;
            }
            // One that is still not known has been removed since the listing.
            let sure = victims.iter().filter(|object| self.authors.borrow().is_caches(object) == Some(true));
            let sure: Vec<_> = sure.map(|object| (object.id.clone(), Some(Cause::TooLarge))).collect();
            return sure.chunks(BATCH_LEN).try_for_each(|batch| self.evict(batch));
        }
    }

    /// Leaves out the records, and what is known to be the user's.
    pub(super) fn keep_entries(&self, objects: &mut Vec<Listed>) {
        objects.retain(|object| {
            !names_record(&object.id.name) && self.authors.borrow().is_caches(object) != Some(false)
        });
    }

    /// How many of the first objects are to go.
    fn count_to_evict(&self, objects: &[Listed]) -> usize {
        let (limit, mut bytes) = (self.limits.max_size, bytes_of(objects));
        if bytes <= limit {
            return 0;
        }
        let is_to_go = |object: &&Listed| {
            let is_needed = bytes > limit;
            bytes = bytes.saturating_sub(object.size);
            is_needed || bytes >= limit - limit / HEADROOM_DIVISOR
        };
        objects.iter().take_while(is_to_go).count()
    }

    /// The objects at even steps through the bytes, so that a large one is never missed.
    fn sample<'a>(&self, objects: &'a [Listed]) -> Vec<&'a Listed> {
        let step = (bytes_of(objects) / SAMPLE_LEN).max(1);
        let mut offset = random() % step;
        let is_picked = |object: &&Listed| {
            let reached = offset.saturating_add(object.size);
            offset = reached % step;
            reached >= step && self.authors.borrow().time_of_own_write(object).is_none()
        };
        objects.iter().filter(is_picked).collect()
    }

    /// Reads the first bytes of the objects whose author is not known. Tells whether any of them is the user's.
    fn examine<'a>(&self, objects: impl Iterator<Item = &'a Listed>) -> Result<bool> {
        let unknown: Vec<_> =
            objects.filter(|object| self.authors.borrow().is_caches(object).is_none()).collect();
        for batch in unknown.chunks(BATCH_LEN) {
            let names: Vec<_> = batch.iter().map(|object| object.id.name.as_str()).collect();
            for item in self.ask(|driver| driver.read(&names, Part::Head))? {
                let object = batch.iter().find(|object| object.id.name == item.id.name);
                object.inspect(|object| self.authors.borrow_mut().note_head(object, item.bytes()));
            }
        }
        Ok(unknown.iter().any(|object| self.authors.borrow().is_caches(object) == Some(false)))
    }
}

fn bytes_of(objects: &[Listed]) -> u64 {
    objects.iter().fold(0, |sum, object| sum.saturating_add(object.size))
}
