//! Writing and removing entries.

use super::client::Remote;
use super::driver::{NewItem, Overview};
use crate::clock::{NEVER, SECOND, Time};
use crate::entry::{Ceiling, Packed, Stamp};
use crate::key::Key;
use crate::random::random;
use crate::write_options::WriteOptions;
use crate::{Result, Spared};
use std::collections::BTreeMap;

/// No limit removes a record, so those of tags that are out of use must end by themselves.
const RECORD_LIFE: Time = 365 * 24 * 60 * 60 * SECOND;

impl Remote {
    pub fn stamp(&self, key: Key<'_>, options: WriteOptions) -> Stamp {
        let options = if key.is_record() { WriteOptions::lasting(RECORD_LIFE) } else { options };
        // A write is known by its time, so two processes must not share one, however coarse their clock.
        let jitter = (random() % 100) as Time;
        Stamp::for_write(self.host.clock.now() + jitter, options, self.limits.on(key.as_str()))
    }

    /// Fails during the pause after an outage, so that no value is serialized for nothing.
    pub fn ceiling(&self, key: Key<'_>) -> Result<Ceiling> {
        let servers = self.consult(|driver| driver.ceiling())?;
        let is_ours_lower = self.limits.on(key.as_str()).max_size < servers.len as u64;
        let ours = Ceiling { len: self.limits.max_size as usize, reason: "`max_size` allows" };
        Ok(if is_ours_lower { ours } else { servers })
    }

    /// Of two entries with one key, the later is stored.
    pub fn set(&self, entries: &[Packed<'_>]) -> Result<()> {
        // In one order for all writers, so that none waits for another in a circle.
        let by_key: BTreeMap<_, _> = entries.iter().map(|entry| (entry.key.as_str(), entry)).collect();
        let items: Vec<_> = by_key.into_values().map(new_item).collect();
        self.ask(|driver| driver.write(&items))
            .inspect_err(|error| entries.iter().for_each(|entry| self.abandoned.note(entry.stamp, error)))?;
        entries.iter().for_each(|entry| self.host.tally.published(entry.key, || entry.version()));
        self.trim_if_due(&items)
    }

    pub fn remove(&self, key: Key<'_>) -> Result<()> {
        self.ask(|driver| driver.remove(key.as_str()))
    }

    pub fn reset(&self) -> Result<Spared> {
        match self.driver.overview() {
            Overview::Index(index) => self.ask(|_| index.clear()).map(|()| Spared::new()),
            Overview::Folder(folder) => self.empty_folder(folder),
        }
    }
}

pub(super) fn new_item(entry: &Packed<'_>) -> NewItem {
    let Stamp { written, deadline, notes } = entry.stamp;
    let end = deadline.saturating_add(notes.stale);
    NewItem {
        name: entry.key.as_str().to_owned(),
        bytes: entry.bytes.clone(),
        size: if entry.key.is_record() { 0 } else { entry.bytes.len() as u64 },
        written,
        // One that may be stale for ever gets centuries, so that a table shows that it has a deadline.
        life: if deadline == NEVER { NEVER } else { end.saturating_sub(written) },
    }
}
