//! The calls that tell of every entry. To be exact, they scan the directory.

use super::index::Extra;
use super::prune::Scope;
use super::state::Disk;
use super::transaction::Needs;
use crate::clock::Time;
use crate::key::OwnedKey;
use crate::ledger::Ledger;
use crate::limits::EntryInfo;
use crate::{Result, Totals};

impl Disk {
    /// Lists what is in each ledger, once they agree with a scan of the directory.
    fn survey<T>(&self, list: impl Fn(&Ledger<Extra>, Time) -> Vec<T>) -> Result<Vec<T>> {
        self.ensure_alive()?;
        self.sweep_all()?;
        self.tolerate(self.evict(Scope::Expired))?;
        self.transact(Needs::Index, |transaction| {
            let now = transaction.now;
            transaction.index().ledgers().into_iter().flat_map(|ledger| list(ledger, now)).collect()
        })
    }

    pub fn keys(&self) -> Result<Vec<OwnedKey>> {
        let mut keys: Vec<_> =
            self.survey(|ledger, now| ledger.live_rows(now).map(|row| row.key.clone()).collect())?;
        keys.sort_unstable();
        Ok(keys)
    }

    pub fn totals(&self) -> Result<Totals> {
        Ok(self
            .survey(|ledger, now| ledger.live_rows(now).map(|row| row.record.size).collect())?
            .into_iter()
            .collect())
    }

    /// What the journal says, with entries that have expired and without what it has not been told.
    pub fn rough_totals(&self) -> Result<Totals> {
        self.ensure_alive()?;
        self.transact(Needs::Index, |transaction| {
            let index = transaction.index();
            Totals { count: index.len(), bytes: index.ledgers().map(Ledger::bytes).iter().sum() }
        })
    }

    pub fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.survey(|ledger, now| ledger.entries(grace, now))
    }
}
