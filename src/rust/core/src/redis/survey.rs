//! Listing and describing entries, with `SCAN` on every node that holds any. One that fails is left out.

use super::address::Address;
use super::client::{BATCH_LEN, Redis, bytes, integer};
use super::refusal::error_at;
use super::request::{Effect, Request};
use crate::clock::{MILLISECOND, NEVER, Time};
use crate::entry::{Stamp, peek_stamp};
use crate::key::{Key, OwnedKey};
use crate::limits::EntryInfo;
use crate::outage::Partial;
use crate::{ErrorKind, Result, Spared, Totals};
use redis::Value;
use std::collections::BTreeSet;

/// Times that differ by less than this are one moment, seen across a round trip.
const ROUND_TRIP_SLACK: Time = 50 * MILLISECOND;

impl Redis {
    /// Sorted, and each key once, although `SCAN` may repeat keys and give empty pages.
    pub fn keys(&self) -> Result<Partial<Vec<OwnedKey>>> {
        let live = self.for_each_batch(self.all_keys()?, |keys| {
            let verdicts = self.are_stale(keys)?.into_iter().zip(keys);
            Ok(verdicts.map(|(is_stale, key)| Ok((!is_stale?).then(|| Key::to_owned(*key)))).collect())
        })?;
        Ok(live.map(|keys| keys.into_iter().flatten().collect()))
    }

    /// With those of stale entries.
    fn all_keys(&self) -> Result<Partial<Vec<OwnedKey>>> {
        let keys = self.keys_on(self.holders(false)?)?;
        Ok(keys.map(|keys| keys.into_iter().filter(|key| !key.key().is_record()).collect()))
    }

    fn keys_on(&self, holders: Partial<Vec<Address>>) -> Result<Partial<Vec<OwnedKey>>> {
        let mut keys = Partial { done: BTreeSet::new(), failure: holders.failure };
        for node in &holders.done {
            match self.scan(node, &mut keys.done) {
                Err(error) if error.is_passing() => drop(keys.absorb::<()>(Err(error))),
                outcome => outcome?,
            }
        }
        Ok(keys.map(Vec::from_iter))
    }

    fn scan(&self, node: &Address, keys: &mut BTreeSet<OwnedKey>) -> Result<()> {
        let pattern = self.names.pattern();
        let mut cursor = 0_u64;
        loop {
            let arguments = (cursor, "MATCH", &pattern, "COUNT", BATCH_LEN, "TYPE", "string");
            let reply =
                self.ask(Request::for_node(node, redis::cmd("SCAN").arg(arguments)), Effect::Reads)?;
            let page: (u64, Vec<Vec<u8>>) = redis::from_redis_value(reply)
                .map_err(|_| error_at(ErrorKind::Refused, node, "gave a malformed reply to SCAN"))?;
            keys.extend(page.1.iter().filter_map(|name| self.names.key_in(name)).map(Key::to_owned));
            cursor = page.0;
            if cursor == 0 {
                return Ok(());
            }
            (self.host.poll)()?;
        }
    }

