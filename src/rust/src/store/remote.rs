//! The store behind `cache_dbi()` and `cache_s3()`.

use super::outages::{OnServer, Outages};
use super::packing::{Packer, set_in_batches, unpack};
use super::{Deliver, Glance, Held, Hit, Hold, RKey, Settings, Store, Write, warn_of_spared};
use crate::failure::Result;
use crate::r::{self, Value, callbacks};
use cachers_core::clock::{MILLISECOND, Time};
use cachers_core::entry::Packed;
use cachers_core::key::OwnedKey;
use cachers_core::limits::EntryInfo;
use cachers_core::outage::{Call, Partial};
use cachers_core::remote::{BATCH_LEN, Driver, Found, KEY_LIMIT, Lease, Remote};
use cachers_core::version::Sighting;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Claim, Condition, ErrorKind, Host, Totals};
use std::cell::Cell;
use std::rc::Rc;

pub struct RemoteStore {
    remote: Rc<Remote>,
    packer: Packer,
    outages: Outages,
    has_told_of_no_locks: Cell<bool>,
    /// The driver gives each value to R as one vector.
    sends_vectors: bool,
}

impl RemoteStore {
    pub fn open(driver: impl Driver + 'static, settings: &Settings, host: Host) -> Result<Self> {
        Ok(Self {
            packer: Packer::new(settings),
            outages: Outages::new(settings, &host),
            remote: Rc::new(Remote::new(Box::new(driver), settings.limits()?, host)),
            has_told_of_no_locks: Cell::default(),
            sends_vectors: false,
        })
    }

    pub fn sending_vectors(self) -> Self {
        Self { sends_vectors: true, ..self }
    }

    /// The inner error is for a value that is too large, or an outage.
    fn pack<'a>(&self, write: &'a Write) -> Result<cachers_core::Result<Packed<'a>>> {
        let packed = match self.remote.ceiling(write.key.key()) {
            Ok(ceiling) => {
                self.packer.pack(write, self.remote.stamp(write.key.key(), write.options), ceiling)?
            }
            Err(error) if error.is_passing() => Err(error),
            Err(error) => return Err(error.into()),
        };
        Ok(match packed {
            Ok(entry) if self.sends_vectors => Ok(Packed { bytes: r::move_to_r(entry.bytes)?, ..entry }),
            packed => packed,
        })
    }

    fn tell_of_limits(&self) -> Result<()> {
        self.remote.take_notices().iter().try_for_each(|notice| callbacks::warn_over_limit(notice))
    }

    /// A damaged or foreign value is a miss.
    fn unpack(&self, key: RKey, found: Option<&Found>) -> Result<Option<Hit>> {
        let Some(found) = found else { return Ok(None) };
        match unpack(key, found.item.bytes(), |_| found.expires)? {
            Ok(hit) => Ok(Some(hit)),
            Err(error) => Ok(self.remote.reject(key.key(), found, &error).map(|()| None)?),
        }
    }
}

impl OnServer for RemoteStore {
    type Client = Remote;

    fn outages(&self) -> &Outages {
        &self.outages
    }

    fn with_client<T>(&self, call: impl FnOnce(&Remote) -> T) -> T {
        call(&self.remote)
    }

    fn is_whole(&self) -> bool {
        self.remote.is_whole()
    }
}

impl Store for RemoteStore {
    fn get(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        let found = self.attempt(Call::Read, |remote| remote.get(&[key.key()], grace))?.pop().flatten();
        self.unpack(key, found.as_deref())
    }

    fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        for (number, batch) in keys.chunks(BATCH_LEN).enumerate() {
            let plain_keys: Vec<_> = batch.iter().map(RKey::key).collect();
            let mut found = self.attempt(Call::Read, |remote| remote.get(&plain_keys, 0))?.into_iter();
            for (index, &key) in batch.iter().enumerate() {
                deliver(number * BATCH_LEN + index, self.unpack(key, found.next().flatten().as_deref())?)?;
            }
            r::poll()?;
        }
        Ok(())
    }

    fn take(&self, key: RKey) -> Result<Option<Hit>> {
        self.unpack(key, self.insist(|remote| remote.take(key.key()))?.as_ref())
    }

    fn set(&self, key: RKey, value: Value, options: WriteOptions, condition: Condition) -> Result<bool> {
        let write = Write { key, value, options };
        if condition == Condition::Always {
            return Ok(self.set_many(&[write])? == 1);
        }
        let entry = self.pack(&write)??;
        let has_won = self.insist(|remote| remote.set_if_absent(&entry))?;
        self.tell_of_limits().map(|()| has_won)
    }

    fn set_many(&self, writes: &[Write]) -> Result<usize> {
        let stored = set_in_batches(
            writes,
            &self.outages,
            |write| self.pack(write),
            |entries| self.attempt(Call::Write, |remote| remote.set(entries).map(|()| entries.len())),
        )?;
        self.tell_of_limits().map(|()| stored)
    }

    fn exists(&self, key: RKey) -> Result<bool> {
        Ok(self.info(key)?.is_some())
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        self.attempt(Call::Read, |remote| remote.info(key.key()))
    }

    fn remove(&self, key: RKey) -> Result<()> {
        Ok(self.insist(|remote| remote.remove(key.key()))?)
    }

    fn reset(&self) -> Result<()> {
        warn_of_spared("the bucket", self.insist(Remote::reset)?).and_then(|()| self.tell_of_limits())
    }

    fn sight(&self, keys: &[RKey], is_use: bool) -> Result<Vec<Sighting>> {
        let keys: Vec<_> = keys.iter().map(RKey::key).collect();
        self.outages.sight(keys.len(), || self.attempt(Call::Read, |remote| remote.sight(&keys, is_use)))
    }

    fn prune(&self) -> Result<()> {
        self.attempt(Call::Write, Remote::prune).and_then(|()| self.tell_of_limits())
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        Ok(self.entries(0)?.into_iter().map(|entry| entry.key).collect())
    }

    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.attempt(Call::List, |remote| remote.entries(grace))
    }

    fn totals(&self, is_exact: bool) -> Result<Option<Totals>> {
        if is_exact { self.attempt(Call::List, |remote| remote.totals().map(Some)) } else { Ok(None) }
    }

    fn glance(&self) -> Result<Option<Glance>> {
        let totals = self.attempt(Call::List, |remote| remote.rough_totals().map(Some))?;
        Ok(Some(Glance { totals, is_rough: self.remote.is_folder() }))
    }

    /// In an outage, and on a server that cannot lock, everybody computes.
    fn claim(&self, key: RKey, length: Time) -> Result<Claim<Hold>> {
        let claim = match self.insist(|remote| remote.claim(key.key(), length)) {
            Err(error) if error.kind == ErrorKind::Incapable => {
                if !self.has_told_of_no_locks.replace(true) {
                    callbacks::warn_unlocked(&error.message)?;
                }
                None
            }
            outcome => self.outages.settle(Call::Claim, outcome.map(Some).map(Partial::whole))?,
        };
        let hold =
            |lease| Box::new(HeldLease { remote: Rc::clone(&self.remote), lease: Some(lease) }) as Hold;
        Ok(claim.map_or(Claim::Granted(None), |claim| claim.map(hold)))
    }

    /// Each look is two requests, which a host may charge for.
    fn longest_pause(&self) -> Time {
        250 * MILLISECOND
    }

    fn key_limit(&self) -> usize {
        KEY_LIMIT
    }
}

struct HeldLease {
    remote: Rc<Remote>,
    lease: Option<Lease>,
}

impl HeldLease {
    /// Also on the way out of an error or an interrupt. If it fails, the lease lapses.
    fn end(&mut self, end: fn(&Remote, Lease) -> cachers_core::Result<()>) {
        if let Some(lease) = self.lease.take() {
            r::clean_up(|| Ok(end(&self.remote, lease)?));
        }
    }
}

impl Held for HeldLease {
    fn waive(mut self: Box<Self>) {
        self.end(Remote::waive);
    }
}

impl Drop for HeldLease {
    fn drop(&mut self) {
        self.end(Remote::release);
    }
}
