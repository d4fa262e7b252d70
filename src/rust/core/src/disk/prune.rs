//! When to prune, and carrying out the ledger's verdicts.

use super::journal::Access;
use super::journal_format::Change;
use super::state::Disk;
use super::transaction::{BATCH_LEN, Needs, Transaction};
use crate::random::random;
use crate::tally::Cause;
use crate::{Error, ErrorKind, Result};

/// On average. A whole allowance then passes without a look 2 times in a thousand million.
const LOOKS_PER_ALLOWANCE: u64 = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Expired,
    AllLimits,
}

impl Disk {
    /// Scans the directory and leaves it within its limits.
    pub fn prune(&self) -> Result<()> {
        self.ensure_alive()?;
        self.begin_prune();
        self.sweep_all()?;
        self.evict(Scope::AllLimits)
    }

    fn begin_prune(&self) {
        self.host.tally.log(format_args!("prune"));
        self.throttle.last_prune.set(self.host.clock.now());
    }

    /// The value is stored by now, so a failure here is not the caller's.
    pub(super) fn prune_if_due(&self, written: u64) -> Result<()> {
        self.tolerate(self.is_overfull(written).and_then(|is_overfull| {
            let due = self.throttle.count_set(self.host.clock.now(), is_overfull);
            let Some((sets, waited)) = due else { return Ok(()) };
            self.begin_prune();
            self.sweep_some(sets, waited)?;
            self.picture.index.borrow_mut().iter_mut().for_each(|index| index.ledger.note_prune(sets));
            self.evict(Scope::AllLimits)
        }))
    }

    /// Whether the bytes call for a prune, after a write of so many. We promise at most a tenth
    /// over `max_size`: half of that is allowed, and half is for writers that have not looked.
    fn is_overfull(&self, written: u64) -> Result<bool> {
        let max_size = self.limits.max_size;
        if max_size == u64::MAX || written > max_size {
            return Ok(written > max_size);
        }
        let allowance = max_size / 20;
        // By chance and not by a count, which a short-lived process would never reach.
        if !self.knows_every_write() && random() % (allowance / LOOKS_PER_ALLOWANCE + 1) < written {
            self.transact(Needs::Index, |_| ())?;
            if !self.knows_every_write() {
                self.sweep_all()?;
            }
        }
        let bytes = self.picture.index.borrow().as_ref().map_or(0, |index| index.ledger.bytes());
        Ok(bytes > u128::from(max_size) + u128::from(allowance))
    }

    fn knows_every_write(&self) -> bool {
        self.picture.access.get() == Some(Access::Locked)
            && self.picture.index.borrow().as_ref().is_some_and(|index| index.swept.is_some())
    }

    pub(super) fn tolerate(&self, result: Result<()>) -> Result<()> {
        match result {
            Err(error) if error.kind != ErrorKind::Interrupted => {
                self.host.tally.tolerated(format_args!("prune: {error}"))
            }
            other => return other,
        }
        Ok(())
    }

    /// A file that cannot be removed does not stop the others. The first such failure is returned.
    pub(super) fn evict(&self, scope: Scope) -> Result<()> {
        let mut failure = None;
        while self.transact(Needs::Index, |transaction| {
            (0..BATCH_LEN).all(|_| self.evict_one(transaction, scope, &mut failure))
        })? {
            (self.host.poll)()?;
        }
        failure.map_or(Ok(()), Err)
    }

    /// False when nothing more has to go.
    fn evict_one(
        &self,
        transaction: &mut Transaction<'_>,
        scope: Scope,
        failure: &mut Option<Error>,
    ) -> bool {
        let now = transaction.now;
        let ledger = &mut transaction.index().ledger;
        let in_scope = |&(_, cause): &(_, Cause)| scope == Scope::AllLimits || cause == Cause::Expired;
        let Some((slot, cause)) = ledger.victim(now).filter(in_scope) else { return false };
        let (key, record) = (ledger.row(slot).key.clone(), ledger.row(slot).record);
        let standing = ledger.standing(slot).filter(|_| cause != Cause::Expired);
        // Hits are not in the journal, so the file gets the last word. A hit between this look
        // and the removal is tolerated: that reader has its value.
        if transaction.removable(key.key()) != Some(record) {
            return true;
        }
        let name = key.key().as_str();
        let change = standing.map_or(Change::Remove(name), |standing| Change::Evict(name, standing));
        match transaction.unlink_as(key.key(), change) {
            Ok(true) => self.host.tally.pruned(cause, self.layout.logged_entry(key.key())),
            Ok(false) => {}
            Err(error) => {
                transaction.index().forget(key.key());
                failure.get_or_insert(error);
            }
        }
        true
    }
}
