//! One cache's state, and the ways of asking that all its calls share.

use super::lease;
use super::names::Names;
use super::refusal::is_lack_of_command;
use super::request::{Effect, Request};
use super::router::{Reply, Router};
use super::server::Server;
use super::slots::slot_of;
use crate::clock::{MILLISECOND, NEVER, SECOND, Time};
use crate::entry::{HEAD_LEN, Stamp, head_of, peek_stamp};
use crate::key::Key;
use crate::ledger::Ledger;
use crate::limits::{Limits, Record};
use crate::outage::Abandoned;
use crate::tally::Tally;
use crate::{Host, Result};
use redis::{ToRedisArgs, Value};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// The most keys in one pipeline.
pub const BATCH_LEN: usize = 1000;
/// Most hosts evict only keys that expire. Without an expiry, our entries would push out the app's own keys.
pub const DEFAULT_LIFE: Time = 30 * 24 * 60 * 60 * SECOND;
/// The bytes of keys whose last hit is remembered, each counted with its overhead.
const RECENT_HITS_LEN: u64 = 1 << 20;

/// Acts only if the key still holds the value whose start was seen.
const REMOVE_IF_SAME: &str = "local head = redis.pcall('GETRANGE', KEYS[1], 0, ARGV[2] - 1) \
    if head == ARGV[1] or type(head) == 'table' then redis.call('DEL', KEYS[1]) end";

pub struct Redis {
    pub(super) server: Server,
    pub(super) names: Names,
    /// Only `max_age` and `max_idle` count. Size is the server's business.
    pub(super) limits: Limits,
    /// How long the server keeps an entry that has no other end.
    pub(super) default_life: Time,
    pub(super) host: Host,
    /// Taken out while it is in use, since a poll may run code that calls this cache.
    pub(super) router: Rc<RefCell<Option<Router>>>,
    pub(super) lease_router: lease::Spare,
    pub(super) recent_hits: RefCell<Ledger<()>>,
    pub(super) abandoned: Abandoned,
    /// The first of the ways to take a key that this server may have.
    pub(super) way_to_take: Cell<usize>,
    pub(super) is_known_standalone: Cell<bool>,
    /// Whether a script has been seen to run, or to be refused.
    pub(super) knows_of_scripts: Cell<bool>,
    has_told_of_scripts: Cell<bool>,
    notice: Cell<Option<String>>,
}

pub fn integer(reply: &Value) -> i64 {
    if let Value::Int(number) = reply { *number } else { 0 }
}

pub fn bytes(reply: Value) -> Option<Vec<u8>> {
    if let Value::BulkString(bytes) = reply { Some(bytes) } else { None }
}

