//! The calls that look at every item.

use super::client::Remote;
use super::driver::{Item, Overview, Spans};
use super::lease::LEASE_SUFFIX;
use super::{BATCH_LEN, KEY_LIMIT};
use crate::clock::{NEVER, Time};
use crate::entry::peek_stamp;
use crate::key::{Key, names_record};
use crate::limits::EntryInfo;
use crate::tally::Cause;
use crate::{ErrorKind, Result, Totals};

impl Remote {
    fn list(&self) -> Result<Vec<Item>> {
        self.send_uses()?;
        self.ask(|driver| driver.list())
    }

    /// The least recently used first.
    pub fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        let describe = |item: &Item| {
            let key = Key::new(item.id.name.as_bytes(), KEY_LIMIT).filter(|key| !key.is_record())?;
            Some(self.limits.describe(key.to_owned(), &self.live(item, grace)?.record))
        };
        let mut entries: Vec<_> = self.list()?.iter().filter_map(describe).collect();
        entries.sort_by_key(|entry| entry.used);
        Ok(entries)
    }

    fn spans(&self) -> Spans {
        Spans { since_write: self.limits.max_age, since_use: self.limits.max_idle }
    }

    pub fn totals(&self) -> Result<Totals> {
        match self.driver.overview() {
            Overview::Index(index) => self.ask(|_| index.live_totals(self.spans())),
            Overview::Folder(_) => Ok(self.entries(0)?.iter().map(|entry| entry.size).collect()),
        }
    }

    /// Whether [`Self::rough_totals`] can differ from the exact ones.
    pub fn is_folder(&self) -> bool {
        matches!(self.driver.overview(), Overview::Folder(_))
    }

    /// With no request for each item. So in a folder, they may count what has ended or is not ours.
    pub fn rough_totals(&self) -> Result<Totals> {
        let Overview::Folder(folder) = self.driver.overview() else { return self.totals() };
        let mut objects = self.ask(|_| folder.contents())?;
        self.keep_entries(&mut objects);
        Ok(objects.iter().map(|object| object.size).collect())
    }

    /// Removes what has ended, and then the oldest entries down to the limits.
    pub fn prune(&self) -> Result<()> {
        match self.driver.overview() {
            Overview::Index(index) => self.trim(index, self.spans(), !self.host.tally.is_logging()),
            Overview::Folder(folder) => self.prune_by_heads().and_then(|()| self.forget_past(folder)),
        }
    }

    /// It leaves what is not ours.
    fn prune_by_heads(&self) -> Result<()> {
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
                dated if names_record(&item.id.name) => {
                    victims.extend(dated.is_none().then_some((item.id, None)))
                }
                // A folder has no times of use, so all who prune can only agree on the times of writing.
                Some(dated) => entries.push((dated.record.written, item.id, item.size)),
                None => victims.push((item.id, (item.size > 0).then_some(Cause::Expired))),
            }
        }
        entries.sort_by_key(|&(time, ..)| time);
        let mut totals = entries.iter().map(|&(.., size)| size).collect();
        victims.extend(self.excess(entries.into_iter().map(|(_, id, size)| (id, size)), &mut totals));
        victims.chunks(BATCH_LEN).try_for_each(|batch| self.evict(batch))
    }
}
