//! The store behind `cache_redis()`, and what it does in an outage.

use super::settings::{threads, threads_to_read};
use super::{Deliver, Hit, Hold, RKey, Settings, Store, Write};
use crate::failure::Result;
use crate::r::signals::QuietWrites;
use crate::r::{self, Value, stream};
use cachers_core::clock::Time;
use cachers_core::entry::{EntryReader, EntryWriter, Packing, peek_stamp};
use cachers_core::key::OwnedKey;
use cachers_core::limits::{EntryInfo, Limits};
use cachers_core::redis::{self, BATCH_LEN, Call, MAX_VALUE_LEN, Packed, Partial, Reading, Redis};
use cachers_core::redis::{Server, TlsOptions, Warned};
use cachers_core::write_options::WriteOptions;
use cachers_core::{Claim, Condition, Error, ErrorKind, Host, Totals};
use std::cell::RefCell;
use std::io;
use std::time::Duration;

/// A pipeline of writes is sent once it holds this many bytes.
const BATCH_BYTES: usize = 8 << 20;
/// Longer than anyone waits, and short enough for every system's sockets.
const LONGEST_TIMEOUT: f64 = 1e6;

pub struct RedisStore {
    redis: Redis,
    compress: bool,
    /// `on_error = "warn"`.
    carries_on: bool,
    warned: RefCell<Warned>,
}

/// A setting that a saved cache lacks means what the default does.
pub fn server(settings: &Settings) -> Result<Server> {
    let pem = |name| settings.optional(name).map(|_| settings.bytes(name)).transpose();
    let tls = TlsOptions {
        authorities: pem("ca_pem")?,
        certificate: pem("cert_pem")?,
        key: pem("key_pem")?,
        trusts_anyone: settings.flag("trusts_anyone"),
    };
    let timeout = Duration::from_secs_f64(settings.number("timeout")?.clamp(0.001, LONGEST_TIMEOUT));
    let urls = String::from_utf8_lossy(&settings.bytes("url")?).into_owned();
    Ok(Server::new(&urls.split('\0').collect::<Vec<_>>(), &tls, settings.flag("cluster"), timeout)?)
}

/// Stops a value that Redis could not take before all of it is in memory.
#[derive(Default)]
struct Bounded(Vec<u8>);

impl io::Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MAX_VALUE_LEN {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.try_reserve(bytes.len())?;
        io::Write::write(&mut self.0, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl RedisStore {
    pub fn open(settings: &Settings, host: Host) -> Result<Self> {
        let limits = Limits {
            max_age: settings.span("max_age")?,
            max_idle: settings.span("max_idle")?,
            ..Limits::NONE
        };
        Ok(Self {
            redis: Redis::new(server(settings)?, &settings.bytes("prefix")?, limits, host),
            compress: settings.flag("compress"),
            carries_on: settings.get("on_error").to_text() == "warn",
            warned: Warned::new(settings.flag("cluster")).into(),
        })
    }

    /// For calls that must never pretend to have worked.
    fn insist<T>(&self, call: impl FnOnce(&Redis) -> cachers_core::Result<T>) -> cachers_core::Result<T> {
        let _quiet = QuietWrites::to_sockets();
        let result = call(&self.redis);
        if result.is_ok() && self.redis.is_whole() {
            self.warned.borrow_mut().note_end_of_outage();
        }
        result
    }

    /// Gives the default in an outage that the app is to ride out.
    fn attempt<T: Default>(
        &self,
        sort: Call,
        call: impl FnOnce(&Redis) -> cachers_core::Result<T>,
    ) -> Result<T> {
        self.attempt_all(sort, |redis| call(redis).map(Partial::whole))
    }

    /// Gives as much as could be done.
    fn attempt_all<T: Default>(
        &self,
        sort: Call,
        call: impl FnOnce(&Redis) -> cachers_core::Result<Partial<T>>,
    ) -> Result<T> {
        let outcome =
            self.insist(call).unwrap_or_else(|error| Partial { done: T::default(), failure: Some(error) });
        match outcome.failure {
            Some(error) => self.ride_out(sort, error)?,
            None => self.warned.borrow_mut().note_success(sort),
        }
        if let Some(notice) = self.redis.take_notice() {
            warn(c"warn_no_scripts", &notice)?;
        }
        Ok(outcome.done)
    }

    fn ride_out(&self, sort: Call, error: Error) -> Result<()> {
        if !(self.carries_on && error.is_passing()) {
            return Err(error.into());
        }
        self.redis.tally().tolerated(format_args!("error: {error}"));
        let is_news = self.warned.borrow_mut().is_news(sort, &error);
        match error.kind {
            _ if !is_news => Ok(()),
            ErrorKind::TooLarge => warn(c"warn_too_large", &error.message),
            _ => warn(c"warn_unavailable", &error.message),
        }
    }

    /// The inner error is for a value that is too large.
    fn pack<'a>(
        &self,
        key: &'a RKey,
        value: Value,
        options: WriteOptions,
    ) -> Result<cachers_core::Result<Packed<'a>>> {
        let stamp = self.redis.stamp(options);
        let writer = EntryWriter::new(
            Bounded::default(),
            stamp,
            Packing { compress: self.compress, threads: threads()? },
        );
        Ok(match stream::serialize(*key.to_r()?, value, writer)? {
            Ok((Bounded(bytes), _)) => Ok(Packed { key: key.key(), stamp, bytes }),
            Err(cause) if cause.kind() == io::ErrorKind::FileTooLarge => {
                Err(redis::too_large(key.key(), MAX_VALUE_LEN))
            }
            Err(cause) => Err(Error::new(
                ErrorKind::TooLarge,
                format!("Can't hold the value for key \"{key}\": {cause}."),
            )),
        })
    }

