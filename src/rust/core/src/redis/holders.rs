//! Finding every node that may hold entries, so that a listing or a reset misses none.
//!
//! The slot map is not enough: it leaves out a new node until its first slot has finished moving in.
//! An ACL may forbid the commands that tell more. But a node redirects any command for an absent key
//! in a slot that is elsewhere or on the move, and so can always be sounded out.

use super::address::Address;
use super::client::{BATCH_LEN, Redis, bytes};
use super::request::{Effect, Request};
use super::router::Router;
use super::slots::{Roster, SLOT_COUNT, SlotMap};
use crate::outage::Partial;
use crate::{ErrorKind, Result};

/// Finds any other node that has a few percent of the slots in one piece.
const SAMPLE_STEP: usize = 256;

impl Redis {
    /// `must_be_sure` pays for sounding out every slot of a cluster that will not list its nodes.
    pub(super) fn holders(&self, must_be_sure: bool) -> Result<Partial<Vec<Address>>> {
        if !self.server.is_cluster {
            return self.check_standalone().map(|()| Partial::whole(self.server.seeds().to_vec()));
        }
        let slots = self.with_router(Router::fresh_slots)?;
        let mut holders = Partial::whole(slots.primaries());
        let mut is_unsure = false;
        // Each primary is asked, since only the two ends of a move know of it.
        for node in slots.primaries() {
            match self.roster_of(&node) {
                Ok(roster) => holders.done.extend(roster.holders_beyond(&slots, &node)),
                Err(error) if matches!(error.kind, ErrorKind::Denied | ErrorKind::Refused) => {
                    is_unsure = true
                }
                Err(error) if error.is_passing() => drop(holders.absorb::<()>(Err(error))),
                Err(error) => return Err(error),
            }
        }
        if is_unsure && must_be_sure {
            let found = self.sound_out(0..SLOT_COUNT, &mut holders)?;
            holders.done.extend(found);
        }
        holders.done.sort();
        holders.done.dedup();
        Ok(holders)
    }

    fn roster_of(&self, node: &Address) -> Result<Roster> {
        let reply = self.ask(Request::for_node(node, redis::cmd("CLUSTER").arg("NODES")), Effect::Reads)?;
        Ok(Roster(String::from_utf8_lossy(&bytes(reply).unwrap_or_default()).into_owned()))
    }

    /// Gives the nodes that these slots lead on to.
    fn sound_out<T>(
        &self,
        slots: impl Iterator<Item = u16>,
        failures: &mut Partial<T>,
    ) -> Result<Vec<Address>> {
        let mut found = Vec::new();
        for names in self.names.one_in_each(slots).chunks(BATCH_LEN) {
            let requests = names.iter().map(|name| Request::for_key(name, redis::cmd("TYPE").arg(name)));
            for reply in self.send(requests.collect(), Effect::Reads)? {
                failures.absorb(reply);
            }
            self.with_router(|router| found.append(&mut router.redirections));
        }
        Ok(found)
    }

    /// With `cluster = FALSE`, a redirection is an error. A proxy or a cluster of one shard gives none.
    fn check_standalone(&self) -> Result<()> {
        if self.is_known_standalone.get() {
            return Ok(());
        }
        let node = &self.server.seeds()[0];
        let reply = self.ask(Request::for_node(node, redis::cmd("CLUSTER").arg("SLOTS")), Effect::Reads);
        let slots = match &reply {
            Ok(reply) => {
                let mut slots = SlotMap::parse(reply, node).unwrap_or_default().first_slots();
                slots.extend(self.roster_of(node).iter().flat_map(Roster::departing_slots));
                slots
            }
            // It says that it has no cluster support.
            Err(error) if error.kind == ErrorKind::Invalid => Vec::new(),
            Err(error) if matches!(error.kind, ErrorKind::Denied | ErrorKind::Refused) => {
                (0..SLOT_COUNT).step_by(SAMPLE_STEP).collect()
            }
            Err(error) => return Err(error.clone()),
        };
        let mut verdict = Partial::whole(());
        self.sound_out(slots.into_iter(), &mut verdict)?;
        verdict.all_or_nothing().inspect(|()| self.is_known_standalone.set(reply.is_err()))
    }
}
