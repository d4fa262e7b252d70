//! The keys that `get_or_set()` is computing in this process, and their claims among all processes.
//!
//! The `cache` here is the lowest layer, which decides who computes.

use crate::cache::Cache;
use crate::failure::{Failure, Result};
use crate::r::{Value, callbacks};
use crate::store::{Hit, Hold, RKey};
use cachers_core::Claim;
use cachers_core::clock::{Clock, MILLISECOND, SystemClock, Time, to_seconds};
use cachers_core::key::OwnedKey;
use cachers_core::stopwatch::{note_wait, work_time};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::time::Instant;

/// How long an entry must stay for every waiter to find it.
const WAITERS_NOTICE: Time = 100 * MILLISECOND;
const FIRST_PAUSE: Time = 2 * MILLISECOND;
const LONG_WAIT: Time = 2000 * MILLISECOND;

struct Computation {
    /// The frame of the call in R. Only its address is used.
    frame: Value,
    place: String,
    key: OwnedKey,
    hold: Option<Hold>,
}

thread_local! {
    // The innermost is last. A fork inherits them, which is right: it runs inside the computation too.
    static COMPUTING: ManuallyDrop<RefCell<Vec<Computation>>> = ManuallyDrop::default();
}

/// Tells whether this is inside another computation of the same key.
pub fn begin(place: &str, key: RKey, frame: Value) -> bool {
    let computation = Computation { frame, place: place.to_owned(), key: key.key().to_owned(), hold: None };
    COMPUTING.with(|all| {
        let is_inside = all.borrow().iter().any(|other| other.key == computation.key && other.place == place);
        all.borrow_mut().push(computation);
        is_inside
    })
}

fn keep_claim(frame: Value, hold: Option<Hold>) {
    COMPUTING.with(|all| {
        if let Some(computation) = all.borrow_mut().iter_mut().rfind(|computation| computation.frame == frame)
        {
            computation.hold = hold;
        }
    });
}

pub struct Patience<'a> {
    pub timeout: Time,
    /// How long after its deadline another's entry will do.
    pub stale: Time,
    /// The caller has a stale value, which it takes instead of waiting.
    pub has_stale: bool,
    pub accepts: &'a dyn Fn(&Hit) -> Result<bool>,
    /// Tells the user of a long wait.
    pub tell: &'a dyn Fn() -> Result<()>,
}

pub enum Outcome {
    Compute,
    Found(Hit),
    TakeStale,
}

/// Waits until the key is ours to compute, or another process has stored it.
pub fn claim(cache: &Cache, key: RKey, frame: Value, patience: &Patience<'_>) -> Result<Outcome> {
    let accepted = |grace| match cache.peek(key, grace)? {
        Some(hit) if (patience.accepts)(&hit)? => Ok(Some(Outcome::Found(hit))),
        _ => Ok::<_, Failure>(None),
    };
    let (started, mut pause, mut has_told) = (Instant::now(), FIRST_PAUSE, false);
    loop {
        let left = patience.timeout - started.elapsed().as_nanos() as Time;
        match cache.store.claim(key, patience.timeout)? {
            Claim::Granted(hold) => {
                keep_claim(frame, hold);
                // Looked for after claiming, since the last holder may have finished just before.
                return Ok(accepted(0)?.unwrap_or(Outcome::Compute));
            }
            Claim::Busy if patience.has_stale => return Ok(Outcome::TakeStale),
            Claim::Busy => match accepted(patience.stale)? {
                Some(found) => return Ok(found),
                None if left <= 0 => return Ok(Outcome::Compute),
                None => wait_for_others(pause.min(left))?,
            },
        }
        if patience.timeout - left >= LONG_WAIT && !std::mem::replace(&mut has_told, true) {
            (patience.tell)()?;
        }
        pause = (2 * pause).min(cache.store.longest_pause());
    }
}

/// Gives the claim, if there is one.
pub fn end(frame: Value) -> Option<Hold> {
    COMPUTING.with(|all| {
        let index = all.borrow().iter().rposition(|computation| computation.frame == frame)?;
        all.borrow_mut().remove(index).hold
    })
}

/// For a value that others may be waiting for. If it has not stayed, each waiter would take the claim next and
/// compute, while the rest went on waiting.
pub fn release(cache: &Cache, key: RKey, hold: Hold, is_stored: bool) -> Result<()> {
    let info = match is_stored.then(|| cache.store.info(key)) {
        Some(Err(Failure::Jump)) => return Err(Failure::Jump),
        info => info.and_then(Result::ok).flatten(),
    };
    if info.is_none_or(|info| info.expires < SystemClock.now() + WAITERS_NOTICE) {
        hold.waive();
    }
    Ok(())
}

/// The time does not count in the cost of any value, not even of one that needs this one. R does the sleeping,
/// so that it can be interrupted.
pub fn wait_for_others(span: Time) -> Result<()> {
    let started = work_time();
    let slept = callbacks::sleep(to_seconds(span));
    note_wait(work_time() - started);
    slept.map(drop)
}
