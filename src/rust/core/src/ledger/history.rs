//! The uses of the keys that were evicted last, so that one which comes back does not start anew.

use super::standing::are_sound;
use crate::key::Key;
use crate::wire::{self, Integers};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// An evicted key. Stored in journals and in saved caches.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Ghost {
    /// Keys that share one only share a guess.
    pub hash: u32,
    pub uses: f32,
    pub clock: f64,
}

impl Ghost {
    pub const LEN: usize = 16;

    pub fn hash_of(key: Key<'_>) -> u32 {
        libdeflater::crc32(key.as_str().as_bytes())
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let halves = [u64::from(self.hash) | (u64::from(self.uses.to_bits()) << 32), self.clock.to_bits()];
        halves.map(u64::to_le_bytes).as_flattened().try_into().expect("16 bytes")
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        wire::decode(Integers::Fixed, bytes).filter(|ghost: &Self| are_sound(ghost.uses, ghost.clock))
    }
}

#[derive(Default)]
pub struct History {
    /// Each with the number of its eviction.
    ghosts: HashMap<u32, (u32, Ghost)>,
    /// Hashes and those numbers, the oldest first. Some are of keys that have come back.
    order: VecDeque<(u32, u32)>,
    evictions: u32,
}

impl History {
    /// Keeps the last `room` ghosts.
    pub fn remember(&mut self, ghost: Ghost, room: usize) {
        self.evictions = self.evictions.wrapping_add(1);
        self.ghosts.insert(ghost.hash, (self.evictions, ghost));
        self.order.push_back((ghost.hash, self.evictions));
        while let Some(oldest) = (self.ghosts.len() > room).then(|| self.order.pop_front()).flatten() {
            if self.at(oldest).is_some() {
                self.ghosts.remove(&oldest.0);
            }
        }
        if self.order.len() > 2 * room {
            let mut order = std::mem::take(&mut self.order);
            order.retain(|&place| self.at(place).is_some());
            self.order = order;
        }
    }

    fn at(&self, (hash, number): (u32, u32)) -> Option<Ghost> {
        self.ghosts.get(&hash).filter(|&&(latest, _)| latest == number).map(|&(_, ghost)| ghost)
    }

    pub fn take(&mut self, hash: u32) -> Option<Ghost> {
        self.ghosts.remove(&hash).map(|(_, ghost)| ghost)
    }

    pub fn oldest_first(&self) -> impl Iterator<Item = Ghost> {
        self.order.iter().filter_map(|&place| self.at(place))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::key;

    #[test]
    fn keys_that_keep_coming_back_take_no_more_room() {
        let mut history = History::default();
        let ghost = Ghost { hash: Ghost::hash_of(key("a")), uses: 1.5, clock: 2.0 };
        for _ in 0..1000 {
            history.remember(ghost, 4);
            assert_eq!(history.take(ghost.hash), Ghost::from_bytes(&ghost.to_bytes()));
        }
        assert!(history.order.len() <= 8);
    }
}
