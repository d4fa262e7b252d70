//! Which writes check a server's limits. That takes a scan, so a writer first fills a share of what they allow.

use crate::random::random;
use std::cell::Cell;

#[derive(Clone, Copy)]
pub struct Shares {
    /// A process first checks at a random point up to this, so that even those that write little check often enough.
    pub before_first: f64,
    pub between: f64,
}

#[derive(Default)]
pub struct Pace {
    process: Cell<u32>,
    share_until_due: Cell<f64>,
}

impl Pace {
    pub fn is_due_after(&self, written: f64, shares: Shares) -> bool {
        if self.process.replace(std::process::id()) != std::process::id() {
            self.share_until_due.set(shares.before_first * (random() as f64 / u64::MAX as f64));
        }
        let left = self.share_until_due.get() - written;
        self.share_until_due.set(left.rem_euclid(shares.between));
        left < 0.0
    }
}
