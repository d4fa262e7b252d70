//! The sole right to compute a key: a short-lived Redis key that a thread keeps renewing.
//!
//! The user's code may fork while the thread runs. The child gets no thread, so the lease lapses
//! with its true holder, and the child shares nothing with the thread that it would ever touch.

use super::request::{Effect, Request};
use super::router::Router;
use crate::random::random;
use crate::threads;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

/// How long a dead holder keeps the others waiting.
const LIFE_MS: u64 = 1500;
const RENEWAL_INTERVAL: Duration = Duration::from_millis(300);
/// In place of a token, tells everybody to compute.
pub const WAIVED: &str = "waived";
const WAIVER_MS: u64 = 1000;

/// Also takes the lease back if it was lost, as in a restart, and nobody else has it.
const RENEW: &str = "local holder = redis.call('GET', KEYS[1]) \
    if holder == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) \
    elseif not holder then redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end";
const RELEASE: &str = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end";
const WAIVE: &str =
    "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('SET', KEYS[1], ARGV[3], 'PX', ARGV[4]) end";

/// The thread needs connections of its own. They wait here between leases.
pub type Spare = Rc<RefCell<Option<Router>>>;

/// How long to wait for the release. `None` while the server is known to be down.
pub type Patience = Box<dyn Fn() -> Option<Duration>>;

/// One attempt to hold the lease of this name.
pub struct Bid {
    pub name: Vec<u8>,
    pub token: String,
}

impl Bid {
    pub fn new(name: Vec<u8>) -> Self {
        Self { name, token: format!("{:016x}{:016x}", random(), random()) }
    }

    pub fn opening(&self) -> Request {
        Request::for_key(&self.name, redis::cmd("SET").arg((&self.name, &self.token, "NX", "PX", LIFE_MS)))
    }

    pub fn renewal(&self) -> Request {
        self.script(RENEW)
    }

    fn script(&self, text: &str) -> Request {
        Request::script(text, &self.name, (&self.token, LIFE_MS, WAIVED, WAIVER_MS))
    }
}

pub struct Lease {
    /// Dropping the sender tells the thread to release the lease, send back its router, and end.
    /// A message tells it to waive the lease instead.
    renewer: Option<(Sender<()>, Receiver<Router>)>,
    spare: Spare,
    process: u32,
    patience: Patience,
}

impl Lease {
    /// For a bid that has won.
    pub(super) fn keep(bid: Bid, mut router: Router, spare: &Spare, patience: Patience) -> Self {
        let (stop, stopped) = mpsc::channel();
        let (give_back, given_back) = mpsc::channel();
        let keep = move || {
            // A failed renewal is tried again at the next beat. At worst, two processes compute.
            let mut run = |script| {
                router.forget_outages();
                let _ = router.send(vec![bid.script(script)], Effect::Writes);
            };
            loop {
                match stopped.recv_timeout(RENEWAL_INTERVAL) {
                    Err(RecvTimeoutError::Timeout) => run(RENEW),
                    Err(RecvTimeoutError::Disconnected) => break run(RELEASE),
                    Ok(()) => break run(WAIVE),
                }
            }
            router.account().stop_following();
            let _ = give_back.send(router);
        };
        // With no thread to be had, the lease simply lapses.
        let renewer = threads::spawn(keep).ok().map(|_| (stop, given_back));
        Self { renewer, spare: Rc::clone(spare), process: std::process::id(), patience }
    }

    /// Ends a lease whose value could not be kept. For a moment every claim of the key is granted,
    /// so that those who wait compute side by side, and not one after another.
    pub fn waive(self) {
        if let Some((stop, _)) = self.renewer.as_ref().filter(|_| self.process == std::process::id()) {
            let _ = stop.send(());
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((stop, given_back)) = self.renewer.take() else { return };
        if self.process != std::process::id() {
            return std::mem::forget((stop, given_back));
        }
        drop(stop);
        if let Some(patience) = (self.patience)() {
            // By then it has lapsed in any case.
            self.spare.replace(given_back.recv_timeout(patience.min(Duration::from_millis(LIFE_MS))).ok());
        }
    }
}
