//! Reading values.
//!
//! Replies that wait to be sent count against a server's memory, so that it evicts, and against its
//! limit for one client, so that it hangs up. Hence many keys are read a bounded number of bytes at a time.

use super::client::{BATCH_LEN, Redis, bytes, integer};
use super::refusal::is_lack_of_command;
use super::request::{Effect, Request};
use crate::clock::{NEVER, Time};
use crate::entry::{Stamp, peek_stamp};
use crate::key::Key;
use crate::limits::Record;
use crate::outage::Partial;
use crate::version::{Sighting, Version};
use crate::{Error, Result};
use redis::Value;
use std::collections::VecDeque;

/// The most that one pipeline asks for, unless it is for one value.
const BATCH_BYTES: usize = 1 << 20;
/// What is asked for of a value of unknown length. Small ones thus need one command.
const FIRST_LOOK_LEN: usize = 8 << 10;

/// Acts only if the key still holds the value whose start was seen.
const RENEW_IF_SAME: &str = "if redis.pcall('GETRANGE', KEYS[1], 0, #ARGV[1] - 1) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end";
const TAKE: &str = "local value = redis.pcall('GET', KEYS[1]) \
    if type(value) == 'string' then redis.call('DEL', KEYS[1]) return value end";

type Stored = Option<Vec<u8>>;

enum Progress {
    Read(Stored),
    /// The value had this length when we asked.
    Measured(usize),
}

/// How far [`Redis::get_next`] has come through some keys.
pub struct Reading<'a> {
    unseen: &'a [Key<'a>],
    seen: VecDeque<(Key<'a>, Progress)>,
}

impl<'a> Reading<'a> {
    pub fn new(keys: &'a [Key<'a>]) -> Self {
        Self { unseen: keys, seen: VecDeque::new() }
    }
}

fn stamp_of(value: &Stored) -> Option<Stamp> {
    peek_stamp(value.as_ref()?)?.ok()
}

impl Redis {
    /// The stored bytes. This is a use.
    pub fn get(&self, key: Key<'_>) -> Result<Stored> {
        let mut values = [bytes(self.ask(self.bare_request("GET", key), Effect::Reads)?)];
        self.note_uses(&[key], &mut values)?;
        Ok(values[0].take())
    }

    /// The same for the next keys in their order: at least one, if any are left.
    pub fn get_next(&self, reading: &mut Reading<'_>) -> Result<Partial<Vec<Stored>>> {
        let mut values = Partial::<Vec<_>>::default();
        if reading.seen.is_empty() {
            let keys;
            (keys, reading.unseen) =
                reading.unseen.split_at(reading.unseen.len().min(BATCH_BYTES / FIRST_LOOK_LEN));
            reading.seen = keys.iter().copied().zip(self.look(keys, &mut values)?).collect();
        }
        self.fetch_measured(&mut reading.seen, &mut values)?;
        let mut keys = Vec::new();
        while let Some((key, Progress::Read(value))) = reading.seen.front_mut() {
            keys.push(*key);
            values.done.push(value.take());
            reading.seen.pop_front();
        }
        self.note_uses(&keys, &mut values.done)?;
        Ok(values)
    }

