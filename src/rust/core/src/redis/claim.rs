//! Asking for a lease.

use super::client::{Redis, bytes};
use super::lease::{Bid, Lease, WAIVED};
use super::request::{Effect, Request};
use super::slots::slot_of;
use crate::key::Key;
use crate::{Claim, Result};
use std::rc::Rc;

impl Redis {
    pub fn claim(&self, key: Key<'_>) -> Result<Claim<Lease>> {
        let bid = Bid::new(self.names.lease(key));
        // Reading the holder back also finds our own token, if the opening had to be sent twice.
        let holder = Request::for_key(&bid.name, redis::cmd("GET").arg(&bid.name));
        let mut replies = self.send(vec![bid.opening(), holder], Effect::Writes)?;
        replies.remove(0)?;
        match bytes(replies.remove(0)?) {
            Some(holder) if holder == bid.token.as_bytes() => {}
            Some(holder) if holder == WAIVED.as_bytes() => return Ok(Claim::Granted(None)),
            _ => return Ok(Claim::Busy),
        }
        // The thread has no way to tell the user that its scripts are refused.
        if !self.knows_of_scripts.get() {
            self.note_script(&self.send(vec![bid.renewal()], Effect::Writes)?[0]);
        }
        let (main, slot, timeout) = (Rc::clone(&self.router), slot_of(&bid.name), self.server.timeout);
        let patience = move || {
            main.borrow()
                .as_ref()
                .is_none_or(|router| router.check_available(slot).is_ok())
                .then_some(timeout)
        };
        let mut router = self.lease_router.take().unwrap_or_else(|| self.with_router(|router| router.twin()));
        if router.account().has_source() {
            // The thread cannot ask for a password, so its connection is made here.
            self.with_router(|main| router.account().catch_up_with(main.account()));
            router.send(vec![bid.renewal()], Effect::Writes)?;
            self.with_router(|main| router.account().follow(main.account()));
        }
        Ok(Claim::Granted(Some(Lease::keep(bid, router, &self.lease_router, Box::new(patience)))))
    }
}
