//! The times of hits that the server has yet to hear of.

use super::driver::ItemId;
use crate::clock::Time;
use std::collections::BTreeMap;

pub struct Use {
    pub version: String,
    pub time: Time,
}

#[derive(Default)]
pub struct Uses {
    pub unsent: BTreeMap<String, Use>,
    /// One of them is further ahead of the server's record than it may be.
    pub is_overdue: bool,
    /// By our clock.
    pub last_sent: Time,
    pub was_refused: bool,
}

impl Uses {
    pub fn last(&self, id: &ItemId) -> Option<Time> {
        self.unsent.get(&id.name).filter(|own| own.version == id.version).map(|own| own.time)
    }

    pub fn has_rested(&self, span: Time, now: Time) -> bool {
        !(0..span).contains(&now.saturating_sub(self.last_sent))
    }
}