    /// A damaged, foreign or stale value is a miss.
    fn unpack(&self, key: RKey, bytes: Option<Vec<u8>>, grace: Time) -> Result<Option<Hit>> {
        let Some(bytes) = bytes.filter(|bytes| !self.redis.is_stale(bytes, grace)) else { return Ok(None) };
        let len = bytes.len() as u64;
        let outcome = match peek_stamp(&bytes) {
            Some(Ok(stamp)) => {
                stream::unserialize(EntryReader::new(bytes.as_slice(), len, threads_to_read(len)?))?
                    .map(|value| Hit { value, notes: stamp.notes, expires: self.redis.expires(stamp) })
            }
            Some(Err(error)) => Err(error),
            None => Err(Error::new(ErrorKind::Unsupported, "cachers did not write it")),
        };
        Ok(outcome
            .inspect_err(|error| {
                self.redis.tally().unreadable(key.key(), error);
                if error.kind == ErrorKind::Damaged {
                    // If it cannot be removed, it stays a miss.
                    let _ = self.insist(|redis| redis.discard(key.key(), &bytes));
                }
            })
            .ok())
    }
}

fn warn(function: &std::ffi::CStr, message: &str) -> Result<()> {
    r::call(function, &[*r::text(message)?.keep()]).map(drop)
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
        match condition {
            Condition::Always => Ok(self.set_many(&[Write { key, value, options }])? == 1),
            Condition::IfAbsent => {
                let entry = self.pack(&key, value, options)??;
                Ok(self.insist(|redis| redis.set_if_absent(&entry))?)
            }
        }
    }

    fn set_many(&self, writes: &[Write]) -> Result<usize> {
        let mut stored = 0;
        let mut rest = writes.iter().peekable();
        while rest.peek().is_some() {
            let (mut batch, mut bytes) = (Partial::<Vec<_>>::default(), 0);
            for Write { key, value, options } in rest.by_ref().take(BATCH_LEN) {
                if batch.absorb(self.redis.check_available(key.key())).is_some() {
                    let entry = batch.absorb(self.pack(key, *value, *options)?);
                    bytes += entry.as_ref().map_or(0, |entry| entry.bytes.len());
                    batch.done.extend(entry);
                }
                if bytes > BATCH_BYTES {
                    break;
                }
            }
            if let Some(error) = batch.failure {
                self.ride_out(Call::Write, error)?;
            }
            if !batch.done.is_empty() {
                stored += self.attempt_all(Call::Write, |redis| redis.set(&batch.done))?;
            }
            if rest.peek().is_some() {
                r::poll()?;
            }
        }
        Ok(stored)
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
        Ok(self.insist(Redis::reset)?)
    }

    /// Redis enforces the limits itself.
    fn prune(&self) -> Result<()> {
        Ok(())
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        self.attempt_all(Call::List, Redis::keys)
    }

    /// Unlike [`Self::totals`], it leaves the server's record of use alone for entries that never expire.
    fn count(&self) -> Result<usize> {
        Ok(self.keys()?.len())
    }

    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.attempt_all(Call::List, |redis| redis.entries(grace))
    }

    fn totals(&self, is_exact: bool) -> Result<Option<Totals>> {
        if is_exact { self.attempt(Call::List, |redis| redis.totals().map(Some)) } else { Ok(None) }
    }

    /// In an outage, everybody computes.
    fn claim(&self, key: RKey) -> Result<Claim<Hold>> {
        let claim = self.attempt(Call::Claim, |redis| redis.claim(key.key()).map(Some))?;
        Ok(claim.map_or(Claim::Granted(None), |claim| claim.map(|lease| Box::new(lease) as Hold)))
    }
}
