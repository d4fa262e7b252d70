//! Holds a server to its limits, as writes go by.

use super::BATCH_LEN;
use super::client::Remote;
use super::driver::{Index, ItemId, NewItem, Overview, Spans};
use super::pace::Shares;
use crate::clock::NEVER;
use crate::tally::Cause;
use crate::{ErrorKind, Result, Totals};

const SHARES: Shares = Shares { before_first: 0.01, between: 0.01 };
/// So that a cache without limits still drops what has ended.
const LEAST_SHARE_OF_A_WRITE: f64 = 1e-6;
/// Writers that trim at once each remove what they found too much. Counting again bounds that loss.
const ROUNDS_TO_EMPTY: usize = 20;

/// A marker has no cause, since it is no entry.
pub(super) type Victim = (ItemId, Option<Cause>);

impl Remote {
    pub(super) fn trim_if_due(&self, written: &[NewItem]) -> Result<()> {
        let index = match self.driver.overview() {
            Overview::Index(index) => index,
            Overview::Folder(folder) => return self.trim_folder_if_due(folder, written),
        };
        let share = |item: &NewItem| {
            let of_size = item.size as f64 / self.limits.max_size as f64;
            of_size.max(1.0 / self.limits.max_n as f64).clamp(LEAST_SHARE_OF_A_WRITE, 1.0)
        };
        if !self.pace.is_due_after(written.iter().map(share).sum(), SHARES) {
            return Ok(());
        }
        // The index has no times of writing, and an entry is at least as old as its last use.
        let spans = Spans { since_write: NEVER, since_use: self.limits.max_idle.min(self.limits.max_age) };
        match self.trim(index, spans, false) {
            // The write has worked, and the next call will tell of the outage.
            Err(error) if error.kind == ErrorKind::Unavailable => self.tolerate("evict", Err(error)),
            outcome => outcome,
        }
    }

    /// Each loop ends if it makes no headway, as where a rule of the server keeps rows from being removed.
    ///
    /// `in_bulk` allows one long statement for the entries that have ended, which does not tell their keys.
    pub(super) fn trim(&self, index: &dyn Index, spans: Spans, mut in_bulk: bool) -> Result<()> {
        self.send_uses()?;
        let mut before = Vec::new();
        loop {
            let victim = |(id, size): (ItemId, u64)| (id, (size > 0).then_some(Cause::Expired));
            let ended: Vec<_> =
                self.ask(|_| index.ended(spans, BATCH_LEN))?.into_iter().map(victim).collect();
            self.evict(&ended)?;
            if ended.len() < BATCH_LEN || ended == before {
                break;
            }
            if std::mem::take(&mut in_bulk) {
                self.host.tally.expirations.add(self.ask(|_| index.remove_ended(spans))?);
            }
            before = ended;
        }
        let mut count_before = usize::MAX;
        loop {
            let totals = self.ask(|_| index.totals())?;
            if totals.count >= count_before || !self.evict_some(index, totals)? {
                return Ok(());
            }
            count_before = totals.count;
        }
    }

    /// Tells whether there is more to evict.
    fn evict_some(&self, index: &dyn Index, mut totals: Totals) -> Result<bool> {
        for _ in 0..(totals.count / ROUNDS_TO_EMPTY).div_ceil(BATCH_LEN).max(1) {
            let count = match self.cause_to_evict(totals) {
                None => return Ok(false),
                Some(Cause::TooMany) => (totals.count - self.limits.max_n as usize).min(BATCH_LEN),
                Some(_) => BATCH_LEN,
            };
            self.evict(&self.excess(self.ask(|_| index.least_used(count))?.into_iter(), &mut totals))?;
        }
        Ok(self.cause_to_evict(totals).is_some())
    }

    fn cause_to_evict(&self, totals: Totals) -> Option<Cause> {
        if totals.count as u64 > self.limits.max_n {
            Some(Cause::TooMany)
        } else {
            (totals.bytes > self.limits.max_size.into()).then_some(Cause::TooLarge)
        }
    }

    /// As many of the first entries as have to go. They are taken off `totals`.
    pub(super) fn excess(
        &self,
        entries: impl Iterator<Item = (ItemId, u64)>,
        totals: &mut Totals,
    ) -> Vec<Victim> {
        let take_off = |(id, size): (ItemId, u64)| {
            let cause = self.cause_to_evict(*totals)?;
            totals.count = totals.count.saturating_sub(1);
            totals.bytes = totals.bytes.saturating_sub(size.into());
            Some((id, Some(cause)))
        };
        entries.map_while(take_off).collect()
    }

    pub(super) fn evict(&self, victims: &[Victim]) -> Result<()> {
        if victims.is_empty() {
            return Ok(());
        }
        let ids: Vec<_> = victims.iter().map(|(id, _)| id.clone()).collect();
        self.ask(|driver| driver.discard(&ids))?;
        for (id, cause) in victims {
            cause.inspect(|&cause| self.host.tally.pruned(cause, &id.name));
        }
        (self.host.poll)()
    }
}