    /// Runs `work` on the keys, a batch at a time.
    fn for_each_batch<T>(
        &self,
        keys: Partial<Vec<OwnedKey>>,
        work: impl Fn(&[Key<'_>]) -> Result<Vec<Result<T>>>,
    ) -> Result<Partial<Vec<T>>> {
        let mut results = Partial { done: Vec::new(), failure: keys.failure };
        for batch in keys.done.chunks(BATCH_LEN) {
            for result in work(&batch.iter().map(OwnedKey::key).collect::<Vec<_>>())? {
                let result = results.absorb(result);
                results.done.extend(result);
            }
            (self.host.poll)()?;
        }
        Ok(results)
    }

    /// Removes what it can, and fails if an entry may be left.
    pub fn reset(&self) -> Result<Spared> {
        let mut spared = Vec::new();
        // A key can migrate from a node that is yet to be scanned to one that has been.
        for _ in 0..if self.server.is_cluster { 2 } else { 1 } {
            let keys = self.keys_on(self.holders(true)?)?;
            spared = self.for_each_batch(keys, |keys| self.remove_own(keys))?.all_or_nothing()?;
        }
        Ok(spared.into_iter().flatten().map(|key| key.key().as_str().into()).collect())
    }

    /// The app may have strings of its own under the prefix. Gives the keys of those.
    fn remove_own(&self, keys: &[Key<'_>]) -> Result<Vec<Result<Option<OwnedKey>>>> {
        let heads = self.send(keys.iter().map(|&key| self.head_request(key)).collect(), Effect::Reads)?;
        let (mut own, mut outcomes) = (Vec::new(), Vec::new());
        for (&key, head) in keys.iter().zip(heads) {
            match head.map(|head| bytes(head).unwrap_or_default()) {
                Ok(head) if key.is_hash() || peek_stamp(&head).is_some() => own.push(key),
                // A key that has gone since the scan has an empty head too.
                head => outcomes.push(head.map(|head| (!head.is_empty()).then(|| key.to_owned()))),
            }
        }
        let removals = self.ask_each("UNLINK", &own, Effect::Writes)?;
        outcomes.extend(removals.into_iter().map(|reply| reply.map(|_| None)));
        Ok(outcomes)
    }

    pub fn totals(&self) -> Result<Totals> {
        let lengths =
            self.for_each_batch(self.keys()?, |keys| self.ask_each("STRLEN", keys, Effect::Reads))?;
        Ok(lengths
            .all_or_nothing()?
            .iter()
            .map(|reply| integer(reply) as u64)
            .filter(|&len| len > 0)
            .collect())
    }

    /// The least recently used first, as far as that is known. The server picks its own victims.
    pub fn entries(&self, grace: Time) -> Result<Partial<Vec<EntryInfo>>> {
        let described = self.for_each_batch(self.all_keys()?, |keys| self.describe(keys, grace))?;
        let mut entries = described.map(|all| all.into_iter().flatten().collect::<Vec<_>>());
        entries.done.sort_by_key(|entry| entry.used);
        Ok(entries)
    }

    pub fn info(&self, key: Key<'_>) -> Result<Option<EntryInfo>> {
        self.describe(&[key], 0)?.remove(0)
    }

    fn describe(&self, keys: &[Key<'_>], grace: Time) -> Result<Vec<Result<Option<EntryInfo>>>> {
        let requests = keys.iter().flat_map(|&key| {
            [self.head_request(key), self.bare_request("STRLEN", key), self.bare_request("PTTL", key)]
        });
        let now = self.host.clock.now();
        let mut replies = self.send(requests.collect(), Effect::Reads)?.into_iter();
        let describe = |key: Key<'_>, replies: Vec<Value>| {
            let [Value::BulkString(head), len, left] = &replies[..] else { return None };
            let expires = match integer(left) {
                -2 => return None,
                -1 => NEVER,
                left => now.saturating_add(left.saturating_mul(MILLISECOND)),
            };
            if self.is_stale(head, grace) {
                return None;
            }
            Some(self.reckon(key, peek_stamp(head)?.ok()?, integer(len) as u64, expires, now))
        };
        let next = |&key| {
            let own: Vec<_> = replies.by_ref().take(3).collect();
            Ok(describe(key, own.into_iter().collect::<Result<_>>()?))
        };
        Ok(keys.iter().map(next).collect())
    }

    /// Redis does not tell when a key was read. We know our own hits, and a later expiry than
    /// those account for shows that somebody else's hit renewed it.
    fn reckon(&self, key: Key<'_>, stamp: Stamp, size: u64, expires: Time, now: Time) -> EntryInfo {
        let own_hit = self
            .recent_hits
            .borrow()
            .get(key)
            .map(|row| row.record)
            .filter(|record| record.written == stamp.written);
        let used = own_hit.map_or(stamp.written, |record| record.used);
        let mut info = self.limits.describe(key.to_owned(), &stamp.to_record(size, used));
        let mut expected = self.limits.ends(&stamp.to_record(size, used), NEVER);
        if expected == NEVER && expires != NEVER {
            expected = stamp.written.saturating_add(self.default_life);
            info.expires = info.expires.min(expected);
        }
        if expected.abs_diff(expires) > ROUND_TRIP_SLACK as u64 {
            if expires != NEVER && self.limits.max_idle != NEVER {
                info.used = used.max(now.min(expires - self.limits.max_idle));
            }
            info.expires = if stamp.notes.stale > 0 { expires.min(stamp.deadline) } else { expires };
        }
        info
    }
}
