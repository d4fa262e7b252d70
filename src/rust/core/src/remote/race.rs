//! The calls that have one winner among processes. All rest on writes with a condition.

use super::client::Remote;
use super::driver::{Item, ItemId, NewItem, Part};
use super::write::new_item;
use crate::clock::Time;
use crate::entry::{Packed, Stamp, encode_stamp, head_of};
use crate::random::random;
use crate::write_options::Notes;
use crate::{Error, ErrorKind, Result};

/// Each lost round is another's win, so only a server that is broken gets this far.
pub(super) const MOST_ROUNDS: usize = 100;

pub(super) enum Outcome {
    Won(ItemId),
    /// To this item.
    Lost(Item),
}

impl Remote {
    /// A *marker* holds a name for a while, and has no value. Stored: a header, the holder, and a random number.
    pub(super) fn marker(&self, name: String, life: Time, holder: u64) -> NewItem {
        let written = self.host.clock.now();
        let stamp = Stamp { written, deadline: written.saturating_add(life), notes: Notes::NONE };
        let bytes = [&encode_stamp(stamp)[..], &holder.to_le_bytes(), &random().to_le_bytes()].concat();
        NewItem { name, bytes: bytes.into(), size: 0, written, life: life.max(0) }
    }

    /// Writes the item unless one is there that `stands`.
    pub(super) fn occupy(&self, new: &NewItem, stands: impl Fn(&Item) -> bool) -> Result<Outcome> {
        self.check_conditions()?;
        for _ in 0..MOST_ROUNDS {
            match self.read_one(&new.name, Part::Head)? {
                // A write that had to be sent twice has lost to itself.
                Some(item) if item.head() == head_of(&new.bytes) => return Ok(Outcome::Won(item.id)),
                Some(item) if stands(&item) => return Ok(Outcome::Lost(item)),
                old => {
                    if let Some(id) = self.write_over(old.as_ref().map(|old| &old.id), new)? {
                        return Ok(Outcome::Won(id));
                    }
                }
            }
        }
        Err(endless(&new.name))
    }

    pub(super) fn write_over(&self, old: Option<&ItemId>, new: &NewItem) -> Result<Option<ItemId>> {
        let version = self.ask(|driver| driver.write_if(new, old.map(|old| old.version.as_str())))?;
        Ok(version.map(|version| ItemId { name: new.name.clone(), version }))
    }

    pub fn set_if_absent(&self, entry: &Packed<'_>) -> Result<bool> {
        let new = new_item(entry);
        let outcome = self.occupy(&new, |item| self.live(item, 0).is_some());
        let has_won =
            matches!(outcome.inspect_err(|error| self.abandoned.note(entry.stamp, error))?, Outcome::Won(_));
        if has_won {
            self.host.tally.published(entry.key, || entry.version());
            self.trim_if_due(&[new])?;
        }
        Ok(has_won)
    }
}

/// Of a marker.
pub(super) fn holder_of(item: &Item) -> Option<u64> {
    let (holder, _) = item.bytes().last_chunk::<16>()?.split_first_chunk()?;
    Some(u64::from_le_bytes(*holder))
}

pub(super) fn endless(name: &str) -> Error {
    Error::new(ErrorKind::Refused, format!("The server refuses every conditional write of \"{name}\"."))
}
