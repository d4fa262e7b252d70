//! The sole right to compute a key: a short-lived Redis key that a thread keeps renewing.
//!
//! The user's code may fork while the thread runs. The child gets no thread, so the lease lapses
//! with its true holder, and the child shares nothing with the thread that it would ever touch.

use super::router::{Request, Resend, Router};
use crate::Result;
use crate::random::random;
use redis::Value;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

/// How long a dead holder keeps the others waiting.
const LIFE_MS: u64 = 1500;
const RENEWAL_INTERVAL: Duration = Duration::from_millis(300);

/// Also takes the lease back if it was lost, as in a restart, and nobody else has it.
const RENEW: &str = "local holder = redis.call('GET', KEYS[1]) \
    if holder == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) \
    elseif not holder then redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end";
const RELEASE: &str = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end";

/// A lease needs connections of its own. They wait here between leases.
pub type Spare = Rc<RefCell<Option<Router>>>;

/// How long to wait for the release. `None` while the server is known to be down.
pub type Patience = Box<dyn Fn() -> Option<Duration>>;

pub struct Lease {
    /// Dropping the sender tells the thread to release the lease, send back its router, and end.
    keeper: Option<(Sender<()>, Receiver<Router>)>,
    spare: Spare,
    process: u32,
    patience: Patience,
}

impl Lease {
    /// `None` if someone else holds it.
    pub fn acquire(
        name: Vec<u8>,
        mut router: Router,
        spare: &Spare,
        patience: Patience,
    ) -> Result<Option<Self>> {
        let token = format!("{:016x}{:016x}", random(), random());
        let request = Request::for_key(
            &name,
            redis::cmd("SET").arg(&name).arg(&token).arg("NX").arg("PX").arg(LIFE_MS),
        );
        let reply = router.send(vec![request], Resend::Safe);
        if !matches!(reply.as_deref(), Ok([Value::Okay])) {
            spare.replace(Some(router));
            return reply.map(|_| None);
        }
        let script = move |text: &str| {
            vec![Request::for_key(
                &name,
                redis::cmd("EVAL").arg(text).arg(1).arg(&name).arg(&token).arg(LIFE_MS),
            )]
        };
        let (stop, stopped) = mpsc::channel();
        let (give_back, given_back) = mpsc::channel();
        let keep = move || {
            // A failed renewal is tried again at the next beat. At worst, two processes compute.
            while stopped.recv_timeout(RENEWAL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let _ = router.send(script(RENEW), Resend::Safe);
            }
            let _ = router.send(script(RELEASE), Resend::Safe);
            let _ = give_back.send(router);
        };
        // With no thread to be had, the lease simply lapses.
        let keeper = thread::Builder::new().spawn(keep).ok().map(|_| (stop, given_back));
        Ok(Some(Self { keeper, spare: Rc::clone(spare), process: std::process::id(), patience }))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((stop, given_back)) = self.keeper.take() else { return };
        if self.process != std::process::id() {
            return std::mem::forget((stop, given_back));
        }
        drop(stop);
        if let Some(patience) = (self.patience)() {
            self.spare.replace(given_back.recv_timeout(patience).ok());
        }
    }
}
