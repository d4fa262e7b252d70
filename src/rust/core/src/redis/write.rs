//! Writing values, unless the server could not keep them.

use super::client::{Redis, bytes};
use super::request::{Effect, Request};
use crate::entry::{Ceiling, Packed, Stamp, peek_stamp, too_large};
use crate::key::Key;
use crate::outage::Partial;
use crate::write_options::WriteOptions;
use crate::{Error, ErrorKind, Result};
use redis::Value;

/// The longest string that Redis takes by default.
pub const CEILING: Ceiling = Ceiling { len: 512 << 20, reason: "Redis takes" };
/// Every server takes a value this long, so its limits need not be asked for. None runs in less than 1 MB.
const ALWAYS_TAKEN_LEN: usize = 250_000;
/// A value is in the server's memory more than once on its way in, and again on each way out.
const SHARE_OF_MEMORY: usize = 4;

impl Redis {
    pub fn remove(&self, key: Key<'_>) -> Result<()> {
        self.ask(self.bare_request("UNLINK", key), Effect::Writes).map(drop)
    }

    pub fn stamp(&self, key: Key<'_>, options: WriteOptions) -> Stamp {
        Stamp::for_write(self.host.clock.now(), options, self.limits.on(key.as_str()))
    }

    /// `None` if the entry has expired already.
    fn set_request(&self, entry: &Packed<'_>, only_if_absent: bool) -> Option<Request> {
        let life = self.life_left(entry.key, entry.stamp, self.host.clock.now());
        let arguments = (&*entry.bytes, life.map(|life| ("PX", life)), only_if_absent.then_some("NX"));
        (life != Some(0)).then(|| self.request("SET", entry.key, arguments))
    }

    /// Gives the number stored.
    pub fn set(&self, entries: &[Packed<'_>]) -> Result<Partial<usize>> {
        let is_small = |entry: &Packed<'_>| entry.bytes.len() <= ALWAYS_TAKEN_LEN;
        let mut stored = Partial::default();
        // A large value goes alone, so that a server that hangs up on it loses no other.
        for batch in entries.chunk_by(|one, next| is_small(one) && is_small(next)) {
            match self.check_size(&batch[0]) {
                Err(error) if error.is_passing() => drop(stored.absorb::<()>(Err(error))),
                verdict => verdict.and_then(|()| self.set_batch(batch, &mut stored))?,
            }
        }
        Ok(stored)
    }

    fn set_batch(&self, entries: &[Packed<'_>], stored: &mut Partial<usize>) -> Result<()> {
        let request = |entry: &Packed<'_>| {
            self.set_request(entry, false).unwrap_or_else(|| self.bare_request("UNLINK", entry.key))
        };
        let replies = self.send(entries.iter().map(request).collect(), Effect::Writes);
        let replies = replies
            .inspect_err(|error| entries.iter().for_each(|entry| self.abandoned.note(entry.stamp, error)))?;
        for (entry, reply) in entries.iter().zip(replies) {
            let reply = reply.map_err(|error| self.account_for_failed(entry, error));
            if stored.absorb(reply).is_some() {
                stored.done += 1;
                self.host.tally.published(entry.key, || entry.version());
            }
        }
        Ok(())
    }

    fn account_for_failed(&self, entry: &Packed<'_>, error: Error) -> Error {
        self.abandoned.note(entry.stamp, &error);
        if error.kind == ErrorKind::TooLarge { too_large(entry.key, &error.message) } else { error }
    }

    pub fn set_if_absent(&self, entry: &Packed<'_>) -> Result<bool> {
        // Asking first also renews a connection that has been closed, as `SET NX` must not be sent twice.
        match bytes(self.ask(self.head_request(entry.key), Effect::Reads)?) {
            Some(head) if self.reads_as_entry(&head) => return Ok(false),
            Some(head) if head.is_empty() && !self.is_occupied(entry.key)? => {}
            // What is there reads as a miss, so it must not block the key.
            foreign => self.discard(entry.key, &foreign.unwrap_or_default())?,
        }
        self.check_size(entry)?;
        let Some(request) = self.set_request(entry, true) else { return Ok(true) };
        let reply = self.ask(request, Effect::WritesOnce);
        let has_won = reply.map_err(|error| self.account_for_failed(entry, error))? == Value::Okay;
        if has_won {
            self.host.tally.published(entry.key, || entry.version());
        }
        Ok(has_won)
    }

    fn reads_as_entry(&self, head: &[u8]) -> bool {
        matches!(peek_stamp(head), Some(Ok(stamp)) if !self.abandoned.contains(stamp))
            && !self.is_stale(head, 0)
    }

    /// To make room for a value that it cannot keep, a server evicts everything else.
    fn check_size(&self, entry: &Packed<'_>) -> Result<()> {
        let len = entry.bytes.len();
        if len <= ALWAYS_TAKEN_LEN {
            return Ok(());
        }
        let name = self.names.entry(entry.key);
        let questions: [&[&str]; 4] = [
            &["INFO", "memory"],
            &["CONFIG", "GET", "maxmemory"],
            &["CONFIG", "GET", "proto-max-bulk-len"],
            &["CONFIG", "GET", "client-query-buffer-limit"],
        ];
        let requests = questions.map(|words| Request::for_key(&name, redis::Cmd::new().arg(words)));
        for reply in self.send(requests.into(), Effect::Reads)? {
            let (setting, limit) = match reply {
                Ok(reply) => limit_in(reply).unwrap_or_default(),
                Err(error) if error.kind == ErrorKind::Unavailable => return Err(error),
                // Hosts often hide their settings, though seldom `INFO`.
                Err(_) => continue,
            };
            match setting.as_str() {
                _ if limit == 0 => {}
                "maxmemory" if len > limit / SHARE_OF_MEMORY => {
                    let why = format!(
                        "its {len} bytes are more than a quarter of the server's `maxmemory` of {limit} bytes, \
                         and would evict too much else."
                    );
                    return Err(too_large(entry.key, why));
                }
                _ if len > limit => return Err(Ceiling { len: limit, ..CEILING }.refusal(entry.key)),
                _ => {}
            }
        }
        Ok(())
    }
}

/// A setting and its value, from the reply to `CONFIG GET` or to `INFO`.
fn limit_in(reply: Value) -> Option<(String, usize)> {
    let Value::BulkString(info) = reply else { return redis::from_redis_value(reply).ok() };
    let limit =
        String::from_utf8_lossy(&info).lines().find_map(|line| line.strip_prefix("maxmemory:")?.parse().ok());
    Some(("maxmemory".into(), limit?))
}
