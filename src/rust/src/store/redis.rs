//! The store behind `cache_redis()`, and what it does in an outage.

use super::outages::{OnServer, Outages};
use super::packing::{Packer, set_in_batches, unpack};
use super::password::{Registration, password};
use super::{Deliver, Hit, Hold, RKey, Settings, Store, Write, warn_of_spared};
use crate::failure::Result;
use crate::r::signals::QuietWrites;
use crate::r::{self, Value, callbacks};
use cachers_core::clock::{NEVER, Time};
use cachers_core::entry::Packed;
use cachers_core::key::OwnedKey;
use cachers_core::limits::{EntryInfo, Limits};
use cachers_core::outage::Call;
use cachers_core::redis::{CEILING, DEFAULT_LIFE, Password, Reading, Redis, Server, TlsOptions};
use cachers_core::version::Sighting;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Claim, Condition, ErrorKind, Host, Totals};

pub struct RedisStore {
    redis: Redis,
    packer: Packer,
    outages: Outages,
    _password: Option<Registration>,
}

/// A setting that a saved cache lacks means what the default does.
fn server(settings: &Settings, password: Option<Password>) -> Result<Server> {
    let pem = |name| settings.optional(name).map(|_| settings.bytes(name)).transpose();
    let tls = TlsOptions {
        authorities: pem("ca_pem")?,
        certificate: pem("cert_pem")?,
        key: pem("key_pem")?,
        trusts_anyone: settings.flag("trusts_anyone"),
    };
    let urls = settings.texts("url")?;
    Ok(Server::new(
        &urls.iter().map(String::as_str).collect::<Vec<_>>(),
        password,
        &tls,
        settings.flag("cluster"),
        settings.timeout()?,
    )?)
}

impl RedisStore {
    pub fn open(settings: &Settings, host: Host) -> Result<Self> {
        let limits = Limits {
            max_age: settings.span("max_age")?,
            max_idle: settings.span("max_idle")?,
            ..Limits::NONE
        };
        let default_life = if settings.flag("keeps_for_ever") { NEVER } else { DEFAULT_LIFE };
        let (password, registration) = password(settings)?;
        Ok(Self {
            _password: registration,
            outages: Outages::new(settings, &host),
            packer: Packer::new(settings),
            redis: Redis::new(
                server(settings, password)?,
                &settings.bytes("prefix")?,
                limits,
                default_life,
                host,
            ),
        })
    }

    pub fn server(&self) -> &Server {
        self.redis.server()
    }

    /// The inner error is for a value that is too large.
    fn pack<'a>(&self, write: &'a Write) -> Result<cachers_core::Result<Packed<'a>>> {
        self.packer.pack(write, self.redis.stamp(write.key.key(), write.options), CEILING)
    }

    /// A damaged, foreign or stale value is a miss.
    fn unpack(&self, key: RKey, bytes: Option<Vec<u8>>, grace: Time) -> Result<Option<Hit>> {
        let Some(bytes) = bytes.filter(|bytes| !self.redis.is_stale(bytes, grace)) else { return Ok(None) };
        let outcome = unpack(key, &bytes, |stamp| self.redis.expires(stamp))?.inspect_err(|error| {
            self.redis.tally().unreadable(key.key(), error);
            if error.kind == ErrorKind::Damaged {
                // If it cannot be removed, it stays a miss.
                let _ = self.insist(|redis| redis.discard(key.key(), &bytes));
            }
        });
        Ok(outcome.ok())
    }
}

impl OnServer for RedisStore {
    type Client = Redis;

    fn outages(&self) -> &Outages {
        &self.outages
    }

    fn with_client<T>(&self, call: impl FnOnce(&Redis) -> T) -> T {
        let _quiet = QuietWrites::to_sockets();
        call(&self.redis)
    }

    fn is_whole(&self) -> bool {
        self.redis.is_whole()
    }

    fn give_notices(&self) -> Result<()> {
        self.redis.take_notice().map_or(Ok(()), |notice| callbacks::warn_no_scripts(&notice))
    }
}

impl Store for RedisStore {
    fn get(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        self.unpack(key, self.attempt(Call::Read, |redis| redis.get(key.key()))?, grace)
    }

    fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        // One key needs no look at its length first.
        if let &[key] = keys {
            return deliver(0, self.get(key, 0)?);
        }
        let plain_keys: Vec<_> = keys.iter().map(RKey::key).collect();
        let mut reading = Reading::new(&plain_keys);
        let mut index = 0;
        while index < keys.len() {
            for value in self.attempt_all(Call::Read, |redis| redis.get_next(&mut reading))? {
                deliver(index, self.unpack(keys[index], value, 0)?)?;
                index += 1;
            }
            r::poll()?;
        }
        Ok(())
    }

    fn take(&self, key: RKey) -> Result<Option<Hit>> {
        self.unpack(key, self.insist(|redis| redis.take(key.key()))?, 0)
    }

    fn set(&self, key: RKey, value: Value, options: WriteOptions, condition: Condition) -> Result<bool> {
        let write = Write { key, value, options };
        if condition == Condition::Always {
            return Ok(self.set_many(&[write])? == 1);
        }
        let entry = self.pack(&write)??;
        Ok(self.insist(|redis| redis.set_if_absent(&entry))?)
    }

    fn set_many(&self, writes: &[Write]) -> Result<usize> {
        set_in_batches(
            writes,
            &self.outages,
            |write| match self.redis.check_available(write.key.key()) {
                Ok(()) => self.pack(write),
                Err(outage) => Ok(Err(outage)),
            },
            |entries| self.attempt_all(Call::Write, |redis| redis.set(entries)),
        )
    }

    fn exists(&self, key: RKey) -> Result<bool> {
        self.attempt(Call::Read, |redis| redis.exists(key.key()))
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        self.attempt(Call::Read, |redis| redis.info(key.key()))
    }

    fn remove(&self, key: RKey) -> Result<()> {
        Ok(self.insist(|redis| redis.remove(key.key()))?)
    }

    fn reset(&self) -> Result<()> {
        warn_of_spared("Redis", self.insist(Redis::reset)?)
    }

    /// Redis takes any look at a key for a use.
    fn sight(&self, keys: &[RKey], _is_use: bool) -> Result<Vec<Sighting>> {
        let keys: Vec<_> = keys.iter().map(RKey::key).collect();
        self.outages.sight(keys.len(), || self.attempt_all(Call::Read, |redis| redis.sight(&keys)))
    }

    /// Redis enforces the limits itself.
    fn prune(&self) -> Result<()> {
        Ok(())
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        self.attempt_all(Call::List, Redis::keys)
    }

    /// Unlike [`Self::totals`], it asks for no lengths, and counts what it can reach.
    fn count(&self) -> Result<usize> {
        Ok(self.keys()?.len())
    }

    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.attempt_all(Call::List, |redis| redis.entries(grace))
    }

    fn totals(&self, is_exact: bool) -> Result<Option<Totals>> {
        if is_exact { self.attempt(Call::List, |redis| redis.totals().map(Some)) } else { Ok(None) }
    }

    fn as_any(&self) -> Option<&dyn std::any::Any> {
        Some(self)
    }

    /// In an outage, everybody computes.
    fn claim(&self, key: RKey, _length: Time) -> Result<Claim<Hold>> {
        let claim = self.attempt(Call::Claim, |redis| redis.claim(key.key()).map(Some))?;
        Ok(claim.map_or(Claim::Granted(None), |claim| claim.map(|lease| Box::new(lease) as Hold)))
    }
}
