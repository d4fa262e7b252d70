//! When entries were hit. A hit writes nothing: its time waits here, and goes to the server with others.

use super::BATCH_LEN;
use super::client::{Dated, Remote};
use super::driver::{Item, Overview};
use super::unsent::Use;
use crate::clock::{NEVER, SECOND, Time};
use crate::key::names_record;
use crate::{ErrorKind, Result};

/// The server's time of use may lag by this much, and is written at most this often.
const INTERVAL: Time = SECOND;
/// How long a server that takes no writes from us is left alone.
const INTERVAL_AFTER_REFUSAL: Time = 60 * SECOND;
const MOST_KEPT: usize = 10_000;

impl Remote {
    pub(super) fn note_use(&self, item: &Item, dated: &Dated) {
        if names_record(&item.id.name) {
            return;
        }
        let (mut uses, id) = (self.uses.borrow_mut(), &item.id);
        uses.unsent.insert(id.name.clone(), Use { version: id.version.clone(), time: dated.now });
        uses.is_overdue |= item.times.is_some_and(|times| times.now.saturating_sub(times.used) > INTERVAL);
        if uses.unsent.len() > MOST_KEPT {
            uses.unsent.pop_first();
        }
    }

    pub(super) fn send_uses_if_due(&self) -> Result<()> {
        let is_due = self.limits.max_idle != NEVER || {
            let uses = self.uses.borrow();
            uses.is_overdue && uses.has_rested(INTERVAL, self.host.clock.now())
        };
        if is_due { self.send_uses() } else { Ok(()) }
    }

    /// Where the server keeps no times of use, they stay here.
    pub(super) fn send_uses(&self) -> Result<()> {
        let Overview::Index(index) = self.driver.overview() else { return Ok(()) };
        let unsent: Vec<_> = {
            let (mut uses, now) = (self.uses.borrow_mut(), self.host.clock.now());
            if uses.unsent.is_empty() || (uses.was_refused && !uses.has_rested(INTERVAL_AFTER_REFUSAL, now)) {
                return Ok(());
            }
            (uses.is_overdue, uses.last_sent) = (false, now);
            std::mem::take(&mut uses.unsent).into_iter().map(|(name, own)| (name, own.time)).collect()
        };
        let outcome = unsent.chunks(BATCH_LEN).try_for_each(|batch| self.ask(|_| index.note_uses(batch)));
        let is_refused =
            matches!(&outcome, Err(error) if matches!(error.kind, ErrorKind::Denied | ErrorKind::Full));
        self.uses.borrow_mut().was_refused = is_refused;
        // Somebody who may only read has done nothing wrong.
        if is_refused { Ok(()) } else { self.tolerate("renew the time of use", outcome) }
    }
}
