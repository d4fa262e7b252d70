//! Reading entries.

use super::BATCH_LEN;
use super::client::{Dated, Remote, shifted};
use super::driver::{Item, Part};
use crate::clock::Time;
use crate::entry::peek_stamp;
use crate::key::Key;
use crate::limits::{EntryInfo, Record};
use crate::version::{Sighting, Version};
use crate::{Error, ErrorKind, Result};
use std::collections::HashMap;
use std::rc::Rc;

/// An item that has not ended. It may yet turn out to be foreign or damaged.
pub struct Found {
    pub item: Item,
    /// By our clock, if it is not used again.
    pub expires: Time,
}

impl Remote {
    /// One answer for each key, of which there are at most [`BATCH_LEN`]. This is a use.
    pub fn get(&self, keys: &[Key<'_>], grace: Time) -> Result<Vec<Option<Rc<Found>>>> {
        let mut names: Vec<_> = keys.iter().map(|key| key.as_str()).collect();
        names.sort_unstable();
        names.dedup();
        let mut by_name = HashMap::new();
        for item in self.ask(|driver| driver.read(&names, Part::Whole))? {
            let found = match self.live(&item, grace) {
                Some(dated) => {
                    self.note_use(&item, &dated);
                    self.found(item, &dated)
                }
                // Whoever unpacks it will say what is wrong with it.
                None if !matches!(peek_stamp(item.bytes()), Some(Ok(_))) => Found { item, expires: 0 },
                None => continue,
            };
            by_name.insert(found.item.id.name.clone(), Rc::new(found));
        }
        if !by_name.is_empty() {
            self.send_uses_if_due()?;
        }
        Ok(keys.iter().map(|key| by_name.get(key.as_str()).cloned()).collect())
    }

    /// The versions of the keys' entries, by their first bytes. A use goes to the server with the next that are sent.
    pub fn sight(&self, keys: &[Key<'_>], is_use: bool) -> Result<Vec<Sighting>> {
        let mut stamps = HashMap::new();
        for batch in keys.chunks(BATCH_LEN) {
            let names: Vec<_> = batch.iter().map(|key| key.as_str()).collect();
            for item in self.ask(|driver| driver.read(&names, Part::Head))? {
                let (Some(dated), Some(Ok(stamp))) = (self.live(&item, 0), peek_stamp(item.bytes())) else {
                    continue;
                };
                if is_use {
                    self.note_use(&item, &dated);
                }
                stamps.insert(item.id.name, stamp);
            }
        }
        let sighting = |&key: &Key<'_>| {
            stamps
                .get(key.as_str())
                .map_or(Sighting::Absent, |&stamp| Sighting::of(Version::of(key, stamp), stamp))
        };
        Ok(keys.iter().map(sighting).collect())
    }

    pub(super) fn found(&self, item: Item, dated: &Dated) -> Found {
        let expires = self.limits.expires(&Record { used: dated.now, ..dated.record });
        Found { item, expires: shifted(expires, dated.now, self.host.clock.now()) }
    }

    /// For what gave no value. A damaged entry goes, so that it does not block its key.
    pub fn reject(&self, key: Key<'_>, found: &Found, error: &Error) -> Result<()> {
        self.host.tally.unreadable(key, error);
        if error.kind != ErrorKind::Damaged {
            return Ok(());
        }
        match self.ask(|driver| driver.discard(std::slice::from_ref(&found.item.id))) {
            Err(error) if error.kind == ErrorKind::Interrupted => Err(error),
            // If it cannot be removed, it stays a miss.
            _ => Ok(()),
        }
    }

    pub fn info(&self, key: Key<'_>) -> Result<Option<EntryInfo>> {
        let dated = self.read_one(key.as_str(), Part::Head)?.and_then(|item| self.live(&item, 0));
        Ok(dated.map(|dated| self.limits.describe(key.to_owned(), &dated.record)))
    }
}