    /// Reads the small values, and measures the rest. A key that fails is a miss.
    fn look<T>(&self, keys: &[Key<'_>], failures: &mut Partial<T>) -> Result<Vec<Progress>> {
        let mut progress = Vec::with_capacity(keys.len());
        let mut long = Vec::new();
        let starts = keys.iter().map(|&key| self.request("GETRANGE", key, (0, FIRST_LOOK_LEN)));
        for (index, reply) in self.send(starts.collect(), Effect::Reads)?.into_iter().enumerate() {
            let start = failures.absorb(reply).and_then(bytes).filter(|start| !start.is_empty());
            let is_cut = start.as_ref().is_some_and(|start| start.len() > FIRST_LOOK_LEN);
            long.extend(is_cut.then_some(index));
            progress.push(Progress::Read(start.filter(|_| !is_cut)));
        }
        let lengths = long.iter().map(|&index| self.bare_request("STRLEN", keys[index]));
        for (reply, &index) in self.send(lengths.collect(), Effect::Reads)?.into_iter().zip(&long) {
            if let Some(len) = failures.absorb(reply) {
                progress[index] = Progress::Measured(integer(&len).max(0) as usize);
            }
        }
        Ok(progress)
    }

    /// Reads the first of the measured values, and as many more as fit with it.
    fn fetch_measured<T>(
        &self,
        seen: &mut VecDeque<(Key<'_>, Progress)>,
        failures: &mut Partial<T>,
    ) -> Result<()> {
        let mut batch = Vec::new();
        let mut total = 0_usize;
        for (key, progress) in seen {
            let Progress::Measured(len) = *progress else { continue };
            total = total.saturating_add(len);
            if total > BATCH_BYTES && !batch.is_empty() {
                break;
            }
            batch.push((*key, len, progress));
        }
        // A range keeps the bound even if a value has been replaced. Its extra byte shows one that grew.
        let is_alone = batch.len() == 1;
        let request = |&(key, len, _): &(Key<'_>, usize, _)| {
            if is_alone { self.bare_request("GET", key) } else { self.request("GETRANGE", key, (0, len)) }
        };
        let replies = self.send(batch.iter().map(request).collect(), Effect::Reads)?;
        for ((_, len, progress), reply) in batch.into_iter().zip(replies) {
            *progress = match failures.absorb(reply).and_then(bytes).filter(|value| !value.is_empty()) {
                Some(value) if value.len() > len && !is_alone => Progress::Measured(usize::MAX),
                value => Progress::Read(value),
            };
        }
        Ok(())
    }

    /// The versions of the keys' entries, by their first bytes.
    pub fn sight(&self, keys: &[Key<'_>]) -> Result<Partial<Vec<Sighting>>> {
        let mut sightings = Partial::<Vec<_>>::default();
        for batch in keys.chunks(BATCH_LEN) {
            let heads =
                self.send(batch.iter().map(|&key| self.head_request(key)).collect(), Effect::Reads)?;
            for (&key, head) in batch.iter().zip(heads) {
                let sighting = sightings.absorb(head).map_or(Sighting::Unknown, |head| {
                    let stamp = stamp_of(&bytes(head).filter(|head| !self.is_stale(head, 0)));
                    let stamp = stamp.filter(|&stamp| !self.abandoned.contains(stamp));
                    stamp.map_or(Sighting::Absent, |stamp| Sighting::of(Version::of(key, stamp), stamp))
                });
                sightings.done.push(sighting);
            }
        }
        Ok(sightings)
    }

    fn note_uses(&self, keys: &[Key<'_>], values: &mut [Stored]) -> Result<()> {
        let now = self.host.clock.now();
        let mut scripts = Vec::new();
        for (&key, value) in keys.iter().zip(values) {
            let (Some(stamp), Some(bytes)) = (stamp_of(value), value.as_ref()) else { continue };
            if self.is_abandoned(key, stamp) {
                scripts.push(self.discard_request(key, bytes));
                *value = None;
                continue;
            }
            self.remember_hit(key, stamp, now);
            if let Some(life) =
                self.life_left(key, stamp, now).filter(|_| self.limits.on(key.as_str()).max_idle != NEVER)
            {
                scripts.push(self.script(RENEW_IF_SAME, key, bytes, life));
            }
        }
        if scripts.is_empty() {
            return Ok(());
        }
        // We have the values, and a server that takes no writes should not cost us them.
        let outcome = self.send(scripts, Effect::Writes)?.into_iter().try_fold(Value::Nil, |_, reply| reply);
        self.note_script(&outcome);
        if let Err(error) = outcome {
            self.host.tally.tolerated(format_args!("get: can't renew `max_idle`: {error}"));
        }
        Ok(())
    }

    fn is_abandoned(&self, key: Key<'_>, stamp: Stamp) -> bool {
        let is_abandoned = self.abandoned.contains(stamp);
        if is_abandoned {
            self.host.tally.log(format_args!("get: key \"{key}\" holds a write that was given up"));
        }
        is_abandoned
    }

    fn remember_hit(&self, key: Key<'_>, stamp: Stamp, now: Time) {
        let mut hits = self.recent_hits.borrow_mut();
        hits.insert(
            key,
            Record { deadline: NEVER, ..stamp.to_record(key.as_str().len() as u64 + 100, now) },
            (),
        );
        while let Some((slot, _)) = hits.victim(now) {
            hits.remove(slot);
        }
    }

    pub fn take(&self, key: Key<'_>) -> Result<Stored> {
        // Sent twice, it would lose the value. Asking first renews a connection that has been closed.
        if !self.exists(key)? {
            return Ok(None);
        }
        let mut refusal: Option<Error> = None;
        for way in self.way_to_take.get()..3 {
            match self.take_by(way, &self.names.entry(key)) {
                Ok(reply) => {
                    self.way_to_take.set(way);
                    let value = bytes(reply);
                    let is_abandoned = stamp_of(&value).is_some_and(|stamp| self.is_abandoned(key, stamp));
                    return Ok(value.filter(|_| !is_abandoned));
                }
                Err(error) if is_lack_of_command(&error) => {
                    refusal.get_or_insert(error);
                }
                Err(error) => return Err(error),
            }
        }
        refusal.map_or(Ok(None), Err)
    }

    /// `GETDEL` came with Redis 6.2, and some hosts allow no scripts.
    fn take_by(&self, way: usize, name: &[u8]) -> Result<Value> {
        match way {
            0 => self.ask(Request::for_key(name, redis::cmd("GETDEL").arg(name)), Effect::WritesOnce),
            1 => self.ask(Request::script(TAKE, name, None::<u8>), Effect::WritesOnce),
            _ => {
                // If only `MULTI` were refused, what follows it would still run.
                self.ask(Request::transaction(name, &[]), Effect::Reads)?;
                let replies = self.ask(Request::transaction(name, &["GET", "DEL"]), Effect::WritesOnce)?;
                Ok(replies.into_sequence().ok().and_then(|all| all.into_iter().next()).unwrap_or(Value::Nil))
            }
        }
    }
}