impl Redis {
    /// Opens no connection.
    pub fn new(server: Server, prefix: &[u8], limits: Limits, default_life: Time, host: Host) -> Self {
        Self {
            server,
            names: Names::new(prefix),
            limits,
            default_life,
            host,
            router: Rc::default(),
            lease_router: Rc::default(),
            recent_hits: Ledger::new(Limits { max_size: RECENT_HITS_LEN, ..Limits::NONE }).into(),
            abandoned: Abandoned::default(),
            way_to_take: Cell::default(),
            is_known_standalone: Cell::default(),
            knows_of_scripts: Cell::default(),
            has_told_of_scripts: Cell::default(),
            notice: Cell::default(),
        }
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    pub fn tally(&self) -> &Tally {
        &self.host.tally
    }

    /// Fails during the pause after an outage of the key's node, so that no value is serialized for nothing.
    pub fn check_available(&self, key: Key<'_>) -> Result<()> {
        let router = self.router.borrow();
        router.as_ref().map_or(Ok(()), |router| router.check_available(slot_of(&self.names.entry(key))))
    }

    /// Whether no outage is known, not even of one shard.
    pub fn is_whole(&self) -> bool {
        self.router.borrow().as_ref().is_some_and(Router::is_whole)
    }

    /// Something that the user should hear of, although no call failed.
    pub fn take_notice(&self) -> Option<String> {
        self.notice.take()
    }

    pub(super) fn with_router<T>(&self, call: impl FnOnce(&mut Router) -> T) -> T {
        let mut router =
            self.router.take().unwrap_or_else(|| Router::new(self.server.clone(), self.host.poll));
        let result = call(&mut router);
        self.router.replace(Some(router));
        result
    }

    pub(super) fn send(&self, requests: Vec<Request>, effect: Effect) -> Result<Vec<Reply>> {
        self.with_router(|router| router.send(requests, effect))
    }

    pub(super) fn ask(&self, request: Request, effect: Effect) -> Reply {
        self.send(vec![request], effect)?.remove(0)
    }

    pub(super) fn request(&self, command: &str, key: Key<'_>, arguments: impl ToRedisArgs) -> Request {
        let name = self.names.entry(key);
        Request::for_key(&name, redis::cmd(command).arg(&name).arg(arguments))
    }

    pub(super) fn bare_request(&self, command: &str, key: Key<'_>) -> Request {
        self.request(command, key, None::<u8>)
    }

    pub(super) fn head_request(&self, key: Key<'_>) -> Request {
        self.request("GETRANGE", key, (0, HEAD_LEN - 1))
    }

    pub(super) fn ask_each(&self, command: &str, keys: &[Key<'_>], effect: Effect) -> Result<Vec<Reply>> {
        self.send(keys.iter().map(|&key| self.bare_request(command, key)).collect(), effect)
    }

    /// The script gets the start of `value`, and `number`.
    pub(super) fn script(&self, text: &str, key: Key<'_>, value: &[u8], number: i64) -> Request {
        Request::script(text, &self.names.entry(key), (head_of(value), number))
    }

    /// Learns from the reply to a script whether the server runs any.
    pub(super) fn note_script(&self, reply: &Reply) {
        let refusal = reply.as_ref().err().filter(|error| is_lack_of_command(error));
        self.knows_of_scripts.set(reply.is_ok() || refusal.is_some());
        if let Some(refusal) = refusal.filter(|_| !self.has_told_of_scripts.replace(true)) {
            self.notice.set(Some(format!(
                "{refusal} Without EVAL, a hit does not renew `max_idle`, and `get_or_set()` keeps other \
                 processes from computing for only 1.5 seconds."
            )));
        }
    }

    /// Removes the value that these bytes came from, unless it has been replaced.
    pub fn discard(&self, key: Key<'_>, bytes: &[u8]) -> Result<()> {
        self.ask(self.discard_request(key, bytes), Effect::Writes).map(drop)
    }

    pub(super) fn discard_request(&self, key: Key<'_>, bytes: &[u8]) -> Request {
        self.script(REMOVE_IF_SAME, key, bytes, HEAD_LEN as i64)
    }

    /// Whether the key holds a string, which may be a stale entry.
    pub(super) fn is_occupied(&self, key: Key<'_>) -> Result<bool> {
        let kind = self.ask(self.bare_request("TYPE", key), Effect::Reads)?;
        Ok(matches!(kind, Value::SimpleString(kind) if kind == "string"))
    }

    pub fn exists(&self, key: Key<'_>) -> Result<bool> {
        Ok(self.is_occupied(key)? && !self.are_stale(&[key])?.remove(0)?)
    }

    /// When an entry that has just been read expires, by its own stamp and our limits.
    pub fn expires(&self, stamp: Stamp) -> Time {
        self.limits.expires(&stamp.to_record(0, self.host.clock.now()))
    }

    /// Whether this is the start of an entry that Redis only keeps for callers with more than `grace`.
    pub fn is_stale(&self, head: &[u8], grace: Time) -> bool {
        matches!(peek_stamp(head), Some(Ok(stamp))
            if stamp.notes.stale > grace && stamp.deadline.saturating_add(grace) <= self.host.clock.now())
    }

    /// The server takes a look at a header for a use, so only entries that expire get one.
    pub(super) fn are_stale(&self, keys: &[Key<'_>]) -> Result<Vec<Result<bool>>> {
        let lives = self.ask_each("PTTL", keys, Effect::Reads)?;
        let mut verdicts: Vec<_> = lives.into_iter().map(|life| Ok(integer(&life?) >= 0)).collect();
        let mortal: Vec<_> = (0..keys.len()).filter(|&index| matches!(verdicts[index], Ok(true))).collect();
        let heads =
            self.send(mortal.iter().map(|&index| self.head_request(keys[index])).collect(), Effect::Reads)?;
        for (index, head) in mortal.into_iter().zip(heads) {
            verdicts[index] = head.map(|head| bytes(head).is_some_and(|head| self.is_stale(&head, 0)));
        }
        Ok(verdicts)
    }

    /// Milliseconds until Redis is to drop the entry if it is used now. `None` is never.
    pub(super) fn life_left(&self, key: Key<'_>, stamp: Stamp, now: Time) -> Option<i64> {
        let expires =
            self.limits.on(key.as_str()).ends(&Record { written: now, ..stamp.to_record(0, now) }, NEVER);
        let expires = if expires == NEVER { now.saturating_add(self.default_life) } else { expires };
        (expires != NEVER)
            .then(|| (expires.saturating_sub(now).max(0) as u64).div_ceil(MILLISECOND as u64) as i64)
    }
}
