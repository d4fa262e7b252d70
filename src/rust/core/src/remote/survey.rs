//! The calls that look at every item.

use super::client::Remote;
use super::driver::Item;
use super::lease::LEASE_SUFFIX;
use super::{BATCH_LEN, KEY_LIMIT};
use crate::clock::{NEVER, Time};
use crate::entry::peek_stamp;
use crate::key::Key;
use crate::limits::EntryInfo;
use crate::tally::Cause;
use crate::{ErrorKind, Result};

impl Remote {
    fn list(&self) -> Result<Vec<Item>> {
        self.send_uses()?;
        self.ask(|driver| driver.list())
    }

    /// The least recently used first.
    pub fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        let describe = |item: &Item| {
            let key = Key::new(item.id.name.as_bytes(), KEY_LIMIT)?;
            Some(self.limits.describe(key.to_owned(), &self.live(item, grace)?.record))
        };
        let mut entries: Vec<_> = self.list()?.iter().filter_map(describe).collect();
        entries.sort_by_key(|entry| entry.used);
        Ok(entries)
    }

    /// Removes what has ended, and then the oldest entries down to the limits. It leaves what is not ours.
    pub fn prune(&self) -> Result<()> {
        let (mut victims, mut entries) = (Vec::new(), Vec::new());
        for item in self.list()? {
            let is_ours = match peek_stamp(item.bytes()) {
                Some(stamp) => !matches!(stamp, Err(error) if error.kind == ErrorKind::Unsupported),
                None => false,
            };
            match self.live(&item, NEVER) {
                _ if !is_ours => {}
                _ if item.id.name.ends_with(LEASE_SUFFIX) => {
                    victims.extend((!self.is_running_lease(&item)).then_some((item.id, None)));
                }
                // Without the server's times of use, all who prune can only agree on the times of writing.
                Some(dated) if item.times.is_none() => {
                    entries.push((dated.record.written, item.id, item.size))
                }
                Some(dated) => entries.push((dated.record.used, item.id, item.size)),
                None => victims.push((item.id, (item.size > 0).then_some(Cause::Expired))),
            }
        }
        entries.sort_by_key(|&(time, ..)| time);
        let mut totals = entries.iter().map(|&(.., size)| size).collect();
        victims.extend(self.excess(entries.into_iter().map(|(_, id, size)| (id, size)), &mut totals));
        victims.chunks(BATCH_LEN).try_for_each(|batch| self.evict(batch))
    }
}
