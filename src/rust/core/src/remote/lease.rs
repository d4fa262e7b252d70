//! The sole right to compute a key: a marker that lasts for a set time, since nothing can renew it.

use super::client::Remote;
use super::driver::{Item, ItemId};
use super::race::{Outcome, holder_of};
use crate::clock::{SECOND, Time};
use crate::key::Key;
use crate::limits::Limits;
use crate::random::random;
use crate::{Claim, ErrorKind, Result};
use std::sync::OnceLock;

/// No key has a dot, so no lease is an entry.
pub const LEASE_SUFFIX: &str = ".lease";
/// How long a dead holder can keep the others waiting.
const LONGEST_LEASE: Time = 600 * SECOND;
/// In place of a holder, tells everybody to compute.
const WAIVED: u64 = 0;
const WAIVER_LIFE: Time = SECOND;

pub struct Lease {
    id: ItemId,
    holder: u64,
}

/// Differs between processes, also between a fork and its parent.
pub(super) fn this_process() -> u64 {
    static SEED: OnceLock<u64> = OnceLock::new();
    SEED.get_or_init(random).wrapping_add(std::process::id().into()).max(WAIVED + 1)
}

impl Remote {
    pub fn claim(&self, key: Key<'_>, length: Time) -> Result<Claim<Lease>> {
        let holder = this_process();
        let marker = self.marker(format!("{key}{LEASE_SUFFIX}"), length.min(LONGEST_LEASE), holder);
        match self.occupy(&marker, |item| self.is_running_lease(item)) {
            Ok(Outcome::Won(id)) => Ok(Claim::Granted(Some(Lease { id, holder }))),
            // One of our own was left behind by an outage, or is held further up the stack.
            Ok(Outcome::Lost(item)) if [Some(WAIVED), Some(holder)].contains(&holder_of(&item)) => {
                Ok(Claim::Granted(None))
            }
            Ok(Outcome::Lost(_)) => Ok(Claim::Busy),
            // Who may only read cannot store the value either, so nobody should wait for it.
            Err(error) if error.kind == ErrorKind::Denied => Ok(Claim::Granted(None)),
            Err(error) => Err(error),
        }
    }

    /// The limits on entries do not shorten a lease.
    pub(super) fn is_running_lease(&self, item: &Item) -> bool {
        self.date(item).is_some_and(|dated| !Limits::NONE.is_expired(&dated.record, dated.now))
    }

    /// A fork leaves its parent's lease alone.
    pub fn release(&self, lease: Lease) -> Result<()> {
        if lease.holder == this_process() { self.ask(|driver| driver.discard(&[lease.id])) } else { Ok(()) }
    }

    /// Ends a lease whose value could not be kept. For a moment every claim of the key is granted,
    /// so that those who wait compute side by side, and not one after another.
    pub fn waive(&self, lease: Lease) -> Result<()> {
        if lease.holder == this_process() {
            self.write_over(Some(&lease.id), &self.marker(lease.id.name.clone(), WAIVER_LIFE, WAIVED))?;
        }
        Ok(())
    }
}
